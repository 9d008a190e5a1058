"""The base of transformers that give each subject a spatial map of their own."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.estimators import EEGTransformer, TakesSubjects, all_or_nothing, like_input
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_subjects
from skeeg._base.memory import allocate, batches, output_layout
from skeeg._base.typing import Array, Subjects, TrialsLike


class PerSubjectTransformer(TakesSubjects, EEGTransformer):
    """One matrix per subject in ``fit``, and the new subject's in ``adapt``."""

    _unit_free: ClassVar[bool] = False

    def _encode(self, y: ArrayLike | None, n_trials: int, *, adapting: bool) -> Array:
        """Code the labels, if the method uses any."""
        return np.zeros(n_trials, dtype=np.intp)

    def _prepare(self) -> None:
        """Check the parameters, and store what follows from them."""

    @abstractmethod
    def _estimate(self, X: Array, codes: Array) -> Array:
        """The matrix for one subject's trials."""

    @abstractmethod
    def _apply(self, X: Array, matrix: Array) -> Array:
        """Map a float64 batch of trials."""

    def _for_strangers(self, X: Array, codes: Array) -> Array:
        """The matrix for a subject that nothing is known of."""
        return self._estimate(X, codes)

    def _transform(self, X: Array) -> Array:
        return self._apply(X, self.matrix_)

    @all_or_nothing
    def fit(
        self, X: TrialsLike, y: ArrayLike | None = None, subjects: Subjects | None = None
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

        Returns
        -------
        self : object
            The fitted transformer.
        """
        data = check_trials(self, X, "fit", dtype=None)
        codes = self._encode(y, len(data), adapting=False)
        self._prepare()
        self.subjects_, owner = encode_subjects(subjects, len(data))
        if len(self.subjects_) == 1:
            self.matrix_ = self._estimate(data, codes)
            self.subject_matrices_ = self.matrix_[np.newaxis]
            return self
        matrices = []
        for index, subject in enumerate(self.subjects_):
            try:
                matrices.append(self._estimate(data[owner == index], codes[owner == index]))
            except ValueError as error:
                raise ValueError(f"Subject {subject!r}: {error}") from error
        self.subject_matrices_ = np.stack(matrices)
        self.matrix_ = self._for_strangers(data, codes)
        return self

    def fit_transform(
        self, X: TrialsLike, y: ArrayLike | None = None, subjects: Subjects | None = None
    ) -> TrialsLike:
        """Fit, and map each trial with its own subject's matrix.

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

        Returns
        -------
        transformed : ndarray
            The mapped trials.
        """
        data = check_trials(self.fit(X, y, subjects), X, "predict", dtype=None)
        owner = encode_subjects(subjects, len(data))[1]
        out = allocate(*output_layout(self._transform, data), name=type(self).__name__)
        for index, matrix in enumerate(self.subject_matrices_):
            own = np.flatnonzero(owner == index)
            for rows in batches(len(own), out[0].size):
                out[own[rows]] = self._apply(data[own[rows]].astype(np.float64), matrix)
        return like_input(X, out)

    def adapt(self, X: TrialsLike, y: ArrayLike | None = None) -> Self:
        """Estimate the matrix of a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's calibration trials, in any unit.
        y : array of shape (n_trials,), optional
            Their labels, if the method uses them.

        Returns
        -------
        adapted : object
            A new transformer; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        adapted.amplitude_ = None  # the new matrix absorbs any change of unit
        data = check_trials(adapted, X, "adapt", dtype=None)
        adapted.matrix_ = adapted._estimate(data, adapted._encode(y, len(data), adapting=True))
        return adapted
