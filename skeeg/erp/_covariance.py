"""Covariances of whole trials, with the structure that lets a few trials determine them.

Trials and patterns have the shape (..., n_channels, n_times).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.ndimage import convolve1d

from skeeg._base.linalg import divide, gram, shrink, whitener
from skeeg._base.typing import Array


class Separable(NamedTuple):
    """A covariance that is the Kronecker product of one over channels and one over time."""

    space: Array
    time: Array


def separable(patterns: Array) -> Separable:
    """Approximate the sum of the patterns' outer products, keeping its trace."""
    flat = patterns.reshape(-1, *patterns.shape[-2:])
    space, rows = gram(flat).sum(axis=0), flat.reshape(-1, flat.shape[-1])
    return Separable(space, divide(rows.T @ rows, np.trace(space)))


def stationary(time: Array) -> Array:
    """Average a covariance over time along its diagonals, tapering the ill-known long lags."""
    lags = np.arange(len(time))
    return linalg.toeplitz(np.array([np.trace(time, lag) for lag in lags]) * _taper(len(time)))


def smooth_prior(patterns: Array) -> Separable:
    """:func:`separable`, widened for patterns unlike the few given.

    It leans towards other topographies, and other waves of the same spectrum and envelope.
    """
    space, time = separable(patterns)
    envelope = np.sqrt(convolve1d(np.diag(time), [0.25, 0.5, 0.25]))
    envelopes = np.outer(envelope, envelope)
    smooth = stationary(divide(time, envelopes)) * envelopes
    return Separable(shrink(space, 0.1), 0.7 * time + 0.3 * smooth)


def denoise(patterns: Array, noise: Separable, level: float) -> Array:
    """Turn down the topographies of ``patterns`` that are no stronger than noise would make them.

    The patterns' outer products hold ``level`` times the noise. With many channels, that would
    swamp any prior made from them. The shrinkage is Gavish and Donoho's, stopped at a tenth.
    """
    white = whitener(noise.space)
    whitened = white.T @ patterns.reshape(-1, *patterns.shape[-2:]) @ whitener(noise.time)
    n_patterns, n_channels, n_times = whitened.shape
    power, vectors = np.linalg.eigh(gram(whitened).sum(axis=0))
    # The effects of all classes sum to zero, so not every pattern is a new draw.
    aspect = n_channels / (n_times * max(1, n_patterns * (1 - 1 / patterns.shape[-3])))
    floor = level * n_times
    excess = np.maximum(power - (1 + aspect) * floor, 0)
    kept = divide(np.sqrt(np.maximum(excess**2 - 4 * aspect * floor**2, 0)), power)
    filters = white @ vectors
    return noise.space @ (filters * np.sqrt(np.maximum(kept, 0.1))) @ filters.T @ patterns


def separable_noise(residuals: Array) -> Separable:
    """The separable covariance of stationary noise."""
    n_trials, _, n_times = residuals.shape
    space = gram(residuals).sum(axis=0) / (n_trials * n_times)
    time = stationary(separable(whitener(space).T @ residuals).time)
    return Separable(space, divide(time, time[0, 0]))


def block_toeplitz(residuals: Array) -> Array:
    """The covariance of stationary noise, with channels as the outer axis of the flat trial."""
    n_trials, n_channels, n_times = residuals.shape
    products = gram(residuals.reshape(n_trials, -1).T).reshape(
        n_channels, n_times, n_channels, n_times
    )
    by_lag = np.stack([np.trace(products, lag, 1, 3) for lag in range(n_times)])
    by_lag *= _taper(n_times)[:, None, None] / n_trials
    both_ways = np.concatenate([by_lag[:0:-1].mT, by_lag])
    lags = np.arange(n_times) - np.arange(n_times)[:, None] + n_times - 1
    return both_ways[lags].transpose(2, 0, 3, 1).reshape(n_channels * n_times, -1)


def posterior_mean(
    observed: Array, prior: Separable, noise: Separable, noise_scale: Array
) -> Array:
    """The expected pattern, if ``observed`` is a draw of ``prior`` plus one of scaled ``noise``.

    Both covariances become diagonal in one basis on each side, so no large matrix is formed.
    """
    sides = []
    for signal, background in zip(prior, noise, strict=True):
        white = whitener(background)
        ratios, vectors = np.linalg.eigh(white.T @ signal @ white)
        sides.append((np.maximum(ratios, 0), white @ vectors, background @ white @ vectors))
    (in_space, to_space, from_space), (in_time, to_time, from_time) = sides
    ratios = np.outer(in_space, in_time)
    kept = ratios / (ratios + noise_scale[:, None, None])
    return from_space @ (kept * (to_space.T @ observed @ to_time)) @ from_time.T


def blend(first: Separable, second: Separable, share: float) -> Separable:
    """Move ``share`` of the way from one covariance to another, factor by factor."""
    return Separable(*((1 - share) * a + share * b for a, b in zip(first, second, strict=True)))


def loosen(covariance: Separable, shrinkage: float) -> Separable:
    """Shrink both factors towards their diagonals."""
    return Separable(*(shrink(factor, shrinkage) for factor in covariance))


def _taper(n_times: int) -> Array:
    """From a sum over a diagonal to its tapered mean; this keeps the estimate positive definite."""
    return np.exp(-2 * (np.arange(n_times) / n_times) ** 2) / n_times
