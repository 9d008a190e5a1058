"""Simulated rapid serial visual presentation."""

import numpy as np
from scipy.signal import oaconvolve
from sklearn.utils import Bunch

from skeeg._base.memory import allocate
from skeeg._base.params import check_int, check_real, make_rng
from skeeg._base.typing import Array, Seed
from skeeg.datasets._bunch import make_bunch
from skeeg.datasets._head import (
    FRONTAL,
    NOISE_MICROVOLTS,
    OCCIPITAL,
    PARIETAL,
    background,
    electrodes,
    noise_mixing,
    topography,
)

_IMAGES_PER_SECOND = 10

# Where, when (s), how long (s), how strong, and whether only targets evoke it.
_COMPONENTS = (
    (OCCIPITAL, 0.10, 0.02, 0.3, False),  # P1
    (OCCIPITAL, 0.16, 0.025, -0.3, False),  # N1
    (OCCIPITAL, 0.25, 0.035, -0.6, True),  # N2
    (FRONTAL, 0.32, 0.04, 0.5, True),  # P3a
    (PARIETAL, 0.44, 0.08, 1.0, True),  # P3b
)


def make_rsvp(
    n_subjects: int = 4,
    *,
    n_blocks: int = 4,
    n_trials: int = 250,
    n_channels: int = 8,
    duration: float = 1.0,
    sfreq: float = 250.0,
    target_rate: float = 0.04,
    snr: float = 1.2,
    random_state: Seed = None,
) -> Bunch:
    """Simulate a search for rare targets among ten images a second.

    Each block is one continuous recording, so its epochs overlap as real ones do. Every image
    evokes a visual response, and a target also an N2 and a P300, in 1/f noise and an alpha rhythm
    that are mixed across channels. Subjects differ in topography, latency and gain; trials vary in
    strength and latency.

    Parameters
    ----------
    n_subjects : int, default=4
        The number of subjects.
    n_blocks : int, default=4
        The blocks per subject.
    n_trials : int, default=250
        The images per block.
    n_channels : int, default=8
        The number of electrodes, spread over the head.
    duration : float, default=1.0
        The length of an epoch in seconds, from the onset of its image.
    sfreq : float, default=250.0
        The sampling rate in Hz.
    target_rate : float, default=0.04
        The share of targets. Every block has at least one.
    snr : float, default=1.2
        The amplitude of a typical P300, against the deviation of the noise.
    random_state : int or RandomState, optional
        The seed.

    Returns
    -------
    data : Bunch
        ``X`` (n_trials, n_channels, n_times) in microvolts, ``y`` with 1 for targets,
        ``subjects``, ``blocks``, ``groups``, ``sfreq``, ``ch_names``, and ``onsets``: the first
        sample of each epoch in its block.

    Examples
    --------
    >>> data = make_rsvp(n_subjects=2, random_state=0)
    >>> data.X.shape, int(data.y.sum())
    ((2000, 8, 250), 80)
    """
    shape = (
        check_int("n_subjects", n_subjects),
        check_int("n_blocks", n_blocks),
        check_int("n_trials", n_trials, low=2),
    )
    sfreq, snr = check_real("sfreq", sfreq, low=2 * _IMAGES_PER_SECOND), check_real("snr", snr)
    n_times = round(check_real("duration", duration, low=2 / sfreq) * sfreq)
    n_targets = max(
        1, round(check_real("target_rate", target_rate, high=0.5, strict=True) * n_trials)
    )
    ch_names, positions = electrodes(n_channels, clustered=False)
    rng = make_rng(random_state)

    onsets = np.round((1 + np.arange(n_trials) / _IMAGES_PER_SECOND) * sfreq).astype(int)
    length = onsets[-1] + n_times + round(sfreq)
    X = allocate((*shape, n_channels, n_times), np.float64, name="make_rsvp")
    y = rng.permuted(np.broadcast_to(np.arange(n_trials) < n_targets, shape), axis=-1).astype(int)
    for subject in range(n_subjects):
        maps, waves = _erp(positions, sfreq, rng)
        mixing, alpha, gain = (
            noise_mixing(positions, rng),
            rng.normal(10, 0.7),
            rng.lognormal(0, 0.3),
        )
        for block in range(n_blocks):
            sources = _evoke(waves, y[subject, block], onsets, length, sfreq, rng)
            stream = background(mixing, length, sfreq, alpha, rng)
            stream += snr * NOISE_MICROVOLTS * maps @ sources
            X[subject, block] = gain * stream[:, onsets[:, None] + np.arange(n_times)].swapaxes(
                0, 1
            )

    subjects, blocks, images = np.indices(shape).reshape(3, -1)
    return make_bunch(
        X.reshape(-1, n_channels, n_times),
        y.ravel(),
        subjects + 1,
        blocks + 1,
        sfreq=sfreq,
        ch_names=ch_names,
        onsets=onsets[images],
    )


def _erp(positions: Array, sfreq: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """One subject's components: their topographies as columns, and their waveforms as rows."""
    times, pace = np.arange(round(sfreq)) / sfreq, rng.normal(1, 0.08)
    maps, waves = [], []
    for direction, peak, width, amplitude, _ in _COMPONENTS:
        maps.append(topography(positions, direction, rng, scatter=0.15) * rng.lognormal(0, 0.25))
        delay = times - pace * peak * rng.normal(1, 0.04)
        waves.append(amplitude * np.exp(-0.5 * (delay / width) ** 2))
    return np.column_stack(maps), np.array(waves)


def _evoke(
    waves: Array, labels: Array, onsets: Array, length: int, sfreq: float, rng: np.random.Generator
) -> Array:
    """The time course of each component through one block."""
    impulses = np.zeros((len(waves), length))
    for row, (*_, only_targets) in zip(impulses, _COMPONENTS, strict=True):
        starts = onsets
        if only_targets:
            jitter = np.round(rng.normal(0, 0.02, labels.sum()) * sfreq).astype(int)
            starts = onsets[labels == 1] + jitter
        np.add.at(row, starts, rng.lognormal(0, 0.25, len(starts)))
    return oaconvolve(impulses, waves, axes=1)[:, :length]
