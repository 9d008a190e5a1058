"""The 40-class SSVEP Benchmark from Tsinghua University."""

import numpy as np
from sklearn.utils import Bunch

from skeeg.datasets._download import Remote
from skeeg.datasets._files import Folder, read_variables
from skeeg.datasets._select import Channels, SubjectNumbers
from skeeg.datasets._ssvep_files import SSVEPSet
from skeeg.datasets._tsinghua import CHANNELS, OCCIPITAL, speller_stimuli

# Classes run 8, 9, ..., 15 Hz, then 8.2, 9.2, ..., 15.2 Hz, and so on.
_FREQUENCIES, _PHASES = speller_stimuli(np.arange(40).reshape(8, 5).T.ravel())
_BENCHMARK = SSVEPSet(
    n_subjects=35,
    sfreq=250.0,
    onset=125,
    ch_names=CHANNELS,
    default_channels=OCCIPITAL,
    frequencies=_FREQUENCIES,
    phases=_PHASES,
    axes=("channel", "sample", "class", "block"),
    expected="a Benchmark MATLAB file with 'data' of shape (64, n_samples, 40, n_blocks)",
    read=lambda path, expected: read_variables(path, ["data"], expected)[0],
    flicker_seconds=lambda subject: 5.0,
    url="https://zenodo.org/records/14865172/files",
    remote=lambda subject: Remote(f"S{subject}.mat"),
)


def load_benchmark(
    folder: Folder,
    subjects: SubjectNumbers = None,
    *,
    duration: float = 1.0,
    latency: float = 0.14,
    channels: Channels = None,
    download: bool = False,
    mirror: str | None = None,
) -> Bunch:
    """Load the Tsinghua SSVEP Benchmark: 35 subjects, 40 classes, 6 blocks, at 250 Hz.

    Trials are cut but not filtered, since SSVEP classifiers own their filter banks.

    Parameters
    ----------
    folder : path
        Holds ``S1.mat`` to ``S35.mat``, at any depth and in any letter case.
    subjects : int or list of int, optional
        Numbers from 1. By default all in the folder or, with ``download``, all 35.
    duration : float, default=1.0
        The length of the window in seconds. The flicker lasts 5 s.
    latency : float, default=0.14
        Seconds from the onset of the flicker to the start of the window.
    channels : list of str or int, or "all", optional
        Names or positions among the 64. By default Pz, PO5, PO3, POz, PO4, PO6, O1, Oz and O2.
    download : bool, default=False
        Whether to fetch missing files into ``folder``, from Zenodo. No checksums are published.
    mirror : str, optional
        Another address to download from, with the same file names.

    Returns
    -------
    data : Bunch
        As from :func:`load_ucsd`. Classes keep the files' order, which is not that of frequency.

    References
    ----------
    Wang, Chen, Gao and Gao (2016). IEEE TNSRE 25(10). doi:10.1109/TNSRE.2016.2627556

    Examples
    --------
    >>> load_benchmark("~/eeg/benchmark", subjects=1, duration=0.5).X.shape  # doctest: +SKIP
    (240, 9, 125)
    """
    return _BENCHMARK.load(folder, subjects, duration, latency, channels, download, mirror)
