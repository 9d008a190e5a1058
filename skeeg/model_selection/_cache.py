"""The folder in which a study keeps its finished folds and its pre-trained models."""

import json
import os
import pickle
from pathlib import Path
from typing import Any

import cloudpickle

from skeeg._base.atomic import replacing
from skeeg.model_selection._jobs import Row


class StudyCache:
    """One file a key. A damaged file counts as absent, and with no folder nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder is not None:
            # An unusable folder should fail now, not after the first hour of training.
            self.folder.mkdir(parents=True, exist_ok=True)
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
        if self.folder is not None:
            self._write(f"pretrained-{key}.pickle", cloudpickle.dumps(models))

    def _read(self, name: str) -> bytes:
        if self.folder is None or not (self.folder / name).exists():
            return b""
        return (self.folder / name).read_bytes()

    def _write(self, name: str, content: bytes) -> None:
        if self.folder is not None:
            with replacing(self.folder / name) as temporary:
                temporary.write_bytes(content)
