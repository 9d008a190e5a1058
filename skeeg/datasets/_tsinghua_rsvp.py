"""The RSVP benchmark from Tsinghua University."""

import codecs
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.utils import Bunch

from skeeg._base.typing import Array
from skeeg.datasets._continuous import Band, Epoching
from skeeg.datasets._download import Remote, archive_name, fetch
from skeeg.datasets._files import (
    Folder,
    UnexpectedFileError,
    as_folder,
    entry,
    find_files,
    only_file,
    read_variables,
    reading,
    real_array,
    variable_shapes,
)
from skeeg.datasets._select import (
    Channels,
    SubjectNumbers,
    check_subjects,
    pick_channels,
    present_subjects,
)
from skeeg.datasets._store import Part
from skeeg.datasets._tsinghua import CHANNELS, HOST

_SUBJECTS = range(1, 65)
_RATE = 250.0
_FILE_NAME = r"sub(\d+)([ab])\.mat"
_CAP_NAME = r"64-channels\.loc"
_LEFT_OUT = (32, 42)
_EXPECTED = (
    "a Tsinghua RSVP MATLAB file with 'EEGdata1' and 'EEGdata2' of shape (64, n_samples), and "
    "'class_labels' (1 or 2) and 'trigger_positions' of shape (2, n_images)"
)
_SHA256 = {
    "S1-S10.mat.zip": "02893ac902dc9bb39e99e35f44f9c8cddb6b810a6f255ee33258c37fbd4ed08e",
    "S11-S20.mat.zip": "d137b6f4f861932701d3f4bf07b4a143c34095f5aabef2f9372be018e78956d3",
    "S21-S30.mat.zip": "6ac5f9cb7fead05942bbcc639cc28e648c5219b45c6624c838045ba26e29995d",
    "S31-S40.mat.zip": "c53f8400502175e2069e1645572852c0fc01d304fec060ccafe1394428044954",
    "S41-S50.mat.zip": "5f6d5fa5758ff00f630ddf87984ded56d42a271edc0c199f06d7d549609c2ab1",
    "S51-S60.mat.zip": "827429e2c3224860d33ae82d78ef52846882bd193176cf9edf5d4a27dec74ced",
    "S61-S64.mat.zip": "c500e8ef2062f71c3b7a929c26d1e6068fb73ede4593b7983d0bdb0fa8af51b3",
    "64-channels.loc": "947e5a743d86a5c94eaca6c442f1858f39d19486a5e841df4147063e15e9108c",
}


def load_tsinghua_rsvp(
    folder: Folder,
    subjects: SubjectNumbers = None,
    *,
    channels: Channels = None,
    tmin: float = -0.2,
    tmax: float = 1.0,
    band: Band = (2.0, 30.0),
    baseline: bool = True,
    sfreq: float = 100.0,
    cache: Folder | None = None,
    download: bool = False,
    mirror: str | None = None,
) -> Bunch:
    """Load the Tsinghua RSVP benchmark: 64 subjects, 4 blocks of 4,000 images at 10 Hz.

    The defaults are the preprocessing of the CST-TVA-DRTL paper. They make 0.48 GB a subject, so
    pass ``cache`` for the whole set. One block is in memory at a time.

    Parameters
    ----------
    folder : path
        Holds ``sub1A.mat`` to ``sub64B.mat``, at any depth and in any letter case. Channel names
        come from ``64-channels.loc`` if it is there, and else from the SSVEP Benchmark's cap.
    subjects : int or list of int, optional
        Numbers from 1. By default all in the folder or, with ``download``, all 64.
    channels : list of str or int, or "all", optional
        Names or positions. By default the 62 other than M1 and M2, at positions 32 and 42.
    tmin, tmax : float, default=-0.2 and 1.0
        The window, in seconds from each image's onset. The sample at ``tmax`` is left out.
    band : (float, float) or None, default=(2.0, 30.0)
        The pass band in Hz of MNE's zero-phase filter, applied before cutting. None, or an edge of
        None, leaves it open. When the rate is lowered, the band ends at ``0.4 * sfreq`` at most.
    baseline : bool, default=True
        Whether to subtract the mean of the samples before onset, if the window has any.
    sfreq : float, default=100.0
        The sampling rate of the trials. The files are at 250 Hz.
    cache : path, optional
        A folder for the trials. ``X`` is then a read-only memory map, and the same call on
        unchanged files returns at once.
    download : bool, default=False
        Whether to fetch missing files into ``folder``. They come in archives of ten subjects,
        which are checked against their SHA-256.
    mirror : str, optional
        Another address to download from, with the same file names.

    Returns
    -------
    data : Bunch
        ``X`` of shape (n_trials, n_channels, n_times), float32, in the order of recording; ``y``,
        1 for targets and 0 for others; ``subjects`` and ``blocks``, which count from 1, and both
        as the DataFrame ``groups``; ``onsets``, the first sample of each trial in its block, at
        ``sfreq``; ``times``, of each sample in seconds; ``sfreq``; and ``ch_names``.

    References
    ----------
    Zhang, Wang, Zhang and Gao (2020). Front. Neurosci. 14. doi:10.3389/fnins.2020.568000

    Examples
    --------
    >>> load_tsinghua_rsvp("~/eeg/thu-rsvp", cache="~/eeg/cache").X.shape  # doctest: +SKIP
    (1024000, 62, 120)
    """
    epoching = Epoching(tmin, tmax, band, baseline, sfreq)
    folder, wanted = as_folder(folder), check_subjects(subjects, _SUBJECTS)
    if download:
        wanted = wanted or list(_SUBJECTS)
        _download(folder, wanted, mirror or f"{HOST}/zhangshangen")
    found = find_files(folder, _FILE_NAME)
    chosen = present_subjects(wanted, [key[0] for key in found], folder, "sub1A.mat")
    names = _channel_names(folder)
    picks = pick_channels(channels, names, np.delete(names, _LEFT_OUT).tolist())

    parts: list[Part] = []
    for subject in chosen:
        for first_block, session in ((1, "a"), (3, "b")):
            if (subject, session) in found:
                path = only_file(found[subject, session])
                parts += _blocks(path, subject, first_block, picks, epoching)
            else:
                warnings.warn(
                    f"{folder} has no sub{subject}{session.upper()}.mat, so subject {subject} "
                    f"lacks blocks {first_block} and {first_block + 1}.",
                    stacklevel=2,
                )
    return epoching.gather(parts, names, picks, cache)


def _download(folder: Path, subjects: list[int], url: str) -> None:
    found = find_files(folder, _FILE_NAME)
    names = [] if find_files(folder, _CAP_NAME) else ["64-channels.loc"]
    names += [
        archive_name(subject, len(_SUBJECTS), ".mat.zip")
        for subject in subjects
        if not {(subject, "a"), (subject, "b")} <= found.keys()
    ]
    fetch(url, [Remote(name, _SHA256[name]) for name in names], folder, _FILE_NAME)


def _channel_names(folder: Path) -> list[str]:
    found = find_files(folder, _CAP_NAME)
    if not found:
        return list(CHANNELS)
    path = only_file(found[()])
    expected = "64 lines of number, angle, radius and channel name"
    with reading(path, expected):
        content = path.read_bytes()
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = content.decode("utf-16" if is_wide else "utf-8-sig").splitlines()
    rows = [row for row in map(str.split, lines) if row and row[0].isdigit()]
    # EEGLAB pads names with dots.
    names = {int(row[0]): row[3].rstrip(".") for row in rows if len(row) == 4}
    if len(rows) != 64 or sorted(names) != list(range(1, 65)):
        raise UnexpectedFileError(path, expected, f"{len(names)} lines are of that form")
    standard = {name.lower(): name for name in CHANNELS}
    return [standard.get(name.lower(), name) for _, name in sorted(names.items())]


def _blocks(
    path: Path, subject: int, first_block: int, picks: list[int], epoching: Epoching
) -> Iterator[Part]:
    shapes = variable_shapes(path, _EXPECTED)
    labels, triggers = read_variables(path, ["class_labels", "trigger_positions"], _EXPECTED)
    labels = real_array(labels, (2, None), path, _EXPECTED)
    triggers = real_array(triggers, labels.shape, path, _EXPECTED)
    if not np.isin(labels, (1, 2)).all():
        raise UnexpectedFileError(path, _EXPECTED, f"its labels are {np.unique(labels).tolist()}")

    for row, variable in enumerate(("EEGdata1", "EEGdata2")):
        shape = entry(shapes, [variable], path, _EXPECTED)
        if len(shape) != 2 or shape[0] != 64:
            raise UnexpectedFileError(path, _EXPECTED, f"{variable!r} has shape {shape}")
        onsets = triggers[row].astype(np.float64) - 1  # MATLAB counts from 1
        table = epoching.events(path, onsets, labels[row] == 1, shape[1], _RATE)
        read = functools.partial(_read, path, variable, picks, table["onset"].to_numpy(), epoching)
        yield Part(path, table.assign(subject=subject, block=first_block + row), read)


def _read(path: Path, variable: str, picks: list[int], onsets: Array, epoching: Epoching) -> Array:
    (signals,) = read_variables(path, [variable], _EXPECTED)
    return epoching.cut(real_array(signals, (64, None), path, _EXPECTED)[picks], onsets, _RATE)
