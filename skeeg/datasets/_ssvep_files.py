"""What the three SSVEP sets share: one MATLAB file a subject, of trials by block and class."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from skeeg._base.memory import allocate
from skeeg._base.messages import warn
from skeeg._base.params import check_real
from skeeg._base.typing import Array
from skeeg.datasets._bunch import make_bunch
from skeeg.datasets._download import Remote, Supplier
from skeeg.datasets._files import Folder, Key, as_folder, check_whole_mat, only_file, real_array
from skeeg.datasets._select import (
    Channels,
    SubjectNumbers,
    check_subjects,
    pick_channels,
    present_subjects,
)
from skeeg.datasets._skipped import skipped_files, warn_of_skipped

_FILE_NAME = r"s(\d+)\.mat"
_AXES = ("block", "class", "channel", "sample")


@dataclass(frozen=True)
class SSVEPSet:
    """The published facts of an SSVEP data set."""

    n_subjects: int
    sfreq: float
    onset: int
    ch_names: Sequence[str]
    default_channels: Sequence[str]
    frequencies: Array
    phases: Array
    #: The order of the stored array's axes, by the names in ``_AXES``.
    axes: tuple[str, ...]
    #: What a file holds, in words, for error messages.
    expected: str
    read: Callable[[Path, str], Any]
    flicker_seconds: Callable[[int], float]
    url: str
    #: The download that holds a subject, given the address of the data set.
    remote: Callable[[str, int], Remote]

    def load(
        self,
        folder: Folder,
        subjects: SubjectNumbers,
        duration: float,
        latency: float,
        channels: Channels,
        download: bool,
        mirror: str | None,
    ) -> Bunch:
        """Cut the window out of each subject's file in turn."""
        picks = pick_channels(channels, self.ch_names, self.default_channels)
        window = self._window(duration, latency)
        files = self._files(as_folder(folder), subjects, download, mirror)
        if short := [subject for subject in files if self.flicker_seconds(subject) < duration]:
            warn(
                f"duration={duration:g} outlasts the {self.flicker_seconds(short[0]):g} s of "
                f"flicker that subjects {short} saw, so their trials end without a stimulus."
            )
        parts = [self._cut(path, picks, window) for path in files.values()]

        n_classes = len(self.frequencies)
        n_blocks = np.array([len(part) for part in parts])
        X = allocate((n_blocks.sum(), *parts[0].shape[1:]), np.float64, name="the loader")
        np.concatenate(parts, out=X)
        return make_bunch(
            X.reshape(-1, *X.shape[2:]),
            np.tile(np.arange(n_classes), len(X)),
            np.repeat(list(files), n_blocks * n_classes),
            np.concatenate([np.arange(1, n + 1) for n in n_blocks]).repeat(n_classes),
            sfreq=self.sfreq,
            ch_names=[self.ch_names[pick] for pick in picks],
            frequencies=dict(enumerate(self.frequencies.tolist())),
            phases=dict(enumerate(self.phases.tolist())),
        )

    def _window(self, duration: float, latency: float) -> slice:
        latency = check_real("latency", latency, low=-self.onset / self.sfreq)
        duration = check_real("duration", duration, low=2 / self.sfreq)
        start = self.onset + round(latency * self.sfreq)
        return slice(start, start + round(duration * self.sfreq))

    def _files(
        self, folder: Path, subjects: SubjectNumbers, download: bool, mirror: str | None
    ) -> dict[int, Path]:
        published = range(1, self.n_subjects + 1)
        wanted = check_subjects(subjects, published)
        url = (mirror or self.url).rstrip("/")

        def remotes(missing: list[Key]) -> list[Remote]:
            return [self.remote(url, subject) for (subject,) in missing]

        if download:
            wanted = wanted or list(published)
        supplier = Supplier(
            _FILE_NAME, lambda path: check_whole_mat(path, self.expected), self._trials
        )
        keys = [(subject,) for subject in wanted or published]
        found = supplier.find(folder, keys, remotes if download else None, required=bool(wanted))
        skipped = skipped_files(folder, [found], "mat", wanted)
        present = [key[0] for key in found]
        chosen = present_subjects(wanted, present, folder, "S1.mat", skipped=skipped)
        warn_of_skipped(folder, skipped, "S1.mat")
        return {subject: only_file(found[subject,]) for subject in chosen}

    def _trials(self, path: Path) -> Array:
        """One subject's trials, as (n_blocks, n_classes, n_channels, n_times)."""
        stored = self.read(path, self.expected)
        if isinstance(stored, np.ndarray) and stored.ndim == 3:  # a single block loses its axis
            stored = np.expand_dims(stored, self.axes.index("block"))
        lengths = {"class": len(self.frequencies), "channel": len(self.ch_names)}
        stored = real_array(stored, [lengths.get(axis) for axis in self.axes], path, self.expected)
        return stored.transpose([self.axes.index(axis) for axis in _AXES])

    def _cut(self, path: Path, picks: list[int], window: slice) -> Array:
        trials = self._trials(path)
        if window.stop > trials.shape[-1]:
            raise ValueError(
                f"The window ends {(window.stop - self.onset) / self.sfreq:.3f} s after onset, but "
                f"the trials in {path} end {(trials.shape[-1] - self.onset) / self.sfreq:.3f} s "
                "after it. Shorten duration or latency, which are in seconds."
            )
        return trials[:, :, picks, window]
