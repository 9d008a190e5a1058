"""Match flicker frequencies and phases to classes, and build their sine references."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skeeg._base.linalg import center
from skeeg._base.mains import Mains, project_out_hum
from skeeg._base.params import check_int
from skeeg._base.typing import Array, Frequencies, PerClass

# Up to here n_harmonics is taken as given; beyond the second, its products would fill any memory.
_MANY_HARMONICS, _MAX_HARMONICS = 100, 10_000
# A reference with less than this share of its power left by mains removal is dropped.
_MIN_POWER = 0.1

_NO_FREQUENCIES = (
    "The stimulus frequencies are needed. Pass frequencies={label: Hz, ...}, or "
    "frequencies='labels' if the labels are the frequencies."
)


def resolve_frequencies(
    frequencies: Frequencies | None, classes: Array, sfreq: float, *, allow_rest: bool = False
) -> Array:
    """The frequency in Hz of each class; with ``allow_rest``, NaN for a frequency of None."""
    if frequencies is None:
        raise ValueError(_NO_FREQUENCIES)
    if isinstance(frequencies, str):
        hertz = _read_labels(frequencies, classes)
    else:
        hertz = _per_class("frequencies", frequencies, classes)
    rest = np.isnan(hertz)
    if rest.all():
        raise ValueError("frequencies are all None. Give at least one class a frequency in Hz.")
    if rest.any() and not allow_rest:
        raise ValueError(
            f"The classes {classes[rest].tolist()} have a frequency of None, but this method needs "
            "a flicker in every class. Use make_ssvep_decoder, which decodes rest as a class, or "
            "leave those trials out."
        )
    for label, value in zip(classes[~rest].tolist(), hertz[~rest], strict=True):
        if not 0 < value < sfreq / 2:
            raise ValueError(
                f"Class {label!r} flickers at {value:g} Hz, which is not between 0 and the Nyquist "
                f"frequency of {sfreq / 2:g} Hz. Check frequencies and sfreq"
                + (", and write None for a class without flicker." if value <= 0 else ".")
            )
    return hertz


def stated_classes(frequencies: Frequencies | None) -> Array:
    """The sorted labels that ``frequencies`` names: its keys, or the positions in a sequence."""
    if frequencies is None or isinstance(frequencies, str):
        raise ValueError(
            "Without y, the classes are those of frequencies. Pass frequencies={label: Hz, ...}, "
            f"or pass y; got frequencies={frequencies!r}."
        )
    if hasattr(frequencies, "items"):
        labels = list(dict(frequencies.items()))
    else:
        labels = list(range(np.size(np.asarray(frequencies))))
    if len(labels) < 2 or len({isinstance(label, str) for label in labels}) > 1:
        raise ValueError(
            f"Without y, frequencies must name two or more labels of one type; got {labels}."
        )
    return np.unique(labels)


def resolve_phases(
    phases: PerClass | None, classes: Array, *, needed_by: str = "", rest: Array | None = None
) -> Array:
    """The phase in radians of each class: zero if not given, unless it is ``needed_by`` a method.

    The classes that the mask ``rest`` marks need no phase, and get zero.
    """
    rest = np.zeros(len(classes), dtype=bool) if rest is None else rest
    if phases is not None:
        radians = np.where(rest, 0.0, _per_class("phases", phases, classes, optional=rest))
        if missing := classes[np.isnan(radians)].tolist():
            raise ValueError(f"phases must be finite numbers; got None for the labels {missing}.")
        return radians
    if needed_by:
        raise ValueError(
            f"{needed_by} pools classes, so it needs the phase of each stimulus. Pass "
            "phases={label: radians, ...}, with zeros if all stimuli start in phase."
        )
    return np.zeros(len(classes))


def resolve_harmonics(n_harmonics: int | None, frequencies: Array, sfreq: float) -> int:
    """The number of harmonics: by default five, or as many as lie under the Nyquist frequency."""
    sampled = int(np.ceil(sfreq / 2 / np.nanmin(frequencies))) - 1
    if n_harmonics is None:
        return min(5, sampled)
    if check_int("n_harmonics", n_harmonics) > _MAX_HARMONICS:
        raise ValueError(
            f"n_harmonics={n_harmonics} is far too many: only {sampled} lie under the Nyquist "
            f"frequency of {sfreq / 2:g} Hz. Use n_harmonics={min(5, sampled)}."
        )
    return int(n_harmonics if n_harmonics <= _MANY_HARMONICS else min(n_harmonics, sampled))


def references(
    frequencies: Array, phases: Array, n_harmonics: int, n_times: int, sfreq: float
) -> Array:
    """Sines and cosines of each harmonic, as (n_classes, 2 * n_harmonics, n_times).

    Time starts at 0. A harmonic at or above the Nyquist frequency would alias, so its rows are
    zero, as are all those of a class without flicker.
    """
    harmonics = np.arange(1, n_harmonics + 1)[:, None]
    cycle = 2 * np.pi * frequencies[:, None] * np.arange(n_times) / sfreq + phases[:, None]
    angles = harmonics * np.nan_to_num(cycle)[:, None]
    sampled = harmonics * frequencies[:, None, None] < sfreq / 2
    waves = np.stack([np.sin(angles) * sampled, np.cos(angles) * sampled], axis=2)
    return waves.reshape(len(frequencies), 2 * n_harmonics, n_times)


def without_hum(sines: Array, mains: Mains, sfreq: float, *, keep_rank: bool = False) -> Array:
    """Centre references, and project the mains out of them as out of the trials.

    A harmonic on a mains line becomes zero, since whitening would blow up what is left of it.
    With ``keep_rank`` it moves to the edge of the notch instead, so that noise fits the references
    of every class equally well.
    """
    sines = center(sines)
    if not mains:
        return sines
    projected = project_out_hum(sines, mains, sfreq)
    pairs = (*sines.shape[:-2], -1, 2 * sines.shape[-1])
    before, after = (np.square(each).reshape(pairs).sum(axis=-1) for each in (sines, projected))
    lost = np.repeat(after <= _MIN_POWER * before, 2, axis=-1)
    projected[lost] = 0
    if keep_rank and lost.any():
        envelope = np.linspace(-1, 1, sines.shape[-1]) ** max(n_terms for _, n_terms in mains)
        projected[lost] = project_out_hum(center(sines[lost] * envelope), mains, sfreq)
    return projected


def _read_labels(keyword: str, classes: Array) -> Array:
    if keyword != "labels":
        raise ValueError(f"frequencies must be a mapping, a sequence or 'labels'; got {keyword!r}.")
    try:
        return np.asarray_chkfinite([float(label) for label in classes.tolist()])
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"frequencies='labels' needs labels that are numbers in Hz; got {classes.tolist()}. "
            "Pass frequencies={label: Hz, ...}, with None for a class without flicker."
        ) from error


def _per_class(name: str, given: Any, classes: Array, optional: Array | None = None) -> Array:
    """One value per class, with NaN for None. A mapping may lack the ``optional`` classes."""
    labels = classes.tolist()
    if isinstance(given, Mapping) or hasattr(given, "items"):
        table = dict(given.items())
        if classes.dtype == np.float32:  # 8.2 in float32 is not the key 8.2
            table = {float(np.float32(k)): v for k, v in table.items() if isinstance(k, Real)}
        if optional is not None:
            table = dict.fromkeys(classes[optional].tolist()) | table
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
    absent = [value is None for value in given]
    values = np.asarray([0 if value is None else value for value in given])
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be finite numbers, or None for a class without flicker; got "
            f"{np.asarray(given).tolist()}."
        )
    return np.where(absent, np.nan, values.astype(np.float64))
