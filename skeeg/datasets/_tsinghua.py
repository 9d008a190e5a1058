"""What the three data sets from Tsinghua University share: a cap, and the speller's stimuli."""

import numpy as np

from skeeg._base.typing import Array

HOST = "http://bci.med.tsinghua.edu.cn/upload"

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
