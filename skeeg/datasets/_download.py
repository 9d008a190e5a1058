"""Fetch and unpack published files. Nothing here runs unless the caller asks to download."""

import hashlib
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from skeeg._base.atomic import replacing
from skeeg.datasets._files import find_files, name_key, reading

_TIMEOUT_SECONDS = 60


class Remote(NamedTuple):
    """A file under a data set's address, with the checksum that was published for it."""

    name: str
    sha256: str | None = None
    git_blob: str | None = None


def archive_name(subject: int, n_subjects: int, suffix: str) -> str:
    """Tsinghua packs subjects by tens: S1-S10, S11-S20 and so on."""
    first = (subject - 1) // 10 * 10 + 1
    return f"S{first}-S{min(first + 9, n_subjects)}{suffix}"


def fetch(url: str, remotes: Iterable[Remote], folder: Path, pattern: str = "") -> None:
    """Download files into ``folder``. From an archive, keep the members that match ``pattern``."""
    folder.mkdir(parents=True, exist_ok=True)
    for remote in dict.fromkeys(remotes):
        # Until it has passed its checks, a download stays where no loader looks.
        with tempfile.TemporaryDirectory(prefix=".download-", dir=folder) as staging:
            path = _retrieve(f"{url.rstrip('/')}/{remote.name}", remote, Path(staging))
            if path.name.endswith((".zip", ".tar.gz")):
                _unpack(path, folder, pattern)
            else:
                path.replace(folder / path.name)


def _retrieve(address: str, remote: Remote, staging: Path) -> Path:
    import pooch

    name = PurePosixPath(remote.name).name
    downloader = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT_SECONDS)
    try:
        path = Path(pooch.retrieve(address, remote.sha256, name, staging, downloader=downloader))
        if remote.git_blob and (found := _git_blob_id(path)) != remote.git_blob:
            raise ValueError(f"Its checksum is {found}, not the published {remote.git_blob}.")
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download {address}: {error} Nothing of it was kept. Try again, pass "
            f"mirror=... with another address, or put the file in {staging.parent} by hand."
        ) from error
    return path


def _git_blob_id(path: Path) -> str:
    content = path.read_bytes()
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def _unpack(archive: Path, folder: Path, pattern: str) -> None:
    present = find_files(folder, pattern)
    with reading(Path(archive.name), "an archive of recordings"):
        for member, content in _members(archive):
            # Only the last part of a member's path is used, so none can land outside the folder.
            name = PurePosixPath(member.replace("\\", "/")).name
            key = name_key(name, pattern)
            if key is not None and key not in present:
                with replacing(folder / name) as temporary, temporary.open("wb") as file:
                    shutil.copyfileobj(content, file)


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """The name and content of each regular file; links and devices are left out."""
    if archive.suffix == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            for info in zipped.infolist():
                if not info.is_dir():
                    with zipped.open(info) as content:
                        yield info.filename, content
    else:
        with tarfile.open(archive) as tarred:
            for member in tarred:
                if member.isfile() and (stream := tarred.extractfile(member)):
                    yield member.name, stream
