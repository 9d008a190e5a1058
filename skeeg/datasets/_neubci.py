"""The NeuBCI Target Retrieval RSVP data set, with its stimulus images."""

import functools
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skeeg._base.memory import batches
from skeeg._base.messages import warn
from skeeg._base.paired import PairedTrials
from skeeg._base.params import check_option, check_real
from skeeg._base.typing import Array
from skeeg.datasets._bunch import make_bunch
from skeeg.datasets._files import (
    Folder,
    Key,
    UnexpectedFileError,
    as_folder,
    entry,
    name_key,
    only_file,
    real_array,
    walk,
)
from skeeg.datasets._select import (
    Channels,
    SubjectNumbers,
    check_subjects,
    distinct_list,
    pick_channels,
    present_subjects,
)
from skeeg.datasets._skipped import skipped_files, warn_of_skipped
from skeeg.datasets._store import Part, join_parts
from skeeg.datasets._stored_arrays import StoredImages, array_shapes, read_array

_SFREQ = 250.0
_N_BLOCKS = {"plane": 10, "car": 5, "people": 10}
# The order of the electrodes is not published, so no scalp position is claimed for any.
_CHANNELS = tuple(f"EEG {number:03}" for number in range(1, 65))
_EEG_NAME, _IMAGE_NAME = r"s(\d+)\.npz", r"s(\d+)_([12])\.(?:npz|mat)"
_EEG_KEYS, _LABEL_KEYS = ("Data1", "data"), ("label1", "label")
_EXPECTED = (
    "a NeuBCI .npz file with 'Data1' or 'data' of shape (n_trials, 64, n_samples), and 'label1' "
    "or 'label' with a 0 or 1 for each trial"
)
_BY_HAND = "or fetch the data set from https://doi.org/10.57760/sciencedb.14812 and unpack it"


def load_neubci(
    folder: Folder,
    subjects: SubjectNumbers = None,
    *,
    tasks: str | Sequence[str] | None = None,
    channels: Channels = None,
    tmin: float = 0.0,
    tmax: float = 1.0,
    standardize: bool = True,
    images: bool = False,
    cache: Folder | None = None,
) -> Bunch:
    """Load NeuBCI Target Retrieval: RSVP searches for planes, cars and people, by 71 subjects.

    The files hold filtered one-second trials at 250 Hz, about 0.9 GB a subject. They have no block
    ids, so blocks are equal consecutive parts: ten, or five for cars. A file that is sorted by
    class is cut class by class. No direct address is known, so there is no ``download``.

    Parameters
    ----------
    folder : path
        Holds the folders ``Plane``, ``Car`` and ``People``, or is one of them. Each has files such
        as ``EEG/S1.npz``, ``Image/S1_1.npz`` and ``Image/S1_2.npz``. A folder's name may have
        other words too, as in ``Task_plane``. Folders above ``folder`` are not considered.
    subjects : int or list of int, optional
        Numbers from 1, taken from every task. By default all in the folder.
    tasks : str or list of str, optional
        Among ``"plane"``, ``"car"`` and ``"people"``. By default all in the folder. If no
        folder is named for a task, give the one task that the files are from.
    channels : list of int, optional
        Positions among the 64, whose names are not published. By default all.
    tmin, tmax : float, default=0.0 and 1.0
        The window, in seconds from each image's onset.
    standardize : bool, default=True
        Whether to z-score each channel of each trial, as the papers on this data set do.
    images : bool, default=False
        Whether ``X`` also carries each trial's image, with the task as its prompt, like the result
        of :func:`pair_with_images`. Images are read when they are used.
    cache : path, optional
        As in :func:`load_tsinghua_rsvp`.

    Returns
    -------
    data : Bunch
        As from :func:`load_tsinghua_rsvp`, with ``tasks`` and without ``onsets``. The tasks have
        different subjects, so with several the ids are text such as ``"plane-1"``.

    References
    ----------
    NeuBCI Target Retrieval RSVP-EEG Dataset. Science Data Bank. doi:10.57760/sciencedb.14812

    Examples
    --------
    >>> data = load_neubci("~/eeg/neubci", tasks=["plane", "car"], images=True)  # doctest: +SKIP
    """
    folder, wanted = as_folder(folder), check_subjects(subjects, range(1, 32))
    picks = pick_channels(channels, _CHANNELS, _CHANNELS)
    start = round(check_real("tmin", tmin) * _SFREQ)
    window = slice(start, round(check_real("tmax", tmax, low=tmin + 2 / _SFREQ) * _SFREQ))
    if tasks is not None:
        named = [str(task).lower() for task in distinct_list("tasks", tasks)]
        tasks = [check_option("tasks", task, _N_BLOCKS) for task in distinct_list("tasks", named)]
    found, image_files = _find_files(folder, tasks[0] if tasks and len(tasks) == 1 else None)
    tasks = tasks or [task for task in _N_BLOCKS if any(key[0] == task for key in found)]
    tasks = tasks or ["plane"]
    skipped = skipped_files(folder, [found, image_files], "npz|mat", wanted)
    remedy = _BY_HAND if found else f"pass tasks=... if no folder is named for the task, {_BY_HAND}"

    parts = {}
    for task in tasks:
        present = [number for name, number in found if name == task]
        for number in present_subjects(wanted, present, folder, _example(task), remedy, skipped):
            path = only_file(found[task, number])
            table = _table(path, _N_BLOCKS[task], window)
            table = table.assign(subject=f"{task}-{number}" if tasks[1:] else number, task=task)
            read = functools.partial(_read, path, picks, window, standardize)
            parts[task, number] = Part(path, table, read)

    warn_of_skipped(folder, skipped, _example(tasks[0]))
    pictures = _find_images(folder, image_files, parts) if images else None
    times = np.arange(window.start, window.stop) / _SFREQ
    settings = (picks, window.start, window.stop, standardize)
    X, table = join_parts(list(parts.values()), (len(picks), len(times)), cache, settings)
    return make_bunch(
        X if pictures is None else PairedTrials(X, *pictures, np.array(table["task"], dtype=str)),
        table["label"],
        table["subject"],
        table["block"],
        tasks=table["task"],
        sfreq=_SFREQ,
        ch_names=[_CHANNELS[pick] for pick in picks],
        times=times,
    )


def _example(task: str) -> str:
    return f"{task.title()}/EEG/S1.npz"


def _find_files(folder: Path, stated_task: str | None) -> list[dict[Key, list[Path]]]:
    """The files of EEG and those of images, each keyed first by its task."""
    root = Path(os.path.abspath(folder))  # noqa: PTH100 (a link keeps its name)
    # The published folder EEG has no meaning but as a part of its task's.
    top = root.parent.name if root.name.lower() == "eeg" else root.name
    homes = {
        path: _task_folder([top, *path.relative_to(folder).parts[:-1]])
        for path in walk(folder)
        if name_key(path.name, _EEG_NAME) or name_key(path.name, _IMAGE_NAME)
    }
    if homes and not any(homes.values()):
        home = stated_task or _task_folder([root.parent.name])
        if home and not stated_task:  # release 0.1.0 loaded folders such as Plane/raw
            warn(f"The task is taken from the folder {root.parent}. Pass tasks=... to state it.")
        homes = dict.fromkeys(homes, home)
    return [_by_task(homes, pattern) for pattern in (_EEG_NAME, _IMAGE_NAME)]


def _task_folder(names: list[str]) -> str:
    """The last of the folders' names that names a task, unless it names several."""
    nearest = next(filter(_tasks_in, reversed(names)), "")
    return nearest if len(_tasks_in(nearest)) == 1 else ""


def _tasks_in(name: str) -> set[str]:
    words = (word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name))
    return {word.removeprefix("task").removesuffix("s") for word in words} & _N_BLOCKS.keys()


def _by_task(homes: dict[Path, str], pattern: str) -> dict[Key, list[Path]]:
    found: dict[Key, list[Path]] = {}
    for path, home in homes.items():
        if home and (key := name_key(path.name, pattern)):
            found.setdefault((*_tasks_in(home), *key), []).append(path)
    # The folder Plane is the one meant, if there is also a plane_backup.
    return {
        key: [path for path in paths if homes[path].lower() == key[0]] or paths
        for key, paths in found.items()
    }


def _table(path: Path, n_blocks: int, window: slice) -> pd.DataFrame:
    shapes = array_shapes(path, _EXPECTED)
    shape = entry(shapes, _EEG_KEYS, path, _EXPECTED)
    labels = read_array(path, _key(path, _LABEL_KEYS), _EXPECTED).ravel()
    if len(shape) != 3 or shape[:2] != (len(labels), 64):
        raise UnexpectedFileError(path, _EXPECTED, f"it holds {shapes}")
    if not np.isin(labels, (0, 1)).all():
        raise UnexpectedFileError(path, _EXPECTED, f"its labels are {np.unique(labels).tolist()}")
    if window.stop > shape[2]:
        raise ValueError(f"The trials in {path} last {shape[2] / _SFREQ:g} s. Lower tmax.")

    table = pd.DataFrame({"label": labels.astype(int)})
    table["block"] = table.index * n_blocks // len(table) + 1
    if table.groupby("block")["label"].nunique().min() < 2:  # not in the order of time
        by_class = table.groupby("label")["label"]
        table["block"] = by_class.cumcount() * n_blocks // by_class.transform("size") + 1
    return table


def _key(path: Path, names: Sequence[str]) -> str:
    return entry({name: name for name in array_shapes(path, _EXPECTED)}, names, path, _EXPECTED)


def _read(path: Path, picks: list[int], window: slice, standardize: bool) -> Array:
    stored = read_array(path, _key(path, _EEG_KEYS), _EXPECTED)
    stored = real_array(stored, (None, 64, None), path, _EXPECTED)
    trials = np.empty((len(stored), len(picks), window.stop - window.start), np.float32)
    for rows in batches(len(trials), trials[0].size):
        batch = stored[rows, picks, window].astype(np.float64)
        if standardize:
            batch -= batch[..., :1].copy()  # leaves a flat channel exactly zero
            batch -= batch.mean(axis=-1, keepdims=True)
            spread = batch.std(axis=-1, keepdims=True)
            np.divide(batch, spread, out=batch, where=spread > 0)
        trials[rows] = batch
    return trials


def _find_images(
    folder: Path, found: dict[Key, list[Path]], parts: dict[tuple[str, int], Part]
) -> tuple[StoredImages, Array]:
    """All images, and the position among them of each trial's."""
    keys = [(*key, half) for key in parts for half in (1, 2)]
    for task, number, half in keys:
        if (task, number, half) not in found:
            raise FileNotFoundError(
                f"{folder} has no {task.title()}/Image/S{number}_{half}.npz. Pass images=False, "
                f"{_BY_HAND}."
            )
    images = StoredImages([only_file(found[key]) for key in keys])
    order, start = [], 0
    for part, halves in zip(parts.values(), np.reshape(images.counts, (-1, 2)), strict=True):
        order.append(start + _image_order(part, halves.tolist()))
        start += halves.sum()
    return images, np.concatenate(order)


def _image_order(part: Part, halves: list[int]) -> Array:
    """The two files hold a class each if their sizes say so, and else the trials in order."""
    labels = part.table["label"].to_numpy()
    if sum(halves) != len(labels):
        expected = f"{sum(halves)} trials, as its two image files have {halves} images"
        raise UnexpectedFileError(part.path, expected, f"it has {len(labels)}")
    first = [label for label in (0, 1) if (labels == label).sum() == halves[0]]
    if len(first) != 1:
        return np.arange(len(labels))
    return np.argsort(np.argsort(labels != first[0], kind="stable"))
