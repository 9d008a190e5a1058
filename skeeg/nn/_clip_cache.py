"""Where CLIP's results are kept: in a folder, or else in this process."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from skeeg._base.atomic import replacing
from skeeg._base.messages import warn
from skeeg._base.typing import Array

# Part of every key. Raise it whenever the layout of a file or the meaning of its values changes.
FORMAT = 1

Job = TypeVar("Job")


class Store(Protocol):
    """Arrays by key. Any of them may be lost at any time."""

    def get(self, key: str) -> Array | None: ...

    def put(self, key: str, values: Array) -> None: ...


class MemoryStore:
    """The most recently used arrays, up to a number of bytes."""

    def __init__(self, limit: int) -> None:
        self.limit, self._size, self._lock = limit, 0, threading.Lock()
        self._arrays: OrderedDict[str, Array] = OrderedDict()

    def get(self, key: str) -> Array | None:
        with self._lock:
            if key in self._arrays:
                self._arrays.move_to_end(key)
            return self._arrays.get(key)

    def put(self, key: str, values: Array) -> None:
        with self._lock:
            if key in self._arrays:
                self._size -= self._arrays.pop(key).nbytes
            self._arrays[key] = values.copy()  # a view would keep its whole batch alive
            self._size += values.nbytes
            while self._size > self.limit:
                self._size -= self._arrays.popitem(last=False)[1].nbytes


class FolderStore:
    """One ``.npz`` file for each key, which any number of processes may read and write."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._writable = folder, True

    def get(self, key: str) -> Array | None:
        try:
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return archive["values"] if archive["key"] == key else None
        except Exception:  # absent, or damaged in any way: the archive has checksums
            return None

    def put(self, key: str, values: Array) -> None:
        if not self._writable:
            return
        path = self._path(key)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary, temporary.open("wb") as file:
                np.savez(file, key=key, values=values)
        except OSError as error:
            self._writable = False
            warn(
                f"Cannot write to cache={str(self.folder)!r}, so these images will be encoded "
                f"again next time: {error}"
            )

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.npz"


# Shared by clones and folds. It holds the tokens of about 20,000 images of ViT-B/32.
MEMORY = MemoryStore(2**29)


def cache_key(fingerprint: str, image: str, result: str) -> str:
    """The key of one ``result`` for an image's digest, which is also its path in a folder."""
    return f"clip-v{FORMAT}-{fingerprint}/{image[:2]}/{image}-{result}"


def fetch(
    store: Store, jobs: Mapping[str, Job], compute: Callable[[Sequence[Job]], Iterable[Array]]
) -> dict[str, Array]:
    """The array of each key in ``jobs``. Those that are not stored are computed in one batch."""
    found = {key: values for key in jobs if (values := store.get(key)) is not None}
    if missing := [key for key in jobs if key not in found]:
        for key, values in zip(missing, compute([jobs[key] for key in missing]), strict=True):
            store.put(key, values)
            found[key] = values
    return found
