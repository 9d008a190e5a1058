"""
A new subject, with and without labels
======================================

Train a cross-subject model once, and adapt it to a new subject: from a labelled calibration block,
or from unlabelled trials as they arrive. The data are **simulated**.
"""

# %%
# A cross-subject model
# ---------------------
# Seven source subjects train the default SSVEP decoder. It decodes the eighth with no calibration.
# Every score below is on that subject's last six blocks, which nothing learns from.

import copy

import matplotlib.pyplot as plt

from skeeg.datasets import make_ssvep
from skeeg.recipes import make_ssvep_decoder

data = make_ssvep(n_subjects=8, n_blocks=10, duration=0.6, random_state=0)
new = data.subjects == 8
X, y, blocks = data.X[new], data.y[new], data.blocks[new]
test = blocks > 4

decoder = make_ssvep_decoder(data.sfreq, data.frequencies, data.phases)
source = decoder.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
uncalibrated = source.score(X[test], y[test])
print(f"No calibration: {uncalibrated:.2f}")

# %%
# Adapt
# -----
# ``adapt`` returns a new model and leaves ``source`` as it was, ready for the next subject. Without
# labels it does unsupervised domain adaptation: it learns from the labels that it infers.
# That needs a fair start, so a subject who is near chance without calibration needs true labels.

first = blocks == 1
supervised = source.adapt(X[first], y[first])
unsupervised = source.adapt(X[first])
print(f"One block with labels: {supervised.score(X[test], y[test]):.2f}")
print(f"One block without:     {unsupervised.score(X[test], y[test]):.2f}")

# %%
# Keep learning
# -------------
# ``partial_fit`` updates a model in place, also with or without labels. On a cross-subject model
# it starts a new subject, so work on a copy.

_, ax = plt.subplots()
for name, has_labels in [("with labels", True), ("without labels", False)]:
    model, scores = copy.deepcopy(source), [uncalibrated]
    for block in range(1, 5):
        model.partial_fit(X[blocks == block], y[blocks == block] if has_labels else None)
        scores.append(model.score(X[test], y[test]))
    ax.plot(scores, marker="o", label=name)
ax.set(xlabel="blocks from the new subject", ylabel="accuracy", xticks=range(5))
ax.legend()
plt.show()

# %%
# :func:`~skeeg.recipes.make_erp_decoder` has the same methods for RSVP and P300. The networks have
# ``adapt`` with labels. :doc:`/protocols` shows how to cross-validate both stages.
