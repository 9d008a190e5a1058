"""Minimum distance to the Riemannian mean, for evoked responses."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skeeg._base.estimators import EEGClassifier, TakesWeights, all_or_nothing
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
from skeeg._base.memory import batches
from skeeg._base.messages import warn
from skeeg._base.params import check_real
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.weights import drop_unweighted
from skeeg.erp._left_out import left_out_pull, trial_counts

_TOLERANCE = 1e-6
_MAX_PASSES = 100


class MDRM(TakesWeights, EEGClassifier):
    """Minimum distance to the Riemannian mean of each class.

    A trial is described by the covariance of itself stacked under the mean trials of the classes,
    which carries its waveform as well as its topography. The nearest class centre wins [1]_.
    Training trials are stacked under means that leave them out; otherwise rare targets would
    resemble their class mean more than any new target can, and none would be detected.

    The covariances have ``(n_classes + 1) * n_channels`` rows. With many channels, put
    :class:`~skeeg.preprocessing.XDAWN` first. ``fit`` passes over the trials several times, in
    batches, so its memory does not grow with their number.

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
    def fit(self, X: TrialsLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the class centres.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,)
            Their labels.
        sample_weight : array of shape (n_trials,), optional
            How many trials each counts as; 0 leaves it out. Classes still count equally. If every
            weight is below 1, the largest counts as one trial.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        if self.shrinkage is not None:
            check_real("shrinkage", self.shrinkage, high=1)
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        data = check_trials(self, X, "fit", dtype=None)
        self.classes_, codes = encode_labels(y, len(data))
        n_classes, counts = len(self.classes_), trial_counts(weights, len(data))
        self.gains_ = divide(1.0, np.sqrt(np.diag(channel_covariance(data, counts))))
        self.prototypes_ = self._scale(class_means(data, codes, n_classes, counts))

        n_rows, pull = (n_classes + 1) * self.prototypes_.shape[1], left_out_pull(codes, counts)

        def described(code: int) -> Iterator[tuple[Array, Array]]:
            members = np.flatnonzero(codes == code)
            shares = counts[members] / counts[members].sum()
            for part in batches(len(members), n_rows * max(n_rows, data.shape[-1])):
                rows = members[part]
                yield shares[part], self._covariances(data[rows], code, pull[rows])

        self.centers_ = np.stack(
            [riemannian_mean(functools.partial(described, code)) for code in range(n_classes)]
        )
        return self

    def _scale(self, X: Array) -> Array:
        live = self.gains_ > 0
        return center(X[:, live].astype(np.float64)) * self.gains_[live, np.newaxis]

    def _covariances(self, X: Array, code: int = 0, pull: Array | None = None) -> Array:
        """Describe trials. With their ``pull``, they are left out of the mean of class ``code``."""
        trials = self._scale(X)
        stacked = np.empty((len(X), len(self.classes_) + 1, *trials.shape[1:]))
        stacked[:, :-1], stacked[:, -1] = self.prototypes_, trials
        if pull is not None:
            stacked[:, code] += (stacked[:, code] - trials) * pull[:, None, None]
        n_times = X.shape[-1]
        covariances = gram(stacked.reshape(len(X), -1, n_times)) / n_times
        if self.shrinkage is None:
            return oas(covariances, n_times)

        n_rows = covariances.shape[-1]
        identity = np.trace(covariances, axis1=1, axis2=2)[:, None, None] / n_rows * np.eye(n_rows)
        covariances += self.shrinkage * (identity - covariances)
        if self.shrinkage > n_rows * RANK_TOLERANCE:
            return covariances
        rank = np.linalg.matrix_rank(covariances, rtol=RANK_TOLERANCE, hermitian=True).min()
        if rank < n_rows:
            raise ValueError(
                f"A covariance of {n_rows} rows has rank {rank}, as after an average reference or "
                "in a short window. Raise shrinkage, or leave it at None."
            )
        return covariances

    def _class_scores(self, X: TrialsLike) -> Array:
        data = check_trials(self, X, "predict", dtype=None)
        # Imported late: pyriemann loads torch and matplotlib, which takes seconds.
        from pyriemann.geometry.distance import distance_riemann

        n_rows = self.centers_.shape[-1]
        scores = np.empty((len(data), len(self.classes_)))
        for rows in batches(len(data), n_rows * max(n_rows, data.shape[-1])):
            covariances = self._covariances(data[rows])
            for code, class_center in enumerate(self.centers_):
                scores[rows, code] = -distance_riemann(covariances, class_center, squared=True)
        return scores


def riemannian_mean(passes: Callable[[], Iterable[tuple[Array, Array]]]) -> Array:
    """The weighted mean of covariances, which each call of ``passes`` yields anew.

    A batch is (shares, covariances), and the shares of all batches sum to one. Gradient descent
    takes Barzilai and Borwein's step sizes, which need fewer passes than a fixed step.
    """
    from pyriemann.geometry.base import expm, logm

    def average(function: Callable[[Array], Array]) -> Array:
        return np.asarray(sum(np.tensordot(w, function(batch), 1) for w, batch in passes()))

    def descent(root: Array) -> Array:
        white = np.linalg.inv(root)
        return average(lambda batch: logm(white @ batch @ white.T))

    # The mean is gram(root). Moving the root itself keeps all directions in one frame.
    root, step = np.linalg.cholesky(average(np.asarray)), 1.0
    direction = descent(root)
    for _ in range(_MAX_PASSES):
        root = root @ expm(step * direction / 2)
        if np.linalg.norm(direction) <= _TOLERANCE:
            return gram(root)
        previous, direction = direction, descent(root)
        change = previous - direction
        step = float(np.clip(step * np.vdot(previous, change) / np.vdot(change, change), 0.01, 1))
    warn(
        "The Riemannian mean of a class did not converge. Raise shrinkage, or leave it at None.",
        ConvergenceWarning,
    )
    return gram(root)
