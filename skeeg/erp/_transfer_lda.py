"""Linear discriminant analysis with a prior learned from other subjects."""

from collections.abc import Sequence
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from skeeg._base.estimators import EEGClassifier, TakesSubjects, all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_known_labels, encode_labels, subject_rows
from skeeg._base.linalg import (
    center,
    divide,
    gram,
    inverse_root,
    join,
    shrink,
    standardize,
    whitener,
)
from skeeg._base.memory import batches
from skeeg._base.params import check_int, check_real
from skeeg._base.typing import Array, Subjects, TrialsLike
from skeeg.erp._covariance import (
    Separable,
    blend,
    block_toeplitz,
    denoise,
    loosen,
    posterior_mean,
    separable,
    smooth_prior,
)
from skeeg.erp._subjects import (
    Subject,
    deviations,
    mean_noise,
    residuals_of,
    stable_mean,
    summarize,
)

# The most values of a reduced trial: their covariance is held whole.
_MAX_FEATURES = 2048
# With this many trials, a subject's own noise counts as much as that of the sources.
_SOURCE_NOISE_TRIALS = 30
# The same for the full stationary covariance against its separable approximation.
_SEPARABLE_TRIALS = 400
# How much of the prior on a subject's response comes from a first estimate of that response.
_OWN_SHARE = 0.3


class TransferLDA(TakesSubjects, EEGClassifier):
    """Linear discriminant analysis whose evoked responses are shrunk towards other subjects'.

    ``fit`` aligns each subject as :class:`~skeeg.preprocessing.EuclideanAlignment` does, and learns
    the mean response of each class and how subjects deviate from it over channels and time.
    ``adapt`` combines that prior with a new subject's noisy averages by Bayes' rule, so few trials
    give about the sources' mean, and many the subject's own. The noise is taken for stationary,
    which makes its covariance block-Toeplitz [1]_.

    Fitted on one subject, it is that subject's classifier. Fitted on several and not yet adapted,
    it whitens each trial by its own covariance, since the new subject's is unknown.

    It works best at about 32 Hz and with artefacts turned down;
    :func:`skeeg.recipes.make_erp_decoder` puts those steps before it.

    Parameters
    ----------
    prior : float or sequence of float, optional
        The share of targets (``classes_[1]``) to expect, or that of each class. By default, the
        shares among the trials of ``fit``, or of ``adapt`` after it. 0.5 gives the best balanced
        accuracy.
    n_components : int, default=16
        The most spatial components to discriminate in.
    shrinkage : float, default=0.05
        How far to shrink covariances towards their diagonal, from 0.001 to 1.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    prior_ : ndarray of shape (n_classes,)
        The class probabilities in use.
    coef_ : ndarray of shape (n_classes, n_channels, n_times)
        The weights of the centred trial.
    intercept_ : ndarray of shape (n_classes,)
        The offsets, without the prior.

    References
    ----------
    .. [1] Sosulski and Tangermann (2022). Introducing block-Toeplitz covariance matrices to
       remaster linear discriminant analysis for event-related potential brain-computer
       interfaces. Journal of Neural Engineering 19(6).

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_blocks=2, sfreq=32, random_state=0)
    >>> new = data.subjects == 4
    >>> source = TransferLDA().fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> source.adapt(data.X[new][:250], data.y[new][:250]).prior_
    array([0.96, 0.04])
    """

    coef_: Array

    def __init__(
        self,
        *,
        prior: float | Sequence[float] | None = None,
        n_components: int = 16,
        shrinkage: float = 0.05,
    ) -> None:
        self.prior = prior
        self.n_components = n_components
        self.shrinkage = shrinkage

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike, subjects: Subjects | None = None) -> Self:
        """Learn from one or more subjects.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,)
            Their labels. Every subject needs every class.
        subjects : array of shape (n_trials,), optional
            The subject of each trial. By default, all are one subject's.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        check_int("n_components", self.n_components)
        check_real("shrinkage", self.shrinkage, low=0.001, high=1)
        data = check_trials(self, X, "fit", dtype=None)
        self.classes_, codes = encode_labels(y, len(data))
        self.prior_ = self._class_prior(codes)
        rows = subject_rows(subjects, codes, self.classes_)
        sources, alignments = [], []
        for own in rows:
            aligned, alignment = self._align(data[own])
            sources.append(summarize(aligned, codes[own]))
            alignments.append(alignment * self._center(data[own]).std(axis=(0, 2)))
        self.source_effects_ = np.stack([source.effects for source in sources])
        self.source_noise_ = tuple(mean_noise(sources))
        self.source_uncertainty_ = float(np.mean([source.uncertainty for source in sources]))
        self.whitens_trials_ = len(rows) > 1
        if self.whitens_trials_:
            self._fit_strangers(data, codes, rows, alignments)
        else:
            self._personalize(data, codes, with_sources=False)
        return self

    def adapt(self, X: TrialsLike, y: ArrayLike) -> Self:
        """Calibrate for a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's calibration trials.
        y : array of shape (n_trials,)
            Their labels, with every class.

        Returns
        -------
        adapted : TransferLDA
            A new classifier; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        adapted.amplitude_ = None  # alignment absorbs any change of unit
        data = check_trials(adapted, X, "adapt", dtype=None)
        codes = encode_known_labels(y, len(data), self.classes_)
        adapted.prior_, adapted.whitens_trials_ = self._class_prior(codes), False
        adapted._personalize(data, codes, with_sources=True)
        return adapted

    @property
    def _unit_free(self) -> bool:  # type: ignore[override]
        return self.whitens_trials_

    def _personalize(self, data: Array, codes: Array, *, with_sources: bool) -> None:
        """Fit one subject, whose effects are a priori ``mean`` plus a draw of ``prior``."""
        X, alignment = self._align(data)
        own = summarize(X, codes)
        if with_sources:
            share = _SOURCE_NOISE_TRIALS / (_SOURCE_NOISE_TRIALS + len(X))
            own = own._replace(noise=blend(own.noise, Separable(*self.source_noise_), share))
        noise, scale = loosen(own.noise, self.shrinkage), np.sqrt(len(own.effects))
        if with_sources:
            mean = stable_mean(self.source_effects_, noise, self.source_uncertainty_)
            spread = denoise(deviations(self.source_effects_), noise, self.source_uncertainty_)
        else:
            mean = np.zeros_like(own.effects)
            spread = denoise(own.effects / scale, noise, own.uncertainty.mean())
        observed, prior = own.effects - mean, smooth_prior(spread)
        rough = mean + posterior_mean(observed, prior, noise, own.uncertainty)
        if with_sources:
            # The subject joins the prior, so that a response unlike any source's is not lost.
            joined = [np.sqrt(1 - _OWN_SHARE) * spread, np.sqrt(_OWN_SHARE) * rough[None] / scale]
            prior = smooth_prior(np.concatenate(joined))

        filters, covariance = self._reduce(X, codes, own, rough)
        variability = np.kron(filters @ prior.space @ filters.T, prior.time)
        patterns, observed = join(filters @ mean), join(filters @ observed)
        for uncertainty in np.unique(own.uncertainty):
            alike = own.uncertainty == uncertainty
            patterns[alike] += (
                _solve(variability + uncertainty * covariance, observed[alike]) @ variability
            )
        self._discriminate(own, filters, covariance, patterns)
        self.coef_ = alignment.T @ self.coef_

    def _fit_strangers(
        self, data: Array, codes: Array, rows: list[Array], alignments: list[Array]
    ) -> None:
        """Fit the one discriminant that serves subjects without calibration."""
        self.time_whitener_ = _half_whitener(self.source_noise_[1])
        self.mean_alignment_ = np.mean(alignments, axis=0)
        white = np.empty(data.shape)
        for part in batches(len(data), data.shape[1] * max(data.shape[1:])):
            white[part] = self._whiten(self._center(data[part]))
        sources = [summarize(white[own], codes[own]) for own in rows]
        effects = np.stack([source.effects for source in sources])
        mean, n_patterns = effects.mean(axis=0), effects.shape[0] * effects.shape[1]
        counts = np.bincount(codes)
        origin = np.mean([source.origin for source in sources], axis=0)
        pooled = Subject(origin, mean, counts, mean_noise(sources))
        # The mean of a few subjects is uncertain too: keep what stands out from their spread.
        spread = loosen(separable((effects - mean) / np.sqrt(n_patterns)), self.shrinkage)
        stable = stable_mean(
            effects, loosen(pooled.noise, self.shrinkage), self.source_uncertainty_
        )
        prior = smooth_prior(stable / np.sqrt(len(mean)))
        patterns = posterior_mean(stable, prior, spread, np.full(len(mean), 1 / len(rows)))
        filters, covariance = self._reduce(white, codes, pooled, patterns)
        self._discriminate(pooled, filters, covariance, join(filters @ patterns))

    def _class_prior(self, codes: Array) -> Array:
        if self.prior is None:
            return np.bincount(codes) / len(codes)
        shares = np.asarray(
            [1 - self.prior, self.prior] if isinstance(self.prior, Real) else self.prior
        )
        valid = shares.shape == self.classes_.shape and shares.dtype.kind == "f"
        if not valid or not (shares > 0).all() or not np.isclose(shares.sum(), 1):
            raise ValueError(
                "prior must be the share of targets, between 0 and 1, or positive shares of the "
                f"classes {self.classes_.tolist()} that sum to 1; got {self.prior!r}."
            )
        return shares

    def _center(self, X: Array) -> Array:
        centered = center(X.astype(np.float64, copy=False))
        centered[:, self.flat_channels_] = 0
        return centered

    def _align(self, X: Array) -> tuple[Array, Array]:
        """One subject's trials after Euclidean alignment, and its matrix."""
        centered = self._center(X)
        matrix = inverse_root(shrink(gram(centered).mean(axis=0) / X.shape[-1], 0.001))
        return matrix @ centered, matrix

    def _whiten(self, X: Array) -> Array:
        """Whiten each trial as the sources are on average, and then by its own covariance."""
        X = self.mean_alignment_ @ standardize(X)
        # A flatter spectrum has more independent samples to estimate that covariance from.
        flatter = X @ self.time_whitener_
        gains = divide(1.0, np.linalg.norm(flatter, axis=-1, keepdims=True))
        values, vectors = np.linalg.eigh(gram(flatter * gains))
        # The more channels per sample, the less one trial says of their covariance.
        floor = (X.shape[1] / X.shape[2]) ** 2
        return vectors / np.sqrt(values[:, None] + floor) @ (vectors.mT @ (X * gains))

    def _reduce(self, X: Array, codes: Array, own: Subject, patterns: Array) -> tuple[Array, Array]:
        """Spatial filters that keep most of ``patterns``, and the noise covariance after them."""
        n_times = X.shape[-1]
        white = whitener(shrink(own.noise.space, self.shrinkage))
        white = white[:, white.any(axis=0)]
        size = min(self.n_components, max(1, _MAX_FEATURES // n_times))
        filters = (white @ np.linalg.eigh(separable(white.T @ patterns).space)[1][:, -size:]).T

        residuals = residuals_of(filters @ X, filters @ (own.origin + own.effects), codes)
        share = _SEPARABLE_TRIALS / (_SEPARABLE_TRIALS + len(X))
        covariance = (1 - share) * block_toeplitz(residuals)
        covariance += share * np.kron(filters @ own.noise.space @ filters.T, own.noise.time)
        return filters, covariance + self.shrinkage * np.eye(len(covariance))

    def _discriminate(
        self, own: Subject, filters: Array, covariance: Array, patterns: Array
    ) -> None:
        """Set the weights that tell the filtered, flat ``patterns`` apart."""
        weights = _solve(covariance, patterns)
        # The class means are too noisy to centre on; the mean of all trials is not.
        shares = own.counts / own.counts.sum()
        origin = shares @ (join(filters @ (own.origin + own.effects)) - patterns)
        shape = (len(patterns), len(filters), -1)
        self.coef_ = filters.T @ weights.reshape(shape)
        self.intercept_ = -np.vecdot(weights, origin + patterns / 2)

    def _class_scores(self, X: TrialsLike) -> Array:
        data = check_trials(self, X, "predict", dtype=None)
        scores = np.empty((len(data), len(self.classes_)))
        for rows in batches(len(data), data.shape[1] * max(data.shape[1:])):
            trials = self._center(data[rows])
            trials = self._whiten(trials) if self.whitens_trials_ else trials
            scores[rows] = np.tensordot(trials, self.coef_, axes=((1, 2), (1, 2)))
        return scores + self.intercept_ + np.log(self.prior_)


def _solve(covariance: Array, rows: Array) -> Array:
    return linalg.cho_solve(linalg.cho_factor(covariance), rows.T).T


def _half_whitener(time: Array) -> Array:
    values, vectors = np.linalg.eigh(shrink(time, 0.05))
    return vectors * values**-0.25
