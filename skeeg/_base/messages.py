"""Warnings that point at the user's code, and what one step tells the next about its input.

A Pipeline hands only arrays from step to step. So that a later step neither repeats a warning nor
speaks of shapes that the user has never seen, each step leaves a note on the array that it returns.
Notes change messages only, never results.
"""

import sys
import warnings
import weakref
from typing import Any, NamedTuple

from skeeg._base.typing import Array

_LIBRARIES = ("skeeg", "sklearn", "joblib", "skorch", "contextlib")


class Origin(NamedTuple):
    """The trials as the first step saw them."""

    fitted_shape: tuple[int, ...]
    given_shape: tuple[int, ...]
    ch_names: list[str] | None
    faults_reported: bool


_origins: dict[int, Origin] = {}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the first caller outside the libraries."""
    frame: Any = sys._getframe(1)
    level = 2
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def set_origin(array: Array, origin: Origin) -> Array:
    """Leave a note on ``array`` for as long as it lives."""
    _origins[id(array)] = origin
    weakref.finalize(array, _origins.pop, id(array), None)
    return array


def get_origin(array: Any) -> Origin | None:
    """The note on an array that another step returned."""
    return _origins.get(id(array))
