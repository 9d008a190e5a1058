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
from skeeg.persistence._decode import Decoder, NewerModelError
from skeeg.persistence._encode import Encoder
from skeeg.persistence._names import Trust

FORMAT = 1
_HEADER = "skeeg.json"


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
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
    path = Path(path).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist. Create it.")
    try:
        content = _serialize(estimator)
    except Exception as error:  # skops and foreign objects raise many types
        raise ValueError(f"Cannot save this {type(estimator).__name__}: {error}.") from error
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def load(path: str | os.PathLike[str], *, trusted: Iterable[Any] | None = None) -> Any:
    """Read a model that :func:`save` wrote, in this release or an earlier one.

    No code from the file is run. The public classes of skeeg, scikit-learn's estimators and the
    layers of ``torch.nn`` are trusted; any other class or function is refused by name.

    Parameters
    ----------
    path : path
        The file.
    trusted : list of classes, functions or their names, optional
        What else the file may use. It can then call these with any arguments, so list only what
        you expect in it.

    Returns
    -------
    estimator : estimator
        The model. A network is on the CPU, and moves to its ``device`` when it is used.

    Raises
    ------
    TypeError
        If the file uses types that are not trusted.
    ValueError
        If the file is damaged, of another kind, or from a newer release.
    """
    trust, path = Trust(trusted), Path(path).expanduser()
    content = path.read_bytes()
    with _opening(path):
        header = _read_header(content)
    with _opening(path, header.get("skeeg")):
        if header["format"] > FORMAT:
            raise NewerModelError(f"file format {header['format']} (this one reads up to {FORMAT})")
        refused = [name for name in header["names"] if not trust.allows(name)]
        try:
            tree = _skops().loads(content, trusted=list(trust.given))
        except _skops().exceptions.UntrustedTypesFoundException:
            refused += set(_skops().get_untrusted_types(data=content)) - trust.given.keys()
        if not refused:
            return Decoder(trust).decode(tree)
    is_newer = header.get("skeeg") != skeeg.__version__
    upgrade = is_newer and any(name.startswith("skeeg.") for name in refused)
    raise TypeError(
        f"{path} uses types that are not trusted: {sorted(refused)}. If you know them and trust "
        "the file's source, pass them as load(path, trusted=[...])."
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


def _serialize(estimator: Any) -> bytes:
    encoder = Encoder()
    tree = encoder.encode(estimator)
    archive = io.BytesIO(_skops().dumps(tree, compression=zipfile.ZIP_DEFLATED))
    header = {"format": FORMAT, "skeeg": skeeg.__version__, "names": sorted(encoder.definitions)}
    with zipfile.ZipFile(archive, "a") as zipped:
        zipped.writestr(_HEADER, json.dumps(header, indent=2))
    content = archive.getvalue()
    foreign = _skops().get_untrusted_types(data=content)
    trust = Trust([*foreign, *encoder.definitions.values()])
    Decoder(trust).decode(_skops().loads(content, trusted=foreign))
    return content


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
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # a damaged archive can raise nearly any type
        raise ValueError(
            f"{path} is damaged, or is not a model file of skeeg ({type(error).__name__}: "
            f"{error}). Copy it again, or write it anew with skeeg.persistence.save."
        ) from error
