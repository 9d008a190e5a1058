"""Sets of waveforms that a subject's responses are regressed on.

A set is (..., n_waveforms, n_classes, n_times). The power of a waveform is its prior variance.
Mean trials are (n_bands, n_classes, n_channels, n_times).
"""

import numpy as np
from scipy.signal import hilbert

from skeeg._base.linalg import divide, gram, join, orthonormal_rows, whitener
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import unit_length

# Responses to flickers this close, in Hz, are alike in strength and phase.
_SMOOTHNESS = 5.0
# The seconds by which the response may lag the window: visual latency, and any cue before it.
_DELAYS = np.arange(-50, 150) / 200
# The seconds in which a response settles: about one cycle of a common flicker.
_ONSET = 0.1
_WAVES_PER_SOURCE, _MAX_SHARED_WAVES = 2, 40


def estimate_delay(means: list[Array], sines: Array, frequencies: Array) -> float:
    """The delay at which the phases of the classes agree best, over subjects and two harmonics."""
    agreement = np.zeros(len(_DELAYS))
    for index in range(min(2, sines.shape[1] // 2)):
        waves = sines[:, 2 * index + 1] - 1j * sines[:, 2 * index]
        turns = np.exp(2j * np.pi * (index + 1) * np.outer(_DELAYS, frequencies))
        for banded in means:
            band = banded[min(index, len(banded) - 1)]
            white = whitener(gram(band).sum(axis=0)).T @ band
            agreement += np.sum(np.abs(turns @ np.einsum("kct,kt->kc", white, waves)) ** 2, axis=1)
    # Where several delays fit alike, as with few classes, the shortest is the likeliest.
    return float(_DELAYS[np.argmax(agreement * np.exp(-0.5 * _DELAYS**2))])


def smooth_sines(sines: Array, frequencies: Array, sfreq: float) -> Array:
    """Each row of the references, times trends over frequency. Higher harmonics are weaker.

    Each comes a second time, dying away, so that the start of the response can differ.
    """
    harmonics = np.arange(sines.shape[1]) // 2 + 1
    likeness = np.exp(-0.5 * ((frequencies[:, np.newaxis] - frequencies) / _SMOOTHNESS) ** 2)
    power, trends = np.linalg.eigh(likeness)
    kept = power > 0.01 * power[-1]
    waves = np.einsum(
        "kj,kht,h->jhkt", trends[:, kept] * np.sqrt(power[kept]), sines, harmonics**-0.5
    )
    waves = waves.reshape(-1, *waves.shape[2:])
    return np.concatenate([waves, waves * np.exp(-np.arange(waves.shape[-1]) / (_ONSET * sfreq))])


def strongest_waves(means: Array, sines: Array) -> Array:
    """One subject's mean trials through the filters that best fit the sines, weighted by that."""
    n_bands, n_classes, _, n_times = means.shape
    rows = orthonormal_rows(join(means.swapaxes(1, 2)))
    fits, vectors = np.linalg.eigh(gram(rows @ orthonormal_rows(join(sines)).T))
    weights = (vectors * np.sqrt(np.maximum(fits, 0))[:, np.newaxis])[..., -_WAVES_PER_SOURCE:]
    return (weights.mT @ rows).reshape(n_bands, -1, n_classes, n_times)


def shared_waves(by_subject: list[Array]) -> Array:
    """The principal components of the subjects' waves, less the power of their noise.

    Each wave enters a quarter cycle later too, so that any shift in phase can be fitted.
    """
    waves = np.hstack(by_subject)
    flat = join(np.hstack([waves, hilbert(waves).imag]))
    power, vectors = np.linalg.eigh(gram(flat))
    shared = divide(np.maximum(power - np.median(power, axis=1, keepdims=True), 0), power)
    n_kept = min(_MAX_SHARED_WAVES, waves.shape[1])
    weights = (vectors * np.sqrt(shared)[:, np.newaxis])[..., -n_kept:]
    return unit_total((weights.mT @ flat).reshape(len(waves), n_kept, *waves.shape[2:]))


def unit_total(waves: Array) -> Array:
    """Scale each band's set to a total power of one."""
    return unit_length(waves.reshape(len(waves), -1)).reshape(waves.shape)
