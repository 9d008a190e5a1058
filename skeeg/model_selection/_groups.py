"""Read the subject, block and task of each trial out of ``groups``."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skeeg._base.labels import encode_subjects
from skeeg._base.trials import count_trials
from skeeg._base.typing import Array, TrialsLike

_COLUMNS = ("subject", "block", "task")


class Column(NamedTuple):
    """The distinct values of a column, in order, and each trial's position among them."""

    ids: list[Hashable]
    codes: Array


def read_column(groups: Any, name: str, X: TrialsLike, *, needed_by: str) -> Column:
    """One column of ``groups``. Numbers are ordered by value, other ids by first appearance."""
    if groups is None:
        values = None
    elif hasattr(groups, "columns"):
        values = groups[name] if name in groups.columns else None
        if values is None and name == "block":  # MOABB's metadata: each run is a block
            runs = [groups[part] for part in ("session", "run") if part in groups.columns]
            values = list(zip(*runs, strict=True)) if runs else None
    elif np.ndim(table := _as_table(groups)) == 2:
        position = _COLUMNS.index(name)
        values = table[:, position] if position < table.shape[1] else None
    else:
        values = groups if name == "subject" else None
    if values is None:
        raise ValueError(
            f"{needed_by} needs the {name} of each trial in groups. Pass data.groups, a DataFrame "
            "with the columns subject, block and task, or an array with those columns in order."
        )
    ids, codes = encode_subjects(values, len(values) if X is None else count_trials(X), "groups")
    numbers = [_as_number(value) for value in ids]
    if np.isnan(numbers).any():
        return Column(ids, codes)
    order = np.argsort(numbers, kind="stable")
    return Column([ids[index] for index in order], np.argsort(order)[codes])


def _as_table(groups: Any) -> Any:
    # As objects, so that a list of (text, number) pairs keeps its numbers.
    return groups if hasattr(groups, "ndim") else np.array(groups, dtype=object)


def _as_number(value: Any) -> float:
    # An array that also holds text ids turns block 10 into "10".
    if isinstance(value, Real) or (isinstance(value, str) and value.isdecimal()):
        return float(value)
    return np.nan
