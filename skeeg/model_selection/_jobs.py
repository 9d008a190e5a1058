"""What a worker does: fit one method on one fold, and score each test subject."""

import functools
import time
import traceback
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import check_scoring

from skeeg._base.groups import Column, take_rows
from skeeg._base.meta import trials_for
from skeeg._base.subset import read_selected, select_trials
from skeeg._base.typing import Array, TrialsLike
from skeeg.transfer import SubjectTransfer
from skeeg.transfer._first_stage import SharedFits
from skeeg.transfer._routing import fit_routed

Row: TypeAlias = dict[str, Any]

NOT_SCORES = (
    "method",
    "subject",
    "fold",
    "train_task",
    "task",
    "fit_time",
    "predict_time",
    "error",
)


class Runs(NamedTuple):
    """Trial positions as runs of consecutive ones. A large study's folds would take gigabytes."""

    starts: Array
    lengths: Array

    @classmethod
    def of(cls, rows: Array) -> Self:
        firsts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        return cls(rows[firsts], np.diff(firsts, append=len(rows)))

    def rows(self) -> Array:
        shifts = self.starts - (self.lengths.cumsum() - self.lengths)
        return np.arange(self.lengths.sum()) + shifts.repeat(self.lengths)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What all jobs share, and each worker is sent once."""

    X: TrialsLike
    y: Array
    groups: Any
    subject_ids: list[Hashable]
    subject_codes: Array
    scoring: Any
    sample_weight: Array | None = None

    @functools.cached_property
    def subjects(self) -> Array:
        """The id of each trial's subject."""
        return Column(self.subject_ids, self.subject_codes).values()

    def weighted(self, rows: Array) -> Array:
        """Those of the trial positions ``rows`` whose weight is not zero."""
        return rows if self.sample_weight is None else rows[self.sample_weight[rows] > 0]


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """One method on one fold."""

    method: str
    fold: int
    estimator: Any
    train: Runs
    test: Runs
    key: str
    #: Equal for jobs that would pre-train the same models; None if there is no pre-training.
    sources_key: str | None


class Outcome(NamedTuple):
    """A row for each test subject, in the order of their codes, and any new pre-trained models."""

    rows: list[Row]
    models: dict[str, Any]
    traceback: str = ""
    #: The category and text of each warning, if the job ran in another process.
    warnings: tuple[tuple[type[Warning], str], ...] = ()


def two_stage_parts(estimator: Any) -> list[SubjectTransfer]:
    """The parts of an estimator that pre-train when it is fitted."""
    return [
        part
        for part in (estimator, *estimator.get_params().values())
        if isinstance(part, SubjectTransfer)
        and not isinstance(part.estimator, FrozenEstimator)
        and not part.__sklearn_is_fitted__()
    ]


def run_job(study: Study, job: Job, models: dict[str, Any], return_models: bool) -> Outcome:
    """Run a job with the ``models`` pre-trained so far. A failure is returned, not raised."""
    memory, test = SharedFits(models, study.X), job.test.rows()
    owners = study.subject_codes[test]
    tests = [test[owners == code] for code in np.unique(owners)]
    rows, trace = [], ""
    try:
        estimator, fit_time = _fit(study, job, memory)
    except Exception as error:
        rows, trace = [failure(error) for _ in tests], traceback.format_exc()
    else:
        for trials in tests:
            try:
                rows.append({"fit_time": fit_time, **_score(study, estimator, trials)})
            except Exception as error:
                rows.append({"fit_time": fit_time, **failure(error)})
                trace = traceback.format_exc()
    is_new = return_models and len(memory.models) > len(models)
    return Outcome(rows, memory.models if is_new else {}, trace)


def failure(error: BaseException) -> Row:
    """The row that reports an error."""
    return {"error": f"{type(error).__name__}: {error}"}


def _fit(study: Study, job: Job, memory: SharedFits) -> tuple[Any, float]:
    estimator, train = clone(job.estimator), study.weighted(job.train.rows())
    for part in two_stage_parts(estimator) if job.sources_key else ():
        if part.memory is None:
            part.memory = memory
    subjects = None if study.groups is None else study.subjects
    metadata = {"subjects": subjects, "sample_weight": study.sample_weight, "groups": study.groups}
    metadata = {name: take_rows(values, train) for name, values in metadata.items()}
    X = select_trials(study.X, train)
    start = time.perf_counter()
    fit_routed(estimator, X, study.y[train], **metadata)
    return estimator, time.perf_counter() - start


def _score(study: Study, estimator: Any, rows: Array) -> Row:
    scorer, X = check_scoring(estimator, study.scoring), select_trials(study.X, rows)
    # A scorer of the user's may look at the trials itself.
    named = study.scoring.values() if isinstance(study.scoring, dict) else [study.scoring]
    X = read_selected(X) if any(map(callable, named)) else trials_for(estimator, X)
    start = time.perf_counter()
    # There is nothing to route, and under routing a Pipeline that ends in a wrapper cannot score.
    with config_context(enable_metadata_routing=False):
        scores = scorer(estimator, X, study.y[rows])
    elapsed = time.perf_counter() - start
    if not isinstance(scores, dict):
        scores = {study.scoring if isinstance(study.scoring, str) else "score": scores}
    if taken := [name for name in scores if name in NOT_SCORES]:
        raise ValueError(f"The results have columns {taken} already. Rename those scores.")
    return {name: float(score) for name, score in scores.items()} | {"predict_time": elapsed}
