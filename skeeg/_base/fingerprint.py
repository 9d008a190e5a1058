"""A digest of data, estimators and code that is the same in every process: the key of a cache.

Pickles will not do for that: they hold a function by its name alone, so an edit would go unseen,
and they vary with the identity of equal objects.
"""

import contextlib
import copyreg
import functools
import hashlib
import importlib
import importlib.metadata
import inspect
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy
import sklearn
from sklearn.base import BaseEstimator

import skeeg
from skeeg._base.estimators import EEGEstimator
from skeeg._base.memory import batches
from skeeg._base.subset import TrialSubset
from skeeg._base.trials import is_epochs
from skeeg._base.user_code import PACKAGE, Names, files_of, is_library_file, names_in, with_imports

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes, range)
_CONSTANTS = (*_SCALARS, tuple, np.ndarray, np.generic, type, FunctionType, ModuleType)
_LAZY_LIBRARIES = ("torch", "skorch", "pyriemann", "mne", "PyWavelets", "open_clip_torch")
_SKLEARN_SETTINGS = ("array_api_dispatch", "enable_metadata_routing", "transform_output")
_UNPICKLABLE = (TypeError, ValueError, RuntimeError, pickle.PicklingError)


def fingerprint(*objects: Any) -> str:
    """Digest ``objects``. Raises TypeError for what cannot be pickled, such as an open file."""
    digest = _Digest(objects)
    sources = {hashlib.sha256(path.read_bytes()).digest() for path in with_imports(digest.files)}
    digest.feed(sorted(sources))
    return digest.hash.hexdigest()[:32]


def user_files(*objects: Any) -> set[Path]:
    """The user's source files on which ``objects`` depend."""
    return with_imports(_Digest(objects).files)


def environment() -> list[Any]:
    """The versions and global settings that results depend on."""
    loaded = [module.__version__ for module in (skeeg, np, scipy, sklearn)]
    settings = [sklearn.get_config()[name] for name in _SKLEARN_SETTINGS]
    return [sys.version, _package_source(), *loaded, *map(_installed, _LAZY_LIBRARIES), *settings]


@functools.cache
def _package_source() -> str:
    # A working copy changes without a new version number.
    return fingerprint(*(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))))


@functools.cache
def _installed(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return ""


class _Optional(NamedTuple):
    """An object that code merely refers to. If it is a lock or the like, it is skipped."""

    value: Any


class _Digest:
    """The digest of some objects, and the files that define the user's code among them."""

    def __init__(self, objects: Any) -> None:
        self.hash = hashlib.sha256()
        self.files: set[str] = set()
        # Definitions stay here for good, and other objects while their parts are being read.
        self._met: dict[int, tuple[int, Any]] = {}
        try:
            self.feed(objects)
        except _UNPICKLABLE as error:
            raise TypeError(str(error)) from error

    def feed(self, value: Any) -> None:
        if type(value) in _SCALARS:
            self.hash.update(f"{value!a};".encode())
        elif id(value) in self._met:
            self.hash.update(f"<again {self._met[id(value)][0]}>".encode())
        elif isinstance(value, np.ndarray | TrialSubset) and not value.dtype.hasobject:
            self._feed_array(value)
        elif isinstance(value, _Optional):
            with contextlib.suppress(*_UNPICKLABLE):
                self.feed(value.value)
        else:
            self._met[id(value)] = len(self._met), value
            try:
                self.hash.update(f"<{type(value).__name__}:".encode())
                for part in self._parts(value):
                    self.feed(part)
                self.hash.update(b">")
            finally:
                if not isinstance(value, type | FunctionType):
                    del self._met[id(value)]

    def _feed_array(self, array: Any) -> None:
        self.hash.update(f"<array {array.dtype} {array.shape}>".encode())
        rows = array if array.ndim else array.reshape(1)
        for part in batches(len(rows), rows[:1].size):
            self.hash.update(rows[part].tobytes())

    def _parts(self, value: Any) -> Any:
        """The simpler values that determine ``value``."""
        if type(value) in (list, tuple):
            return value
        if type(value) is dict:
            return value.items()
        if isinstance(value, set | frozenset):
            return sorted(map(fingerprint, value))
        if isinstance(value, np.ndarray):
            return value.shape, value.tolist()
        if isinstance(value, ModuleType):
            self.files.add(_file_of(value.__name__))
            return value.__name__, _package_version(value.__name__)
        if isinstance(value, type | FunctionType):
            return self._definition(value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if is_epochs(value):
            return value.copy().get_data(verbose=False), dict(value.info), value.tmin
        if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
            return [(name, column.to_numpy()) for name, column in value.items()]
        if torch := sys.modules.get("torch"):
            if isinstance(value, torch.Tensor):
                single = value.float() if value.dtype == torch.bfloat16 else value
                return single.numpy(force=True), str(value.dtype), value.requires_grad
            if isinstance(value, torch.nn.Module) and "parametrizations" in value._modules:
                # torch refuses to pickle such a layer, whose class is made on the fly.
                return type(value).__bases__, vars(value)
        return _reduced(value), list(_named_files(value))

    def _definition(self, value: Any) -> Iterator[Any]:
        """A library's class or function is known by name and version; the user's, by its code."""
        module = value.__module__ or ""
        yield module, value.__qualname__, _package_version(module)
        is_library = _is_library(module)
        if isinstance(value, FunctionType):
            # A library's decorator may lend its wrapper any name.
            yield getattr(value, "__wrapped__", None)
            if not is_library or "<" in value.__qualname__:
                yield from self._function(value)
        elif not is_library:
            yield from self._class(value)

    def _class(self, cls: type) -> Iterator[Any]:
        yield cls.__bases__
        self.files.add(file := _file_of(cls.__module__))
        for name, member in vars(cls).items():
            method = getattr(member, "__func__", None) or getattr(member, "fget", member)
            if isinstance(method, FunctionType):
                yield name, inspect.unwrap(method)
            elif isinstance(member, type):
                yield name, member
            elif not file and not name.startswith(("__", "_abc_")):  # defined in a notebook
                yield (
                    name,
                    _Optional(member) if isinstance(member, (*_CONSTANTS, list, dict)) else None,
                )

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        yield code, function.__defaults__, function.__kwdefaults__
        self.files.add(code.co_filename)
        names, is_library = names_in(code), is_library_file(code.co_filename)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not bound yet
                yield from _used(name, cell.cell_contents, names)
        for name in () if is_library else names.globals:
            yield from _used(name, function.__globals__.get(name), names)
        for name in () if is_library else names.imports:
            if files := list(files_of(name, sys.path)):
                self.files.update(map(str, files))
                with contextlib.suppress(Exception):  # the fit will report it
                    importlib.import_module(name)
                yield from _used(name, sys.modules.get(name), names)


def _used(name: str, value: Any, names: Names, inside: tuple[Any, ...] = ()) -> Iterator[Any]:
    """What counts of a value that code reads. Logs and counters, which it changes, do not."""
    if isinstance(value, _CONSTANTS):
        yield value
    elif name not in names.changed and not isinstance(value, Iterator):
        yield _Optional(value)
    if isinstance(value, ModuleType) and value not in inside and not _is_library(value.__name__):
        for attribute in filter(vars(value).__contains__, names.attributes):
            yield from _used(name, vars(value)[attribute], names, (*inside, value))


def _file_of(module: str) -> str:
    return getattr(sys.modules.get(module), "__file__", None) or ""


def _is_library(module: str) -> bool:
    is_installed = module != "__main__" and is_library_file(_file_of(module))
    return is_installed or module in sys.builtin_module_names


def _named_files(value: Any) -> Iterator[tuple[int, int]]:
    """The size and date of each file that a parameter of skeeg names, such as a checkpoint."""
    if isinstance(value, BaseEstimator) and type(value).__module__.startswith("skeeg."):
        for parameter in value.get_params(deep=False).values():
            if (
                isinstance(parameter, str | Path)
                and (path := Path(parameter).expanduser()).is_file()
            ):
                yield path.stat().st_size, path.stat().st_mtime_ns


def _reduced(value: Any) -> list[Any]:
    reducer = copyreg.dispatch_table.get(type(value))  # type: ignore[attr-defined]
    # A network's reducer may pack its parts into bytes, which would hide their code.
    reduce: Any = (
        object.__reduce_ex__ if isinstance(value, EEGEstimator) else type(value).__reduce_ex__
    )
    parts = reducer(value) if reducer else reduce(value, 4)
    if isinstance(parts, str):
        return [getattr(value, "__module__", None), parts, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _package_version(module: str) -> str:
    """The version of a module's package or, if it states none, a digest of an installed module."""
    if version := getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""):
        return str(version)
    return _file_digest(file) if (file := _file_of(module)) and _is_library(module) else ""


@functools.cache
def _file_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
