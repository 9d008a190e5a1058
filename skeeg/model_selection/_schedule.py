"""Order a study's jobs so that each model is pre-trained once, and run them through joblib."""

import contextlib
import inspect
import multiprocessing
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

import joblib
import numpy as np
import psutil
from joblib.externals.loky import get_reusable_executor
from sklearn.utils.parallel import Parallel, delayed

from skeeg._base.fingerprint import user_files
from skeeg.model_selection._cache import StudyCache
from skeeg.model_selection._jobs import Job, Outcome, Study, failure, run_job

# More would hold more models in memory; fewer would leave workers idle at the end of each wave.
_MODELS_PER_WORKER = 4


class _Task(NamedTuple):
    job: Job
    models: dict[str, Any]
    #: The jobs that wait for this one's pre-training.
    waiting: Sequence[Job] = ()


def run_jobs(
    study: Study, jobs: Sequence[Job], n_jobs: int | None, cache: StudyCache
) -> Iterator[tuple[Job, Outcome]]:
    """Yield each job as it finishes.

    Of the jobs with the same sources, one goes ahead and brings back its pre-trained models. The
    others get them in the next wave, where their short runs fill the gaps between long ones.
    """
    if not jobs:
        return
    families: dict[str, list[Job]] = {}
    for job in jobs:
        if job.sources_key is not None:
            families.setdefault(job.sources_key, []).append(job)
    ready = [_Task(job, {}) for job in jobs if job.sources_key is None]
    n_workers = joblib.effective_n_jobs(n_jobs)
    if n_workers > 1 and cache.folder is not None:
        _retire_outdated_workers(
            study.scoring, *{job.method: job.estimator for job in jobs}.values()
        )

    with _on_workers(study) as shared:
        while families or ready:
            keys = list(families)[: _MODELS_PER_WORKER * n_workers if n_workers > 1 else 1]
            ahead = [_lead(families.pop(key), cache.read_models(key)) for key in keys]
            wave, ready = (ahead + ready if n_workers > 1 else ready + ahead), []
            for task, outcome in _run_wave(study, shared, wave, n_jobs, cache.folder is not None):
                yield task.job, outcome
                if outcome.models:
                    cache.write_models(str(task.job.sources_key), outcome.models)
                ready += [_Task(job, outcome.models or task.models) for job in task.waiting]


def _retire_outdated_workers(*objects: Any) -> None:
    """joblib reuses its workers. Those older than an edit would fill the cache from old code."""
    edited = max((path.stat().st_mtime for path in user_files(*objects)), default=0.0)
    workers = [each for each in multiprocessing.active_children() if each.name.startswith("Loky")]
    with contextlib.suppress(psutil.NoSuchProcess):
        # The system states when a process began only to about a second.
        if any(psutil.Process(each.pid).create_time() < edited + 2 for each in workers):
            get_reusable_executor(reuse=True).shutdown()


def _lead(family: list[Job], models: dict[str, Any]) -> _Task:
    return _Task(family[0], models, family[1:])


@contextlib.contextmanager
def _on_workers(study: Study) -> Iterator[Any]:
    """The study, or under Dask a handle to the copy that every worker holds.

    joblib alone would send it to one worker, with whose death it would be lost.
    """
    client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    if client is None or not hasattr(client, "scatter"):
        yield study
        return
    with contextlib.ExitStack() as cleanup:
        # Dask's active memory manager would drop the copy of any worker that is idle for a moment.
        if client.amm.running():
            client.amm.stop()
            cleanup.callback(client.amm.start)
        (future,) = client.scatter([study], broadcast=True, hash=False)
        cleanup.callback(future.release)
        yield future


def _run_wave(
    study: Study, shared: Any, tasks: Sequence[_Task], n_jobs: int | None, keep_models: bool
) -> Iterator[tuple[_Task, Outcome]]:
    """Run tasks in parallel, and get past any that takes its process down with it."""
    n_workers = joblib.effective_n_jobs(n_jobs)
    unfinished = dict(enumerate(tasks))
    # With one worker, or one left, joblib runs the jobs in this process.
    data = shared if joblib.effective_n_jobs(-1) > 1 else study
    calls = [
        delayed(_numbered)(number, data, job, models, keep_models or bool(waiting))
        for number, (job, models, waiting) in unfinished.items()
    ]
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for number, outcome in parallel(calls):
            yield unfinished.pop(number), outcome
    except BrokenProcessPool as error:
        if len(tasks) == 1:
            n_subjects = len(np.unique(study.subject_codes[tasks[0].job.test.rows()]))
            yield tasks[0], Outcome([failure(error)] * n_subjects, {}, str(error))
            return
        # The culprit is among those that had started. Alone, each also has more memory.
        left = list(unfinished.values())
        for retry in (*([task] for task in left[:n_workers]), left[n_workers:]):
            yield from _run_wave(study, shared, retry, n_jobs, keep_models)


def _plain(category: type[Warning]) -> type[Warning]:
    """The nearest class of warning that takes just a message."""
    return next(cls for cls in category.__mro__ if not inspect.isfunction(cls.__init__))  # type: ignore[misc]


def _numbered(number: int, data: Any, *arguments: Any) -> tuple[int, Outcome]:
    # The handle arrives as it is if the last but one worker died just as the wave began.
    study = data if isinstance(data, Study) else data.result()
    # A worker's output may never be shown. Warnings can be caught safely only where no other
    # thread runs a job.
    is_worker = multiprocessing.current_process().name != "MainProcess"
    if not is_worker or threading.current_thread() is not threading.main_thread():
        return number, run_job(study, *arguments)
    with warnings.catch_warnings(record=True) as caught:
        outcome = run_job(study, *arguments)
    said = dict.fromkeys((_plain(each.category), str(each.message)) for each in caught)
    return number, outcome._replace(warnings=tuple(said))
