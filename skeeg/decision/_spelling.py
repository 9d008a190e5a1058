"""How a fitted Speller reads selections and decides them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.utils import Tags

from skeeg._base.inputs import Purpose, check_fitted, inspect_trials
from skeeg._base.params import check_real
from skeeg._base.typing import Array
from skeeg.decision._early import Early, early_evidence
from skeeg.decision._evidence import count_to_stop, evidence_terms
from skeeg.decision._flashes import Flashes
from skeeg.decision._selections import (
    all_symbols,
    encode_symbols,
    join_flashes,
    lit_classes,
    log_prior,
    read_selections,
)
from skeeg.decision._wrapper import DecisionRule, check_metadata

Prior: TypeAlias = Mapping[Any, float] | ArrayLike | None


class SelectionRule(DecisionRule):
    """Sums the scores of a selection's flashes, by the calibration that a subclass has learned."""

    confidence: float | None

    estimator_: Any
    _score_moments_: Array
    _evidence_weights_: Array
    _subject_weights_: Array  # those to use once the moments are one subject's
    _early_selections_: Early = ()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.three_d_array = True, False
        return tags

    def predict_proba(self, X: ArrayLike, prior: Prior = None) -> Array:
        """Estimate the probability of each symbol, at the flash where the selection stops.

        Parameters
        ----------
        X : array of shape (n_selections,)
            Rows of :func:`group_flashes`.
        prior : mapping, or array of shape (n_classes,) or (n_selections, n_classes), optional
            The probability of each symbol before any flash, such as a language model's. Columns
            follow ``classes_``, and rows need not sum to 1. By default all are equally likely.

        Returns
        -------
        probabilities : ndarray of shape (n_selections, n_classes)
            Columns follow ``classes_``.
        """
        return np.exp(self._decide(X, prior)[0])

    def predict(self, X: ArrayLike, prior: Prior = None) -> Array:
        """Predict the most probable symbol.

        Parameters
        ----------
        X, prior
            As in :meth:`predict_proba`.

        Returns
        -------
        symbols : ndarray of shape (n_selections,)
            The symbols, as they were shown.
        """
        winners = self._decide(X, prior)[0].argmax(axis=1)
        return self.classes_[winners]

    def stopping_point(self, X: ArrayLike, prior: Prior = None) -> Array:
        """Count the flashes that each selection takes.

        Parameters
        ----------
        X, prior
            As in :meth:`predict_proba`.

        Returns
        -------
        n_flashes : ndarray of shape (n_selections,)
            NaN for a selection that needs more flashes than it holds; ``predict`` then uses all.
            Without a ``confidence``, the length of each selection.
        """
        return self._decide(X, prior)[1]

    def _class_scores(self, X: ArrayLike) -> Array:
        return self._decide(X, None)[0]

    def _decide(self, X: ArrayLike, prior: Prior) -> tuple[Array, Array]:
        """The log-probabilities at which each selection stops, and after how many flashes."""
        check_fitted(self)
        self._check_params()
        flashes = self._read(X, None, "predict")[0]
        logs = log_prior(prior, self.classes_, len(flashes.lit))
        evidence, counts = np.empty(logs.shape), np.empty(len(logs))
        for row, scores in enumerate(flashes.split(flashes.scores(self.estimator_))):
            terms = evidence_terms(scores, flashes.lit[row], self._score_moments_)
            course = np.cumsum(terms @ self._evidence_weights_, axis=0)
            counts[row] = count_to_stop(logs[row] + course, self.confidence)
            evidence[row] = course[-1 if np.isnan(counts[row]) else int(counts[row]) - 1]
            if self._early_selections_ and (self.confidence is None or np.isnan(counts[row])):
                one = flashes.only(row)
                evidence[row] = early_evidence(self._early_selections_, one, scores, self.classes_)
        return log_softmax(logs + evidence, axis=1), counts

    def _read(self, X: Any, y: Any, stage: Purpose, **given: Any) -> tuple[Flashes, Array | None]:
        y = list(y) if isinstance(y, str) else y
        selections, y, metadata = check_metadata(read_selections(X), y, **given)
        data, _, origin = inspect_trials(self, join_flashes(selections), stage)
        if stage != "predict":
            self.classes_ = all_symbols(selections, [] if stage == "fit" else self.classes_)
        lit = [lit_classes(selection, self.classes_) for selection in selections]
        codes = None if y is None else encode_symbols(y, len(lit), self.classes_)
        return Flashes(data, origin, lit, metadata), codes

    def _check_params(self) -> None:
        if self.confidence is not None:
            check_real("confidence", self.confidence, high=1, strict=True)
