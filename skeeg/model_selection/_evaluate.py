"""Run several methods through one protocol."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from tqdm.auto import tqdm

from skeeg._base.fingerprint import environment, fingerprint
from skeeg._base.groups import Column, groups_for, read_column
from skeeg._base.labels import check_labels
from skeeg._base.messages import warn
from skeeg._base.parts import all_parts
from skeeg._base.trials import count_trials
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.weights import check_weights
from skeeg.model_selection._cache import StudyCache
from skeeg.model_selection._jobs import NOT_SCORES, Job, Row, Runs, Study, two_stage_parts
from skeeg.model_selection._schedule import run_jobs
from skeeg.transfer import SubjectTransfer

Folds = list[tuple[Runs, Runs]]


def evaluate(
    estimators: Mapping[str, Any] | Any,
    X: TrialsLike,
    y: ArrayLike,
    *,
    cv: Any,
    groups: Any = None,
    scoring: Any = None,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    cache: str | os.PathLike[str] | None = None,
    verbose: bool = True,
) -> pd.DataFrame:
    """Cross-validate several methods on the same folds, and score each test subject.

    Subject ids go to every estimator or step that takes ``subjects``, and a search inside a
    method splits by subject, or by block where a fold trains on one subject. A
    :class:`~skeeg.transfer.SubjectTransfer` pre-trains once for all folds with the same sources.
    A fold that fails draws a warning and gets NaN scores, and the others carry on.

    Parameters
    ----------
    estimators : dict of str to estimator
        The methods by name. They are cloned. A single estimator is named after its class.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The trials.
    y : array of shape (n_trials,)
        Their labels.
    cv : cross-validator, int, or iterable of (train, test)
        The protocol. scikit-learn's splitters by group get the subjects.
    groups : array or DataFrame of length n_trials, optional
        Subject ids, an array of (subject, block), or a DataFrame such as ``data.groups``. Without
        it, all trials are those of subject 1.
    scoring : str, callable, list or dict, optional
        As in :func:`sklearn.model_selection.cross_validate`. By default each estimator's ``score``.
    sample_weight : array of shape (n_trials,), optional
        The weight of each trial in training, where zero leaves it out. Scores are not weighted.
    n_jobs : int, optional
        The number of processes; -1 is one for each core. Inside ``joblib.parallel_config("dask")``,
        leave it out to use the whole cluster.
    cache : path, optional
        A folder that keeps each finished fold, so that a run resumes where it stopped. A change of
        parameters, data, scoring, your own code or a library's version starts afresh. If the disk
        fills up, the study goes on without it, with a warning.
    verbose : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    results : DataFrame
        A row for each method, fold and test subject, with the columns:

        - ``method``, ``subject`` and ``fold``, which counts from 0;
        - ``train_task`` and ``task``, if ``groups`` has tasks;
        - one for each score, by its name, or ``score`` if it has none;
        - ``fit_time``, the fold's seconds of fitting, without pre-training that was reused;
        - ``predict_time``, the seconds to predict and score the subject's trials;
        - ``error``, only if a fold failed.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> from skeeg.model_selection import CalibrationSplit
    >>> from skeeg.ssvep import ETRCA, FBCCA
    >>> data = make_ssvep(n_subjects=2, random_state=0)
    >>> methods = {"FBCCA": FBCCA(data.sfreq, data.frequencies), "eTRCA": ETRCA(data.sfreq)}
    >>> results = evaluate(methods, data.X, data.y, cv=CalibrationSplit(3, sources=False),
    ...                    groups=data.groups, scoring="accuracy", verbose=False)
    >>> results.columns.tolist()
    ['method', 'subject', 'fold', 'accuracy', 'fit_time', 'predict_time']
    """
    methods = _check_methods(estimators, scoring)
    study = _make_study(X, y, groups, scoring, sample_weight)
    store = StudyCache(cache)
    folds = _split(study, cv)
    _warn_of_wrong_targets(study, methods, folds)
    jobs = _plan(study, methods, folds, is_cached=cache is not None)

    finished = {job: rows for job in jobs if (rows := store.read_fold(job.key))}
    pending, tracebacks = [job for job in jobs if job not in finished], {}
    with tqdm(total=len(jobs), initial=len(finished), unit="fold", disable=not verbose) as bar:
        for job, outcome in run_jobs(study, pending, n_jobs, store):
            finished[job] = outcome.rows
            for category, message in outcome.warnings:
                warn(message, category)
            if outcome.traceback:
                tracebacks[job] = outcome.traceback
                bar.set_postfix(failed=len(tracebacks))
            else:
                store.write_fold(job.key, outcome.rows)
            bar.update()

    results = _tabulate(study, {job: finished[job] for job in jobs})
    if failed := [job for job in jobs if job in tracebacks]:
        _report(results, failed, tracebacks[failed[0]])
    return results


def _check_methods(estimators: Any, scoring: Any) -> dict[str, Any]:
    if hasattr(estimators, "fit"):
        estimators = {type(estimators).__name__: estimators}
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError(
            f"estimators must be a dict of names and estimators, such as {{'HDCA': HDCA()}}; got "
            f"{estimators!r}."
        )
    methods = {str(name): clone(estimator) for name, estimator in estimators.items()}
    if len(methods) < len(estimators):
        raise ValueError(f"The names {list(estimators)} are not distinct as text. Rename one.")
    for estimator in methods.values():
        check_scoring(estimator, scoring)
    return methods


def _make_study(X: TrialsLike, y: ArrayLike, groups: Any, scoring: Any, weights: Any) -> Study:
    labels = check_labels(y, count_trials(X))
    subjects = Column([1], np.zeros(len(labels), dtype=np.intp))
    if groups is not None:
        subjects = read_column(groups, "subject", X, needed_by="evaluate")
    scoring = sorted(scoring) if isinstance(scoring, set) else scoring
    return Study(
        X,
        labels,
        groups,
        subjects.ids,
        subjects.codes,
        scoring,
        check_weights(weights, len(labels)),
    )


def _split(study: Study, cv: Any) -> Folds:
    rows = np.arange(len(study.y))
    # Folds that are given outright need no groups.
    groups = groups_for(cv, study.groups) if hasattr(cv, "split") else None
    splits = check_cv(cv, study.y, classifier=True).split(study.X, study.y, groups)
    folds = []
    for fold, (train, test) in enumerate(splits):
        if not len(test) or not len(rows[test]):
            raise ValueError(f"Fold {fold} of cv has no test trials.")
        folds.append((Runs.of(rows[train]), Runs.of(rows[test])))
    if not folds:
        raise ValueError("cv gave no folds. If it is a generator, it may have been used up.")
    return folds


def _warn_of_wrong_targets(study: Study, methods: dict[str, Any], folds: Folds) -> None:
    """Warn if ``target="last"`` would name a source, and not a subject whom the fold tests."""
    names = [name for name, method in methods.items() if any(map(_takes_last, all_parts(method)))]
    if not names or "last" in study.subject_ids:
        return
    codes = study.subject_codes
    wrong = [
        fold
        for fold, (train, test) in enumerate(folds)
        if not np.isin(codes[study.weighted(train.rows())[-1:]], codes[test.rows()]).all()
    ]
    if wrong:
        warn(
            f"In the folds {wrong}, the last training trial is not a test subject's, so with "
            f"target='last' the methods {names} adapt to another subject. Use CalibrationSplit, "
            "with calibration trials whose weight is not zero, or leave SubjectTransfer out."
        )


def _takes_last(part: Any) -> bool:
    return isinstance(part, SubjectTransfer) and part.target == "last"


def _plan(study: Study, methods: dict[str, Any], folds: Folds, *, is_cached: bool) -> list[Job]:
    data = scoring = ""
    if is_cached:
        data = _key("the data", environment(), study.X, study.y, study.groups, study.sample_weight)
        scoring = _key("scoring", study.scoring)
    sources = [_sources(study, train.rows(), test.rows()) for train, test in folds]
    jobs = []
    for name, estimator in methods.items():
        method = _key(f"the method {name!r}", name, estimator) if is_cached else ""
        pretraining = _pretraining(estimator)
        for fold, (train, test) in enumerate(folds):
            key = fingerprint(data, scoring, method, *train, *test)
            shared = pretraining and fingerprint(data, pretraining, *sources[fold])
            jobs.append(Job(name, fold, estimator, train, test, key, shared))
    return jobs


def _key(what: str, *objects: Any) -> str:
    try:
        return fingerprint(*objects)
    except TypeError as error:
        raise ValueError(
            f"The cache could not tell when {what} changes: {error}. Remove that object, or leave "
            "cache out."
        ) from error


def _pretraining(estimator: Any) -> str | None:
    """A key for what the estimator pre-trains; None if there is nothing that can be shared."""
    parts = [part.estimator for part in two_stage_parts(estimator)]
    try:
        return fingerprint(parts) if parts else None
    except TypeError:
        return None


def _sources(study: Study, train: Array, test: Array) -> Runs:
    return Runs.of(train[~np.isin(study.subject_codes[train], study.subject_codes[test])])


def _tabulate(study: Study, finished: dict[Job, list[Row]]) -> pd.DataFrame:
    tasks = None
    if "task" in getattr(study.groups, "columns", ()):
        tasks = read_column(study.groups, "task", study.X, needed_by="evaluate")
    table = pd.DataFrame(
        {"method": job.method, "fold": job.fold, **labels, **row}
        for job, rows in finished.items()
        for labels, row in zip(_describe(study, job, tasks), rows, strict=True)
    )
    scores = [name for name in table if name not in NOT_SCORES]
    order = [*NOT_SCORES[:-3], *scores, *NOT_SCORES[-3:]]
    return table[[name for name in order if name in table]]


def _describe(study: Study, job: Job, tasks: Column | None) -> Iterator[Row]:
    """Who and what each of a job's rows is about."""
    test = job.test.rows()
    trained = {} if tasks is None else {"train_task": _task_names(tasks, job.train.rows())}
    for code in np.unique(study.subject_codes[test]):
        rows = test[study.subject_codes[test] == code]
        tested = {} if tasks is None else {"task": _task_names(tasks, rows)}
        yield {"subject": study.subject_ids[code], **trained, **tested}


def _task_names(tasks: Column, rows: Array) -> str:
    return "+".join(str(tasks.ids[code]) for code in np.unique(tasks.codes[rows]))


def _report(results: pd.DataFrame, failed: Sequence[Job], first_traceback: str) -> None:
    by_method: dict[str, list[int]] = {}
    for job in failed:
        by_method.setdefault(job.method, []).append(job.fold)
    if results["error"].notna().all():
        raise ValueError(f"Every fold failed. The first:\n{first_traceback}")
    warn(
        f"These folds failed, and have NaN scores and their cause in the column 'error': "
        f"{by_method}. The first:\n{first_traceback}",
        FitFailedWarning,
    )
