"""A digest of data, estimators and code that is the same in every process.

Pickles will not do for cache keys: they hold a function by its name alone, so an edit would go
unseen, and they vary with the identity of equal objects.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.metadata
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import scipy
import sklearn
from sklearn.base import BaseEstimator

import skeeg
from skeeg._base.memory import batches
from skeeg._base.trials import is_epochs

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes, range)
# Lists, dicts and other objects that code merely refers to are its working state, such as logs.
_CONSTANTS = (*_SCALARS, tuple, np.ndarray, np.generic, type, FunctionType, ModuleType)
_LAZY_LIBRARIES = ("torch", "skorch", "pyriemann", "mne", "PyWavelets", "open_clip_torch")
_PACKAGE = Path(skeeg.__file__).parent
_LIBRARY_FOLDERS = (
    *site.getsitepackages(),
    site.getusersitepackages(),
    sysconfig.get_path("stdlib"),
    str(_PACKAGE),
)


def fingerprint(*objects: Any) -> str:
    """Digest ``objects``. Raises TypeError for what cannot be pickled, such as an open file."""
    digest = hashlib.sha256()
    _feed(digest, objects, {})
    return digest.hexdigest()[:32]


def library_versions() -> list[str]:
    """Everything installed that results depend on."""
    loaded = [module.__version__ for module in (skeeg, np, scipy, sklearn)]
    return [sys.version, _own_source(), *loaded, *map(_installed_version, _LAZY_LIBRARIES)]


@functools.cache
def _own_source() -> str:
    # A working copy changes without a new version number.
    return fingerprint(*(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))))


def _installed_version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return ""


def _feed(digest: Any, value: Any, open_ids: dict[int, int]) -> None:
    if type(value) in _SCALARS:
        digest.update(f"{value!a};".encode())
    elif id(value) in open_ids:
        digest.update(f"<cycle {open_ids[id(value)]}>".encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        digest.update(f"<array {value.dtype} {value.shape}>".encode())
        rows = np.atleast_1d(value)
        for part in batches(len(rows), rows[:1].size):
            digest.update(rows[part].tobytes())
    else:
        open_ids[id(value)] = len(open_ids)
        digest.update(f"<{type(value).__name__}:".encode())
        for part in _parts(value):
            _feed(digest, part, open_ids)
        digest.update(b">")
        del open_ids[id(value)]


def _parts(value: Any) -> Any:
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
        return value.__name__, _package_version(value.__name__)
    if isinstance(value, type | FunctionType):
        return _definition(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if is_epochs(value):
        return value.copy().get_data(verbose=False), dict(value.info), value.tmin
    if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
        return value.numpy(force=True), value.requires_grad
    if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
        return [(name, column.to_numpy()) for name, column in value.items()]
    return _reduced(value), list(_named_files(value))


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
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return [getattr(value, "__module__", None), parts, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _package_version(module: str) -> str:
    """The version of a module's package or, if it states none, a digest of the module."""
    if version := getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""):
        return str(version)
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return _file_digest(file) if module != "__main__" and file.startswith(_LIBRARY_FOLDERS) else ""


@functools.cache
def _file_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def _definition(value: Any) -> Iterator[Any]:
    """A library's class or function is known by its name and version; the user's, by its code."""
    module = value.__module__ or ""
    yield module, value.__qualname__, _package_version(module)
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_library = module in sys.builtin_module_names or file.startswith(_LIBRARY_FOLDERS)
    if isinstance(value, FunctionType):
        if not is_library or "<" in value.__qualname__:
            yield from _function(value, is_method=False)
    elif not is_library:
        yield from _class(value)


def _class(cls: type) -> Iterator[Any]:
    yield cls.__bases__
    members = {name: member for name, member in vars(cls).items() if name != "__slotnames__"}
    try:
        yield inspect.getsource(cls)
    except (OSError, TypeError):  # defined in a notebook
        yield {
            name: member for name, member in members.items() if type(member) in (*_SCALARS, tuple)
        }
    for member in members.values():
        method = getattr(member, "__func__", None) or getattr(member, "fget", member)
        if isinstance(method, FunctionType):
            yield list(_function(inspect.unwrap(method), is_method=True))


def _function(function: FunctionType, *, is_method: bool) -> Iterator[Any]:
    yield function.__code__, function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not bound yet
            if not is_method or isinstance(cell.cell_contents, _CONSTANTS):
                yield cell.cell_contents
    for name in _names(function.__code__):
        if isinstance(used := function.__globals__.get(name), _CONSTANTS):
            yield used


def _names(code: CodeType) -> Iterator[str]:
    """The global names that code reads."""
    yield from (op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
