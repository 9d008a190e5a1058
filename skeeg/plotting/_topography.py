"""Scalp maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from skeeg._base.messages import warn
from skeeg.plotting._axes import get_axes


def plot_topography(
    values: ArrayLike, channels: Sequence[str] | Any, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Map one value a channel, such as a spatial pattern or a saliency, onto the scalp.

    Parameters
    ----------
    values : array of shape (n_channels,)
        The values.
    channels : list of str, or mne.Info
        Names of the 10-05 system in any letter case, or an Info, whose good EEG channels are meant.
        Channels with no known position, such as CB1, are left out with a warning.
    ax : Axes, optional
        Where to draw. By default a new figure.
    **options : dict
        Passed on to :func:`mne.viz.plot_topomap`.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> ax = plot_topography([0.2, 0.6, 1.0, 0.5, 0.5], ["Fz", "Cz", "Pz", "PO7", "PO8"])
    """
    import mne

    info = _located(channels)
    numbers = np.asarray(values, dtype=np.float64)
    if numbers.shape != (len(info.ch_names),) or not np.isfinite(numbers).all():
        raise ValueError(
            f"values must be one finite number for each of the {len(info.ch_names)} channels; got "
            f"shape {numbers.shape}. Take one pattern, or average over trials."
        )
    placed = _has_position(info)
    unknown = np.array(info.ch_names)[~placed].tolist()
    if placed.sum() < 3:
        raise ValueError(
            f"A map needs 3 channels with known positions, but {unknown} have none. Use names of "
            "the 10-05 system, or pass an mne.Info with a montage."
        )
    if unknown:
        warn(f"Leaving out channels with no known position: {unknown}.")

    ax = get_axes(ax, (4.0, 3.2))
    located = mne.pick_info(info, np.flatnonzero(placed))
    # Many SSVEP caps cover the back of the head alone, and say nothing about the rest.
    has_front_and_back = len({channel["loc"][1] > 0.03 for channel in located["chs"]}) == 2
    extent = "head" if has_front_and_back else "local"
    defaults = {"extrapolate": extent, "contours": 0, "res": 128, "show": False}
    image, _ = mne.viz.plot_topomap(numbers[placed], located, axes=ax, **(defaults | options))
    ax.figure.colorbar(image, ax=ax, shrink=0.7)
    return ax


def _located(channels: Any) -> Any:
    import mne

    if isinstance(channels, mne.Info):
        info = mne.pick_info(channels, mne.pick_types(channels, eeg=True, exclude="bads"))
    else:
        info = mne.create_info([str(name) for name in channels], 1.0, "eeg")
    if not _has_position(info).any():
        # Older releases of MNE have only the second, on which Fpz and Oz are off the outline.
        names = {"spherical_1005", "standard_1005"} & set(mne.channels.get_builtin_montages())
        info.set_montage(min(names), match_case=False, on_missing="ignore", verbose=False)
    return info


def _has_position(info: Any) -> Any:
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    return np.isfinite(positions).all(axis=1) & positions.any(axis=1)
