"""
From a raw recording to a decoder
=================================

Cut a continuous RSVP recording into epochs, cross-validate the default ERP decoder, and save it.
The recording is **simulated**; for yours, start from :func:`mne.io.read_raw`.
"""

# %%
# A recording
# -----------
# Three minutes of noise, with ten images a second. A P300 follows each rare target.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.metrics import RocCurveDisplay

from skeeg import persistence
from skeeg.model_selection import ContiguousKFold, evaluate
from skeeg.plotting import plot_erp, plot_topography
from skeeg.recipes import make_erp_decoder

mne.set_log_level("WARNING")
rng, sfreq = np.random.default_rng(0), 200
gains = {"Fz": 1, "C3": 2, "Cz": 3, "C4": 2, "P3": 3, "Pz": 4, "P4": 3, "Oz": 1.5}

onsets = np.arange(2, 180, 0.1)
is_target = rng.random(len(onsets)) < 0.08
delays = np.arange(184 * sfreq) / sfreq - onsets[is_target, None]
p300 = np.exp(-0.5 * ((delays - 0.35) / 0.06) ** 2).sum(axis=0)
microvolts = np.outer(list(gains.values()), p300) + rng.normal(scale=15, size=(8, len(p300)))

raw = mne.io.RawArray(microvolts * 1e-6, mne.create_info(list(gains), sfreq, "eeg"))
raw = raw.set_annotations(mne.Annotations(onsets, 0, np.where(is_target, "Target", "NonTarget")))

# %%
# Filter, then cut
# ----------------
# An epoch is too short for a high-pass filter at 0.5 Hz, so filter the continuous signal. Take the
# labels from the epochs, since MNE may drop some events.

raw.filter(0.5, 15)
events, _ = mne.events_from_annotations(raw, {"NonTarget": 0, "Target": 1})
epochs = mne.Epochs(raw, events, tmin=0, tmax=0.8, baseline=None, preload=True)
y = epochs.events[:, 2]

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), width_ratios=[3, 2])
plot_erp(epochs, np.where(y, "target", "non-target"), channels=["Pz"], ax=left)
peak = epochs.get_data(tmin=0.3, tmax=0.4, units="uV").mean(axis=2)
plot_topography(peak[y == 1].mean(axis=0) - peak[y == 0].mean(axis=0), epochs.ch_names, ax=right)
right.set_title("Difference at 0.3 to 0.4 s")

# %%
# Cross-validate
# --------------
# Neighbouring epochs overlap, so shuffled folds would test on samples that were trained on.
# :class:`~skeeg.model_selection.ContiguousKFold` tests on unbroken stretches, and leaves a gap of
# one epoch's length around them. The decoder reads the sampling rate from the epochs.

decoder = make_erp_decoder()
cv = ContiguousKFold(5, gap=8)
results = evaluate(decoder, epochs, y, cv=cv, scoring="roc_auc", verbose=False)
print(f"ROC AUC: {results.roc_auc.mean():.2f} ± {results.roc_auc.std():.2f}")

# %%
# Save, load and predict
# ----------------------
# Train on the first two minutes, and decode the last. Unlike a pickle, a
# :doc:`model file </model-files>` runs no code when it is loaded.

with tempfile.TemporaryDirectory() as folder:
    persistence.save(decoder.fit(epochs[:1200], y[:1200]), Path(folder, "decoder.skops"))
    loaded = persistence.load(Path(folder, "decoder.skops"))

probabilities = loaded.predict_proba(epochs[1208:])[:, 1]
RocCurveDisplay.from_predictions(y[1208:], probabilities, name="last minute").ax_.set(
    xlabel="false positive rate", ylabel="true positive rate"
)
plt.show()
