"""The first selections of a Speller that began with neither labels nor sources.

A classifier that begins with guesses confirms their errors, such as always the next row. So the
first selections are kept, and labelled again together with each new one.
"""

import numpy as np

from skeeg._base.selections import Selection
from skeeg._base.typing import Array
from skeeg.decision._flashes import Flashes
from skeeg.decision._selections import lit_classes

_N_EARLY = 8
# The weight of the scores against the mean responses, while the classifier rests on guesses.
_SCORE_SHARE = 1 / 3

# The flashes, symbols, lit table and weight of each, in types that a model file can hold.
Early = tuple[tuple[Array, Array, Array, float], ...]


def keep_early(flashes: Flashes, classes: Array) -> Early:
    """The selections of a start without labels, if they are one subject's and still few."""
    if len(flashes.lit) >= _N_EARLY or flashes.subjects.any():
        return ()
    parts = zip(flashes.split(flashes.data), flashes.lit, flashes.weights, strict=True)
    return tuple((X.copy(), classes, lit, float(weight)) for X, lit, weight in parts)


def after_early(early: Early, flashes: Flashes, classes: Array) -> Flashes:
    """The kept selections, followed by new ones. One that comes again is not counted twice."""
    new = flashes.split(flashes.data)
    early = tuple(each for each in early if not any(np.array_equal(each[0], X) for X in new))
    data = np.concatenate([*(each[0] for each in early), flashes.data])
    lit = [lit_classes(Selection(*each[:3]), classes) for each in early] + flashes.lit
    weights = np.r_[[each[3] for each in early], flashes.weights]
    return Flashes(data, flashes.origin, lit, {"sample_weight": weights} if np.ptp(weights) else {})


def early_evidence(early: Early, selection: Flashes, scores: Array, classes: Array) -> Array:
    """The evidence for each symbol in one selection, when it is labelled with the kept ones."""
    from_means = after_early(early, selection, classes).joint_evidence(None)[-1]
    return from_means + _SCORE_SHARE * (selection.score_evidence(scores)[0] - from_means)
