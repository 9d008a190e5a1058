"""Warn of stated stimuli that are valid as numbers, but unlikely to be what was shown."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import numpy as np

from skeeg._base.messages import warn
from skeeg._base.responses import find_mismatch
from skeeg._base.typing import Array

# The tests behind it are conservative, so false alarms are rarer still.
_LEVEL = 1e-3

_checked = contextvars.ContextVar("stimuli_checked", default=False)


@contextlib.contextmanager
def stimuli_checked() -> Iterator[None]:
    """Skip the checks inside: a wrapper has made them, on real trials and not artificial ones."""
    token = _checked.set(True)
    try:
        yield
    finally:
        _checked.reset(token)


def check_stimuli(
    estimator: Any,
    X: Array,
    codes: Array,
    hertz: Array,
    phases: Array | None = None,
    *,
    phase_blind: bool = False,
) -> None:
    """Make all checks for an estimator in ``fit``, whose ``classes_`` and ``sfreq_`` are set.

    ``hertz`` and ``phases`` are resolved, by class. Pass ``phases`` only if the method uses them,
    and ``phase_blind`` if it tells classes apart by frequency alone. Negative codes mean no labels.
    """
    check_stated(estimator, hertz, phases, phase_blind=phase_blind)
    check_responses(estimator, X, codes, hertz)


def check_stated(
    estimator: Any, hertz: Array, phases: Array | None = None, *, phase_blind: bool = False
) -> None:
    """Make the checks that need no trials."""
    if not _checked.get():
        _check_absent(estimator, hertz)
        _check_distinct(estimator, hertz, phases, phase_blind)
        if phases is not None:
            _check_unit(phases)


def check_responses(estimator: Any, X: Array, codes: Array, hertz: Array) -> None:
    """Warn if labelled trials plainly respond at other frequencies than ``hertz``."""
    if _checked.get() or X.ndim != 3 or codes.min() < 0:
        return
    p_value, peaks = find_mismatch(X, codes, hertz, estimator.sfreq_)
    if p_value < _LEVEL:
        labels = estimator.classes_.tolist()
        examples = ", ".join(
            f"class {labels[code]!r} near {peak:.4g} Hz, not {hertz[code]:g} Hz"
            for code, peak in list(peaks.items())[:3]
        )
        warn(
            f"The trials respond at other frequencies than those stated: {examples}. Check sfreq, "
            "and pass frequencies={label: Hz, ...} with the right frequency for each label. Labels "
            "that were encoded from text, as by MOABB, are in text order: '9.25' follows '14.75'."
        )


def _check_absent(estimator: Any, hertz: Array) -> None:
    if not hasattr(estimator.frequencies, "items"):
        return
    table = dict(estimator.frequencies.items())
    if len(table) > len(hertz):
        classes = estimator.classes_
        absent = [label for label in table if not np.any(classes == label)]
        unlabelled = "" if getattr(estimator, "_needs_labels", True) else "fit without y, "
        warn(
            f"y has no trials of the labels {absent} in frequencies, so they are never predicted. "
            f"Include trials of them, {unlabelled}or leave them out of frequencies."
        )


def check_learnable_without_labels(estimator: Any, hertz: Array) -> None:
    """Warn of classes that only their phase tells apart: a spatial filter's sign is arbitrary."""
    same = np.abs(hertz[:, np.newaxis] - hertz) < 1e-6
    if (shared := np.flatnonzero(same.sum(axis=1) > 1)).size:
        warn(
            f"Classes such as {estimator.classes_[same[shared[0]]].tolist()} have the same "
            "frequency, and without labels nothing says which phase is which. Pass y for some "
            "trials first, or adapt a decoder that was fitted on other subjects."
        )


def _check_distinct(estimator: Any, hertz: Array, phases: Array | None, phase_blind: bool) -> None:
    same = np.abs(hertz[:, np.newaxis] - hertz) < 1e-6
    if phase_blind:
        cause = "frequency, and this method ignores phase"
        remedy = "If they differ in phase, use make_ssvep_decoder or ETRCA; if not, merge them"
    elif phases is not None and estimator.phases is not None:
        same &= np.abs(np.sin((phases[:, np.newaxis] - phases) / 2)) < 1e-3
        cause, remedy = "frequency and phase", "Check frequencies and phases, or merge them"
    else:
        same[:] = False
        cause, remedy = "frequency of None", "Merge them"
    same |= np.outer(np.isnan(hertz), np.isnan(hertz))
    if (shared := np.flatnonzero(same.sum(axis=1) > 1)).size:
        warn(
            f"{type(estimator).__name__} cannot tell apart classes such as "
            f"{estimator.classes_[same[shared[0]]].tolist()}: they have the same {cause}. {remedy}."
        )


def _check_unit(phases: Array) -> None:
    """Phases in radians are multiples of pi, so round numbers point to another unit."""

    def multiples_of(step: float, tolerance: float = 1e-4) -> bool:
        return bool(np.all(np.abs(phases - step * np.round(phases / step)) < tolerance))

    largest = np.abs(phases).max()
    if largest >= 30 and multiples_of(0.5):
        unit, remedy = "degrees", "Convert them with numpy.deg2rad"
    elif multiples_of(np.pi / 2, 0.05):  # radians, perhaps rounded
        return
    elif multiples_of(0.25) or multiples_of(0.35) or (largest <= 2 and multiples_of(1 / 120)):
        unit, remedy = "units of pi", "Multiply them by numpy.pi"
    else:
        return
    warn(
        f"phases must be in radians, but {np.unique(phases)[:4].round(3).tolist()} look like "
        f"{unit}. {remedy}."
    )
