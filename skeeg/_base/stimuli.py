"""Match flicker frequencies and phases to classes, and build their sine references."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skeeg._base.params import check_int
from skeeg._base.typing import Array, Frequencies, PerClass


def resolve_frequencies(frequencies: Frequencies | None, classes: Array, sfreq: float) -> Array:
    """The frequency in Hz of each class."""
    if frequencies is None:
        raise ValueError(
            "The stimulus frequencies are needed. Pass frequencies={label: Hz, ...}, or "
            "frequencies='labels' if the labels are the frequencies."
        )
    if isinstance(frequencies, str):
        hertz = _read_labels(frequencies, classes)
    else:
        hertz = _per_class("frequencies", frequencies, classes)
    for label, value in zip(classes.tolist(), hertz, strict=True):
        if not 0 < value < sfreq / 2:
            raise ValueError(
                f"Class {label!r} flickers at {value:g} Hz, which is not between 0 and the Nyquist "
                f"frequency of {sfreq / 2:g} Hz. Check frequencies and sfreq."
            )
    return hertz


def resolve_phases(phases: PerClass | None, classes: Array, *, needed_by: str = "") -> Array:
    """The phase in radians of each class: zero if not given, unless it is ``needed_by`` someone."""
    if phases is not None:
        return _per_class("phases", phases, classes)
    if needed_by:
        raise ValueError(
            f"{needed_by} pools classes, so it needs the phase of each stimulus. Pass "
            "phases={label: radians, ...}, with zeros if all stimuli start in phase."
        )
    return np.zeros(len(classes))


def resolve_harmonics(n_harmonics: int | None, frequencies: Array, sfreq: float) -> int:
    """The number of harmonics: by default five, or as many as lie under the Nyquist frequency."""
    if n_harmonics is not None:
        return check_int("n_harmonics", n_harmonics)
    return min(5, int(np.ceil(sfreq / 2 / frequencies.min())) - 1)


def references(
    frequencies: Array, phases: Array, n_harmonics: int, n_times: int, sfreq: float
) -> Array:
    """Sines and cosines of each harmonic, as (n_classes, 2 * n_harmonics, n_times).

    Time starts at 0. A harmonic at or above the Nyquist frequency would alias, so its rows are
    zero.
    """
    harmonics = np.arange(1, n_harmonics + 1)[:, None]
    cycle = 2 * np.pi * frequencies[:, None] * np.arange(n_times) / sfreq + phases[:, None]
    angles = harmonics * cycle[:, None]
    sampled = harmonics * frequencies[:, None, None] < sfreq / 2
    waves = np.stack([np.sin(angles) * sampled, np.cos(angles) * sampled], axis=2)
    return waves.reshape(len(frequencies), 2 * n_harmonics, n_times)


def _read_labels(keyword: str, classes: Array) -> Array:
    if keyword != "labels":
        raise ValueError(f"frequencies must be a mapping, a sequence or 'labels'; got {keyword!r}.")
    try:
        return np.array([float(label) for label in classes.tolist()])
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"frequencies='labels' needs labels that are numbers in Hz; got {classes.tolist()}. "
            "Pass frequencies={label: Hz, ...}."
        ) from error


def _per_class(name: str, given: Any, classes: Array) -> Array:
    labels = classes.tolist()
    if isinstance(given, Mapping) or hasattr(given, "items"):
        table = dict(given.items())
        if classes.dtype == np.float32:  # 8.2 in float32 is not the key 8.2
            table = {float(np.float32(k)): v for k, v in table.items() if isinstance(k, Real)}
        if missing := [label for label in labels if label not in table]:
            raise ValueError(
                f"{name} has no entry for the labels {missing}; its keys are {list(table)}. "
                f"Give every label its value in {name}."
            )
        given = [table[label] for label in labels]
    elif np.ndim(given) != 1:
        raise ValueError(f"{name} must map each label to a number; got {given!r}.")
    elif not all(isinstance(label, Real) for label in labels):
        mapping = ", ".join(f"{label!r}: ..." for label in labels)
        raise ValueError(
            f"Text labels have no order that a sequence of {name} could follow. "
            f"Write a mapping: {name}={{{mapping}}}."
        )
    elif len(given) != len(labels):
        raise ValueError(
            f"{name} has {len(given)} values, but y has the {len(labels)} labels {labels}. "
            f"Pass a mapping, {name}={{label: value, ...}}, or trials of every class."
        )
    values = np.asarray(given)
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite numbers; got {values.tolist()}.")
    return values.astype(np.float64)
