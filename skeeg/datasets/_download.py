"""Bring missing recordings into a folder: from archives there or, if asked, from a server."""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from filelock import FileLock

from skeeg._base.messages import warn
from skeeg.datasets._archives import find_archives, is_archive, unpack
from skeeg.datasets._files import Key, UnexpectedFileError, find_files, name_key
from skeeg.datasets._http import is_web_page, transfer

Check = Callable[[Path], object]


class Remote(NamedTuple):
    """A file's address, and the checksum that was published for it."""

    address: str
    checksum: str | None = None
    #: A name that hashlib knows, or "git" for the id of a git object.
    algorithm: str = "sha256"
    #: Whether another checksum is an error. If not, a file that opens is kept, with a warning.
    strict: bool = True

    @property
    def name(self) -> str:
        """The name of the file."""
        return PurePosixPath(self.address).name


@dataclass(frozen=True)
class Supplier:
    """How a data set's recordings are named and checked. The checks raise UnexpectedFileError."""

    pattern: str
    #: A quick test that a file is of the right format and not cut off.
    check_whole: Check
    #: A test that it holds a recording of this data set.
    check_content: Check

    def find(
        self,
        folder: Path,
        wanted: Collection[Key],
        remotes: Callable[[list[Key]], Iterable[Remote]] | None,
        *,
        required: bool,
    ) -> dict[Key, list[Path]]:
        """The recordings in ``folder``, once as many as possible of ``wanted`` are among them.

        ``remotes`` gives the downloads for missing keys; with None, nothing is downloaded.
        ``required`` says that the caller cannot do without any of ``wanted``.
        """
        found = find_files(folder, self.pattern)
        required = required or not found

        def missing() -> list[Key]:
            return self._missing(folder, wanted, or_damaged=remotes is not None)

        for archive in list(find_archives(folder, self.pattern, missing(), any_name=required)):
            try:
                with _staging(folder) as staging:
                    if keys := missing():
                        self._unpack(archive, staging, folder, keys)
            except (OSError, UnexpectedFileError) as error:
                message = f"Could not unpack {archive} into {folder}. {error}"
                if required and remotes is None:
                    raise FileNotFoundError(message) from error
                warn(message)

        if remotes is not None and missing():
            with _staging(folder) as staging:
                keys = missing()  # another process may have been downloading them
                for remote in dict.fromkeys(remotes(keys) if keys else ()):
                    _retrieve(remote, staging, lambda path: self._accept(path, folder, keys))
        return find_files(folder, self.pattern)

    def _missing(self, folder: Path, wanted: Collection[Key], *, or_damaged: bool) -> list[Key]:
        found = find_files(folder, self.pattern)
        return [
            key
            for key in wanted
            if key not in found or (or_damaged and not any(map(self._is_whole, found[key])))
        ]

    def _is_whole(self, path: Path) -> bool:
        try:
            self.check_whole(path)
        except UnexpectedFileError:
            return False
        return True

    def _accept(self, path: Path, folder: Path, wanted: Collection[Key]) -> None:
        if is_archive(path.name):
            self._unpack(path, path.parent, folder, wanted)
        elif (key := name_key(path.name, self.pattern)) is not None:
            self._move_in({key: path}, folder, wanted)

    def _unpack(self, archive: Path, staging: Path, folder: Path, wanted: Collection[Key]) -> None:
        target = staging / "unpacked"
        target.mkdir(exist_ok=True)
        try:
            present = find_files(folder, self.pattern).keys() - set(wanted)
            self._move_in(unpack(archive, target, self.pattern, present), folder, wanted)
        finally:
            shutil.rmtree(target)

    def _move_in(self, files: dict[Key, Path], folder: Path, wanted: Collection[Key]) -> None:
        for key in files.keys() & set(wanted):
            self.check_whole(files[key])
            self.check_content(files[key])
        found = find_files(folder, self.pattern)
        for key, path in files.items():
            for damaged in found.get(key, ()):
                _set_aside(damaged)
            path.replace(folder / path.name)


def fetch(remote: Remote, folder: Path) -> Path:
    """Download a file that is not a recording into ``folder``."""
    with _staging(folder) as staging:
        _retrieve(remote, staging, lambda path: path.replace(folder / remote.name))
    return folder / remote.name


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A place where no loader looks, for one process at a time. It stays only if it is in use."""
    folder.mkdir(parents=True, exist_ok=True)
    staging, lock = folder / ".download", folder / ".download.lock"
    with FileLock(lock):
        staging.mkdir(exist_ok=True)
        try:
            yield staging
        finally:
            for remove in (staging.rmdir, lock.unlink):
                with contextlib.suppress(OSError):
                    remove()


def _retrieve(remote: Remote, staging: Path, accept: Check) -> None:
    """Download a file and hand it to ``accept``, which raises ValueError if it is faulty."""
    path = staging / remote.name
    try:
        for is_last in (False, True):
            came_whole = transfer(remote.address, path)
            try:
                mismatch = _checksum_mismatch(path, remote)
                if mismatch and (remote.strict or not (came_whole or is_last)):
                    raise ValueError(mismatch)
                accept(path)
            except ValueError:
                path.unlink()
                if came_whole or is_last:
                    raise
            else:
                path.unlink(missing_ok=True)
                if mismatch:
                    warn(
                        f"{remote.address}: {mismatch} It opens as a recording, and is kept. "
                        "Unless the mirror's files were saved anew, delete it and try again."
                    )
                return
    except (OSError, ValueError) as error:
        kept = f"The next call goes on from {path}." if path.exists() else "Nothing of it was kept."
        cause = error.fault if isinstance(error, UnexpectedFileError) else error
        raise OSError(
            f"Could not download {remote.address}: {cause} {kept} Try again, pass mirror=... with "
            f"another address, or put the file in {staging.parent} by hand."
        ) from error


def _checksum_mismatch(path: Path, remote: Remote) -> str:
    if remote.checksum is None:
        return ""
    found = _git_blob_id(path) if remote.algorithm == "git" else _digest(path, remote.algorithm)
    if found == remote.checksum.lower():
        return ""
    return f"{remote.algorithm.upper()} checksum {found} is not the published {remote.checksum}."


def _git_blob_id(path: Path) -> str:
    return _digest(path, "sha1", b"blob %d\0" % path.stat().st_size)


def _digest(path: Path, algorithm: str, prefix: bytes = b"") -> str:
    hasher = hashlib.new(algorithm, prefix, usedforsecurity=False)
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hasher).hexdigest()


def _set_aside(damaged: Path) -> None:
    """Make room for a sound copy. What may hold data is kept, under a name that is not loaded."""
    with damaged.open("rb") as file:
        start = file.read(1024)
    if not start or is_web_page(start):
        damaged.unlink()
        return
    kept = damaged.replace(damaged.with_name(f".{damaged.name}.damaged"))
    warn(
        f"{damaged} was cut off or in another format, and has been replaced. The old file is now "
        f"{kept.name}."
    )
