"""A simulated head: where electrodes sit, how sources reach them, and the ongoing EEG."""

import functools

import numpy as np
from scipy import fft

from skeeg._base.params import check_int
from skeeg._base.typing import Array

# Directions from the centre of the head: x to the right, y to the front, z up.
OCCIPITAL = np.array([0.0, -0.97, 0.25])
PARIETAL = np.array([0.0, -0.6, 0.8])
FRONTAL = np.array([0.0, 0.3, 0.95])

NOISE_MICROVOLTS = 10.0
_NOISE_SOURCES = 48


def electrodes(n_channels: int, *, clustered: bool) -> tuple[list[str], Array]:
    """Names and unit positions: the nearest to the visual cortex, or spread over the head."""
    n_channels = check_int("n_channels", n_channels, high=256)
    names, positions = _cap(next(size for size in (64, 128, 256) if size >= n_channels))
    if clustered:
        chosen = np.argsort(-positions @ OCCIPITAL, kind="stable")[:n_channels].tolist()
    else:  # from Pz, always to the electrode farthest from those chosen, favouring the back
        chosen = [int(np.argmax(positions @ PARIETAL))]
        appeal = 1.5 + positions @ PARIETAL
        while len(chosen) < n_channels:
            distance = np.linalg.norm(positions[:, None] - positions[chosen], axis=-1).min(axis=1)
            chosen.append(int(np.argmax(distance * appeal)))
    chosen.sort()
    return [names[index] for index in chosen], positions[chosen]


def topography(
    positions: Array,
    direction: Array,
    rng: np.random.Generator,
    *,
    scatter: float,
    width: float = 0.55,
) -> Array:
    """A smooth bump of height 1 near ``direction``, moved and tilted at random by ``scatter``."""
    peak = direction + scatter * rng.standard_normal(3)
    offsets = positions - peak / np.linalg.norm(peak)
    tilt = 1 + offsets @ (4 * scatter * rng.standard_normal(3))
    return tilt * np.exp(-np.sum(offsets**2, axis=1) / (2 * width**2))


def noise_mixing(positions: Array, rng: np.random.Generator) -> Array:
    """How one subject's background sources reach the channels; the first is the alpha rhythm."""
    maps = [topography(positions, OCCIPITAL, rng, scatter=0.2)]
    maps += [topography(positions, np.zeros(3), rng, scatter=0.3) for _ in range(_NOISE_SOURCES)]
    brain = np.column_stack(maps)
    brain[:, 0] *= rng.lognormal(0, 0.4)
    brain /= np.sqrt(np.mean(np.sum(brain**2, axis=1)))
    return np.hstack([brain, np.diag(0.2 * rng.lognormal(0, 0.3, len(positions)))])


def background(
    mixing: Array, n_times: int, sfreq: float, alpha: float, rng: np.random.Generator
) -> Array:
    """Ongoing EEG in microvolts, (n_channels, n_times): 1/f noise and a rhythm at ``alpha`` Hz."""
    n_fft = fft.next_fast_len(max(n_times, round(2 * sfreq)), real=True)
    hertz = fft.rfftfreq(n_fft, 1 / sfreq)
    amplitude = np.tile((hertz >= 0.5) / np.sqrt(np.maximum(hertz, 1)), (mixing.shape[1], 1))
    amplitude[0] = 1 / (1 + (hertz - alpha) ** 2)
    amplitude /= np.linalg.norm(amplitude, axis=1, keepdims=True)
    spectra = amplitude * rng.standard_normal((*amplitude.shape, 2)).view(complex)[..., 0]
    return NOISE_MICROVOLTS * n_fft / 2 * fft.irfft(mixing @ spectra, n_fft)[:, :n_times]


@functools.cache
def _cap(size: int) -> tuple[list[str], Array]:
    from mne.channels import make_standard_montage  # slow to import, and seldom needed

    places = make_standard_montage(f"biosemi{size}").get_positions()["ch_pos"]
    positions = np.array(list(places.values()))
    return list(places), positions / np.linalg.norm(positions, axis=1, keepdims=True)
