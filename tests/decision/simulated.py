"""Small simulated problems whose true probabilities are known."""

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Bunch

from skeeg.decision import group_flashes

SYMBOLS = np.array(list("ABCDEFGHIJKLMNOP"))
MATRIX = SYMBOLS.reshape(4, 4)
LINES = ["".join(line) for line in (*MATRIX, *MATRIX.T)]
WAVE = np.outer([1.0, 0.6, -0.4], np.exp(-(((np.arange(16) - 7) / 2.5) ** 2)))
WAVE /= np.linalg.norm(WAVE)


class Ideal(ClassifierMixin, BaseEstimator):
    """The exact posterior for ``drifting`` trials. It logs what it learns from."""

    def fit(self, X, y=None, subjects=None, sample_weight=None):
        self.classes_, self.log_ = np.arange(X.shape[1]), []
        return self.partial_fit(X, y, sample_weight, subjects)

    def partial_fit(self, X, y=None, sample_weight=None, subjects=None):
        self.log_.append(Bunch(X=X, y=y, subjects=subjects, weights=sample_weight))
        return self

    def adapt(self, X, y=None, sample_weight=None):
        return Ideal().fit(X, y, sample_weight=sample_weight)

    def predict_proba(self, X):
        assert X.shape[-1] == self.log_[0].X.shape[-1]
        return softmax(0.4 * X.sum(axis=-1), axis=1)

    def predict(self, X):
        return self.predict_proba(X).argmax(axis=1)


def drifting(n_trials, seed=0):
    """White noise of 4 x 100 samples, with 0.4 added to the channel of the class."""
    rng = np.random.default_rng(seed)
    y = rng.integers(4, size=n_trials)
    return rng.normal(size=(n_trials, 4, 100)) + 0.4 * np.eye(4)[y, :, np.newaxis], y


class Matched(ClassifierMixin, BaseEstimator):
    """The projection on the true response, times ``gain`` and plus ``offset``."""

    def __init__(self, gain=1.0, offset=0.0):
        self.gain = gain
        self.offset = offset

    def fit(self, X, y, subjects=None, sample_weight=None):
        self.classes_, self.log_ = np.arange(2), []
        return self.partial_fit(X, y, sample_weight, subjects)

    def partial_fit(self, X, y, sample_weight=None, subjects=None):
        self.log_.append(Bunch(X=X, y=y, subjects=subjects, weights=sample_weight))
        return self

    def adapt(self, X, y, sample_weight=None):
        return Matched(self.gain, self.offset).fit(X, y, sample_weight=sample_weight)

    def decision_function(self, X):
        return self.gain * np.tensordot(X, WAVE, 2) + self.offset


def spelling(n_letters, n_rounds=8, strength=1.5, *, design="lines", echo=0.0, repeat=1.0, seed=0):
    """A 16-symbol speller, with d' of ``strength``.

    ``echo`` of each epoch recurs in the next. A second target in a row has ``repeat`` of its d'.
    """
    rng = np.random.default_rng(seed)
    y, shown = rng.choice(SYMBOLS, n_letters), []
    for _ in range(n_letters * n_rounds):
        if design == "lines":
            shown += rng.permutation(LINES).tolist()
        elif design == "groups":
            shown += ["".join(rng.choice(SYMBOLS, rng.integers(2, 7), False)) for _ in LINES]
        else:
            shown += rng.permutation(SYMBOLS).tolist()
    ids = np.repeat(np.arange(n_letters), len(shown) // n_letters)
    is_target = np.char.count(shown, y[ids]) > 0
    strengths = np.full(n_letters, strength, dtype=float)[ids] * is_target
    strengths[1:] *= np.where(is_target[:-1] & (np.diff(ids) == 0), repeat, 1)
    X = rng.normal(size=(len(ids), *WAVE.shape)) + strengths[:, np.newaxis, np.newaxis] * WAVE
    X[1:] += echo * X[:-1].copy()
    letters = group_flashes(X, ids, shown)
    return Bunch(letters=letters, y=y, X=X, ids=ids, shown=np.array(shown), is_target=is_target)
