"""Find a data set's files, and read them with errors that name the file."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from pymatreader import read_mat, whosmat

from skeeg._base.messages import warn
from skeeg._base.typing import Array

Folder: TypeAlias = str | os.PathLike[str]
Key: TypeAlias = tuple[Any, ...]

# The last bytes of a MATLAB file's header, and the byte order that they stand for.
_VERSION_5: dict[bytes, Literal["little", "big"]] = {b"\0\1IM": "little", b"\1\0MI": "big"}


class UnexpectedFileError(ValueError):
    """A file that is damaged, or not in its data set's layout."""

    def __init__(self, path: Path, expected: str, found: str) -> None:
        super().__init__(
            f"Cannot load {path}: expected {expected}, but {found}. If the file is cut off, delete "
            "it and fetch it again; if it is from another data set, check the folder."
        )
        self.fault = f"Expected {expected}, but {found}."

    def __reduce__(self) -> tuple[Any, ...]:
        return ValueError, self.args


def as_folder(folder: Folder) -> Path:
    """The path of a folder, which need not exist yet."""
    path = Path(folder).expanduser()
    if path.is_file():
        raise NotADirectoryError(f"{path} is a file. Pass the folder that holds the data set.")
    return path


def walk(folder: Path) -> Iterator[Path]:
    """Every file under ``folder``, through links, leaving out hidden and macOS debris folders."""
    seen = set()
    for root, folders, names in os.walk(folder, onerror=_warn_if_closed, followlinks=True):
        if (real := Path(root).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (Path(root, name) for name in sorted(names))


def _warn_if_closed(error: OSError) -> None:
    if isinstance(error, PermissionError) and Path(error.filename).name != "lost+found":
        warn(f"Cannot look for recordings in a folder: {error}")


def name_key(name: str, pattern: str) -> Key | None:
    """The groups of ``pattern`` in a file name, as numbers and lower-case text, or None."""
    match = re.fullmatch(pattern, name, re.IGNORECASE)
    if match is None:
        return None
    return tuple(int(part) if part.isdigit() else part.lower() for part in match.groups())


def find_files(folder: Path, pattern: str) -> dict[Key, list[Path]]:
    """The files at any depth whose names match, by their :func:`name_key`."""
    found: dict[Key, list[Path]] = {}
    for path in walk(folder):
        if (key := name_key(path.name, pattern)) is not None:
            found.setdefault(key, []).append(path)
    # A file in the folder itself is the one meant, whatever lies in the folders below.
    return {
        key: [path for path in paths if path.parent == folder] or paths
        for key, paths in sorted(found.items())
    }


def only_file(paths: Sequence[Path]) -> Path:
    """The one file that a name stands for. Several data sets use the same names."""
    if len(paths) > 1:
        raise ValueError(
            f"{paths[0]} and {paths[1]} could both be the file wanted. Pass the folder that holds "
            "only one of them."
        )
    return paths[0]


@contextlib.contextmanager
def reading(path: Path, expected: str) -> Iterator[None]:
    """Turn whatever a file reader raises into an error that names the file."""
    try:
        yield
    except (UnexpectedFileError, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:  # readers of damaged files raise nearly every type
        found = f"it is cut off or in another format ({type(error).__name__}: {error})"
        raise UnexpectedFileError(path, expected, found) from error


def variable_shapes(path: Path, expected: str) -> dict[str, tuple[int, ...]]:
    """The shape of each variable in a MATLAB file, from its headers alone."""
    with reading(path, expected):
        return {name: shape for name, shape, _ in whosmat(path)}


def check_whole_mat(path: Path, expected: str) -> None:
    """Raise unless ``path`` is a MATLAB file that holds all that its headers promise."""
    if not variable_shapes(path, expected):
        raise UnexpectedFileError(path, expected, "it holds no variable")
    with path.open("rb") as file:
        # HDF5 checks a file's length by itself. In version 5, each variable states its size.
        order = _VERSION_5.get(file.read(128)[124:])
        while order and (tag := file.read(8)):
            if file.seek(int.from_bytes(tag[4:], order), os.SEEK_CUR) > path.stat().st_size:
                raise UnexpectedFileError(path, expected, "it is cut off")


def read_variables(path: Path, names: Sequence[str], expected: str) -> list[Any]:
    """Variables of a MATLAB file of any version, with axes of length one squeezed out."""
    stored = {name: name for name in variable_shapes(path, expected)}
    keys = [entry(stored, [name], path, expected) for name in names]
    with reading(path, expected):
        contents = read_mat(path, keys)
        return [contents[key] for key in keys]


def entry(contents: Any, names: Sequence[str], path: Path, expected: str) -> Any:
    """The first of ``names`` that a file or struct holds, in any letter case."""
    if not hasattr(contents, "keys"):
        found = f"it holds an array of shape {np.shape(contents)} in place of a struct"
        raise UnexpectedFileError(path, expected, found)
    keys = {key.lower(): key for key in contents if not key.startswith("__")}
    for name in names:
        if name.lower() in keys:
            with reading(path, expected):
                return contents[keys[name.lower()]]
    found = f"it has no {names[0]!r}, only {sorted(keys.values())}"
    raise UnexpectedFileError(path, expected, found)


def file_stamp(path: Path) -> tuple[str, int, int]:
    """What changes when a file does, for cache keys."""
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns


def real_array(value: Any, shape: Sequence[int | None], path: Path, expected: str) -> Array:
    """Check that ``value`` holds real numbers in ``shape``, where None is any length."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiub":
        raise UnexpectedFileError(path, expected, "it holds a struct or text in place of an array")
    if value.ndim != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, value.shape, strict=True)
    ):
        raise UnexpectedFileError(path, expected, f"it holds an array of shape {value.shape}")
    return value
