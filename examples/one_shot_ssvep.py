"""The protocol of the one-shot SSVEP paper (CSDuDoFN): each block in turn is the only calibration.

    python examples/one_shot_ssvep.py                         # small and simulated
    python examples/one_shot_ssvep.py UCSD                    # the paper's comparison of methods
    python examples/one_shot_ssvep.py BETA --data-set beta --durations 0.5 0.6 0.7 0.8 0.9 1

The real data sets take hours without a GPU. A stopped run resumes from one-shot-ssvep-cache.
"""

import argparse

import pandas as pd
from sklearn.model_selection import LeaveOneGroupOut

from skeeg import datasets, nn
from skeeg.metrics import make_itr_scorer
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.recipes import make_os_ssvep
from skeeg.ssvep import ETRCA, FBCCA, LST, SAME, TDCA, MsCCA, StCCA
from skeeg.stats import summary_table
from skeeg.transfer import SubjectTransfer, TargetOnly

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("folder", nargs="?", help="holds the data set")
parser.add_argument("--data-set", default="ucsd", choices=["ucsd", "benchmark", "beta"])
parser.add_argument("--durations", type=float, nargs="+", default=[0.5], help="in seconds")
parser.add_argument("--subjects", type=int, nargs="+", help="by default all")
parser.add_argument("--epochs", type=int, help="of every network; 1 makes a quick check")
options = parser.parse_args()

tables = []
for duration in options.durations:
    epochs = {"max_epochs": options.epochs} if options.epochs else {}
    if options.folder:
        load = getattr(datasets, f"load_{options.data_set}")
        data, net = load(options.folder, options.subjects, duration=duration), epochs
    else:
        data = datasets.make_ssvep(
            3, n_blocks=3, duration=duration, sfreq=128, snr=0.3, random_state=0
        )
        net = {"max_epochs": 60, "n_filters": 32, "final_dropout": 0.5, "lr": 5e-3} | epochs
    stimuli = {"sfreq": data.sfreq, "frequencies": data.frequencies, "phases": data.phases}
    fusion = make_os_ssvep(**stimuli, random_state=0)
    calibrated = {
        "msCCA": TargetOnly(MsCCA(**stimuli)),
        "eTRCA + SAME": TargetOnly(SAME(ETRCA(), **stimuli, random_state=0)),
        "TDCA + SAME": TargetOnly(SAME(TDCA(**stimuli), **stimuli, random_state=0)),
        "LST": LST(sfreq=data.sfreq),
        "stCCA": StCCA(**stimuli),
        "OS-SSVEP": fusion.set_params(**{f"net__{name}": value for name, value in net.items()}),
    }
    uncalibrated = {"FBCCA": FBCCA(**stimuli)}
    if options.folder:
        training = {"sfreq": data.sfreq, "random_state": 0, **epochs}
        uncalibrated["Compact-CNN"] = nn.CompactCNN(**training)
        uncalibrated["ensemble DNN"] = nn.EnsembleDNN(frequencies=data.frequencies, **training)

    study = {
        "groups": data.groups,
        "scoring": {"accuracy": "accuracy", "ITR": make_itr_scorer(duration, pause=0.5)},
        "cache": "one-shot-ssvep-cache" if options.folder else None,
    }
    methods = {name: SubjectTransfer(model, target="last") for name, model in calibrated.items()}
    results = [
        evaluate(uncalibrated, data.X, data.y, cv=LeaveOneGroupOut(), **study),
        evaluate(methods, data.X, data.y, cv=CalibrationSplit(1, rotate=True), **study),
    ]
    tables.append(pd.concat(results).assign(seconds=duration))

print("\nAccuracy, and ITR in bits a minute", "(simulated)" * (not options.folder))
print(summary_table(pd.concat(tables), by="seconds", output="markdown"))
