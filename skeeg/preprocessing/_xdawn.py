"""xDAWN spatial filters."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.estimators import EEGTransformer, TakesWeights, all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_labels
from skeeg._base.linalg import (
    center,
    channel_covariance,
    class_means,
    gram,
    leading_filters,
    shrink,
)
from skeeg._base.params import check_flag, check_int, check_real
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.weights import drop_unweighted


class XDAWN(TakesWeights, EEGTransformer):
    """Spatial filters that raise each class's evoked response above the ongoing EEG.

    For each class they maximise the variance of its mean trial against that of all trials [1]_.
    They are found in the subspace of the data, so an average reference, or flat and duplicated
    channels, do no harm. Each component has unit variance on the training trials.

    Parameters
    ----------
    n_components : int, default=4
        The number of filters per class, or the rank of the data if that is less.
    shrinkage : float, default=0.0
        How far to shrink the covariance of all trials towards its diagonal, from 0 to 1.
    flatten : bool, default=False
        Whether to return one feature vector per trial, for classifiers of 2-D input.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    filters_ : ndarray of shape (n_classes * n_components, n_channels)
        The filters, class after class.
    patterns_ : ndarray of shape (n_classes * n_components, n_channels)
        The topography of each component.

    References
    ----------
    .. [1] Rivet, Souloumiac, Attina and Gibert (2009). xDAWN algorithm to enhance evoked
       potentials. IEEE Transactions on Biomedical Engineering 56(8).

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, random_state=0)
    >>> XDAWN(n_components=2).fit_transform(data.X, data.y).shape
    (250, 4, 250)
    """

    _unit_free = False

    def __init__(
        self, n_components: int = 4, *, shrinkage: float = 0.0, flatten: bool = False
    ) -> None:
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.flatten = flatten

    @all_or_nothing
    def fit(
        self, X: TrialsLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the filters.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,)
            Their labels.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial. Zero leaves a trial out.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        n_components = check_int("n_components", self.n_components)
        shrinkage = check_real("shrinkage", self.shrinkage, high=1)
        check_flag("flatten", self.flatten)
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        data = check_trials(self, X, "fit", dtype=None)
        self.classes_, codes = encode_labels(y, len(data))

        weights = np.ones(len(data)) if weights is None else weights
        evoked = center(class_means(data, codes, len(self.classes_), weights))
        covariance = channel_covariance(data, weights)
        filters = leading_filters(gram(evoked), shrink(covariance, shrinkage), n_components)
        filters = filters.reshape(-1, data.shape[1])
        variance = np.einsum("fc,cd,fd->f", filters, covariance, filters)
        inside_rank = variance > np.sqrt(np.finfo(float).eps)
        self.filters_ = filters[inside_rank] / np.sqrt(variance[inside_rank, np.newaxis])
        self.patterns_ = self.filters_ @ covariance
        return self

    def _transform(self, X: Array) -> Array:
        components = self.filters_ @ X
        return components.reshape(len(X), -1) if self.flatten else components
