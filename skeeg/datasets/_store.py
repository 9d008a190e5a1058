"""Join the trials of many files: in memory, or one file at a time into a memory map."""

import math
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

import skeeg
from skeeg._base.atomic import replacing
from skeeg._base.memory import available_memory
from skeeg._base.typing import Array
from skeeg.datasets._files import Folder, as_folder, file_stamp

_DTYPE = np.dtype(np.float32)
_QUIET_SECONDS = 2


class Part(NamedTuple):
    """Trials that are read together. ``table`` has a row for each, and is known beforehand."""

    path: Path
    table: pd.DataFrame
    read: Callable[[], Array]


def join_parts(
    parts: Sequence[Part], trial_shape: tuple[int, int], cache: Folder | None, settings: Any
) -> tuple[Array, pd.DataFrame]:
    """All trials as float32, and their table. ``settings`` is all else that shapes the trials."""
    table = pd.concat([part.table for part in parts], ignore_index=True)
    shape = (len(table), *trial_shape)
    if cache is None:
        return _in_memory(parts, shape), table
    key = joblib.hash([skeeg.__version__, settings, [file_stamp(part.path) for part in parts]])
    path = as_folder(cache) / f"trials-{key}.npy"
    try:
        return np.load(path, mmap_mode="r"), table
    except (OSError, ValueError, EOFError):  # not there yet, or damaged
        _write(parts, shape, path)
    return np.load(path, mmap_mode="r"), table


def _in_memory(parts: Sequence[Part], shape: tuple[int, ...]) -> Array:
    remedy = "Pass cache=folder to keep them on disk"
    _check_room(shape, available_memory(), "memory", remedy)
    X, start = np.empty(shape, _DTYPE), 0
    for part in _progress(parts):
        X[start : start + len(part.table)] = part.read()
        start += len(part.table)
    return X


def _write(parts: Sequence[Part], shape: tuple[int, ...], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    _check_room(shape, shutil.disk_usage(path.parent).free, "disk", "Put the cache elsewhere")
    # Plain writes, unlike those to a map, do not count towards the process's memory.
    with replacing(path) as temporary, temporary.open("wb") as file:
        header = {"descr": _DTYPE.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for part in _progress(parts):
            np.ascontiguousarray(part.read(), _DTYPE).tofile(file)


def _check_room(shape: tuple[int, ...], free: int, medium: str, remedy: str) -> None:
    size = math.prod(shape) * _DTYPE.itemsize
    if size > free:
        raise ValueError(
            f"Trials of shape {shape} would take {size / 1e9:,.1f} GB, but only {free / 1e9:,.1f} "
            f"GB of {medium} is free. {remedy}, or select fewer subjects, channels or samples."
        )


def _progress(parts: Sequence[Part]) -> Any:
    return tqdm(parts, desc="Loading", delay=_QUIET_SECONDS, leave=False)
