"""Minimum distance to the Riemannian mean, for evoked responses."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.estimators import EEGClassifier, all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_labels
from skeeg._base.linalg import (
    RANK_TOLERANCE,
    center,
    channel_covariance,
    class_means,
    divide,
    gram,
    oas,
)
from skeeg._base.memory import allocate, batches
from skeeg._base.params import check_real
from skeeg._base.typing import Array, TrialsLike


class MDRM(EEGClassifier):
    """Minimum distance to the Riemannian mean of each class.

    A trial is described by the covariance of itself stacked under the mean trials of the classes,
    which carries its waveform as well as its topography. The nearest class centre wins [1]_.
    Training trials are stacked under means that leave them out; otherwise rare targets would
    resemble their own mean more than any new target can, and none would be detected.

    The covariances have ``(n_classes + 1) * n_channels`` rows. With many channels, put
    :class:`~skeeg.preprocessing.XDAWN` first.

    Parameters
    ----------
    shrinkage : float, optional
        How far to shrink each covariance towards the identity, from 0 to 1, once the channels are
        at one gain. By default the oracle approximation chooses.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    gains_ : ndarray of shape (n_channels,)
        The factor that brings each channel to unit variance; zero for a flat one.
    prototypes_ : ndarray of shape (n_classes, n_live_channels, n_times)
        The scaled mean trials.
    centers_ : ndarray of shape (n_classes, n_rows, n_rows)
        The Riemannian mean of each class.

    References
    ----------
    .. [1] Barachant and Congedo (2014). A plug&play P300 BCI using information geometry.
       arXiv:1409.0107.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=1, n_blocks=2, random_state=0)
    >>> MDRM().fit(data.X[:250], data.y[:250]).decision_function(data.X[250:]).shape
    (250,)
    """

    def __init__(self, *, shrinkage: float | None = None) -> None:
        self.shrinkage = shrinkage

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike) -> Self:
        """Find the class centres.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,)
            Their labels.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        # Imported late: pyriemann loads torch and matplotlib, which takes seconds.
        from pyriemann.geometry.mean import mean_riemann

        if self.shrinkage is not None:
            check_real("shrinkage", self.shrinkage, high=1)
        data = check_trials(self, X, "fit", dtype=None)
        self.classes_, codes = encode_labels(y, len(data))
        self.gains_ = divide(1.0, np.sqrt(np.diag(channel_covariance(data))))
        self.prototypes_ = self._scale(class_means(data, codes, len(self.classes_)))

        n_rows = (len(self.classes_) + 1) * self.prototypes_.shape[1]
        centers = []
        for code in range(len(self.classes_)):
            own = np.flatnonzero(codes == code)
            covariances = allocate((len(own), n_rows, n_rows), np.float64, name="MDRM")
            for rows in batches(len(own), n_rows * max(n_rows, data.shape[-1])):
                covariances[rows] = self._covariances(data[own[rows]], code, len(own))
            centers.append(mean_riemann(covariances, tol=1e-6, maxiter=100))
        self.centers_ = np.stack(centers)
        return self

    def _scale(self, X: Array) -> Array:
        live = self.gains_ > 0
        return center(X[:, live].astype(np.float64)) * self.gains_[live, np.newaxis]

    def _covariances(self, X: Array, code: int = 0, class_size: int = 1) -> Array:
        """Describe trials. Those among the ``class_size`` of class ``code`` leave its mean."""
        trials = self._scale(X)
        stacked = np.empty((len(X), len(self.classes_) + 1, *trials.shape[1:]))
        stacked[:, :-1], stacked[:, -1] = self.prototypes_, trials
        if class_size > 1:
            stacked[:, code] += (stacked[:, code] - trials) / (class_size - 1)
        n_times = X.shape[-1]
        covariances = gram(stacked.reshape(len(X), -1, n_times)) / n_times
        if self.shrinkage is None:
            return oas(covariances, n_times)

        n_rows = covariances.shape[-1]
        identity = np.trace(covariances, axis1=1, axis2=2)[:, None, None] / n_rows * np.eye(n_rows)
        covariances += self.shrinkage * (identity - covariances)
        rank = np.linalg.matrix_rank(covariances, rtol=RANK_TOLERANCE, hermitian=True).min()
        if rank < n_rows:
            raise ValueError(
                f"A covariance of {n_rows} rows has rank {rank}, as after an average reference or "
                "in a short window. Raise shrinkage, or leave it at None."
            )
        return covariances

    def _class_scores(self, X: TrialsLike) -> Array:
        data = check_trials(self, X, "predict", dtype=None)
        from pyriemann.geometry.distance import distance_riemann

        n_rows = self.centers_.shape[-1]
        scores = np.empty((len(data), len(self.classes_)))
        for rows in batches(len(data), n_rows * max(n_rows, data.shape[-1])):
            covariances = self._covariances(data[rows])
            for code, class_center in enumerate(self.centers_):
                scores[rows, code] = -distance_riemann(covariances, class_center, squared=True)
        return scores
