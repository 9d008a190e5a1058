"""What the three data sets from Tsinghua University share: a cap, and the speller's stimuli."""

import codecs
import re
from pathlib import Path

import numpy as np

from skeeg._base.messages import warn
from skeeg._base.typing import Array
from skeeg.datasets._files import find_files

HOST = "http://bci.med.tsinghua.edu.cn/upload"
CAP_FILE = "64-channels.loc"

CHANNELS = (
    *("Fp1", "Fpz", "Fp2", "AF3", "AF4"),
    *("F7", "F5", "F3", "F1", "Fz", "F2", "F4", "F6", "F8"),
    *("FT7", "FC5", "FC3", "FC1", "FCz", "FC2", "FC4", "FC6", "FT8"),
    *("T7", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "T8"),
    *("M1", "TP7", "CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6", "TP8", "M2"),
    *("P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8"),
    *("PO7", "PO5", "PO3", "POz", "PO4", "PO6", "PO8"),
    *("CB1", "O1", "Oz", "O2", "CB2"),
)
OCCIPITAL = ("Pz", "PO5", "PO3", "POz", "PO4", "PO6", "O1", "Oz", "O2")


def speller_stimuli(steps: Array) -> tuple[Array, Array]:
    """The frequencies ``steps`` of 0.2 Hz above 8 Hz, and their phases: a quarter turn a step."""
    return (40 + steps) / 5, steps % 4 * np.pi / 2


def has_cap_file(folder: Path) -> bool:
    """Whether the file of channel locations lies under ``folder``."""
    return bool(find_files(folder, re.escape(CAP_FILE)))


def read_cap(folder: Path) -> list[str]:
    """The channel names in the file of locations, or ``CHANNELS`` if none can be read."""
    paths = find_files(folder, re.escape(CAP_FILE)).get((), [])
    try:
        tables = {_cap_names(path) for path in paths} or {CHANNELS}
        if len(tables) > 1:
            raise ValueError("the files differ")
    except (OSError, ValueError) as error:
        warn(
            f"Cannot read the channel names in {' and '.join(map(str, paths))}: {error}. The "
            "built-in table of the 64-channel cap is used; the EEG is unaffected. Correct or "
            "remove the file to silence this."
        )
        return list(CHANNELS)
    return list(tables.pop())


def _cap_names(path: Path) -> tuple[str, ...]:
    content = path.read_bytes()
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig").splitlines()
    rows = [row for row in map(str.split, lines) if row and row[0].isdigit()]
    # EEGLAB pads names with dots, and a spreadsheet may quote them.
    names = {int(row[0]): row[3].strip("\"'").rstrip(".") for row in rows if len(row) == 4}
    if len(rows) != 64 or sorted(names) != list(range(1, 65)):
        raise ValueError(
            f"expected 64 lines of number, angle, radius and name, but {len(rows)} lines start "
            f"with a number and {len(names)} are of that form"
        )
    if len({name.lower() for name in names.values()}) < 64:
        raise ValueError("it repeats a name")
    if not "".join(names.values()).isprintable():
        raise ValueError("a name has a control character")
    standard = {name.lower(): name for name in CHANNELS}
    return tuple(standard.get(name.lower(), name) for _, name in sorted(names.items()))
