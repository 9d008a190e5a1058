"""Robust scaling of each subject's channels."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.channels import positive_median
from skeeg._base.estimators import all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.linalg import center, divide, standardize
from skeeg._base.memory import batches
from skeeg._base.online import check_forgetting, forget_channels, update_stage
from skeeg._base.params import check_flag, check_real
from skeeg._base.per_subject import PerSubjectTransformer
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.weights import drop_unweighted

# By then a median is known to about 5%, and a change would only upset the later steps.
_SETTLED_TRIALS = 100
_LEAST_CORRELATION = 0.1


class ChannelScaler(PerSubjectTransformer):
    """Centre each trial, bring each subject's channels to one gain, and scale artefacts down.

    A channel is divided by its median deviation over the subject's trials, so unlike
    :class:`TrialScaler` this keeps the differences in size between trials. No labels are needed.
    Fitted on several subjects and not yet adapted, it knows no gain for a new one, and z-scores
    each of their trials instead.

    Parameters
    ----------
    max_power : float, default=2.0
        A channel that has more than this many times its usual power in a trial is scaled down to
        it.
    joint : bool, default=False
        Whether to scale a high-amplitude trial as a whole, until its median channel is within
        ``max_power``, and single channels only beyond twice that. This keeps the proportions
        between channels, on which spatial filters rely.
    forgetting : float, default=0.0
        The share of the way that ``partial_fit`` moves the gains towards each new trial's. With 0,
        they stay once they rest on 100 trials.

    Attributes
    ----------
    subjects_ : list
        The ids seen in ``fit``.
    subject_matrices_ : ndarray of shape (n_subjects, n_channels, 1)
        Their gains.
    matrix_ : ndarray of shape (n_channels, 1)
        The gains that ``transform`` applies; all zero while they are unknown.
    n_trials_seen_ : float
        The weighted number of trials from which ``matrix_`` was estimated.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=2, n_blocks=1, random_state=0)
    >>> scaled = ChannelScaler().fit_transform(data.X, subjects=data.subjects)
    >>> round(float(scaled.var(axis=-1).max()), 6)
    2.0
    """

    _screens_noise = True

    def __init__(
        self, *, max_power: float = 2.0, joint: bool = False, forgetting: float = 0.0
    ) -> None:
        self.max_power = max_power
        self.joint = joint
        self.forgetting = forgetting

    @all_or_nothing
    def partial_fit(
        self, X: TrialsLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Update the gains of the subject in use, or begin those of a new one.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            One or more trials.
        y : None
            Ignored.
        sample_weight : array of shape (n_trials,), optional
            How many trials each counts as.

        Returns
        -------
        self : object
            The updated transformer.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, sample_weight=sample_weight)
        self._prepare()
        X, _, _, weights = drop_unweighted(X, None, None, sample_weight)
        known = getattr(self, "n_trials_seen_", _SETTLED_TRIALS)
        if not self.matrix_.any():
            forget_channels(self)
            known = 0.0
        data = check_trials(self, X, update_stage(self, X), dtype=None)
        weights = np.ones(len(data)) if weights is None else weights
        new, total = _gains(data, weights), float(known + weights.sum())
        share = 1 - (1 - self.forgetting) ** weights.sum()
        if known < _SETTLED_TRIALS:
            share = max(share, weights.sum() / total)
        blended = self.matrix_ ** (1 - share) * new**share
        # A channel that was flat, before or now, has the one gain that is known.
        both = (self.matrix_ > 0) & (new > 0)
        self.matrix_ = np.where(both, blended, np.maximum(self.matrix_, new))
        self.n_trials_seen_ = total
        return self

    @property
    def _unit_free(self) -> bool:  # type: ignore[override]
        return not self.matrix_.any()

    @property
    def _rebuilds_channels(self) -> bool:
        return not hasattr(self, "matrix_") or bool(self.matrix_.any())

    @property
    def _gain_free(self) -> bool:
        # Channels that do not correlate cannot rebuild one another, so scaling down must do.
        if not hasattr(self, "_channel_covariance_"):
            return False
        gains = divide(1.0, np.sqrt(np.diag(self._channel_covariance_)))
        correlations = np.triu(self._channel_covariance_ * np.outer(gains, gains), 1)
        return bool(np.abs(correlations).max() < _LEAST_CORRELATION)

    def _prepare(self) -> None:
        check_real("max_power", self.max_power, strict=True)
        check_flag("joint", self.joint)
        check_forgetting(self.forgetting)

    def _estimate(self, X: Array, codes: Array, weights: Array) -> Array:
        self.n_trials_seen_ = float(weights.sum())
        return _gains(X, weights)

    def _for_unseen_subjects(self, X: Array, codes: Array, weights: Array) -> Array:
        self.n_trials_seen_ = 0.0
        return np.zeros((X.shape[1], 1))

    def _apply(self, X: Array, matrix: Array) -> Array:
        if not matrix.any():
            return standardize(X)
        centered = center(X)
        power, gains, limit = _power(centered), matrix, self.max_power
        if self.joint:
            typical = positive_median((power * matrix**2)[..., 0])[:, np.newaxis, np.newaxis]
            gains, limit = matrix * np.sqrt(limit / np.maximum(typical, limit)), 2 * limit
        centered *= np.minimum(gains, np.sqrt(divide(limit, power)))
        return centered


def _power(centered: Array) -> Array:
    return np.vecdot(centered, centered)[..., np.newaxis] / centered.shape[-1]


def _gains(X: Array, weights: Array) -> Array:
    """One over each channel's weighted median deviation, as (n_channels, 1)."""
    parts = (X[rows].astype(np.float64, copy=False) for rows in batches(len(X), X[0].size))
    power = np.concatenate([_power(center(part)) for part in parts])
    order = np.argsort(power, axis=0)
    power = np.take_along_axis(power, order, axis=0)
    # Trials in which a channel dropped out say nothing of its gain.
    below = np.cumsum(weights[order] * (power > 0), axis=0)
    middle = [np.argmax(below >= below[-1] * half, axis=0) for half in (0.5 - 1e-12, 0.5 + 1e-12)]
    return divide(1.0, np.sqrt(np.take_along_axis(power, np.array(middle), axis=0).mean(axis=0)))
