"""The base of transformers that give each subject a separate spatial map."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.estimators import (
    EEGTransformer,
    TakesSubjects,
    TakesWeights,
    all_or_nothing,
)
from skeeg._base.inputs import Checked, check_trials, inspect_trials, rebuilt_trials
from skeeg._base.labels import MissingClassesError, encode_subjects
from skeeg._base.memory import allocate, batches, output_layout
from skeeg._base.messages import warn
from skeeg._base.subset import select_trials
from skeeg._base.typing import Array, Subjects, TrialsLike
from skeeg._base.values import rebuild
from skeeg._base.weights import drop_unweighted


class PerSubjectTransformer(TakesSubjects, TakesWeights, EEGTransformer):
    """One matrix per subject in ``fit``, and the new subject's in ``adapt``."""

    _unit_free: ClassVar[bool] = False

    def _encode(self, y: ArrayLike | None, n_trials: int, *, adapting: bool) -> Array:
        """Code the labels, if the method uses any."""
        return np.zeros(n_trials, dtype=np.intp)

    def _prepare(self) -> None:
        """Check the parameters, and store what follows from them."""

    @abstractmethod
    def _estimate(self, X: Array, codes: Array, weights: Array) -> Array:
        """The matrix for one subject's trials."""

    @abstractmethod
    def _apply(self, X: Array, matrix: Array) -> Array:
        """Map a float64 batch of trials."""

    def _for_unseen_subjects(self, X: Array, codes: Array, weights: Array) -> Array:
        """The matrix for a subject that nothing is known of."""
        return self._estimate(X, codes, weights)

    def _transform(self, X: Array) -> Array:
        return self._apply(X, self.matrix_)

    @all_or_nothing
    def fit(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        subjects: Subjects | None = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Estimate each subject's matrix.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            The labels, if the method uses them.
        subjects : array of shape (n_trials,), optional
            The subject of each trial. By default, all are one subject's.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial in its subject's matrix.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        self._fit(X, y, subjects, sample_weight)
        return self

    def _fit(
        self, X: TrialsLike, y: Any, subjects: Subjects | None, sample_weight: ArrayLike | None
    ) -> Checked:
        X, y, subjects, weights = drop_unweighted(X, y, subjects, sample_weight)
        checked = inspect_trials(self, X, "fit")
        data = checked.data
        weights = np.ones(len(data)) if weights is None else weights
        codes = self._encode(y, len(data), adapting=False)
        self._prepare()
        self.subjects_, owner = encode_subjects(subjects, len(data))
        if len(self.subjects_) == 1:
            self.matrix_ = self._estimate(rebuilt_trials(self, checked, "fit"), codes, weights)
            self.subject_matrices_ = self.matrix_[np.newaxis]
            return checked
        matrices, incomplete = [], []
        for index, subject in enumerate(self.subjects_):
            rows = np.flatnonzero(owner == index)
            try:
                matrices.append(
                    self._estimate(select_trials(data, rows), codes[rows], weights[rows])
                )
            except MissingClassesError:
                matrices.append(self._estimate(data, codes, weights))
                incomplete.append(subject)
        if incomplete:
            warn(
                f"The subjects {incomplete} lack some classes, so {type(self).__name__} maps them "
                "as all subjects pooled. Include a trial of each class to fit them by themselves."
            )
        self.subject_matrices_ = np.stack(matrices)
        self.matrix_ = self._for_unseen_subjects(data, codes, weights)
        return checked

    @all_or_nothing
    def fit_transform(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        subjects: Subjects | None = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> TrialsLike:
        """Fit, and map each trial with its subject's matrix.

        With several subjects this differs from ``fit`` followed by ``transform``, which takes
        every trial for a new subject's.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            The labels, if the method uses them.
        subjects : array of shape (n_trials,), optional
            The subject of each trial. By default, all are one subject's.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial in its subject's matrix.

        Returns
        -------
        transformed : ndarray
            The mapped trials.
        """
        checked = self._fit(X, y, subjects, sample_weight)
        if sample_weight is not None and not np.all(sample_weight):
            checked = inspect_trials(self, X, "predict")
        data = checked.data
        ids, owner = encode_subjects(subjects, len(data))
        matrices = dict(zip(self.subjects_, self.subject_matrices_, strict=True))
        out = allocate(*output_layout(self._transform, data), name=type(self).__name__)
        for index, subject in enumerate(ids):
            trials, matrix = np.flatnonzero(owner == index), matrices.get(subject, self.matrix_)
            for batch in batches(len(trials), out[0].size):
                rows = trials[batch]
                eeg = data[rows].astype(np.float64)
                # A regression pooled over several subjects fits none of them.
                eeg = rebuild(self, eeg, checked.failed[rows]) if len(matrices) == 1 else eeg
                out[rows] = self._apply(eeg, matrix)
        return self._output(X, checked, out)

    def adapt(
        self, X: TrialsLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Estimate the matrix of a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's calibration trials, in any unit.
        y : array of shape (n_trials,), optional
            Their labels, if the method uses them.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial in the matrix.

        Returns
        -------
        adapted : object
            A new transformer; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        adapted.amplitude_ = None  # the new matrix absorbs any change of unit
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        data = check_trials(adapted, X, "adapt", dtype=None)
        weights = np.ones(len(data)) if weights is None else weights
        codes = adapted._encode(y, len(data), adapting=True)
        adapted.matrix_ = adapted._estimate(data, codes, weights)
        return adapted
