"""
Stop as soon as the evidence is enough
======================================

A fixed window is too long for clear trials and too short for noisy ones. Dynamic stopping ends
each trial when its best class is probable enough. The data are **simulated**.
"""

# %%
# Fit and adapt
# -------------
# :class:`~skeeg.decision.DynamicStopping` wraps a classifier, and tries a decision at each of the
# ``durations``. Five source subjects train it, and one block calibrates it to the sixth.

import matplotlib.pyplot as plt
import numpy as np

from skeeg.datasets import make_ssvep
from skeeg.decision import DynamicStopping
from skeeg.recipes import make_ssvep_decoder

data = make_ssvep(n_subjects=6, n_blocks=10, duration=1.2, snr=0.7, random_state=0)
new = data.subjects == 6
calibration, test = new & (data.blocks == 1), new & (data.blocks > 1)
X, y = data.X[test], data.y[test]

durations = np.arange(2, 13) / 10
decoder = make_ssvep_decoder(data.sfreq, data.frequencies, data.phases)
source = DynamicStopping(decoder, durations=durations, confidence=0.9)
source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
fast = source.adapt(data.X[calibration], data.y[calibration])

seconds = fast.stopping_point(X)
print(f"Accuracy {fast.score(X, y):.2f} after {seconds.mean():.2f} s on average")

# %%
# Trade speed for accuracy
# ------------------------
# ``confidence`` can change without a new fit. With 1 the model never stops early, so shortened
# trials give the fixed windows to compare with.

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6))
left.bar(*np.unique(seconds, return_counts=True), width=0.08)
left.set(xlabel="stopping time (s)", ylabel="trials", title="confidence=0.9")

fast.set_params(confidence=1)
fixed = [fast.score(X[..., : round(duration * data.sfreq)], y) for duration in durations]
dynamic = []
for confidence in (0.5, 0.7, 0.9, 0.97, 0.995):
    fast.set_params(confidence=confidence)
    dynamic.append((fast.stopping_point(X).mean(), fast.score(X, y)))

right.plot(*np.transpose(dynamic), marker="o", label="dynamic stopping")
right.plot(durations, fixed, marker=".", color="gray", label="fixed window")
right.set(xlabel="mean time per trial (s)", ylabel="accuracy")
right.legend()
plt.show()

# %%
# Online
# ------
# Pass the samples that have arrived so far. The stopping point is NaN while more are needed.

fast.set_params(confidence=0.9)
for duration in durations:
    so_far = X[:1, :, : round(duration * data.sfreq)]
    if not np.isnan(fast.stopping_point(so_far)[0]):
        print(f"{duration} s: class {fast.predict(so_far)[0]} (truly {y[0]})")
        break
    print(f"{duration} s: wait")
