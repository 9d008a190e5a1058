"""The parameters that SSVEP estimators share, documented once."""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented", bound=type)

_ENTRIES = {
    "stimuli": """\
sfreq : float, optional
    The sampling rate in Hz. By default it is read from Epochs.
frequencies : mapping, sequence or "labels", optional
    Each label's flicker frequency in Hz. A sequence follows the sorted numeric labels, and
    ``"labels"`` reads the labels themselves as Hz.
phases : mapping or sequence, optional
    Each label's phase in radians. It matters only to methods that pool classes.""",
    "bands": """\
n_bands : int, optional
    The number of nested bands, from 6, 14, 22, ... Hz up to 90 Hz or 0.45 ``sfreq``; by default
    five, or as many as fit. Band m has the weight ``m ** -1.25 + 0.25``. 0 filters nothing.
bands : list of (low, high), optional
    Edges in Hz, in place of ``n_bands``.""",
    "n_harmonics": """\
n_harmonics : int, optional
    The harmonics in each sine reference; by default five. Any at or above the Nyquist frequency
    are left out.""",
    "squared": """\
squared : bool, default=True
    Whether to square each band's correlation, keeping its sign, before the bands are averaged.""",
    "attributes": """\
classes_ : ndarray of shape (n_classes,)
    The labels.
bands_ : tuple of (low, high)
    The band edges in use.""",
}


def fill_doc(cls: Documented) -> Documented:
    """Replace each line ``%(name)s`` of the class's docstring with the shared entry."""
    if cls.__doc__:
        cls.__doc__ = re.sub(
            r"(?m)^( *)%\((\w+)\)s$",
            lambda match: textwrap.indent(_ENTRIES[match[2]], match[1]),
            cls.__doc__,
        )
    return cls
