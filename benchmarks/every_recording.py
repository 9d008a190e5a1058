"""The default decoders, untuned, beside their simple baselines on every real recording.

``python -m benchmarks.every_recording`` prints one row for each protocol, and the worst gap to the
best baseline. Name recordings to run only those. Baselines learn from the calibration trials, or
from the other subjects where there are none.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import Bunch

from benchmarks.default_decoders import OURS, erp_baselines
from benchmarks.recordings import data_folder, load_akimpech, load_bnci, load_other_lab
from skeeg.datasets import load_ucsd
from skeeg.erp import HDCA
from skeeg.recipes import make_erp_decoder, make_ssvep_decoder
from skeeg.ssvep import ECCA, ETRCA, FBCCA, SAME, TDCA


class Protocol(NamedTuple):
    """Each subject in turn is new, and calibrates on each set of blocks in turn."""

    name: str
    calibrations: list[list[int]]
    with_sources: bool
    first_test_block: int = 1


def first(n_blocks: int) -> list[list[int]]:
    return [list(range(1, n_blocks + 1))]


def with_and_without_sources(name: str, calibrations: list[list[int]]) -> list[Protocol]:
    return [
        Protocol(f"other subjects and {name}", calibrations, True),
        Protocol(name, calibrations, False),
    ]


def keyboard() -> Bunch:
    return load_other_lab(data_folder(), "keyboard")


def free_running(*, rest: bool) -> Bunch:
    """The first 2 s of each trial. Class 3 looks at no flicker."""
    data = load_other_lab(data_folder(), "free-running")
    kept = (data.y < 3) | rest
    columns = {name: data[name][kept] for name in ("y", "subjects", "blocks")}
    frequencies = [*data.frequencies, None][: 3 + rest]
    return Bunch(X=data.X[kept, :, :512], sfreq=data.sfreq, frequencies=frequencies, **columns)


UNCALIBRATED = Protocol("other subjects", [[]], True)
RUNS = [list(range(start, start + 3)) for start in (1, 4, 7, 10)]
ONE_SHOT = [UNCALIBRATED, *with_and_without_sources("one block", [[1], [2], [3]])]
LETTERS = [
    UNCALIBRATED,
    *with_and_without_sources("one letter", first(1)),
    *with_and_without_sources("five letters", first(5)),
]
STUDIES: dict[str, tuple[Callable[[], Bunch], list[Protocol]]] = {
    "ucsd-0.5": (lambda: load_ucsd(data_folder() / "ucsd", duration=0.5), ONE_SHOT),
    "ucsd-1": (lambda: load_ucsd(data_folder() / "ucsd", duration=1.0), ONE_SHOT),
    "keyboard": (
        keyboard,
        [
            Protocol("one block", first(1), False, first_test_block=3),
            Protocol("two blocks", first(2), False),
            Protocol("six blocks", first(6), False),
        ],
    ),
    "free-running": (
        lambda: free_running(rest=False),
        [UNCALIBRATED, *with_and_without_sources("one session", first(1))],
    ),
    "free-running-rest": (
        lambda: free_running(rest=True),
        with_and_without_sources("one session", first(1)),
    ),
    "bnci": (lambda: load_bnci(data_folder()), LETTERS),
    "akimpech": (lambda: load_akimpech(data_folder()), LETTERS),
    "speller-64": (
        lambda: load_other_lab(data_folder(), "speller-64"),
        [
            Protocol("one run", RUNS, False),
            Protocol("three runs", [sorted({*range(1, 13)} - {*run}) for run in RUNS], False),
        ],
    ),
    # Only the first subject has a clear response, so the others serve as sources alone.
    "headband": (
        lambda: Bunch(**load_other_lab(data_folder(), "headband"), tested=[1]),
        with_and_without_sources("two runs", first(2)),
    ),
}


def ssvep_baselines(data: Bunch, y: np.ndarray) -> dict[str, Any]:
    """Those that can learn from trials with the labels ``y``."""
    if None in list(data.frequencies):
        fbcca = FBCCA(data.sfreq, [hertz for hertz in data.frequencies if hertz]).fit(data.X[:1])
        steps = FunctionTransformer(fbcca.decision_function), StandardScaler(), LogisticRegression()
        return {"logistic regression on FBCCA": make_pipeline(*steps)}
    stimuli = {name: data.get(name) for name in ("sfreq", "frequencies", "phases")}
    baselines: dict[str, Any] = {"FBCCA": FBCCA(**stimuli), "ECCA": ECCA(**stimuli)}
    if np.bincount(y).min() > 1:
        baselines |= {"ETRCA": ETRCA(**stimuli), "TDCA": TDCA(**stimuli)}
    if "phases" in data:
        baselines["msSAME"] = SAME(ETRCA(**stimuli), **stimuli, n_neighbors=8, random_state=0)
    return baselines


def fitted_models(
    data: Bunch, source: Any, others: np.ndarray, calibration: np.ndarray, protocol: Protocol
) -> Iterator[tuple[str, Any]]:
    X, y = data.X[calibration], data.y[calibration]
    if not calibration.any():
        yield OURS, source
        # The classes in equal numbers, and no more trials than the slowest baseline can take.
        rng, size = np.random.default_rng(0), min(2000, np.bincount(data.y[others]).min())
        by_class = (np.flatnonzero(others & (data.y == label)) for label in np.unique(data.y))
        rows = np.concatenate([rng.choice(each, size, replace=False) for each in by_class])
        X, y = data.X[rows], data.y[rows]
    else:
        yield OURS, source.adapt(X, y) if protocol.with_sources else clone(source).fit(X, y)
    if "frequencies" in data:
        baselines = ssvep_baselines(data, y)
    else:
        baselines = {**erp_baselines(), "HDCA, unscaled": HDCA()}
    yield from ((name, baseline.fit(X, y)) for name, baseline in baselines.items())


def run(data: Bunch, protocols: list[Protocol]) -> pd.DataFrame:
    """Score every method: accuracy for SSVEP and AUC for ERP, both in percent."""
    is_ssvep, rows = "frequencies" in data, []
    for subject in data.get("tested", np.unique(data.subjects)):
        new = data.subjects == subject
        if is_ssvep:
            source = make_ssvep_decoder(data.sfreq, data.frequencies, data.get("phases"))
        else:
            source = make_erp_decoder(data.sfreq)
        if any(protocol.with_sources for protocol in protocols):
            source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
        for protocol in protocols:
            for blocks in protocol.calibrations:
                calibration = new & np.isin(data.blocks, blocks)
                test = new & ~calibration & (data.blocks >= protocol.first_test_block)
                X, y = data.X[test], data.y[test]
                for name, model in fitted_models(data, source, ~new, calibration, protocol):
                    score = (
                        model.score(X, y)
                        if is_ssvep
                        else roc_auc_score(y, model.decision_function(X))
                    )
                    rows.append((protocol.name, name, subject, 100 * score))
    return pd.DataFrame(rows, columns=["protocol", "method", "subject", "score"])


def gaps(scores: pd.DataFrame) -> pd.DataFrame:
    """Each protocol's mean beside that of its best baseline, and the worst gap of one subject."""
    rows = {}
    for protocol, part in scores.groupby("protocol", sort=False):
        table = part.pivot_table("score", "subject", "method")
        best = table.drop(columns=OURS).mean().idxmax()
        gap = table[OURS] - table[best]
        rows[protocol] = (table[OURS].mean(), best, table[best].mean(), gap.mean(), gap.min())
    columns = [OURS, "best baseline", "its score", "gap", "worst subject"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def main() -> None:
    # The recordings have bad channels and unequal gains; the baselines' complaints are no news.
    warnings.simplefilter("ignore", UserWarning)
    tables = {}
    for study in sys.argv[1:] or STUDIES:
        load, protocols = STUDIES[study]
        tables[study] = gaps(run(load(), protocols))
        print(study, tables[study].round(1).to_string(), sep="\n", flush=True)
    gap = pd.concat(tables)["gap"]
    print(f"Worst gap to the best baseline: {gap.min():+.1f} points ({', '.join(gap.idxmin())})")


if __name__ == "__main__":
    main()
