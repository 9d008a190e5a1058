"""The model file: a skops archive, with a header that states its format."""

import contextlib
import io
import json
import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import skeeg
from skeeg._base.atomic import replacing
from skeeg._base.messages import warn
from skeeg._base.params import check_real
from skeeg.persistence._archive import TooLargeError, check_size, size_limit
from skeeg.persistence._decode import NewerModelError, TreeDecoder
from skeeg.persistence._encode import TreeEncoder
from skeeg.persistence._names import Trust, harmless_helper

FORMAT = 1
_HEADER = "skeeg.json"


def save(
    estimator: Any, path: str | os.PathLike[str], *, trusted: Iterable[Any] | None = None
) -> None:
    """Write an estimator, fitted or not, to a file that :func:`load` opens.

    The model is read back once before the file takes the place of ``path``. If anything fails, a
    file that was there is left as it was.

    Parameters
    ----------
    estimator : estimator
        Any estimator of skeeg or scikit-learn, or a composition of them. Your own classes and
        functions are stored by name, without their code.
    path : path
        The file to write. ``.skops`` is the usual suffix.
    trusted : list of classes, functions or their names, optional
        What you will pass to :func:`load`. A warning names anything else that it would refuse.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skeeg.ssvep import ETRCA
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(ETRCA(sfreq=250), pathlib.Path(folder, "model.skops"))
    ...     load(pathlib.Path(folder, "model.skops"))
    ETRCA(sfreq=250)
    """
    if not hasattr(estimator, "fit") or isinstance(estimator, type):
        raise TypeError(f"save takes an estimator and then a path; got {estimator!r} first.")
    trust, path = Trust(trusted), Path(path).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist. Create it.")
    try:
        content, names = _serialize(estimator)
    except Exception as error:  # skops and foreign objects raise many types
        raise ValueError(f"Cannot save this {type(estimator).__name__}: {error}.") from error
    with replacing(path) as temporary:
        temporary.write_bytes(content)
    if refused := sorted(name for name in names if not trust.allows(name)):
        warn(
            f"{path.name} was saved, but holds types that load does not trust by default. Open it "
            f"with load(path, trusted={refused}). Give save the same list to silence this."
        )


def load(
    path: str | os.PathLike[str],
    *,
    trusted: Iterable[Any] | None = None,
    max_bytes: float | None = None,
) -> Any:
    """Read a model that :func:`save` wrote, in this release or an earlier one.

    No code from the file is run. The public classes of skeeg, scikit-learn's estimators (apart
    from trees), the layers of ``torch.nn`` and skorch's callbacks that write no file are trusted.
    Any other class or function is refused by name.

    Parameters
    ----------
    path : path
        The file.
    trusted : list of classes, functions or their names, optional
        What else the file may use. It can then call these with any arguments, so list only what
        you expect in it.
    max_bytes : int, optional
        The most that the file may unpack to. By default 250 MB plus 20 times its size, which no
        file of :func:`save` exceeds.

    Returns
    -------
    estimator : estimator
        The model. A network is on the CPU, and moves to its ``device`` when it is used.

    Raises
    ------
    TypeError
        If the file uses types that are not trusted.
    ValueError
        If the file is damaged, of another kind, from a newer release, or beyond ``max_bytes``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skeeg.erp import HDCA
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(HDCA(), pathlib.Path(folder, "model.skops"))
    ...     model = load(pathlib.Path(folder, "model.skops"))
    >>> model
    HDCA()
    """
    trust, path = Trust(trusted), Path(path).expanduser()
    content = path.read_bytes()
    limit = size_limit(content) if max_bytes is None else check_real("max_bytes", max_bytes)
    try:
        with _opening(path):
            check_size(content, limit)
            header = _read_header(content)
    except TooLargeError as error:
        raise ValueError(
            f"{path}, of {len(content) / 1e6:,.1f} MB, would unpack to {error}, which is beyond "
            f"the limit of {limit / 1e6:,.0f} MB. If you trust its source, raise max_bytes."
        ) from None
    with _opening(path, header.get("skeeg")):
        if header["format"] > FORMAT:
            raise NewerModelError(f"file format {header['format']} (this one reads up to {FORMAT})")
        refused = [name for name in header["names"] if not trust.allows(name)]
        try:
            tree = _skops().loads(content, trusted=list(trust.given))
        except _skops().exceptions.UntrustedTypesFoundException:
            foreign = _skops().get_untrusted_types(data=content)
            refused += [n for n in foreign if n not in trust.given and not harmless_helper(n)]
            tree = None if refused else _skops().loads(content, trusted=foreign)
        if not refused:
            return TreeDecoder(trust).decode(tree)
    is_newer = header.get("skeeg") != skeeg.__version__
    upgrade = is_newer and any(name.startswith("skeeg.") for name in refused)
    raise TypeError(
        f"{path} uses types that are not trusted: {sorted(set(refused))}. If you know them and "
        "trust the file's source, pass them as load(path, trusted=[...])."
        + (
            f" The file is from skeeg {header.get('skeeg')}: an upgrade may help."
            if upgrade
            else ""
        )
    )


def _skops() -> Any:
    # Its import takes seconds, and brings in torch, so it waits until a file is opened.
    import skops.io

    return skops.io


def _serialize(estimator: Any) -> tuple[bytes, set[str]]:
    """The file, and the names in it that need to be trusted, by default or by the user."""
    encoder = TreeEncoder()
    tree = encoder.encode(estimator)
    header = {"format": FORMAT, "skeeg": skeeg.__version__, "names": sorted(encoder.definitions)}
    content = _pack(tree, header, zipfile.ZIP_DEFLATED)
    try:
        check_size(content, size_limit(content))
    except TooLargeError:  # such as large arrays of zeros
        content = _pack(tree, header, zipfile.ZIP_STORED)
    foreign = _skops().get_untrusted_types(data=content)
    trust = Trust([*foreign, *encoder.definitions.values()])
    TreeDecoder(trust).decode(_skops().loads(content, trusted=foreign))
    return content, {*encoder.definitions, *foreign}


def _pack(tree: Any, header: dict[str, Any], compression: int) -> bytes:
    archive = io.BytesIO(_skops().dumps(tree, compression=compression))
    with zipfile.ZipFile(archive, "a") as zipped:
        zipped.writestr(_HEADER, json.dumps(header, indent=2))
    return archive.getvalue()


def _read_header(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as zipped:
        if _HEADER not in zipped.namelist():
            raise ValueError(f"it has no {_HEADER}")
        return dict(json.loads(zipped.read(_HEADER)))


@contextlib.contextmanager
def _opening(path: Path, release: str | None = None) -> Iterator[None]:
    try:
        yield
    except NewerModelError as error:
        raise ValueError(
            f"{path} was written by skeeg {release} and needs a newer release than this one, "
            f"{skeeg.__version__}: it uses {error}. Upgrade skeeg."
        ) from error
    except (ImportError, MemoryError, TooLargeError):
        raise
    except Exception as error:  # a damaged archive can raise nearly any type
        raise ValueError(
            f"{path} is damaged, or is not a model file of skeeg ({type(error).__name__}: "
            f"{error}). Copy it again, or write it anew with skeeg.persistence.save."
        ) from error
