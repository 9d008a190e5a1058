"""Train the comparison networks and transfer schemes on real EEG, and print one table.

    python -m benchmarks.baselines [--only NAME ...] [--all-subjects]

Each finished fit is kept in benchmarks/results/baselines/, so an interrupted run resumes where
it stopped. Delete a file there to repeat it. Times are processor time on one thread.
"""

import argparse
import functools
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score
from sklearn.utils import Bunch
from skorch.callbacks import Callback
from threadpoolctl import threadpool_limits

from benchmarks.recordings import data_folder, load_bnci
from benchmarks.timing import best_times
from skeeg import nn
from skeeg._base.atomic import replacing
from skeeg.datasets import load_ucsd
from skeeg.erp import HDCA
from skeeg.ssvep import CCA

RESULTS = Path(__file__).parent / "results" / "baselines"

LIGHT = ("HDCA", "EEGNet", "DeepConvNet", "OCLNN", "LeeNet", "PLNet", "PPNN")
HEAVY = ("EEGInception", "EEGConformer", "MCNN", "HCANN", "HSLT", "TCNT", "STSTNet")
SUBJECTS = range(1, 11)
# A weak, a middling and a strong subject for HDCA, judged within their calibration blocks.
THREE_SUBJECTS = (3, 9, 5)
FOLDS = [(first, first + 1) for first in SUBJECTS[::2]]
N_BLOCKS = 5
# Eight subjects fill an epoch with about 4,000 balanced trials.
PRETRAINING_EPOCHS = 6
SSVEP_EPOCHS = 40

WITHIN, TRANSFER, SSVEP = "P300, 5 blocks", "P300, others + 5 blocks", "SSVEP, others"
Rows: TypeAlias = Iterator[dict[str, Any]]


@functools.cache
def p300() -> Bunch:
    return load_bnci(data_folder())


@functools.cache
def ssvep() -> Bunch:
    return load_ucsd(data_folder() / "ucsd", duration=1.0)


def timed(call: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*args, **kwargs), time.process_time() - start


def measure(method: str, model: Any, data: Bunch, test: np.ndarray, fit: float) -> dict[str, Any]:
    """Score one subject's test trials: by AUC for two classes, and else by accuracy."""
    X, y = data.X[test], data.y[test]
    scores = model.decision_function(X)
    score = roc_auc_score(y, scores) if scores.ndim == 1 else model.score(X, y)
    (predict,) = best_times(lambda: model.predict(X[:128]), rounds=1, floor=0.02)
    subject = data.subjects[test][0]
    return {"method": method, "subject": subject, "score": score, "fit": fit, "predict": predict}


def blocks_of(subject: int) -> tuple[np.ndarray, np.ndarray]:
    """The calibration and test trials of a P300 subject."""
    own, early = p300().subjects == subject, p300().blocks <= N_BLOCKS
    return own & early, own & ~early


def within_subject(name: str, subject: int) -> Rows:
    data, (train, test) = p300(), blocks_of(subject)
    own = {"ch_names": data.ch_names} if name == "HSLT" else {}
    model = HDCA() if name == "HDCA" else getattr(nn, name)(sfreq=data.sfreq, random_state=0, **own)
    yield measure(name, model, data, test, timed(model.fit, data.X[train], data.y[train])[1])


def transfer(name: str, fold: tuple[int, ...]) -> Rows:
    """Pre-train once for both new subjects, and for all of ATLDCN's schemes."""
    data = p300()
    others = ~np.isin(data.subjects, fold)
    source = getattr(nn, name)(sfreq=data.sfreq, max_epochs=PRETRAINING_EPOCHS, random_state=0)
    _, fit = timed(source.fit, data.X[others], data.y[others], subjects=data.subjects[others])
    # The first stage of SFSA is plain training of its backbone.
    unadapted = {"SFSA": "EEGNet", "ATLDCN": "DeepConvNet"}.get(name, name)
    variants: dict[str, dict[str, Any]] = {name: {}}
    if name == "ATLDCN":
        variants = {f"ATLDCN, scheme {scheme}": {"scheme": scheme} for scheme in range(1, 6)}
    for train, test in map(blocks_of, fold):
        yield measure(f"{unadapted}, unadapted", source, data, test, fit)
        for method, params in variants.items():
            adapted, tune = timed(source.adapt, data.X[train], data.y[train], **params)
            yield measure(method, adapted, data, test, fit + tune)


class Stopwatch(Callback):
    """Record the processor time at the end of each epoch in the history."""

    def on_epoch_end(self, net: Any, **kwargs: Any) -> None:
        net.history.record("clock", time.process_time())


def no_calibration(name: str, fold: tuple[int, ...]) -> Rows:
    data = ssvep()
    others = ~np.isin(data.subjects, fold)
    X, y = data.X[others], data.y[others]
    tests = [data.subjects == subject for subject in fold]
    stimuli = {"sfreq": data.sfreq, "frequencies": data.frequencies, "phases": data.phases}
    if name == "CCA":
        model, fit = timed(CCA(**stimuli, n_harmonics=3).fit, X, y)
    else:
        params = {"sfreq": data.sfreq} if name == "EEGNet" else stimuli
        model = getattr(nn, name)(
            **params, max_epochs=SSVEP_EPOCHS, callbacks=[Stopwatch()], random_state=0
        )
        start = time.process_time()
        _, fit = timed(model.fit, X, y, subjects=data.subjects[others])
    yield from (measure(name, model, data, test, fit) for test in tests)
    if name != "EnsembleDNN":
        return

    # The ensemble's first stage is GuneyDNN's, weight for weight.
    first = nn.GuneyDNN(**stimuli, max_epochs=0, random_state=0).fit(X, y)
    first.module_.load_state_dict(model.module_.shared.state_dict())
    fit = model.history_[SSVEP_EPOCHS - 1]["clock"] - start
    last_block = data.blocks == data.blocks.max()
    for own in tests:
        yield measure("GuneyDNN", first, data, own, fit)
        train, test = own & ~last_block, own & last_block
        yield measure("GuneyDNN, last block", first, data, test, fit)
        adapted, tune = timed(first.adapt, data.X[train], data.y[train])
        yield measure("GuneyDNN, last block, adapted on two", adapted, data, test, fit + tune)


class Job(NamedTuple):
    """One fit. ``turn`` is the share of the method's fits that come before it."""

    protocol: str
    run: Callable[[str, Any], Rows]
    name: str
    held_out: int | tuple[int, ...]
    turn: float

    @property
    def path(self) -> Path:
        return RESULTS / f"{self.run.__name__}-{self.name}-{np.min(self.held_out)}.csv"


def jobs(all_subjects: bool) -> Iterator[Job]:
    everyone = [*THREE_SUBJECTS, *(each for each in SUBJECTS if each not in THREE_SUBJECTS)]
    plans: list[tuple[str, Any, Sequence[str], Sequence[Any]]] = [
        (WITHIN, within_subject, LIGHT, everyone),
        (WITHIN, within_subject, HEAVY, everyone if all_subjects else THREE_SUBJECTS),
        (TRANSFER, transfer, ("SFSA", "DANN", "ATLDCN"), FOLDS),
        (SSVEP, no_calibration, ("CCA", "EEGNet", "CompactCNN", "EnsembleDNN"), FOLDS),
    ]
    for protocol, run, names, parts in plans:
        for name, (index, part) in itertools.product(names, enumerate(parts)):
            yield Job(protocol, run, name, part, index / len(parts))


def table(results: pd.DataFrame) -> str:
    """The mean scores, beside a reference's and EEGNet's times on the same subjects."""
    lines = [
        "| Protocol | Method | Subjects | AUC or accuracy | Reference | Fit | Predict |",
        "|---|---|--:|--:|---|--:|--:|",
    ]
    for (protocol, method), own in results.groupby(["protocol", "method"], sort=False):
        peers = results[(results.protocol == protocol) & results.subject.isin(own.subject)]
        means = peers.groupby("method")[["score", "fit", "predict"]].mean()
        reference, unit = _reference(protocol, method), "EEGNet"
        unit += ", unadapted" if protocol == TRANSFER else ""
        cells = [protocol, method, str(len(own)), f"{own.score.mean():.3f}", "", "", ""]
        if reference in means.index and reference != method:
            cells[4] = f"{means.score[reference]:.3f} ({reference})"
        if unit in means.index:
            ratios = (means.loc[method] / means.loc[unit])[["fit", "predict"]]
            cells[5:] = (f"{ratio:.2f}" if ratio < 1 else f"{ratio:.1f}" for ratio in ratios)
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _reference(protocol: str, method: str) -> str:
    if protocol == TRANSFER:
        return ("DeepConvNet" if method.startswith(("ATL", "Deep")) else "EEGNet") + ", unadapted"
    if protocol == SSVEP:
        return "GuneyDNN, last block" if "last block" in method else "CCA"
    return "HDCA"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    names = sorted({job.name for job in jobs(all_subjects=False)})
    parser.add_argument("--only", nargs="*", choices=names, default=names, help="train only these")
    parser.add_argument("--all-subjects", action="store_true", help="also for the heavy networks")
    options = parser.parse_args()
    torch.set_num_threads(1)
    RESULTS.mkdir(parents=True, exist_ok=True)
    # The first fit of a process also pays for imports.
    nn.EEGNet(max_epochs=1).fit(np.random.default_rng(0).normal(size=(8, 2, 32)), [0, 1] * 4)

    planned = list(jobs(options.all_subjects))
    # The methods take turns, so that a run that is cut short has something of each.
    for job in sorted(planned, key=lambda job: job.turn):
        if job.name in options.only and not job.path.exists():
            print(job.path.stem, flush=True)
            with threadpool_limits(1):
                rows = pd.DataFrame(job.run(job.name, job.held_out))
            with replacing(job.path) as temporary:
                rows.to_csv(temporary, index=False)
    done = [job for job in planned if job.path.exists()]
    parts = [pd.read_csv(job.path).assign(protocol=job.protocol) for job in done]
    print(table(pd.concat(parts, ignore_index=True)) if parts else "No results yet.")


if __name__ == "__main__":
    main()
