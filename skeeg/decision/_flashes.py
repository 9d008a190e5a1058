"""The flashes of some selections, as the classifier of flashes learns from and scores them."""

import warnings
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit
from sklearn.exceptions import NotFittedError

from skeeg._base.labels import encode_subjects
from skeeg._base.messages import Origin, set_origin
from skeeg._base.typing import Array
from skeeg.decision._labelling import joint_evidence, score_evidence
from skeeg.decision._wrapper import Metadata, take_metadata

# Returns a fitted classifier, given flashes, their labels and their metadata as keywords.
Learn = Callable[..., Any]

# A flash is learned from if it is at least this surely a target, or a non-target.
_MIN_CERTAINTY = 0.8
# Forests and neighbours give probabilities of exactly 0 and 1.
_MIN_PROBABILITY = 1e-4


class Flashes(NamedTuple):
    """The checked flashes of some selections.

    ``shares`` in the methods is the probability that each flash is a non-target and a target, as
    (n_flashes, 2). The two sum to less than 1 if perhaps no symbol was attended.
    """

    data: Array
    origin: Origin
    lit: list[Array]  # for each selection, (n_flashes, n_classes)
    metadata: Metadata  # for each selection

    @property
    def selection(self) -> Array:
        """The selection of each flash."""
        return self.repeat(np.arange(len(self.lit)))

    @property
    def subjects(self) -> Array:
        """The subject of each selection, as a code."""
        return encode_subjects(self.metadata.get("subjects"), len(self.lit))[1]

    @property
    def weights(self) -> Array:
        """The weight of each selection."""
        return self.metadata.get("sample_weight", np.ones(len(self.lit)))

    def repeat(self, values: Array) -> Array:
        """From one value per selection to one per flash."""
        return np.repeat(values, [len(lit) for lit in self.lit], axis=0)

    def split(self, values: Array) -> list[Array]:
        """From one value per flash to an array per selection."""
        return np.split(values, np.cumsum([len(lit) for lit in self.lit])[:-1])

    def only(self, row: int) -> "Flashes":
        """One of the selections, without metadata."""
        return Flashes(self.split(self.data)[row], self.origin, [self.lit[row]], {})

    def scores(self, estimator: Any, rows: Array | None = None) -> Array:
        """The score of each flash, which is larger for a target."""
        X = self._take(rows)
        if hasattr(estimator, "decision_function"):
            return np.asarray(estimator.decision_function(X), dtype=np.float64)
        target = np.asarray(estimator.predict_proba(X), dtype=np.float64)[:, 1]
        return logit(np.clip(target, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))

    def train(self, learn: Learn, shares: Array) -> Any:
        """Learn from the flashes whose class is certain enough."""
        rows = np.flatnonzero(shares.max(axis=1) >= _MIN_CERTAINTY)
        metadata = take_metadata(self.metadata, self.selection[rows])
        return learn(self._take(rows), shares[rows].argmax(axis=1), **metadata)

    def held_out_scores(self, learn: Learn, shares: Array, n_splits: int) -> Array | None:
        """Score each flash by a classifier that has not seen it. None if that cannot be done."""
        if not n_splits or not is_learnable(shares):
            return None
        folds, scores = (
            self._folds(shares[:, 1] >= _MIN_CERTAINTY, n_splits),
            np.empty(len(self.data)),
        )
        for fold in np.unique(folds):
            rest = shares * (folds != fold)[:, np.newaxis]
            if not is_learnable(rest):
                return None
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the final fit gives the same ones
                estimator, rows = self.train(learn, rest), np.flatnonzero(folds == fold)
                try:
                    scores[rows] = self.scores(estimator, rows)
                except NotFittedError:  # it must adapt first
                    return None
        return scores

    def score_evidence(self, scores: Array) -> Array:
        """The evidence for each symbol in a classifier's scores, as (n_selections, n_classes)."""
        return np.stack(list(map(score_evidence, self.split(scores), self.lit)))

    def joint_evidence(self, scores: Array | None) -> Array:
        """The evidence for each symbol in each subject's mean responses, and in any scores."""
        evidence, subjects = np.empty((len(self.lit), self.lit[0].shape[1])), self.subjects
        from_scores = None if scores is None else self.score_evidence(scores)
        for rows in (subjects == code for code in np.unique(subjects)):
            evidence[rows] = joint_evidence(
                self.data[self.repeat(rows)],
                list(compress(self.lit, rows)),
                None if from_scores is None else from_scores[rows],
            )
        return evidence

    def _take(self, rows: Array | None) -> Array:
        is_all = rows is None or len(rows) == len(self.data)
        return set_origin(self.data[:] if is_all else self.data[rows], self.origin)

    def _folds(self, is_target: Array, n_splits: int) -> Array:
        """Hold out whole subjects, or else whole selections, or else stretches of flashes.

        Only those with a target count, since the others cannot train a classifier.
        """
        units = (self.repeat(self.subjects), self.selection, np.arange(len(self.data)))
        unit = next(each for each in units if np.ptp(each[is_target]))
        counted = np.unique(unit[is_target])
        return np.searchsorted(counted[:-1], unit) * n_splits // len(counted)


def is_learnable(shares: Array) -> bool:
    """Whether at least two targets and two non-targets are certain enough to learn from."""
    return bool(np.count_nonzero(shares >= _MIN_CERTAINTY, axis=0).min() >= 2)
