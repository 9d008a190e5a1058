"""Simulated rapid serial visual presentation."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.signal import oaconvolve
from sklearn.utils import Bunch

from skeeg._base.memory import allocate
from skeeg._base.params import check_flag, check_int, check_option, check_real, make_rng
from skeeg._base.typing import Array, Seed
from skeeg.datasets._bunch import make_bunch
from skeeg.datasets._drawings import SHAPES, draw_stimuli, task_rng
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
from skeeg.datasets._images import pair_with_images
from skeeg.datasets._per_subject import per_subject
from skeeg.datasets._select import distinct_list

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
    snr: float | Sequence[float] = 1.2,
    trigger_delay: float | Sequence[float] = 0.0,
    trigger_jitter: float | Sequence[float] = 0.0,
    dropout: float | Sequence[float] = 0.0,
    contact_noise: float | Sequence[float] = 0.0,
    tasks: str | Sequence[str] | None = None,
    images: bool = False,
    n_images: int = 200,
    image_size: int = 32,
    random_state: Seed = None,
) -> Bunch:
    """Simulate a search for rare targets among ten images a second.

    Each block is one continuous recording, so its epochs overlap as real ones do. Every image
    evokes a visual response, and a target also an N2 and a P300, in 1/f noise and an alpha rhythm
    that are mixed across channels. Subjects differ in topography, latency and gain; trials vary in
    strength and latency.

    The faults of real recordings are off by default. They take one value, or one per subject, and
    leave the rest of the simulation for a given seed as it is.

    Parameters
    ----------
    n_subjects : int, default=4
        The number of subjects, in each task if there are several.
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
    snr : float or list of float, default=1.2
        The amplitude of a typical P300, against the deviation of the noise. 0 gives a subject
        without a response.
    trigger_delay : float or list of float, default=0
        The seconds by which each image lags the start of its epoch, from -0.5 to 0.5.
    trigger_jitter : float or list of float, default=0
        The standard deviation of that delay over images, in seconds.
    dropout : float or list of float, default=0
        The share of trials, at the end of the recording, in which the channel with the strongest
        P300 is flat.
    contact_noise : float or list of float, default=0
        The amplitude, against the deviation of the noise, of slow noise in a quarter of the
        channels. These differ from block to block, as when the contact of electrodes changes.
    tasks : str or list of str, optional
        The names of the targets. Each task has different subjects, and differs in the latency
        and strength of its ERP's components, in a way that follows from its name.
    images : bool, default=False
        Whether to draw the stimuli: a silhouette in a scene, which for non-targets is any other
        than the task's. The tasks are then among "plane" (the default), "car", "people", "tree",
        "house" and "boat". The EEG is the same with and without images.
    n_images : int, default=200
        The most distinct images in a task, of which half are targets. Its subjects share them.
    image_size : int, default=32
        The side of an image in pixels.
    random_state : int or RandomState, optional
        The seed.

    Returns
    -------
    data : Bunch
        ``X`` (n_trials, n_channels, n_times) in microvolts, ``y`` with 1 for targets,
        ``subjects``, ``blocks``, ``groups``, ``sfreq``, ``ch_names``, and ``onsets``: the first
        sample of each epoch in its block. With tasks, each trial's is in ``tasks`` and
        ``groups``. With images, ``X`` is as from :func:`pair_with_images`, with the task as its
        prompt, and the lists ``images`` and ``captions`` have each trial's image and silhouette.

    Examples
    --------
    >>> data = make_rsvp(n_subjects=2, random_state=0)
    >>> data.X.shape, int(data.y.sum())
    ((2000, 8, 250), 80)
    >>> make_rsvp(1, n_blocks=1, tasks=["plane", "car"], images=True, n_images=20).X
    PairedTrials(shape=(500, 8, 250), n_images=40)
    """
    names = _task_names(tasks, check_flag("images", images))
    n_images = check_int("n_images", n_images, low=2)
    image_size = check_int("image_size", image_size, low=8)
    shape = (
        check_int("n_subjects", n_subjects) * max(1, len(names)),
        check_int("n_blocks", n_blocks),
        check_int("n_trials", n_trials, low=2),
    )
    sfreq = check_real("sfreq", sfreq, low=2 * _IMAGES_PER_SECOND)
    conditions = zip(
        per_subject("snr", snr, shape[0]),
        per_subject("trigger_delay", trigger_delay, shape[0], low=-0.5, high=0.5),
        per_subject("trigger_jitter", trigger_jitter, shape[0]),
        per_subject("dropout", dropout, shape[0], high=1),
        per_subject("contact_noise", contact_noise, shape[0]),
        strict=True,
    )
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
    # The faults have a separate stream, so that they leave every other draw as it is.
    fault_rng = np.random.default_rng(copy.deepcopy(rng).integers(2**63))
    for subject, (strength, delay, jitter, dropped, contact) in enumerate(conditions):
        maps, waves = _erp(positions, sfreq, names[subject // n_subjects] if names else None, rng)
        mixing, alpha, gain = (
            noise_mixing(positions, rng),
            rng.normal(10, 0.7),
            rng.lognormal(0, 0.3),
        )
        for block in range(n_blocks):
            lags = np.clip(fault_rng.normal(delay, jitter, n_trials), -0.8, 0.8)
            shown = onsets + np.round(lags * sfreq).astype(int)
            sources = _evoke(waves, y[subject, block], shown, length, sfreq, rng)
            stream = background(mixing, length, sfreq, alpha, rng)
            stream += strength * NOISE_MICROVOLTS * maps @ sources
            if contact:
                stream += contact * _contact_noise(n_channels, length, sfreq, fault_rng)
            X[subject, block] = gain * stream[:, onsets[:, None] + np.arange(n_times)].swapaxes(
                0, 1
            )
        trials = X[subject].reshape(-1, n_channels, n_times)
        trials[len(trials) - round(dropped * len(trials)) :, np.abs(maps[:, -1]).argmax()] = 0

    subjects, blocks, places = np.indices(shape).reshape(3, -1)
    data = make_bunch(
        X.reshape(-1, n_channels, n_times),
        y.ravel(),
        subjects + 1,
        blocks + 1,
        sfreq=sfreq,
        ch_names=ch_names,
        tasks=np.array(names)[subjects // n_subjects] if names else None,
        onsets=onsets[places],
    )
    if images:
        _add_images(data, names, n_images, image_size, rng)
    return data


def _task_names(tasks: str | Sequence[str] | None, images: bool) -> list[str]:
    if tasks is None:
        return ["plane"] if images else []
    names = distinct_list("tasks", tasks)
    for name in names:
        if not isinstance(name, str):
            raise ValueError(f"tasks must be names, such as ['plane', 'car']; got {tasks!r}.")
        if images:
            check_option("With images=True, each task", name, SHAPES)
    return names


def _add_images(
    data: Bunch, tasks: list[str], n_images: int, size: int, rng: np.random.Generator
) -> None:
    data.images, data.captions = [], []
    for task in tasks:
        images, captions = draw_stimuli(task, data.y[data.tasks == task], n_images, size, rng)
        data.images += images
        data.captions += captions
    data.X = pair_with_images(data.X, data.images, data.tasks)


def _erp(
    positions: Array, sfreq: float, task: str | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """One subject's components: their topographies as columns, and their waveforms as rows."""
    times, pace = np.arange(round(sfreq)) / sfreq, rng.normal(1, 0.08)
    changes = np.ones((len(_COMPONENTS), 2))
    if task is not None:
        changes = task_rng(task).uniform((0.88, 0.7), (1.12, 1.3), changes.shape)
    maps, waves = [], []
    for (direction, peak, width, amplitude, _), (later, stronger) in zip(
        _COMPONENTS, changes, strict=True
    ):
        maps.append(topography(positions, direction, rng, scatter=0.15) * rng.lognormal(0, 0.25))
        delay = times - pace * peak * later * rng.normal(1, 0.04)
        waves.append(stronger * amplitude * np.exp(-0.5 * (delay / width) ** 2))
    return np.column_stack(maps), np.array(waves)


def _contact_noise(n_channels: int, length: int, sfreq: float, rng: np.random.Generator) -> Array:
    """Independent 1/f noise in a quarter of the channels."""
    channels = rng.choice(n_channels, max(1, n_channels // 4), replace=False)
    # The first column would be the alpha rhythm.
    mixing = np.column_stack([np.zeros(n_channels), np.eye(n_channels)[:, channels]])
    return background(mixing, length, sfreq, 10.0, rng)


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
