"""From a continuous recording with annotations to a decoder in a file.

    python examples/from_raw.py                    # a simulated recording
    python examples/from_raw.py RECORDING --target Target --other NonTarget

The recording can be in any format that MNE reads. The decoder is written to decoder.skops.
"""

import argparse

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from skeeg import persistence
from skeeg.model_selection import ContiguousKFold, evaluate
from skeeg.preprocessing import XDAWN


def simulate() -> mne.io.BaseRaw:
    """Two minutes of noise with ten images a second; a P300 follows each target."""
    rng, sfreq = np.random.default_rng(0), 200
    onsets = np.arange(2, 120, 0.1)
    is_target = rng.random(len(onsets)) < 0.08
    delays = np.arange(124 * sfreq) / sfreq - onsets[is_target, None]
    p300 = np.exp(-0.5 * ((delays - 0.35) / 0.06) ** 2).sum(axis=0)
    microvolts = np.outer([1, 2, 3, 1], p300) + rng.normal(scale=10, size=(4, len(p300)))
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], sfreq, "eeg")
    annotations = mne.Annotations(onsets, 0, np.where(is_target, "Target", "NonTarget"))
    return mne.io.RawArray(microvolts * 1e-6, info).set_annotations(annotations)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("recording", nargs="?")
parser.add_argument("--target", default="Target", help="the annotation of a target's onset")
parser.add_argument("--other", default="NonTarget", help="that of the other stimuli")
options = parser.parse_args()
mne.set_log_level("WARNING")

raw = mne.io.read_raw(options.recording, preload=True) if options.recording else simulate()
raw.filter(0.5, 15)  # before cutting: one second is too short for a 0.5 Hz edge
events, _ = mne.events_from_annotations(raw, {options.other: 0, options.target: 1})
decim = max(1, int(raw.info["sfreq"] // 45))
epochs = mne.Epochs(raw, events, tmin=0, tmax=1, baseline=None, decim=decim, preload=True)
y = epochs.events[:, 2]  # from the epochs, since MNE may have dropped some events

lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])
decoder = make_pipeline(XDAWN(2, flatten=True), lda)
# Neighbouring epochs overlap, so the folds are unbroken stretches, an epoch's length apart.
gap = int(np.ceil(raw.info["sfreq"] / np.diff(events[:, 0]).min()))
auc = evaluate(decoder, epochs, y, cv=ContiguousKFold(5, gap=gap), scoring="roc_auc")["roc_auc"]
print(f"ROC AUC: {auc.mean():.2f} ± {auc.std():.2f}", "(simulated)" * (not options.recording))

persistence.save(decoder.fit(epochs, y), "decoder.skops")
shipped = persistence.load("decoder.skops")
print(f"The first epoch is a target with probability {shipped.predict_proba(epochs[0])[0, 1]:.2f}")
