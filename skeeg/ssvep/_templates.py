"""TransferCCA's spatial filters and templates. Equations are in docs/transfer-cca.md."""

from typing import NamedTuple, Self

import numpy as np

from skeeg._base.linalg import center, divide, gram, join, whitener
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import cross_products, unit_length

_MAX_POWER = 2.0
_RIDGE = 0.25
# Half of what the regression leaves of a class's mean is kept from so many trials, and at the
# class's harmonics from so many seconds of trials.
_CLASS_TRIALS, _HARMONIC_SECONDS = 8.0, 3.0
_TRIAL_SHARE = 0.2


class Sums(NamedTuple):
    """All that is kept of a subject's trials (eq. 3)."""

    responses: Array  # (n_classes, n_channels, n_times), unfiltered
    counts: Array  # (n_classes,), zero for rest
    products: Array  # (n_bands, n_channels, n_channels)
    harmonic_products: Array  # the same, of each trial's part in the sines of its class

    def plus(self, other: Self, factor: float = 1.0) -> "Sums":
        """These sums, and ``factor`` times the other's."""
        return Sums(*(mine + factor * theirs for mine, theirs in zip(self, other, strict=True)))

    def normalized(self) -> "Sums":
        """The sums that the same trials would give at an average power of one."""
        gain = divide(self.counts.sum(), np.trace(self.products[0]))
        products = (gain * self.products, gain * self.harmonic_products)
        return Sums(np.sqrt(gain) * self.responses, self.counts, *products)


class Components(NamedTuple):
    """Spatial patterns of whitened channels, and how much response each holds."""

    patterns: Array  # (n_bands, n_components, n_channels), orthonormal
    explained: Array  # (n_bands, n_components), the eigenvalues less that of noise
    reliability: Array  # the same, as a share of the eigenvalues


class Decoder(NamedTuple):
    """Matched filters for one subject, or for the pooled sources."""

    whitener: Array  # (n_bands, n_channels, n_channels)
    # Of whitened channels. The first of each pair is phase-locked, and the second phase-free.
    patterns: Array  # (2, n_bands, n_components, n_channels), orthonormal
    strengths: Array  # (2, n_bands, n_components)
    templates: Array  # (n_bands, n_classes, n_components, n_times), of unit length
    gains: Array  # (n_bands,)

    @property
    def filters(self) -> Array:
        """The phase-locked filters, as (n_bands, n_components, n_channels)."""
        return self.strengths[0, ..., np.newaxis] * self.patterns[0] @ self.whitener.mT

    def shortened(self, n_times: int) -> "Decoder":
        """The decoder for the first ``n_times`` samples of a trial."""
        short = center(self.templates[..., :n_times])
        return self._replace(templates=unit_length(join(short)).reshape(short.shape))


def usual_power_weights(power: Array, usual: Array) -> Array:
    """Down-weight high-amplitude trials, given their power as (n_trials, n_channels) (eq. 2)."""
    return (_MAX_POWER / np.maximum(relative_power(power, usual), _MAX_POWER)) ** 2


def relative_power(power: Array, usual: Array) -> Array:
    """Each trial's power against the usual, averaged over the channels that have any."""
    return divide(power, usual).sum(axis=1) / max(1, np.count_nonzero(usual))


def regress(
    products: Array, overlaps: Array, loadings: Array, counts: Array
) -> tuple[Array, Array]:
    """Regress the whitened class sums on regressors that all classes share (eq. 7).

    For each band and class, ``products`` is of the sums with the rows, ``overlaps`` of the rows
    with each other, and ``loadings`` turns rows into regressors. Return the coefficients of each
    class's rows, and the scatter of the fit.
    """
    regressors = _side_by_side(loadings).mT
    overlap = _side_by_side(loadings @ overlaps * counts[:, np.newaxis, np.newaxis]) @ regressors
    overlap += _RIDGE / len(counts) * np.eye(overlap.shape[-1])
    targets = _side_by_side(products) @ regressors
    mixing = np.linalg.solve(overlap, targets.mT).mT
    return mixing[:, np.newaxis] @ loadings, mixing @ targets.mT


def harmonic_scatter(
    products: Array,
    overlaps: Array,
    coefficients: Array,
    counts: Array,
    n_sines: int,
    seconds: float,
) -> Array:
    """The scatter of what the regression leaves at each class's harmonics, shrunk (eq. 8)."""
    n = counts[:, np.newaxis, np.newaxis]
    left = products[..., :n_sines] - n * coefficients @ overlaps[..., :n_sines]
    left = left @ whitener(overlaps[..., :n_sines, :n_sines])
    return gram(_side_by_side(left / np.sqrt(n + _harmonic_trials(seconds))))


def leading_components(scatter: Array, n_components: int) -> Components:
    """The leading eigenvectors of each band's scatter (eq. 8)."""
    values, vectors = np.linalg.eigh(scatter)
    values, patterns = values[:, ::-1], vectors[..., ::-1].mT[:, :n_components]
    # Noise alone explains some too, the more with more channels: about as much as the next one.
    floor = values[:, [n_components]] if n_components < values.shape[1] else 0
    explained = np.maximum(values[:, :n_components] - floor, 0)
    return Components(patterns, explained, divide(explained, values[:, :n_components]))


def blend_templates(means: Array, fit: Array, sines: Array, counts: Array, seconds: float) -> Array:
    """Add to the fit as much of what it leaves as the number of trials warrants (eq. 9).

    ``means`` and ``fit`` are (n_bands, n_classes, n_components, n_times).
    """
    n, left = counts[:, np.newaxis, np.newaxis], means - fit
    harmonic = left @ sines.mT @ sines
    kept = n * (
        harmonic / (n + _harmonic_trials(seconds)) + (left - harmonic) / (n + _CLASS_TRIALS)
    )
    return fit + kept


def band_gains(means: Array, templates: Array, counts: Array, evidence: Array) -> Array:
    """Weigh bands by ``evidence`` over their chance variance, at about unit scale (eq. 10)."""
    correlations = unit_length(join(means)) @ join(templates).mT
    wrong = counts[:, np.newaxis] * (
        templates.any(axis=(0, 2, 3)) & ~np.eye(len(counts), dtype=bool)
    )
    # A single flicker has no wrong template. Any scale will do, since the scores are calibrated.
    chance = np.full(len(evidence), 0.03)
    if wrong.any():
        chance = np.sum(wrong * correlations**2, axis=(1, 2)) / wrong.sum()
    gains = divide(evidence, chance)
    return divide(gains, gains @ np.sqrt(chance))


def locked_scores(components: Array, decoder: Decoder) -> Array:
    """Correlate (n_bands, n_trials, n_components, n_times) with the templates (eq. 13)."""
    correlations = unit_length(join(components)) @ join(decoder.templates).mT
    return correlations.transpose(1, 2, 0) @ decoder.gains


def subject_scores(
    banded: Array, decoder: Decoder, bases: Array, band_weights: Array
) -> tuple[Array, Array, Array]:
    """The phase-locked and phase-free scores, and how unusual each trial's covariance is.

    The filters adapt to each trial's noise (eq. 12), so a channel that goes bad counts for less.
    """
    white = decoder.whitener[:, np.newaxis]
    covariance, n_channels = white.mT @ gram(banded) @ white, white.shape[-1]
    power = np.trace(covariance, axis1=-2, axis2=-1)[..., np.newaxis, np.newaxis] / n_channels
    novelty = _novelty(covariance)
    covariance = _TRIAL_SHARE * divide(covariance, power) + (1 - _TRIAL_SHARE) * np.eye(n_channels)
    patterns = decoder.patterns[:, :, np.newaxis]
    filters = np.linalg.solve(covariance, patterns.mT).mT
    filters = np.linalg.solve(filters @ patterns.mT, filters) @ white.mT
    locked, free = filters @ banded

    strengths = decoder.strengths[:, :, np.newaxis, :, np.newaxis]
    shares = np.square(cross_products(unit_length(free), bases)).sum(axis=-1)
    weights = divide(strengths[1], strengths[1].sum(axis=2, keepdims=True))
    energy = (shares @ weights)[..., 0].transpose(1, 2, 0) @ band_weights
    return locked_scores(strengths[0] * locked, decoder), np.sqrt(energy), novelty


def _novelty(covariance: Array) -> Array:
    """How far each trial's whitened covariance is from having equal eigenvalues (eq. 14)."""
    values = np.linalg.eigvalsh(covariance)
    # A rebuilt channel empties one direction and a new source of noise fills one, but neither
    # makes the trial another subject's.
    values = values[..., 1:-1] if values.shape[-1] > 3 else values[..., -2:]
    relative = divide(values, values.mean(axis=-1, keepdims=True))
    shrunk = 1 + _TRIAL_SHARE * (relative - relative.mean(axis=-1, keepdims=True))
    divergence = -np.log(shrunk).sum(axis=-1).mean(axis=0)
    return np.log(np.maximum(divergence, 1e-6))


def _harmonic_trials(seconds: float) -> float:
    return min(_HARMONIC_SECONDS / seconds, _CLASS_TRIALS)


def _side_by_side(by_class: Array) -> Array:
    """(n_bands, n_classes, n, m) to (n_bands, n, n_classes * m)."""
    return join(by_class.swapaxes(1, 2))
