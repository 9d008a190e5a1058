"""What to expect of a subject's effects: from their calibration alone, and from the sources.

Everything here is in aligned channels. Equation numbers refer to docs/transfer-lda.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logsumexp, softmax

from skeeg._base.linalg import center, divide, shrink, whitener
from skeeg._base.typing import Array
from skeeg.erp._covariance import Separable, diagonalize, log_evidence, posterior_mean, separable

# The narrowest peak in samples, and the updates of the peaks' variances (eq. 11-12).
_NARROWEST_PEAK = 0.7
_PEAK_UPDATES = 10
# How far a prior moves to the waveforms, and the topographies, that it first estimated (eq. 13).
_WAVEFORM_SHARE = 0.8
_TOPOGRAPHY_SHARE = 0.5
# The variance of the size of a response between subjects, against its mean size (eq. 14).
_SIZE_VARIANCE = 0.1
# The delays that are tried in seconds, and how probable they are beforehand (eq. 15).
_DELAYS = np.linspace(-0.125, 0.125, 17)
_DELAY_PRIOR = 0.8 * softmax(-0.5 * (_DELAYS / 0.016) ** 2) + 0.2 / len(_DELAYS)
# The log-evidence that a prior gains by being fitted to the calibration, and its scatter (eq. 16).
_OPTIMISM = 20.0
_OPTIMISM_SCALE = 4.0


class Prior(NamedTuple):
    """A normal distribution of the effects."""

    mean: Array  # (n_classes, n_channels, n_times)
    space: Array
    time: Array

    @property
    def covariance(self) -> Separable:
        """That of each class's effect."""
        return Separable(self.space, self.time)


class Match(NamedTuple):
    """How the sources fit a subject's calibration."""

    prior: Prior  # the sources', delayed
    delay: float
    trust: float


def peak_prior(observed: Array, noise: Separable, precision: Array) -> Separable:
    """Fit a prior of smooth peaks in time, alike in all channels, by its evidence (eq. 11-12)."""
    n_channels, n_times = observed.shape[-2:]
    peaks = _peaks(n_times)
    space, white = diagonalize(np.eye(n_channels), noise.space), whitener(noise.time)
    whitened, precision = space.filters.T @ observed, precision[:, None, None]
    start = max(np.mean(1 / precision), np.mean(observed**2 - 1 / precision))
    variances, flat = np.full(peaks.shape[:2], start / len(peaks)), peaks.reshape(-1, n_times)
    for _ in range(_PEAK_UPDATES):
        time = diagonalize(flat.T * variances.ravel() @ flat, noise.time, white)
        inverse = 1 / (np.outer(space.ratios, time.ratios) + 1 / precision)
        loadings = flat @ time.filters
        weighted = (whitened @ time.filters * inverse * np.sqrt(space.ratios)[:, None]).reshape(
            -1, n_times
        )
        found = np.vecdot(loadings @ (weighted.T @ weighted), loadings)
        expected = loadings**2 @ (space.ratios @ inverse.sum(axis=0))
        # Neighbouring peaks share their evidence, so that no single sample is picked by chance.
        found, expected = (
            gaussian_filter1d(variances * each.reshape(variances.shape), 1)
            for each in (found, expected)
        )
        variances *= divide(found, expected)
    return Separable(np.eye(n_channels), flat.T * variances.ravel() @ flat)


def refine(
    prior: Separable, observed: Array, noise: Separable, precision: Array, topography: float = 0.0
) -> Separable:
    """Move a prior towards the waveforms and topographies of its posterior mean (eq. 13)."""
    found = separable(posterior_mean(observed, prior, noise, precision))
    return Separable(
        *(
            (1 - share) * old + share * divide(new * np.trace(old), np.trace(new))
            for old, new, share in zip(prior, found, (topography, _WAVEFORM_SHARE), strict=True)
        )
    )


def denoise(observed: Array, noise: Separable, precision: Array) -> Array:
    """The expected patterns, under the prior that they themselves suggest."""
    prior = refine(peak_prior(observed, noise, precision), observed, noise, precision)
    return posterior_mean(observed, prior, noise, precision)


def source_prior(effects: Array, noise: Separable, uncertainty: float, shrinkage: float) -> Prior:
    """The distribution of a new subject's effects, from those of the sources (eq. 14)."""
    n_subjects, n_classes = effects.shape[:2]
    noise = Separable(*(shrink(factor, shrinkage) for factor in noise))
    # A source says nothing of a channel that was flat for them.
    power = (effects**2).sum(axis=(1, 3), keepdims=True)
    live = power > np.finfo(float).eps * power.max(axis=2, keepdims=True)
    average = divide(effects.sum(axis=0), live.sum(axis=0))
    mean = denoise(average, noise, np.full(n_classes, n_subjects / uncertainty))

    # One source shows no differences, so a new subject may differ by a whole response.
    deviations = (effects - average) * live if n_subjects > 1 else effects
    deviations = deviations.reshape(-1, *mean.shape[1:])
    precision = np.full(len(deviations), 1 / uncertainty)
    spread = peak_prior(deviations, noise, precision)
    spread = refine(spread, deviations, noise, precision, _TOPOGRAPHY_SHARE)
    size = separable(mean * np.sqrt(_size_variance(n_subjects) / n_classes))
    space = spread.space * np.trace(spread.time) + size.space * np.trace(size.time)
    time = spread.time * np.trace(spread.space) + size.time * np.trace(size.space)
    return Prior(mean, space, divide(time, np.trace(space)))


def _size_variance(n_subjects: int) -> float:
    """Responses vary in size, and the mean of a few sources is uncertain by a share of its size."""
    return _SIZE_VARIANCE + 1 / n_subjects


def match_sources(
    sources: Prior,
    alone: Separable,
    observed: Array,
    noise: Separable,
    precision: Array,
    sfreq: float,
) -> Match:
    """Weigh the delays of the sources' response, and the sources against none (eq. 15-16)."""
    shifts = delay_matrices(observed.shape[-1], _DELAYS * sfreq)
    times = shifts @ sources.time @ shifts.mT
    space, white = diagonalize(sources.space, noise.space), whitener(noise.time)
    evidence = np.log(_DELAY_PRIOR) + [
        log_evidence(
            observed - sources.mean @ shift.T,
            space,
            diagonalize(time, noise.time, white),
            precision,
        )
        for shift, time in zip(shifts, times, strict=True)
    ]
    space, time = map(diagonalize, alone, noise)
    evidence_alone = log_evidence(observed, space, time, precision)
    trust = expit((logsumexp(evidence) - evidence_alone + _OPTIMISM) / _OPTIMISM_SCALE)
    shares = softmax(evidence)
    mean = sources.mean @ np.tensordot(shares, shifts, 1).T
    delayed = Prior(mean, sources.space, np.tensordot(shares, times, 1))
    return Match(delayed, float(shares @ _DELAYS), float(trust))


def delay_matrices(n_times: int, delays: Array) -> Array:
    """Matrices that delay a wave by fractions of a sample (Lanczos), and centre it again."""
    offsets = np.arange(n_times)[:, None] - np.arange(n_times) - delays[:, None, None]
    shifts = np.sinc(offsets) * np.sinc(offsets / 3) * (np.abs(offsets) < 3)
    return shifts - shifts.mean(axis=1, keepdims=True)


def _peaks(n_times: int) -> Array:
    """Centred Gaussian peaks of unit length, as (n_widths, n_latencies, n_times)."""
    widths = _NARROWEST_PEAK * 2 ** np.arange(max(3, int(np.log2(n_times)) - 2))
    offsets = np.arange(n_times)[:, None] - np.arange(n_times)
    peaks = center(np.exp(-0.5 * (offsets / widths[:, None, None]) ** 2))
    return peaks / np.linalg.norm(peaks, axis=-1, keepdims=True)
