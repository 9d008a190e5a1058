"""Learning a subject's effects from trials without labels.

Equation numbers refer to docs/transfer-lda.md.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from skeeg._base.linalg import center, divide, gram, join, standardize
from skeeg._base.memory import batches
from skeeg._base.typing import Array
from skeeg.erp._discriminant import Discriminant, SubjectModel
from skeeg.erp._sums import Sums

# The distance between the classes, in deviations of the score, that the soft labels assume, and
# the least share of a class against an even one: rarer classes would depend on a few outliers.
_SEPARATION = 1.5
_LEAST_SHARE = 1 / 3
# How much of the soft labels' linear part is taken out (eq. 23). It only repeats the current model.
_LINEAR_REMOVED = 0.5
# A batch's scores are standardised as if this many more trials had the model's variance.
_MODEL_VARIANCE_TRIALS = 30
# The labelled trials that an unlabelled one is worth, and that all of them can be (eq. 24).
_WORTH = 0.3
_MAX_WORTH = 600
# One round of relabelling for this many trials: a small batch would confirm itself.
_TRIALS_PER_ROUND = 200
_MAX_ROUNDS = 5
# A trial must show this much of the known correlation between channels (eq. 22).
_LEAST_RESEMBLANCE = 0.4


def resembles_eeg(X: Array, covariance: Array) -> Array:
    """Whether each trial's channels correlate somewhat as in ``covariance`` (eq. 22)."""
    gains = divide(1.0, np.sqrt(np.diag(covariance)))
    known, n_times = np.triu(covariance * np.outer(gains, gains), 1), X.shape[-1]
    passes = np.empty(len(X), dtype=bool)
    for rows in batches(len(X), X.shape[1] * max(X.shape[1:])):
        trials = standardize(X[rows].astype(np.float64, copy=False))
        live = trials.any(axis=-1)
        size = np.vecdot(live @ known**2, live)
        found = np.tensordot(gram(trials), known, 2) / n_times
        # Weakly correlated channels cannot tell, so allow for the scatter of one trial.
        passes[rows] = found >= _LEAST_RESEMBLANCE * size - np.sqrt(2 * size / n_times)
        passes[rows] &= live.any(axis=-1)
    return passes


def self_train(model: SubjectModel, X: Array, weights: Array) -> Sums:
    """Return the model's sums, which hold these trials, with the trials' guess of the effects."""
    sums = model.sums
    shares = np.maximum(model.shares, _LEAST_SHARE / len(model.shares))
    shares = shares / shares.sum()
    worth = min(_WORTH * weights.sum(), _MAX_WORTH)
    earlier = min(sums.guess_counts.sum(), _MAX_WORTH - worth)
    # Unlabelled trials show the shape of a response, but would inflate its size without end.
    size = _size(model.discriminant(sums.guess, np.zeros(len(shares))))
    guess, counts = sums.guess, sums.guess_counts
    for _ in range(min(_MAX_ROUNDS, math.ceil(weights.sum() / _TRIALS_PER_ROUND))):
        current = model.discriminant(guess, counts)
        if not _size(current) > 0:
            break
        step = _gradient(current, X, weights, sums, shares) / _WORTH
        new = current.effects * size / _size(current) + step
        guess = sums.guess + (new - sums.guess) * worth / (earlier + worth)
        counts = (earlier + worth) * shares
    if not _is_time_locked(model.discriminant(guess, counts).coef, X, weights, sums):
        return sums
    return sums._replace(guess=guess, guess_counts=counts)


def _is_time_locked(coef: Array, X: Array, weights: Array, sums: Sums) -> bool:
    """Whether the scores vary about as much at the stimulus as shortly before and after (eq. 24).

    A response to some stimuli adds variance at its latency. Less than beside it means that the
    guess has found something else, such as the responses to neighbouring stimuli.
    """
    shifts = np.round(np.array([0, -4, -3, -2, -1, 1, 2, 3, 4]) * max(1, coef.shape[-1] / 32))
    shifted = np.concatenate([np.roll(coef, int(shift), axis=-1) for shift in shifts])
    squares = weights @ _scores(shifted, X, sums) ** 2
    variances = squares.reshape(len(shifts), -1).sum(axis=1)
    return bool(variances[0] >= variances[1:].mean() * (1 - 1 / np.sqrt(weights.sum())))


def _deviations(X: Array, sums: Sums) -> Iterator[tuple[slice, Array]]:
    """Flat trials less the mean of all, in batches."""
    mean = np.average(sums.means, axis=0, weights=sums.counts)
    for rows in batches(len(X), mean.size):
        yield rows, join(center(X[rows].astype(np.float64, copy=False)) - mean)


def _scores(coef: Array, X: Array, sums: Sums) -> Array:
    return np.concatenate([trials @ join(coef).T for _, trials in _deviations(X, sums)])


def _size(discriminant: Discriminant) -> float:
    """The root mean square Mahalanobis distance between two classes."""
    squares = np.vdot(discriminant.coef, discriminant.effects)
    return math.sqrt(max(0, 2 * squares / (len(discriminant.coef) - 1)))


def _gradient(current: Discriminant, X: Array, weights: Array, sums: Sums, shares: Array) -> Array:
    """The change of the effects that the soft labels ask for, at right angles to them (eq. 23)."""
    coef, effects = current.coef / _size(current), current.effects / _size(current)
    scores = _scores(coef, X, sums)
    spread = weights @ (scores**2).sum(axis=1) / np.vdot(coef, effects)
    variance = (spread + _MODEL_VARIANCE_TRIALS) / (weights.sum() + _MODEL_VARIANCE_TRIALS)
    scores *= _SEPARATION / np.sqrt(variance)
    offsets = effects - np.tensordot(shares, effects, 1)
    halves = np.vecdot(join(coef - np.tensordot(shares, coef, 1)), join(offsets)) / 2
    soft = softmax(scores - _SEPARATION**2 * halves + np.log(shares), axis=1)
    linear = _LINEAR_REMOVED * (scores - (scores @ shares)[:, None])
    residuals = (soft / shares - 1 - linear) * (weights / weights.sum())[:, None]

    change = np.sum([residuals[rows].T @ trials for rows, trials in _deviations(X, sums)], axis=0)
    change = (change - change.mean(axis=0)).reshape(effects.shape)
    return change - effects * np.vdot(coef, change) / np.vdot(coef, effects)
