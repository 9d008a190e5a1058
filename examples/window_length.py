"""Pre-train, adapt on one trial per class, and plot accuracy and ITR against the window's length.

The data are simulated, and the network is small enough for a laptop. The figure is saved as
window_length.png.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd

from skeeg.datasets import make_ssvep
from skeeg.metrics import information_transfer_rate
from skeeg.plotting import plot_score_curve
from skeeg.preprocessing import Window
from skeeg.recipes import make_os_ssvep, make_ssvep_decoder

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--epochs", type=int, default=30, help="of the network; 1 makes a quick check")
options = parser.parse_args()

data = make_ssvep(8, n_blocks=3, sfreq=128, random_state=0)
stimuli = {"sfreq": data.sfreq, "frequencies": data.frequencies, "phases": data.phases}
small = {"net__n_filters": 32, "net__final_dropout": 0.5, "net__lr": 5e-3}
methods = {
    "OS-SSVEP": make_os_ssvep(**stimuli, random_state=0).set_params(
        net__max_epochs=options.epochs, **small
    ),
    "default decoder": make_ssvep_decoder(**stimuli),
}

rows, old = [], data.subjects <= 5
for seconds in (0.4, 0.6, 0.8, 1.0):
    X = Window(0, seconds, sfreq=data.sfreq).fit_transform(data.X)
    for name, method in methods.items():
        source = method.fit(X[old], data.y[old], subjects=data.subjects[old])
        for subject in (6, 7, 8):
            first, rest = (
                (data.subjects == subject) & part for part in (data.blocks == 1, data.blocks > 1)
            )
            accuracy = source.adapt(X[first], data.y[first]).score(X[rest], data.y[rest])
            rate = information_transfer_rate(accuracy, len(data.frequencies), seconds, pause=0.5)
            rows.append((name, subject, seconds, accuracy, rate))

results = pd.DataFrame(rows, columns=["method", "subject", "seconds", "accuracy", "bits/min"])
print(results.pivot_table(["accuracy", "bits/min"], "seconds", "method").round(2))
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for score, ax in zip(("accuracy", "bits/min"), axes, strict=True):
    plot_score_curve(results, "seconds", score=score, ax=ax)
figure.suptitle("One trial per class, simulated SSVEP")
figure.savefig("window_length.png")
