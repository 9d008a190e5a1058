"""The RSVP data set LTRSVP on PhysioNet."""

import functools
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skeeg._base.messages import warn
from skeeg._base.params import check_option
from skeeg._base.typing import Array
from skeeg.datasets._continuous import Band, Epoching
from skeeg.datasets._download import Remote, Supplier, fetch
from skeeg.datasets._files import (
    Folder,
    Key,
    UnexpectedFileError,
    as_folder,
    name_key,
    only_file,
    reading,
)
from skeeg.datasets._select import (
    Channels,
    SubjectNumbers,
    check_subjects,
    distinct_list,
    pick_channels,
    present_subjects,
)
from skeeg.datasets._skipped import skipped_files, warn_of_skipped
from skeeg.datasets._store import Part

_URL = "https://physionet.org/files/ltrsvp/1.0.0"
_SUBJECTS = (2, 3, 4, 6, 8, 9, 10, 11, 12, 13, 14)
_RATES = (5, 6, 10)
_NOT_RECORDED = ((6, 6), (10, 14))  # as (rate, subject)
_CHANNELS = ("PO8", "PO7", "P8", "P7", "O1", "O2", "PO3", "PO4")
_FILE_NAME = r"rsvp_(\d+)hz_(\d+)([ab])\.edf"
_IMAGE = re.compile(r"\s*T\s*=\s*([01])(?!\d)")
_EXPECTED = "an LTRSVP file in EDF+, with eight EEG channels and annotations T=0 and T=1"


def load_physionet_rsvp(
    folder: Folder,
    subjects: SubjectNumbers = None,
    *,
    rates: int | Sequence[int] = 10,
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
    """Load PhysioNet's LTRSVP: 11 subjects, 8 channels, two runs at each of three image rates.

    The defaults are the selection and preprocessing of the CST-TVA-DRTL paper.

    Parameters
    ----------
    folder : path
        Holds files such as ``rsvp_10Hz_02a.edf``, at any depth and in any letter case, or a zip
        archive of them.
    subjects : int or list of int, optional
        Among 2, 3, 4, 6 and 8 to 14. By default all in the folder or, with ``download``, all
        published. Subject 6 has no runs at 6 Hz, and subject 14 none at 10 Hz.
    rates : int or list of int, default=10
        Images a second: 5, 6 or 10. Each rate is a task, named like ``"10Hz"``. Its runs a and b
        are blocks 1 and 2; those of a second rate are blocks 3 and 4.
    channels : list of str or int, optional
        Names, or positions in the default: PO8, PO7, P8, P7, O1, O2, PO3, PO4.
    tmin, tmax, band, baseline, sfreq, cache
        As in :func:`load_tsinghua_rsvp`.
    download : bool, default=False
        Whether to fetch missing files into ``folder``. They are checked against PhysioNet's list
        of SHA-256 sums.
    mirror : str, optional
        Another address to download from, with the same layout.

    Returns
    -------
    data : Bunch
        As from :func:`load_tsinghua_rsvp`, in microvolts, with ``tasks`` and a ``task`` column in
        ``groups``.

    References
    ----------
    Matran-Fernandez and Poli (2017). PLoS ONE 12(5). Data: doi:10.13026/C2KX0P

    Examples
    --------
    >>> data = load_physionet_rsvp("~/eeg/ltrsvp", rates=[5, 10], download=True)  # doctest: +SKIP
    """
    epoching = Epoching(tmin, tmax, band, baseline, sfreq)
    rates = [check_option("rates", rate, _RATES) for rate in distinct_list("rates", rates)]
    picks = pick_channels(channels, _CHANNELS, _CHANNELS)
    names = [_CHANNELS[pick] for pick in picks]
    folder, wanted = as_folder(folder), check_subjects(subjects, _SUBJECTS)
    pairs = [(rate, subject) for rate in rates for subject in wanted or _SUBJECTS]
    keys = [(*pair, run) for pair in pairs if pair not in _NOT_RECORDED for run in "ab"]
    remotes = functools.partial(_remotes, (mirror or _URL).rstrip("/")) if download else None
    supplier = Supplier(_FILE_NAME, _open, _open)
    found = supplier.find(folder, keys, remotes, required=bool(wanted) or download)
    skipped = skipped_files(folder, [found], "edf", wanted)
    for rate in rates:
        present = [key[1] for key in found if key[0] == rate]
        remedy = "choose other rates, or pass download=True"
        present_subjects(None, present, folder, f"rsvp_{rate}Hz_02a.edf", remedy, skipped)
    present, example = [key[1] for key in found if key[0] in rates], f"rsvp_{rates[0]}Hz_02a.edf"
    chosen = present_subjects(wanted, present, folder, example, skipped=skipped)
    warn_of_skipped(folder, skipped, example)

    parts = []
    runs = [(rate, run) for rate in rates for run in "ab"]
    for subject in chosen:
        for block, (rate, run) in enumerate(runs, start=1):
            if paths := found.get((rate, subject, run)):
                columns = {"subject": subject, "block": block, "task": f"{rate}Hz"}
                parts.append(_run(only_file(paths), names, epoching, columns))
            elif any((rate, subject, other) in found for other in "ab"):
                name = f"rsvp_{rate}Hz_{subject:02}{run}.edf"
                warn(f"{folder} has no {name}, so block {block} is missing.")
    return epoching.gather(parts, _CHANNELS, picks, cache)


def _remotes(url: str, missing: list[Key]) -> list[Remote]:
    with tempfile.TemporaryDirectory() as scratch:
        sums = fetch(Remote(f"{url}/SHA256SUMS.txt"), Path(scratch))
        listing = sums.read_text("utf-8", errors="replace")
    listed = {
        name_key(PurePosixPath(name).name, _FILE_NAME): Remote(f"{url}/{name}", checksum)
        for checksum, name in re.findall(r"([0-9a-fA-F]{64})\s+\*?(\S+)", listing)
    }
    if not listed.keys() - {None}:
        raise OSError(f"{url}/SHA256SUMS.txt lists no recording. Check the address.")
    return [remote for key, remote in listed.items() if key in missing]


def _run(path: Path, names: list[str], epoching: Epoching, columns: dict[str, Any]) -> Part:
    raw = _open(path)
    stored = {name.lower().removeprefix("eeg").strip(): name for name in raw.ch_names}
    if any(name.lower() not in stored for name in names):
        raise UnexpectedFileError(path, _EXPECTED, f"its channels are {raw.ch_names}")
    # A target's annotation goes on with its position, which must not make a separate class.
    matches = [_IMAGE.match(text) for text in raw.annotations.description]
    labels = np.array([int(match[1]) for match in matches if match])
    if not len(labels):
        raise UnexpectedFileError(path, _EXPECTED, "it has no such annotation")
    rate = raw.info["sfreq"]
    onsets = np.rint(raw.annotations.onset[[bool(match) for match in matches]] * rate)
    table = epoching.events(path, onsets, labels, raw.n_times, rate).assign(**columns)

    def read() -> Array:
        with reading(path, _EXPECTED):
            volts = raw.get_data([stored[name.lower()] for name in names], verbose=False)
        return epoching.cut(volts * 1e6, table["onset"].to_numpy(), rate)

    return Part(path, table, read)


def _open(path: Path) -> Any:
    import mne

    with reading(path, _EXPECTED), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of records from the header")
        raw = mne.io.read_raw_edf(path, encoding="latin1", verbose=False)
        with path.open("rb") as file:
            header = file.read(256)
        stated = int(header[236:244]) * float(header[244:252])
    # MNE would read on with whatever is left of a file.
    if raw.n_times < round(stated * raw.info["sfreq"]):
        found = f"it is cut off after {raw.n_times / raw.info['sfreq']:g} of its {stated:g} s"
        raise UnexpectedFileError(path, _EXPECTED, found)
    return raw
