"""What a worker does: fit one method on one fold, and score each test subject."""

import functools
import time
import traceback
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object

from skeeg._base.routing import subject_params
from skeeg._base.trials import take_trials
from skeeg._base.typing import Array, TrialsLike
from skeeg.model_selection._fingerprint import fingerprint
from skeeg.transfer import SubjectTransfer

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

    @functools.cached_property
    def subjects(self) -> Array:
        """The id of each trial's subject."""
        ids = np.fromiter(self.subject_ids, dtype=object)
        if {type(each) for each in ids} in ({int}, {str}):
            ids = np.array(self.subject_ids)
        return ids[self.subject_codes]

    def groups_for(self, cv: Any, rows: Array) -> Any:
        """The groups of ``rows`` as ``cv`` takes them: scikit-learn's splitters know one column."""
        if self.groups is None:
            return None
        lineage = {cls.__module__.partition(".")[0] for cls in type(cv).__mro__}
        if "sklearn" in lineage and "skeeg" not in lineage:
            if get_routing_for_object(cv).consumes("split", ["groups"]):
                mixed = self.subjects.dtype == object
                return (self.subject_codes if mixed else self.subjects)[rows]
            if type(cv).__module__.startswith("sklearn."):
                return None
        return take_trials(getattr(self.groups, "iloc", self.groups), rows)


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


class SharedFits:
    """A ``memory`` for SubjectTransfer that travels with the job, so no disk need be shared."""

    def __init__(self, models: dict[str, Any]) -> None:
        self.models = dict(models)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # the clones that a search makes share it too

    def cache(self, fit: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        def remembered(*args: Any, **kwargs: Any) -> Any:
            key = fingerprint(args, kwargs)
            if key not in self.models:
                self.models[key] = fit(*args, **kwargs)
            return self.models[key]

        return remembered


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
    memory, test = SharedFits(models), job.test.rows()
    owners = study.subject_codes[test]
    tests = [test[owners == code] for code in np.unique(owners)]
    rows, trace = [], ""
    try:
        estimator, fit_time = _fit(study, job, memory)
    except Exception as error:
        rows, trace = [failure(error) for _ in tests], traceback.format_exc()
    else:
        for own in tests:
            try:
                rows.append({"fit_time": fit_time, **_score(study, estimator, own)})
            except Exception as error:
                rows.append({"fit_time": fit_time, **failure(error)})
                trace = traceback.format_exc()
    is_new = return_models and len(memory.models) > len(models)
    return Outcome(rows, memory.models if is_new else {}, trace)


def failure(error: BaseException) -> Row:
    """The row that reports an error."""
    return {"error": f"{type(error).__name__}: {error}"}


def _fit(study: Study, job: Job, memory: SharedFits) -> tuple[Any, float]:
    estimator, train = clone(job.estimator), job.train.rows()
    for part in two_stage_parts(estimator) if job.sources_key else ():
        if part.memory is None:
            part.memory = memory
    params = {} if study.groups is None else subject_params(estimator, study.subjects[train])
    # A search that splits by group needs the groups of its own trials.
    inner_cv = estimator.get_params(deep=False).get("cv")
    if hasattr(inner_cv, "split") and get_routing_for_object(inner_cv).consumes(
        "split", ["groups"]
    ):
        params["groups"] = study.groups_for(inner_cv, train)
    X = take_trials(study.X, train)
    start = time.perf_counter()
    estimator.fit(X, study.y[train], **params)
    return estimator, time.perf_counter() - start


def _score(study: Study, estimator: Any, rows: Array) -> Row:
    scorer, X = check_scoring(estimator, study.scoring), take_trials(study.X, rows)
    start = time.perf_counter()
    scores = scorer(estimator, X, study.y[rows])
    elapsed = time.perf_counter() - start
    if not isinstance(scores, dict):
        scores = {study.scoring if isinstance(study.scoring, str) else "score": scores}
    if taken := [name for name in scores if name in NOT_SCORES]:
        raise ValueError(f"The results have columns {taken} already. Rename those scores.")
    return {name: float(score) for name, score in scores.items()} | {"predict_time": elapsed}
