"""The papers' protocols as cross-validators."""

import itertools
from abc import abstractmethod
from collections.abc import Hashable, Iterator
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from skeeg._base.groups import read_column, takes_groups
from skeeg._base.labels import encode_labels, require_classes
from skeeg._base.params import check_flag, check_int
from skeeg._base.selections import holds_selections
from skeeg._base.trials import count_trials
from skeeg._base.typing import Array, TrialsLike

Folds = Iterator[tuple[Array, Array]]


class _Protocol(BaseCrossValidator):
    __metadata_request__split: ClassVar = {"groups": True}

    @abstractmethod
    def _folds(self, X: TrialsLike, y: ArrayLike | None, groups: Any) -> Folds:
        """Generate the folds of this protocol."""

    def split(self, X: TrialsLike, y: ArrayLike | None = None, groups: Any = None) -> Folds:
        """Generate the folds.

        Parameters
        ----------
        X : array of shape (n_trials, ...), or mne.Epochs
            The trials; only their number is used.
        y : array of shape (n_trials,), optional
            Their labels.
        groups : array or DataFrame of length n_trials
            Subject ids; an array with the columns subject, block and task, as far as needed; or
            a DataFrame with columns of those names. In MOABB's metadata each run is a block.

        Yields
        ------
        train, test : ndarray
            The positions of the trials on each side.
        """
        return self._folds(X, y, groups)

    def get_n_splits(
        self, X: TrialsLike = None, y: ArrayLike | None = None, groups: Any = None
    ) -> int:
        """Count the folds.

        Parameters
        ----------
        X, y, groups
            As for :meth:`split`.

        Returns
        -------
        n_splits : int
            The number of folds.
        """
        return sum(1 for _ in self._folds(X, y, groups))


class ContiguousKFold(_Protocol):
    """K-fold on unbroken stretches of trials, with a gap around the test stretch.

    RSVP epochs overlap, so shuffled folds test on samples that were trained on. Trials must be
    in the order of recording. Given ``groups``, each subject's trials are cut separately, and
    every fold tests one stretch of each.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    gap : int, default=0
        The number of trials on either side of the test stretch to keep out of training. Use the
        epoch's length over the time between onsets: 10 for 1 s epochs at 10 Hz.

    Examples
    --------
    >>> for train, test in ContiguousKFold(3, gap=1).split(range(9)):
    ...     print(train, test)
    [4 5 6 7 8] [0 1 2]
    [0 1 7 8] [3 4 5]
    [0 1 2 3 4] [6 7 8]
    """

    def __init__(self, n_splits: int = 5, gap: int = 0) -> None:
        self.n_splits = n_splits
        self.gap = gap

    def get_n_splits(
        self, X: TrialsLike = None, y: ArrayLike | None = None, groups: Any = None
    ) -> int:
        """Return ``n_splits``, whatever the arguments."""
        return check_int("n_splits", self.n_splits, low=2)

    def _folds(self, X: TrialsLike, y: ArrayLike | None, groups: Any) -> Folds:
        n_splits, gap = self.get_n_splits(), check_int("gap", self.gap, low=0)
        if groups is None:
            owner = np.zeros(count_trials(X), dtype=int)
        else:
            owner = read_column(groups, "subject", X, needed_by="ContiguousKFold").codes
        recordings = [np.flatnonzero(owner == code) for code in np.unique(owner)]
        if (shortest := min(map(len, recordings))) < n_splits:
            raise ValueError(f"{shortest} trials cannot fill n_splits={n_splits}. Use fewer folds.")
        for fold in range(n_splits):
            train, test = np.ones(len(owner), dtype=bool), np.zeros(len(owner), dtype=bool)
            for rows in recordings:
                stretch = np.array_split(np.arange(len(rows)), n_splits)[fold]
                test[rows[stretch]] = True
                train[rows[max(0, stretch[0] - gap) : stretch[-1] + gap + 1]] = False
            if not train.any():
                raise ValueError(f"gap={gap} leaves no trial to train on. Use a smaller gap.")
            yield np.flatnonzero(train), np.flatnonzero(test)


class CalibrationSplit(_Protocol):
    """Take each subject in turn for the new one: calibrate on some trials, test on the rest.

    The training side holds the other subjects first and the calibration trials last, where
    ``SubjectTransfer(..., target="last")`` finds them. Give at most one of ``n_blocks``,
    ``n_trials`` and ``cv``; with none, one block calibrates. Calibration trials that lack one of
    the subject's classes are an error.

    Parameters
    ----------
    n_blocks : int, optional
        Calibrate on the subject's first blocks. Numbered blocks are ordered by number, others by
        first appearance.
    n_trials : int, optional
        Calibrate on the first trials of each class. Not for epochs that overlap.
    cv : cross-validator or int, optional
        Split the subject's trials with this; a splitter by group gets their blocks. An int stands
        for a :class:`ContiguousKFold`.
    sources : bool, default=True
        Whether to train on the other subjects too.
    rotate : bool, default=False
        Whether to repeat with each block in turn as the first, wrapping round, or with each
        further set of ``n_trials``.

    Examples
    --------
    >>> groups = [("a", 1), ("a", 2), ("a", 3), ("b", 1), ("b", 2)]
    >>> for train, test in CalibrationSplit(n_blocks=1).split(range(5), groups=groups):
    ...     print(train, test)
    [3 4 0] [1 2]
    [0 1 2 3] [4]
    """

    def __init__(
        self,
        n_blocks: int | None = None,
        *,
        n_trials: int | None = None,
        cv: Any = None,
        sources: bool = True,
        rotate: bool = False,
    ) -> None:
        self.n_blocks = n_blocks
        self.n_trials = n_trials
        self.cv = cv
        self.sources = sources
        self.rotate = rotate

    def _folds(self, X: TrialsLike, y: ArrayLike | None, groups: Any) -> Folds:
        self._check_params()
        subjects = read_column(groups, "subject", X, needed_by="CalibrationSplit")
        if self.sources and len(subjects.ids) < 2:
            raise ValueError("There is one subject, and so no sources. Pass sources=False.")
        n_trials = len(subjects.codes)
        classes, codes = (None, None) if y is None else encode_labels(y, n_trials)
        cv = ContiguousKFold(int(self.cv)) if isinstance(self.cv, Integral) else self.cv
        blocks = None
        if (cv is None and self.n_trials is None) or _splits_by_group(cv):
            blocks = read_column(groups, "block", X, needed_by="This CalibrationSplit").codes

        needs_classes = not holds_selections(X)  # one letter calibrates a speller for all
        for index, subject in enumerate(subjects.ids):
            rows = np.flatnonzero(subjects.codes == index)
            others = np.flatnonzero((subjects.codes != index) & self.sources)
            subject_codes, subject_blocks = (
                None if part is None else part[rows] for part in (codes, blocks)
            )
            if cv is not None:
                parts = cv.split(rows, subject_codes, subject_blocks)
            elif subject_blocks is not None:
                parts = self._by_blocks(subject_blocks, subject)
            else:
                parts = self._by_trials(subject_codes, subject)
            for calibration, test in parts:
                if classes is not None and subject_codes is not None and needs_classes:
                    seen, positions = np.unique(subject_codes, return_inverse=True)
                    trials = f"The calibration trials of subject {subject!r}"
                    require_classes(classes[seen], positions[calibration], trials)
                yield np.concatenate([others, rows[calibration]]), rows[test]

    def _check_params(self) -> None:
        if sum(size is not None for size in (self.n_blocks, self.n_trials, self.cv)) > 1:
            raise ValueError("Give only one of n_blocks, n_trials and cv.")
        if 0 in (self.n_blocks, self.n_trials):
            raise ValueError(
                "n_blocks and n_trials must be at least 1. For no calibration, use scikit-learn's "
                "LeaveOneGroupOut with groups=subjects."
            )
        check_flag("sources", self.sources)
        if check_flag("rotate", self.rotate) and self.cv is not None:
            raise ValueError("rotate goes with n_blocks or n_trials; cv already defines the folds.")

    def _by_blocks(self, blocks: Array, subject: Hashable) -> Folds:
        n_blocks = 1 if self.n_blocks is None else check_int("n_blocks", self.n_blocks)
        order = np.unique(blocks)
        if len(order) <= n_blocks:
            raise ValueError(
                f"Subject {subject!r} has {len(order)} blocks, so n_blocks={n_blocks} leaves none "
                "to test on. Use fewer blocks, or drop that subject."
            )
        for first in range(len(order) if self.rotate else 1):
            yield _sides(np.isin(blocks, np.roll(order, -first)[:n_blocks]))

    def _by_trials(self, codes: Array | None, subject: Hashable) -> Folds:
        n_trials = check_int("n_trials", self.n_trials)
        if codes is None:
            raise ValueError("n_trials counts per class, so CalibrationSplit needs y.")
        repeat = np.empty_like(codes)
        for code in np.unique(codes):
            repeat[codes == code] = np.arange(np.sum(codes == code))
        fewest = np.unique_counts(codes).counts.min()
        if fewest <= n_trials:
            raise ValueError(
                f"Subject {subject!r} has a class of {fewest} trials, so n_trials={n_trials} "
                "leaves none of it to test on. Use fewer trials, or drop that subject."
            )
        for turn in range(fewest // n_trials if self.rotate else 1):
            yield _sides(repeat // n_trials == turn)


class CrossTaskSplit(_Protocol):
    """Train on one task, or on all others, and test on another.

    Parameters
    ----------
    pool : bool, default=False
        Whether to train on all other tasks together. By default each ordered pair of tasks is a
        fold, ordered by training task.
    new_subjects : bool, default=False
        Whether to test each subject in a separate fold, without their trials of the training
        tasks. Use it for zero calibration where the same subjects did several tasks.

    Examples
    --------
    >>> groups = [(1, 1, "plane"), (2, 1, "plane"), (3, 1, "car")]
    >>> for train, test in CrossTaskSplit().split(range(3), groups=groups):
    ...     print(train, test)
    [0 1] [2]
    [2] [0 1]
    """

    def __init__(self, *, pool: bool = False, new_subjects: bool = False) -> None:
        self.pool = pool
        self.new_subjects = new_subjects

    def _folds(self, X: TrialsLike, y: ArrayLike | None, groups: Any) -> Folds:
        tasks = read_column(groups, "task", X, needed_by="CrossTaskSplit")
        if len(tasks.ids) < 2:
            raise ValueError(f"CrossTaskSplit needs two or more tasks; got {tasks.ids}.")
        members = [tasks.codes == index for index in range(len(tasks.ids))]
        pairs = list(itertools.permutations(members, 2))
        if check_flag("pool", self.pool):
            pairs = [(~test, test) for test in members]
        if check_flag("new_subjects", self.new_subjects):
            owner = read_column(groups, "subject", X, needed_by="CrossTaskSplit").codes
            pairs = [
                (train & (owner != subject), test & (owner == subject))
                for train, test in pairs
                for subject in np.unique(owner[test])
            ]
        for train, test in pairs:
            if not train.any():
                raise ValueError("A training task has only the test subject. Add other subjects.")
            yield np.flatnonzero(train), np.flatnonzero(test)


def _sides(calibration: Array) -> tuple[Array, Array]:
    return np.flatnonzero(calibration), np.flatnonzero(~calibration)


def _splits_by_group(cv: Any) -> bool:
    return takes_groups(cv) and not isinstance(cv, ContiguousKFold)
