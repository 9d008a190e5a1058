"""The RSVP benchmark from Tsinghua University."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.utils import Bunch

from skeeg._base.messages import warn
from skeeg._base.typing import Array
from skeeg.datasets._archives import archive_name
from skeeg.datasets._continuous import Band, Epoching
from skeeg.datasets._download import Remote, Supplier, fetch
from skeeg.datasets._files import (
    Folder,
    Key,
    UnexpectedFileError,
    as_folder,
    check_whole_mat,
    entry,
    only_file,
    read_variables,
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
from skeeg.datasets._skipped import skipped_files, warn_of_skipped
from skeeg.datasets._store import Part
from skeeg.datasets._tsinghua import CAP_FILE, HOST, has_cap_file, read_cap

_URL = f"{HOST}/zhangshangen"
_SUBJECTS = range(1, 65)
_RATE = 250.0
_FILE_NAME = r"sub(\d+)([ab])\.mat"
_VARIABLES = ("EEGdata1", "EEGdata2")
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
        Holds ``sub1A.mat`` to ``sub64B.mat``, at any depth and in any letter case, or their
        archives. Channel names come from ``64-channels.loc`` if it is there. Without it, or with
        a warning if it does not name 64 channels, they are those of the SSVEP Benchmark's cap.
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
    found = _find(folder, wanted, (mirror or _URL).rstrip("/") if download else None)
    skipped = skipped_files(folder, [found], "mat", wanted)
    present = [key[0] for key in found]
    chosen = present_subjects(wanted, present, folder, "sub1A.mat", skipped=skipped)
    warn_of_skipped(folder, skipped, "sub1A.mat")
    names = read_cap(folder)
    picks = pick_channels(channels, names, np.delete(names, _LEFT_OUT).tolist())

    parts: list[Part] = []
    for subject in chosen:
        for first_block, session in ((1, "a"), (3, "b")):
            if (subject, session) in found:
                path = only_file(found[subject, session])
                parts += _blocks(path, subject, first_block, picks, epoching)
            else:
                warn(
                    f"{folder} has no sub{subject}{session.upper()}.mat, so subject {subject} "
                    f"lacks blocks {first_block} and {first_block + 1}."
                )
    return epoching.gather(parts, names, picks, cache)


def _find(folder: Path, subjects: list[int] | None, url: str | None) -> dict[Key, list[Path]]:
    def remote(name: str) -> Remote:
        return Remote(f"{url}/{name}", _SHA256[name])

    def remotes(missing: list[Key]) -> list[Remote]:
        return [remote(archive_name(key[0], len(_SUBJECTS), ".mat.zip")) for key in missing]

    supplier = Supplier(_FILE_NAME, lambda path: check_whole_mat(path, _EXPECTED), _contents)
    keys = [(subject, session) for subject in subjects or _SUBJECTS for session in "ab"]
    found = supplier.find(folder, keys, remotes if url else None, required=bool(subjects))
    if url and not has_cap_file(folder):
        try:
            fetch(remote(CAP_FILE), folder)
        except OSError as error:
            warn(f"{error} The built-in channel names are used.")
    return found


def _contents(path: Path) -> tuple[Array, Array, list[int]]:
    """The labels, the triggers and the number of samples of a file's two blocks."""
    shapes = variable_shapes(path, _EXPECTED)
    labels, triggers = read_variables(path, ["class_labels", "trigger_positions"], _EXPECTED)
    labels = real_array(labels, (2, None), path, _EXPECTED)
    triggers = real_array(triggers, labels.shape, path, _EXPECTED)
    if not np.isin(labels, (1, 2)).all():
        raise UnexpectedFileError(path, _EXPECTED, f"its labels are {np.unique(labels).tolist()}")
    lengths = []
    for variable in _VARIABLES:
        shape = entry(shapes, [variable], path, _EXPECTED)
        if len(shape) != 2 or shape[0] != 64:
            raise UnexpectedFileError(path, _EXPECTED, f"{variable!r} has shape {shape}")
        lengths.append(shape[1])
    return labels, triggers, lengths


def _blocks(
    path: Path, subject: int, first_block: int, picks: list[int], epoching: Epoching
) -> Iterator[Part]:
    labels, triggers, lengths = _contents(path)
    for row, variable in enumerate(_VARIABLES):
        onsets = triggers[row].astype(np.float64) - 1  # MATLAB counts from 1
        table = epoching.events(path, onsets, labels[row] == 1, lengths[row], _RATE)
        read = functools.partial(_read, path, variable, picks, table["onset"].to_numpy(), epoching)
        yield Part(path, table.assign(subject=subject, block=first_block + row), read)


def _read(path: Path, variable: str, picks: list[int], onsets: Array, epoching: Epoching) -> Array:
    (signals,) = read_variables(path, [variable], _EXPECTED)
    return epoching.cut(real_array(signals, (64, None), path, _EXPECTED)[picks], onsets, _RATE)
