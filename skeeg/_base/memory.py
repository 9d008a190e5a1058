"""Keep memory in bounds: work in batches, and refuse an output that cannot fit."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from skeeg._base.free_memory import available_memory
from skeeg._base.typing import Array

# Large enough for matrix products to run at full speed, small enough to stay near the caches.
_BATCH_BYTES = 2**23


def batches(n_trials: int, values_per_trial: int) -> Iterator[slice]:
    """Slice trials into batches whose float64 working copies stay small."""
    size = max(1, _BATCH_BYTES // (8 * max(1, values_per_trial)))
    return (slice(start, start + size) for start in range(0, n_trials, size))


def allocate(shape: tuple[int, ...], dtype: DTypeLike, *, name: str) -> Array:
    """Return an empty array, or raise with its size if it could not fit in memory."""
    require_room(shape, dtype, name=name)
    return np.empty(shape, dtype)


def require_room(shape: tuple[int, ...], dtype: DTypeLike, *, name: str) -> None:
    """Raise, with its size, if an array could not fit in memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _BATCH_BYTES and size > (free := available_memory()):
        raise ValueError(
            f"The output of {name}, of shape {shape}, would take {size / 1e9:,.1f} GB, but only "
            f"{free / 1e9:,.1f} GB of memory is free. Take fewer trials at a time, use fewer "
            "channels or samples, or use float32."
        )


def output_layout(function: Callable[[Array], Array], X: Array) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of ``function(X)``, without reading X. float32 stays single precision."""
    trial = function(np.zeros((1, *X.shape[1:])))
    single = np.complex64 if trial.dtype.kind == "c" else np.float32
    return (len(X), *trial.shape[1:]), np.dtype(single if X.dtype == np.float32 else trial.dtype)


def map_batches(
    function: Callable[..., Array], X: Array, *alongside: Array, name: str, copies: int = 1
) -> Array:
    """Apply ``function`` to float64 batches of trials, and the same rows of ``alongside``.

    The batches are smaller if it makes many ``copies``.
    """
    blanks = [np.zeros_like(each[:1]) for each in alongside]
    out = allocate(*output_layout(lambda trial: function(trial, *blanks), X), name=name)
    for rows in batches(len(X), copies * max(out[0].size, X[0].size)):
        out[rows] = function(
            X[rows].astype(np.float64, copy=False), *(each[rows] for each in alongside)
        )
    return out
