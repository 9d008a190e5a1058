"""Decide each trial as soon as its class is certain enough."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.utils.metaestimators import available_if

from skeeg._base.estimators import all_or_nothing
from skeeg._base.inputs import Purpose, inspect_trials
from skeeg._base.params import check_real
from skeeg._base.typing import Array, Subjects, TrialsLike
from skeeg.decision._windows import Windows, check_durations, memo_of, spread_lengths
from skeeg.decision._wrapper import (
    DecisionRule,
    adapts,
    check_metadata,
    find_rate,
    take_metadata,
    updates,
)
from skeeg.transfer import adapt
from skeeg.transfer._routing import fit_routed

# Without labels, shorter windows learn from the trials that the longest is this sure of.
_PSEUDO_LABEL_CONFIDENCE = 0.9


class DynamicStopping(DecisionRule):
    """Decide at the first duration at which the best class reaches a given probability.

    Trials may have any length from the shortest duration up, so the same model serves a recorded
    study and a growing live window. No sample after a decision affects it. The longest duration
    always decides. A rest class is a class like any other: by predicting it, the model declines
    to choose.

    The error rate is as good as the classifier's probabilities. Those of the default decoders are
    calibrated; wrap others in :class:`~sklearn.calibration.CalibratedClassifierCV`. With a weak
    response, drift since the calibration can raise it above ``1 - confidence``.

    Parameters
    ----------
    estimator : classifier
        Any classifier of trials that has ``predict_proba``. A clone is fitted for each duration.
        With more than five durations, the default SSVEP decoder is fitted only four times, and
        scores each window with the start of the templates of the next two fits.
    durations : sequence of float
        The seconds after which to try a decision, from the first sample of the trials.
    confidence : float, default=0.9
        The probability at which to stop. With 1, every trial takes the longest duration. It may be
        changed after ``fit``.
    sfreq : float, optional
        The sampling rate in Hz. By default that of the Epochs, or of ``estimator``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    durations_ : ndarray of shape (n_durations,)
        The durations, in ascending order.
    estimators_ : list of classifiers
        The fitted clones.
    fitted_lengths_ : ndarray of shape (n_estimators,)
        The number of samples that each was fitted on.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> from skeeg.recipes import make_ssvep_decoder
    >>> data = make_ssvep(n_subjects=1, random_state=0)
    >>> decoder = make_ssvep_decoder(data.sfreq, data.frequencies, data.phases)
    >>> fast = DynamicStopping(decoder, durations=[0.25, 0.5, 1.0], confidence=0.9)
    >>> fast = fast.fit(data.X[:36], data.y[:36])
    >>> bool(fast.stopping_point(data.X[36:]).mean() < 1)
    True
    """

    _any_length = True

    def __init__(
        self,
        estimator: Any,
        durations: Sequence[float] | Array,
        confidence: float = 0.9,
        *,
        sfreq: float | None = None,
    ) -> None:
        self.estimator = estimator
        self.durations = durations
        self.confidence = confidence
        self.sfreq = sfreq

    @all_or_nothing
    def fit(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        subjects: Subjects | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: Any = None,
    ) -> Self:
        """Fit the classifier on the start of the trials, for each duration.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            Trials that last at least the longest duration.
        y : array of shape (n_trials,), optional
            Their labels, if the classifier needs any.
        subjects, sample_weight, groups : array of length n_trials, optional
            Passed to the parts of the classifier that take them.

        Returns
        -------
        self : object
            The fitted model.
        """
        self._check_confidence()
        _check_classifier(self.estimator)
        X, y, metadata = check_metadata(
            X, y, subjects=subjects, sample_weight=sample_weight, groups=groups
        )
        windows = self._read(X, "fit")
        lengths = self._lengths()
        self.trial_shape_ = (*self.trial_shape_[:-1], int(lengths[-1]))
        frozen = isinstance(self.estimator, FrozenEstimator)
        shortens = hasattr(self.estimator, "_shortened") and not frozen
        self.fitted_lengths_ = spread_lengths(lengths) if shortens else lengths

        def fit_one(index: int, X: TrialsLike, y: Any, rows: Array | None) -> Any:
            return fit_routed(self._new_estimator(), X, y, **take_metadata(metadata, rows))

        self.estimators_ = self._learn(fit_one, windows, y)
        self.classes_ = self.estimators_[-1].classes_
        return self

    @available_if(adapts)
    def adapt(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Adapt the classifier of each duration to a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's trials, which last at least the longest duration.
        y : array of shape (n_trials,), optional
            Their labels. Without them, the longest window labels the trials for the shorter ones.
        sample_weight, groups, **params
            As in :func:`skeeg.transfer.adapt`.

        Returns
        -------
        adapted : DynamicStopping
            A new model; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        X, y, metadata = check_metadata(X, y, sample_weight=sample_weight, groups=groups)

        def adapt_one(index: int, X: TrialsLike, y: Any, rows: Array | None) -> Any:
            return adapt(self.estimators_[index], X, y, **take_metadata(metadata, rows), **params)

        adapted.estimators_ = adapted._learn(adapt_one, adapted._read(X, "adapt"), y)
        adapted.classes_ = adapted.estimators_[-1].classes_
        return adapted

    @available_if(updates)
    def partial_fit(
        self, X: TrialsLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Update, in place, the classifiers whose windows the trials fill.

        A call that fails changes nothing. On a model that is not fitted, this is ``fit``.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            One or more trials of the subject in use. They may end where they were decided.
        y : array of shape (n_trials,), optional
            Their labels, as in :meth:`adapt`.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial.

        Returns
        -------
        self : object
            The updated model.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight=sample_weight)
        X, y, metadata = check_metadata(X, y, sample_weight=sample_weight)
        windows = self._read(X, "update")
        n_filled = np.count_nonzero(self.fitted_lengths_ <= windows.data.shape[-1])
        if not n_filled:
            return self
        labels, rows = y, None
        if y is None:
            longest = self.estimators_[n_filled - 1]
            labels, rows = _pseudo_labels(longest, windows.cut(self.fitted_lengths_[n_filled - 1]))

        estimators = copy.deepcopy(self.estimators_[:n_filled])
        for estimator, n_times in zip(estimators, self.fitted_lengths_, strict=False):
            known, chosen = (y, None) if estimator is estimators[-1] else (labels, rows)
            if chosen is None or len(chosen):
                weights = take_metadata(metadata, chosen)
                estimator.partial_fit(windows.cut(n_times, chosen), known, **weights)
        self.estimators_ = estimators + self.estimators_[n_filled:]
        return self

    def stopping_point(self, X: TrialsLike) -> Array:
        """Find the duration at which each trial is decided.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            Trials that last at least the shortest duration.

        Returns
        -------
        seconds : ndarray of shape (n_trials,)
            NaN for a trial that needs more samples than ``X`` holds. ``predict`` then answers
            from the longest duration that ``X`` fills.
        """
        return self._decide(X)[1]

    def _class_scores(self, X: TrialsLike) -> Array:
        return np.log(np.maximum(self._decide(X)[0], np.finfo(np.float64).tiny))

    def _decide(self, X: TrialsLike) -> tuple[Array, Array]:
        """The probabilities at which each trial stops, and when it does."""
        windows, confidence = self._read(X, "predict"), self._check_confidence()
        lengths, (n_trials, *_, n_times) = self._lengths(), windows.data.shape
        probabilities = np.empty((n_trials, len(self.classes_)))
        seconds, rows = np.full(n_trials, np.nan), np.arange(n_trials)
        is_live = n_trials == 1 and not hasattr(X, "with_eeg")
        memo = memo_of(self)
        known = memo.recall(windows.data[0]) if is_live else []
        for index, length in enumerate(lengths[lengths <= n_times]):
            if index == len(known):
                known.append(memo.estimator_for(length).predict_proba(windows.cut(length, rows)))
            probabilities[rows] = known[index]
            is_sure = (known[index].max(axis=1) >= confidence) & (confidence < 1)
            stops = is_sure | (length == lengths[-1])
            seconds[rows[stops]], rows = self.durations_[index], rows[~stops]
            if not len(rows):
                break
        if is_live:
            memo.remember(windows.data[0], known)
        return probabilities, seconds

    def _learn(
        self, learn: Callable[[int, TrialsLike, Any, Array | None], Any], windows: Windows, y: Any
    ) -> list[Any]:
        """Call ``learn(index, X, y, rows)`` for each fitted length, the longest first."""
        *shorter, n_times = self.fitted_lengths_
        longest, rows = learn(len(shorter), windows.cut(n_times), y, None), None
        if y is None:
            labels, sure = _pseudo_labels(longest, windows.cut(n_times))
            if len(np.unique(labels)) == len(longest.classes_):
                y, rows = labels, sure
        return [*(learn(i, windows.cut(n, rows), y, rows) for i, n in enumerate(shorter)), longest]

    def _read(self, X: TrialsLike, stage: Purpose) -> Windows:
        data, _, origin = inspect_trials(self, X, stage)
        if stage == "fit":
            self.sfreq_ = self.sfreq_ or find_rate(self.estimator)
            self.durations_ = check_durations(self.durations, self.sfreq_)
        which, index = ("longest", -1) if stage in ("fit", "adapt") else ("shortest", 0)
        if data.shape[-1] < (needed := self._lengths()[index]):
            raise ValueError(
                f"The trials have {data.shape[-1]} samples, but the {which} duration, "
                f"{self.durations_[index]:g} s, needs a minimum of {needed} samples. Pass longer "
                "trials, or fit with shorter durations."
            )
        return Windows(X, data, origin._replace(fitted_shape=origin.given_shape))

    def _lengths(self) -> Array:
        return np.rint(self.durations_ * self.sfreq_).astype(np.intp)

    def _check_confidence(self) -> float:
        return check_real("confidence", self.confidence, high=1, strict=True)


def _check_classifier(estimator: Any) -> None:
    if not hasattr(estimator, "predict_proba"):
        raise ValueError(
            f"{type(estimator).__name__} has no predict_proba, so it cannot say how sure it is. "
            "Wrap it in CalibratedClassifierCV."
        )
    if isinstance(estimator, FrozenEstimator) and hasattr(estimator, "trial_shape_"):
        raise ValueError(
            "A frozen classifier knows only one duration. Fit DynamicStopping around the unfitted "
            "classifier, and freeze that."
        )


def _pseudo_labels(estimator: Any, X: TrialsLike) -> tuple[Array, Array]:
    """The labels that the estimator is sure of, and the positions of their trials."""
    probabilities = estimator.predict_proba(X)
    rows = np.flatnonzero(probabilities.max(axis=1) >= _PSEUDO_LABEL_CONFIDENCE)
    return estimator.classes_[probabilities[rows].argmax(axis=1)], rows
