"""
A P300 speller
==============

Turn the responses to single flashes into letters, and stop flashing once a letter is certain
enough. The data are **simulated**.
"""

# %%
# Flashes
# -------
# The rows and columns of a 6 x 6 matrix flash in random order, ten times each for every letter.
# Those that hold the attended letter evoke a P300. Here a simulated target or non-target epoch is
# dealt to each flash.

import matplotlib.pyplot as plt
import numpy as np

from skeeg.datasets import make_rsvp
from skeeg.decision import Speller, group_flashes
from skeeg.recipes import make_erp_decoder

rows = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
lines = rows + ["".join(column) for column in zip(*rows, strict=True)]
text, n_rounds = "BRAIN_WAVES_SPELL", 10

rng = np.random.default_rng(0)
shown = np.concatenate([rng.permutation(lines) for _ in range(len(text) * n_rounds)])
position = np.repeat(np.arange(len(text)), n_rounds * len(lines))
is_target = np.array([text[i] in lit for i, lit in zip(position, shown, strict=True)])

pool = make_rsvp(1, n_blocks=10, sfreq=64, target_rate=1 / 6, snr=1.2, random_state=0)
X = np.empty((len(shown), *pool.X.shape[1:]))
for label in (0, 1):
    X[is_target == label] = pool.X[pool.y == label][: np.sum(is_target == label)]

# %%
# Letters
# -------
# :func:`~skeeg.decision.group_flashes` needs the selection that each flash belongs to, and the
# symbols that it lit. It returns one row for each letter, so the labels are the letters themselves.
# The first word calibrates.

letters = group_flashes(X, selections=position, shown=shown)
speller = Speller(make_erp_decoder(pool.sfreq)).fit(letters[:6], list(text[:6]))
print("".join(speller.predict(letters[6:])))

# %%
# Stop early
# ----------
# With a ``confidence``, a letter ends at the first flash after which a symbol is that probable.

speller.set_params(confidence=0.99)
spelled, n_flashes = speller.predict(letters[6:]), speller.stopping_point(letters[6:])
n_flashes = np.nan_to_num(n_flashes, nan=n_rounds * len(lines))  # NaN: never that certain
print(f"{''.join(spelled)}, with {n_flashes.mean():.0f} flashes a letter on average")

# %%
# The left panel follows one letter, by predicting from its first flashes alone.

speller.set_params(confidence=None)
counts, flashes = np.arange(12, 121, 4), np.flatnonzero(position == 6)
growing = [group_flashes(X[flashes[:n]], [0] * n, shown[flashes[:n]]) for n in counts]
probabilities = speller.predict_proba(np.concatenate(growing))
attended = speller.classes_ == text[6]

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4))
left.plot(counts, probabilities[:, ~attended], color="lightgray")
left.plot(counts, probabilities[:, attended])
left.set(xlabel="flashes", ylabel="probability", title=f"{text[6]} and the 35 other symbols")
right.bar(range(len(spelled)), n_flashes, tick_label=spelled)
right.axhline(n_rounds * len(lines), color="gray", linestyle="--")
right.set(xlabel="spelled letter", ylabel="flashes", title="confidence=0.99")
plt.show()
