"""What estimators that wrap other estimators share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.metaestimators import available_if

from skeeg._base.estimators import EEGClassifier
from skeeg._base.typing import Array, TrialsLike


def class_scores(estimator: Any, X: TrialsLike) -> Array:
    """One score per class, (n_trials, n_classes), from any fitted classifier."""
    if hasattr(estimator, "decision_function"):
        scores = np.asarray(estimator.decision_function(X), dtype=np.float64)
        return scores if scores.ndim == 2 else np.column_stack([-scores, scores]) / 2
    if hasattr(estimator, "predict_proba"):
        return np.asarray(estimator.predict_proba(X), dtype=np.float64)
    raise ValueError(
        f"{type(estimator).__name__} has neither decision_function nor predict_proba. Use a "
        "classifier that has one."
    )


def clone_at_rate(estimator: Any, sfreq: float) -> Any:
    """Clone an estimator that will get arrays, and so cannot read the rate from Epochs itself."""
    copy = clone(estimator)
    stated = getattr(copy, "sfreq", sfreq)
    if stated is None:
        return copy.set_params(sfreq=sfreq)
    if not math.isclose(stated, sfreq, rel_tol=1e-6):
        raise ValueError(
            f"{type(copy).__name__} has sfreq={stated:g}, but the sampling rate of the trials is "
            f"{sfreq:g} Hz. Leave its sfreq out."
        )
    return copy


def _inner_has(method: str) -> Callable[[Any], bool]:
    def check(wrapper: Any) -> bool:
        inner = getattr(wrapper, "estimator_", wrapper.estimator)
        return inner is None or hasattr(inner, method)

    return check


class ClassifierWrapper(EEGClassifier):
    """A classifier that leaves its predictions to the fitted ``estimator_``."""

    estimator: Any
    estimator_: Any

    def __sklearn_is_fitted__(self) -> bool:
        return "classes_" in vars(self)

    def _inner_input(self, X: TrialsLike) -> TrialsLike:
        """What ``estimator_`` is to receive for ``X``."""
        return X

    def _delegate(self, X: TrialsLike) -> tuple[Any, TrialsLike]:
        self._require_adapted("estimator_")
        return self.estimator_, self._inner_input(X)

    def _class_scores(self, X: TrialsLike) -> Array:
        return class_scores(*self._delegate(X))

    @available_if(_inner_has("predict_proba"))
    def predict_proba(self, X: TrialsLike) -> Array:
        """Estimate the probability of each class with the wrapped classifier.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.

        Returns
        -------
        probabilities : ndarray of shape (n_trials, n_classes)
            Columns follow ``classes_``.
        """
        estimator, X = self._delegate(X)
        return estimator.predict_proba(X)

    def predict(self, X: TrialsLike) -> Array:
        """Predict with the wrapped classifier.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.

        Returns
        -------
        labels : ndarray of shape (n_trials,)
            Labels of the type given to ``fit``.
        """
        estimator, X = self._delegate(X)
        return estimator.predict(X)
