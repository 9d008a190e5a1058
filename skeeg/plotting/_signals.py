"""Figures of the EEG itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import signal

from skeeg._base.estimators import EEGEstimator
from skeeg._base.inputs import check_trials
from skeeg._base.labels import check_labels
from skeeg._base.memory import batches
from skeeg._base.params import check_real
from skeeg._base.trials import is_epochs
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.wavelets import cwt, wavelet_scales
from skeeg.datasets._select import Channels, pick_channels
from skeeg.plotting._axes import add_legend, colors, draw_mean, get_axes

_SPECTRUM_STEP_HZ = 0.05


def plot_erp(
    X: TrialsLike,
    y: ArrayLike | None = None,
    *,
    sfreq: float | None = None,
    channels: Channels = None,
    ch_names: Sequence[str] | None = None,
    tmin: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each class's mean waveform, in a band of one standard error.

    Parameters
    ----------
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The trials.
    y : array of shape (n_trials,), optional
        Their labels. Without them, all trials are averaged.
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    channels : str or int, or a list of them, optional
        The channels to average. By default all.
    ch_names : list of str, optional
        The names of an array's channels, if ``channels`` uses names.
    tmin : float, optional
        The time of the first sample in seconds. By default that of the Epochs, or 0.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    >>> ax = plot_erp(data.X, data.y, sfreq=data.sfreq, channels="Pz", ch_names=data.ch_names)
    """
    data, sfreq = _Figure(sfreq).read(X, channels, ch_names)
    classes, times = _classes(y, len(data)), _times(X, data, sfreq, tmin)
    waves, ax = data.mean(axis=1, dtype=np.float64), get_axes(ax)
    lines = [
        draw_mean(ax, times, waves[rows], color=color)
        for rows, color in zip(classes.values(), colors(len(classes)), strict=True)
    ]
    if times[0] < 0:
        ax.axvline(0, color="0.7", linestyle=":")
    ax.set(xlabel="time (s)", ylabel="amplitude", xlim=times[[0, -1]])
    if y is not None:
        add_legend(ax, lines, classes)
    return ax


def plot_spectrum(
    X: TrialsLike,
    y: ArrayLike | None = None,
    *,
    sfreq: float | None = None,
    channels: Channels = None,
    ch_names: Sequence[str] | None = None,
    fmax: float = 50.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw each class's amplitude spectrum, averaged over trials and channels.

    A Hann window is used, scaled so that a sine of amplitude 1 peaks at 1.

    Parameters
    ----------
    X, y, sfreq, channels, ch_names
        As in :func:`plot_erp`.
    fmax : float, default=50.0
        The highest frequency drawn, in Hz.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, n_classes=3, random_state=0)
    >>> ax = plot_spectrum(data.X, data.y, sfreq=data.sfreq, fmax=40)
    """
    data, sfreq = _Figure(sfreq).read(X, channels, ch_names)
    classes, fmax = _classes(y, len(data)), check_real("fmax", fmax, strict=True)
    taper = signal.get_window("hann", data.shape[-1])
    # Stimuli lie closer together than the bins of a short window, so the bins are interpolated.
    n_fft = max(len(taper), min(8 * len(taper), round(sfreq / _SPECTRUM_STEP_HZ)))
    hertz = np.fft.rfftfreq(n_fft, 1 / sfreq)
    shown, ax, lines = hertz <= fmax, get_axes(ax), []
    for rows, color in zip(classes.values(), colors(len(classes)), strict=True):
        total = sum(
            np.abs(np.fft.rfft(_centred(data[rows[part]]) * taper, n_fft)).sum(axis=(0, 1))
            for part in batches(len(rows), data.shape[1] * n_fft)
        )
        amplitude = 2 * np.asarray(total) / (taper.sum() * len(rows) * data.shape[1])
        lines += ax.plot(hertz[shown], amplitude[shown], color=color, linewidth=1.2)
    ax.set(xlabel="frequency (Hz)", ylabel="amplitude", xlim=(0, min(fmax, sfreq / 2)))
    ax.set_ylim(bottom=0)
    if y is not None:
        add_legend(ax, lines, classes)
    return ax


def plot_time_frequency(
    X: TrialsLike,
    *,
    sfreq: float | None = None,
    channels: Channels = None,
    ch_names: Sequence[str] | None = None,
    tmin: float | None = None,
    frequencies: ArrayLike | None = None,
    wavelet: str = "cmor1.0-1.0",
    ax: Axes | None = None,
) -> Axes:
    """Draw the magnitude of the wavelet transform, averaged over trials and channels.

    For the phase-locked response alone, pass ``X.mean(axis=0, keepdims=True)``.

    Parameters
    ----------
    X, sfreq, channels, ch_names, tmin
        As in :func:`plot_erp`.
    frequencies : array of shape (n_frequencies,), optional
        In Hz. By default 2 to 30, or up to 0.4 times the sampling rate.
    wavelet : str, default="cmor1.0-1.0"
        A continuous wavelet of PyWavelets. The default is a complex Morlet.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    >>> ax = plot_time_frequency(data.X[data.y == 1], sfreq=data.sfreq)
    """
    data, sfreq = _Figure(sfreq).read(X, channels, ch_names)
    if frequencies is None:
        frequencies = np.linspace(2, min(30, 0.4 * sfreq), 57)
    hertz = np.unique(np.asarray(frequencies, dtype=np.float64))
    scales = wavelet_scales(hertz, wavelet, sfreq)
    total = sum(
        np.abs(cwt(_centred(data[part]), scales, wavelet)).sum(axis=(0, 2))
        for part in batches(len(data), 2 * data[0].size * len(scales))
    )
    # Without the square root, equal sines would look stronger at lower frequencies.
    magnitude = total / (np.sqrt(scales)[:, None] * len(data) * data.shape[1])
    ax = get_axes(ax)
    mesh = ax.pcolormesh(_times(X, data, sfreq, tmin), hertz, magnitude, vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="magnitude")
    ax.set(xlabel="time (s)", ylabel="frequency (Hz)")
    return ax


class _Figure(EEGEstimator):
    """Lets a figure take its trials through the same checks as an estimator."""

    _may_rebuild = False  # a figure shows what was recorded

    def __init__(self, sfreq: float | None) -> None:
        self.sfreq = sfreq

    def read(
        self, X: TrialsLike, channels: Channels, ch_names: Sequence[str] | None
    ) -> tuple[Array, float]:
        data = check_trials(self, X, "fit", dtype=None)
        if self.sfreq_ is None:
            raise ValueError("The figure needs the sampling rate. Pass sfreq=... in Hz.")
        names = self.ch_names_ or ([] if ch_names is None else list(ch_names))
        if names and len(names) != data.shape[1]:
            raise ValueError(f"X has {data.shape[1]} channels, but ch_names has {len(names)}.")
        if channels is None:
            return data, self.sfreq_
        if not names and np.asarray(channels).dtype.kind == "U":
            raise ValueError("An array has no channel names. Pass ch_names=..., or positions.")
        names = names or [str(position) for position in range(data.shape[1])]
        return data[:, pick_channels(channels, names, names)], self.sfreq_


def _classes(y: ArrayLike | None, n_trials: int) -> dict[Any, Array]:
    labels = np.zeros(n_trials) if y is None else check_labels(y, n_trials)
    return {label: np.flatnonzero(labels == label) for label in np.unique(labels)}


def _times(X: TrialsLike, data: Array, sfreq: float, tmin: float | None) -> Array:
    if tmin is None:
        tmin = X.tmin if is_epochs(X) else 0.0
    return tmin + np.arange(data.shape[-1]) / sfreq


def _centred(trials: Array) -> Array:
    return trials - trials.mean(axis=-1, keepdims=True, dtype=np.float64)
