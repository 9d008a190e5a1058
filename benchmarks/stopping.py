"""Dynamic stopping on real SSVEP: bits a minute, error rates, cost, and MetaBCI's three rules.

``python -m benchmarks.stopping`` runs every study; name some to run only those. Every selection is
allowed 0.5 s for the gaze to move.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import StratifiedKFold
from sklearn.utils import Bunch

from benchmarks.recordings import data_folder, load_other_lab
from benchmarks.timing import best_times
from skeeg._base.filters import Design, sections, ssvep_bands
from skeeg.datasets import load_ucsd
from skeeg.decision import DynamicStopping
from skeeg.metrics import information_transfer_rate
from skeeg.recipes import make_ssvep_decoder
from skeeg.ssvep import ETRCA, SAME

PAUSE = 0.5
CONFIDENCES = (0.8, 0.9, 0.99)
# MetaBCI's rules take half a minute per subject to fit for fourteen.
FEW_DURATIONS = np.array([0.3, 0.5, 0.7, 1.0, 1.5])

# The rule, the subject, whether each trial was right, and the seconds that each took.
Outcomes = Iterator[tuple[str, int, np.ndarray, np.ndarray]]


def ucsd() -> Bunch:
    return Bunch(**load_ucsd(data_folder() / "ucsd", duration=1.5), durations=np.arange(2, 16) / 10)


def keyboard() -> Bunch:
    return Bunch(**load_other_lab(data_folder(), "keyboard"), durations=np.arange(2, 11) / 10)


def stimuli(data: Bunch) -> dict[str, Any]:
    return {name: data[name] for name in ("sfreq", "frequencies", "phases")}


def stop(name: str, model: DynamicStopping, data: Bunch, test: np.ndarray) -> Outcomes:
    X, y, subject = data.X[test], data.y[test], data.subjects[test][0]
    for confidence in CONFIDENCES:
        model.set_params(confidence=confidence)
        yield f"{name}, {confidence}", subject, model.predict(X) == y, model.stopping_point(X)


def one_block(data: Bunch) -> Outcomes:
    """The other subjects are sources, and each block calibrates in turn."""
    for subject in np.unique(data.subjects):
        new = data.subjects == subject
        source = DynamicStopping(make_ssvep_decoder(**stimuli(data)), data.durations)
        source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
        for block in np.unique(data.blocks):
            first, test = new & (data.blocks == block), new & (data.blocks != block)
            mine = source.adapt(data.X[first], data.y[first])
            yield from stop("default decoder", mine, data, test)
            for seconds in data.durations[1:6]:
                X = data.X[test, :, : round(seconds * data.sfreq)]
                right = mine.set_params(confidence=1).predict(X) == data.y[test]
                yield f"fixed window of {seconds} s", subject, right, np.full(len(X), seconds)


def calibrated(estimator: Any, n_splits: int) -> CalibratedClassifierCV:
    """Temperature scaling, which scikit-learn has from 1.8."""
    is_recent = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
    method = "temperature" if is_recent else "sigmoid"
    return CalibratedClassifierCV(
        estimator, method=method, cv=StratifiedKFold(n_splits), ensemble=False
    )


def alone(data: Bunch, chosen: np.ndarray, estimators: dict[str, Any]) -> Outcomes:
    """Fit on each subject's chosen trials, and test on their others."""
    for subject in np.unique(data.subjects):
        train, test = ((data.subjects == subject) & side for side in (chosen, ~chosen))
        for name, estimator in estimators.items():
            model = DynamicStopping(estimator, data.durations)
            yield from stop(name, model.fit(data.X[train], data.y[train]), data, test)


def metabci(data: Bunch, chosen: np.ndarray) -> Outcomes:
    """MetaBCI's rules around its filter-bank ensemble TRCA, which is given skeeg's filters."""
    from metabci.brainda.algorithms.decomposition import FBTRCA
    from metabci.brainda.algorithms.dynamic_stopping import bayes, ce, lda

    bank = sections(Design(ssvep_bands(data.sfreq, 3), data.sfreq))
    trca = FBTRCA(
        bank, n_components=1, ensemble=True, filterweights=np.arange(1, 4) ** -1.25 + 0.25
    )
    codes, longest = np.unique(data.y, return_inverse=True)[1], data.durations[-1]
    for subject in np.unique(data.subjects):
        train, test = ((data.subjects == subject) & side for side in (chosen, ~chosen))
        rules = {
            "Bayes": bayes.Bayes(trca),
            "LDA": lda.LDA(trca),
            "CE": ce.CE(trca, codes.max() + 1),
        }
        for name, rule in rules.items():
            rows, decided = list(np.flatnonzero(test)), {}
            for seconds in data.durations:
                X = data.X[..., : round(seconds * data.sfreq)]
                rule.fit(X[train].copy(), codes[train], seconds)
                for row in (row for row in rows if row not in decided):
                    stops, label = rule.predict(X[[row]], seconds, t_max=longest)
                    if stops or seconds == longest:
                        decided[row] = np.ravel(label)[0] == codes[row], seconds
                if len(decided) == len(rows):
                    break
            yield f"MetaBCI {name}", subject, *np.array(list(decided.values())).T


def summarize(outcomes: Outcomes, data: Bunch) -> pd.DataFrame:
    """Means over subjects; the errors among trials that stop early are pooled."""
    trials = pd.concat(
        pd.DataFrame({"rule": rule, "subject": subject, "right": right * 1.0, "seconds": seconds})
        for rule, subject, right, seconds in outcomes
    )
    means = trials.groupby(["rule", "subject"], sort=False).mean()
    n_classes = len(np.unique(data.y))
    means["bits/min"] = information_transfer_rate(
        means.right, n_classes, means.seconds, pause=PAUSE
    )
    table = means.groupby("rule", sort=False).mean()
    early = trials[trials.seconds < data.durations[-1]].groupby("rule").right
    table["early"] = early.size() / trials.groupby("rule").size()
    table["early errors"] = 1 - early.mean()
    return table.round(3)


def study_ucsd() -> pd.DataFrame:
    return summarize(one_block(data := ucsd()), data)


def by_runs(data: Bunch, n_runs: int, estimators: dict[str, Any]) -> Outcomes:
    """Fit on ``n_runs`` runs, starting from each in turn. A run is two blocks."""
    runs = (data.blocks - 1) // 2
    for first in np.unique(runs):
        chosen = (runs - first) % (runs.max() + 1) < n_runs
        for rule, subject, right, seconds in alone(data, chosen, estimators):
            later = runs[(data.subjects == subject) & ~chosen] > 0
            yield rule, subject, right, seconds
            yield f"{rule}, first run not tested", subject, right[later], seconds[later]


def study_keyboard() -> pd.DataFrame:
    """One run for the default decoder alone, and three for it and ETRCA."""
    data = keyboard()
    default, etrca = make_ssvep_decoder(**stimuli(data)), ETRCA(data.sfreq)
    three = {
        "default, three runs": default,
        "ETRCA as it is": etrca,
        "ETRCA calibrated": calibrated(etrca, 3),
    }
    outcomes = [*by_runs(data, 1, {"default, one run": default}), *by_runs(data, 3, three)]
    return summarize(iter(outcomes), data)


def study_alone() -> pd.DataFrame:
    """UCSD without sources: the first two blocks train, and the third tests."""
    data = Bunch(**ucsd() | {"durations": FEW_DURATIONS})
    # A fold of the calibration has one trial per class, from which SAME lets ETRCA learn.
    etrca = SAME(ETRCA(data.sfreq, n_bands=3), **stimuli(data), random_state=0)
    default = make_ssvep_decoder(**stimuli(data))
    estimators = {"default decoder": default, "SAME with ETRCA, calibrated": calibrated(etrca, 2)}
    return summarize(alone(data, data.blocks <= 2, estimators), data)


def study_metabci() -> pd.DataFrame:
    """The same for MetaBCI."""
    data = Bunch(**ucsd() | {"durations": FEW_DURATIONS})
    return summarize(metabci(data, data.blocks <= 2), data)


def study_cost() -> pd.Series:
    """A fit against one of the longest duration, and a live step against its 0.1 s."""
    data = ucsd()
    new, decoder = data.subjects == 1, make_ssvep_decoder(**stimuli(data))
    sources = data.X[~new], data.y[~new], data.subjects[~new]
    model = DynamicStopping(decoder, data.durations, confidence=1)
    fits = best_times(lambda: model.fit(*sources), lambda: clone(decoder).fit(*sources), rounds=2)
    mine = model.adapt(data.X[new][:12], data.y[new][:12])
    lengths = np.rint(data.durations * data.sfreq).astype(int)

    def follow(lengths: np.ndarray) -> None:
        for trial in data.X[new][12:14, np.newaxis]:
            for n_times in lengths:
                mine.stopping_point(trial[..., :n_times])

    whole, unbroken = np.divide(
        best_times(lambda: follow(lengths), lambda: follow(lengths[-1:])), 2
    )
    costs = {
        "fit, in fits of the longest": fits[0] / fits[1],
        "mean live step, in % of 0.1 s": 1e3 * whole / len(lengths),
        "all 14 durations in one call, in % of 0.1 s": 1e3 * unbroken,
    }
    return pd.Series(costs).round(2)


STUDIES: dict[str, Callable[[], Any]] = {
    "ucsd": study_ucsd,
    "keyboard": study_keyboard,
    "alone": study_alone,
    "metabci": study_metabci,
    "cost": study_cost,
}

if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        print(study, STUDIES[study]().to_string(), sep="\n", flush=True)
