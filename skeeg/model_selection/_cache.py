"""The folder in which a study keeps its finished folds and its pre-trained models."""

import errno
import json
import os
import pickle
from pathlib import Path
from typing import Any

from skeeg._base.atomic import replacing
from skeeg._base.messages import warn
from skeeg.model_selection._jobs import Row
from skeeg.transfer._first_stage import pickled


class StudyCache:
    """One file a key. A damaged file counts as absent, and with no folder nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        self._has_warned = False
        if self.folder is None:
            return
        # An unusable folder should fail now, not after the first hour of training.
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            self._warn(error)
        else:
            if not os.access(self.folder, os.W_OK):
                raise PermissionError(f"Cannot write to the cache {self.folder}. Choose another.")

    def read_fold(self, key: str) -> list[Row] | None:
        """The scores and times of a finished fold, a row for each test subject."""
        try:
            return json.loads(self._read(f"fold-{key}.json"))
        except ValueError:
            return None

    def write_fold(self, key: str, rows: list[Row]) -> None:
        self._write(f"fold-{key}.json", json.dumps(rows).encode())

    def read_models(self, key: str) -> dict[str, Any]:
        """The models that were pre-trained on one set of sources."""
        try:
            return pickle.loads(self._read(f"pretrained-{key}.pickle"))
        except Exception:  # a damaged pickle can raise anything
            return {}

    def write_models(self, key: str, models: dict[str, Any]) -> None:
        if self.folder is None:
            return
        try:
            content = pickled(models)
        except Exception as error:  # foreign objects refuse in many ways
            warn(f"A pre-trained model cannot be cached: {error}")
        else:
            self._write(f"pretrained-{key}.pickle", content)

    def _read(self, name: str) -> bytes:
        try:
            return b"" if self.folder is None else (self.folder / name).read_bytes()
        except OSError:
            return b""

    def _write(self, name: str, content: bytes) -> None:
        if self.folder is None:
            return
        try:
            with replacing(self.folder / name) as temporary:
                temporary.write_bytes(content)
        except OSError as error:
            self._warn(error)

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            warn(
                f"Cannot write to the cache {self.folder} ({error.strerror or error}). The study "
                "goes on in memory, but another run will repeat the folds that were not kept. "
                "Free some space there, or choose another folder."
            )
        self._has_warned = True
