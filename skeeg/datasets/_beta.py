"""BETA, the 40-class SSVEP data set recorded outside the laboratory."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skeeg._base.messages import warn
from skeeg.datasets._archives import archive_name
from skeeg.datasets._download import Remote
from skeeg.datasets._files import Folder, UnexpectedFileError, entry, read_variables, reading
from skeeg.datasets._select import Channels, SubjectNumbers
from skeeg.datasets._ssvep_files import SSVEPSet
from skeeg.datasets._tsinghua import CHANNELS, HOST, OCCIPITAL, speller_stimuli

_SFREQ = 250.0
# Classes run from 8.6 to 15.8 Hz, then 8.0, 8.2 and 8.4 Hz.
_FREQUENCIES, _PHASES = speller_stimuli(np.roll(np.arange(40), -3))


def _read(path: Path, expected: str) -> Any:
    (data,) = read_variables(path, ["data"], expected)
    eeg = entry(data, ["EEG"], path, expected)
    with reading(path, expected):
        _check_stimuli(data.get("suppl_info", {}), path, expected)
    return eeg


def _check_stimuli(stated: Any, path: Path, expected: str) -> None:
    if float(stated.get("srate", _SFREQ)) != _SFREQ:
        raise UnexpectedFileError(path, expected, f"it is sampled at {stated['srate']:g} Hz")
    if not np.allclose(stated.get("freqs", _FREQUENCIES), _FREQUENCIES, atol=0.01):
        raise UnexpectedFileError(path, expected, f"its classes flicker at {stated['freqs']} Hz")
    turns = np.exp(1j * (np.asarray(stated.get("phases", _PHASES)) - _PHASES))
    if not np.allclose(turns, 1, atol=0.05):
        warn(
            f"The phases stored in {path} differ from the published table, which is used in their "
            "place. Some BETA files are reported to carry wrong phases; their EEG is unaffected."
        )


_BETA = SSVEPSet(
    n_subjects=70,
    sfreq=_SFREQ,
    onset=125,
    ch_names=CHANNELS,
    default_channels=OCCIPITAL,
    frequencies=_FREQUENCIES,
    phases=_PHASES,
    axes=("channel", "sample", "block", "class"),
    expected="a BETA MATLAB file with 'data.EEG' of shape (64, n_samples, n_blocks, 40) at 250 Hz",
    read=_read,
    flicker_seconds=lambda subject: 2.0 if subject <= 15 else 3.0,
    url=f"{HOST}/liubingchuan",
    remote=lambda url, subject: Remote(f"{url}/{archive_name(subject, 70, '.tar.gz')}"),
)


def load_beta(
    folder: Folder,
    subjects: SubjectNumbers = None,
    *,
    duration: float = 1.0,
    latency: float = 0.13,
    channels: Channels = None,
    download: bool = False,
    mirror: str | None = None,
) -> Bunch:
    """Load the BETA SSVEP set: 70 subjects, 40 classes, 4 blocks, at 250 Hz.

    The files are band-passed at 3 to 100 Hz, and no further filter is applied. Phases come from
    the published table; a file that states others draws a warning.

    Parameters
    ----------
    folder : path
        Holds ``S1.mat`` to ``S70.mat``, at any depth and in any letter case, or their archives.
    subjects : int or list of int, optional
        Numbers from 1. By default all in the folder or, with ``download``, all 70.
    duration : float, default=1.0
        The length of the window in seconds. The flicker lasts 2 s for subjects 1 to 15, and 3 s
        for the others.
    latency : float, default=0.13
        Seconds from the onset of the flicker to the start of the window.
    channels : list of str or int, or "all", optional
        Names or positions among the 64. By default Pz, PO5, PO3, POz, PO4, PO6, O1, Oz and O2.
    download : bool, default=False
        Whether to fetch missing files into ``folder``. They come in archives of ten subjects, for
        which no checksums are published, so a file is opened before it is accepted.
    mirror : str, optional
        Another address to download from, with the same file names.

    Returns
    -------
    data : Bunch
        As from :func:`load_ucsd`. Classes keep the files' order, which is not that of frequency.

    References
    ----------
    Liu, Huang, Wang, Chen and Gao (2020). Front. Neurosci. 14. doi:10.3389/fnins.2020.00627

    Examples
    --------
    >>> load_beta("~/eeg/beta", subjects=[1, 16], duration=2).X.shape  # doctest: +SKIP
    (320, 9, 500)
    """
    return _BETA.load(folder, subjects, duration, latency, channels, download, mirror)
