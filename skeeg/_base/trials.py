"""Read trials out of the containers that users hold them in."""

import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from skeeg._base.paired import PairedTrials
from skeeg._base.typing import Array, TrialsLike


class Trials(NamedTuple):
    """EEG as an array, and what its container knew about it."""

    data: Array
    sfreq: float | None = None
    ch_names: list[str] | None = None
    info: Any = None


def is_epochs(X: Any) -> bool:
    """Whether ``X`` is ``mne.Epochs``, without paying for the import of mne."""
    module = sys.modules.get("mne.epochs")
    return module is not None and isinstance(X, module.BaseEpochs)


def read_trials(X: TrialsLike, ch_names: list[str] | None = None) -> Trials:
    """Unpack ``X`` without copying an array. From Epochs, take ``ch_names`` or all good EEG."""
    if isinstance(X, PairedTrials):
        X = X.eeg
    if isinstance(X, np.ndarray):
        if np.ma.is_masked(X):
            raise ValueError("X has masked values. Fill them, or drop those trials.")
        return Trials(np.asarray(X))
    if is_epochs(X):
        return _read_epochs([X], ch_names)
    if isinstance(X, list | tuple) and X and all(map(is_epochs, X)):
        return _read_epochs(list(X), ch_names)
    if issparse(X):
        raise TypeError("X is sparse. Pass a dense array of (n_trials, n_channels, n_times).")
    if hasattr(X, "annotations") and hasattr(X, "n_times"):
        raise ValueError("X is a continuous recording. Cut it into trials with mne.Epochs first.")
    try:
        return Trials(np.asarray(X))
    except ValueError as error:
        raise ValueError(
            "The trials in X differ in shape. Crop them to one (n_channels, n_times)."
        ) from error


def take_trials(X: TrialsLike, rows: Array) -> TrialsLike:
    """The trials at the integer positions ``rows``, in the same kind of container."""
    return [X[row] for row in rows] if isinstance(X, list | tuple) else X[rows]


def count_trials(X: TrialsLike) -> int:
    """The number of trials in any container."""
    return len(X.events) if is_epochs(X) else len(X)


def _read_epochs(parts: list[Any], ch_names: list[str] | None) -> Trials:
    first = parts[0]
    sfreq = float(first.info["sfreq"])
    names = ch_names or _good_eeg(first)
    if not names:
        raise ValueError(
            "The Epochs have no good EEG channel. Check info['bads'], and mark the electrodes "
            "as 'eeg' with set_channel_types."
        )
    data = []
    for part in parts:
        good = set(_good_eeg(part))
        if missing := [name for name in names if name not in good]:
            raise ValueError(
                f"The Epochs lack good EEG channels that the model needs: {missing}. Restore or "
                "interpolate them, or fit without them."
            )
        if part.info["sfreq"] != sfreq or len(part.times) != len(first.times):
            raise ValueError(
                "The Epochs in X differ in sampling rate or length. Resample and crop them alike."
            )
        # Reading Epochs that are not loaded drops their bad trials in place.
        source = part if part.preload else part.copy()
        data.append(source.get_data(picks=names, verbose=False))
    return Trials(data[0] if len(data) == 1 else np.concatenate(data), sfreq, names, first.info)


def _good_eeg(epochs: Any) -> list[str]:
    bads = set(epochs.info["bads"])
    kinds = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind == "eeg" and name not in bads]
