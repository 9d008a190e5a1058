"""The two default decoders beside their best baselines, with paired tests over subjects.

``python -m benchmarks.default_decoders`` runs every study; name some to run only those. Scores
per subject go to benchmarks/results/default_decoders_<study>.csv.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mne.decoding import Vectorizer
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.special import expit
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Bunch

from benchmarks.recordings import data_folder, load_akimpech, load_bnci
from skeeg.datasets import load_ucsd, make_rsvp, make_ssvep
from skeeg.erp import HDCA
from skeeg.preprocessing import XDAWN, TrialScaler
from skeeg.recipes import make_erp_decoder, make_ssvep_decoder
from skeeg.ssvep import ETRCA, FBCCA, SAME, StCCA
from skeeg.stats import paired_tests

RESULTS = Path(__file__).parent / "results"
OURS, TANGENT = "default decoder", "tangent space"

# The number of calibration blocks, the method, the fitted model and its test trials.
Turns = Iterator[tuple[int, str, Any, np.ndarray]]


def calibration_error(probabilities: np.ndarray, y: np.ndarray) -> float:
    """The expected calibration error in ten bins: of the target, or of the predicted class."""
    if probabilities.shape[1] == 2:
        claimed, happened = probabilities[:, 1], y == 1
    else:
        claimed, happened = probabilities.max(axis=1), probabilities.argmax(axis=1) == y
    gaps = np.bincount(np.minimum(10 * claimed, 9).astype(int), claimed - happened)
    return float(np.abs(gaps).sum() / len(y))


def ssvep_turns(data: Bunch, new: np.ndarray) -> Turns:
    """Each block, and each pair of blocks, calibrates in turn."""
    stimuli = {name: data[name] for name in ("sfreq", "frequencies", "phases")}
    bank = {**stimuli, "n_bands": data.get("baselines_n_bands")}
    sources = (data.X[~new], data.y[~new], data.subjects[~new])
    ours, stcca = make_ssvep_decoder(**stimuli).fit(*sources), StCCA(**bank).fit(*sources)
    yield 0, OURS, ours, new
    yield 0, "FBCCA", FBCCA(**bank).fit(*sources[:2]), new
    for block in np.unique(data.blocks):
        for chosen in (data.blocks == block, data.blocks != block):
            own, test = (data.X[new & chosen], data.y[new & chosen]), new & ~chosen
            n_blocks = len(np.unique(data.blocks[chosen]))
            mssame = SAME(ETRCA(**bank), **stimuli, n_neighbors=8, random_state=0)
            yield n_blocks, OURS, ours.adapt(*own), test
            yield n_blocks, f"{OURS}, no sources", clone(ours).fit(*own), test
            yield n_blocks, "msSAME with ETRCA", mssame.fit(*own), test
            yield n_blocks, "StCCA", stcca.adapt(*own), test


class SummedScores:
    """Fitted baselines whose log-odds are added."""

    def __init__(self, *models: Any) -> None:
        self.models = models

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        target = expit(sum(model.decision_function(X) for model in self.models))
        return np.column_stack([1 - target, target])


def erp_baselines() -> dict[str, Pipeline]:
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    steps = {
        "HDCA": [HDCA()],
        "LDA": [Vectorizer(), lda],
        "XDAWN with LDA": [XDAWN(flatten=True), lda],
        TANGENT: [XdawnCovariances(estimator="oas"), TangentSpace(), LogisticRegression()],
    }
    return {name: clone(make_pipeline(TrialScaler(), *own)) for name, own in steps.items()}


def erp_turns(data: Bunch, new: np.ndarray) -> Turns:
    """The first blocks calibrate. Uncalibrated baselines see the classes in equal numbers."""
    ours = make_erp_decoder(data.sfreq).fit(
        data.X[~new], data.y[~new], subjects=data.subjects[~new]
    )
    yield 0, OURS, ours, new
    targets, others = (np.flatnonzero(~new & (data.y == label)) for label in (1, 0))
    even = np.r_[targets, np.random.default_rng(0).choice(others, len(targets), replace=False)]
    sources = {
        name: baseline.fit(data.X[even], data.y[even]) for name, baseline in erp_baselines().items()
    }
    yield from ((0, name, baseline, new) for name, baseline in sources.items())
    for n_blocks in (1, 2, 5):
        chosen = data.blocks <= n_blocks
        own, test = (data.X[new & chosen], data.y[new & chosen]), new & ~chosen
        yield n_blocks, OURS, ours.adapt(*own), test
        yield n_blocks, f"{OURS}, no sources", clone(ours).fit(*own), test
        baselines = {name: baseline.fit(*own) for name, baseline in erp_baselines().items()}
        baselines[f"{TANGENT} with the sources' LDA"] = SummedScores(
            baselines[TANGENT], sources["LDA"]
        )
        yield from ((n_blocks, name, baseline, test) for name, baseline in baselines.items())


def run(data: Bunch) -> pd.DataFrame:
    """Take each subject in turn for the new one. The score is accuracy, or AUC for two classes."""
    turns = ssvep_turns if "frequencies" in data else erp_turns
    outputs: dict[tuple[int, str], dict[int, list[Any]]] = {}
    for subject in np.unique(data.subjects):
        for n_blocks, name, model, test in turns(data, data.subjects == subject):
            result = model.predict_proba(data.X[test]), data.y[test]
            outputs.setdefault((n_blocks, name), {}).setdefault(subject, []).append(result)
    rows = []
    for (n_blocks, name), by_subject in outputs.items():
        joined = {
            key: [*map(np.concatenate, zip(*parts, strict=True))]
            for key, parts in by_subject.items()
        }
        error = calibration_error(*map(np.concatenate, zip(*joined.values(), strict=True)))
        for subject, (p, y) in joined.items():
            score = roc_auc_score(y, p[:, 1]) if p.shape[1] == 2 else np.mean(p.argmax(axis=1) == y)
            rows.append((n_blocks, name, subject, score, error, calibration_error(p, y)))
    return pd.DataFrame(rows, columns=["blocks", "method", "subject", "score", "ECE", "ECE within"])


def summarize(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.drop(columns="subject").groupby(["blocks", "method"]).mean()
    table["p"] = scores.groupby("blocks").apply(paired_tests, "score", reference=OURS)["p"]
    return table.round(4)


STUDIES: dict[str, Callable[[], Bunch]] = {
    "ucsd-0.5": lambda: Bunch(
        **load_ucsd(data_folder() / "ucsd", duration=0.5), baselines_n_bands=3
    ),
    "ucsd-1": lambda: Bunch(**load_ucsd(data_folder() / "ucsd", duration=1.0), baselines_n_bands=3),
    "bnci": lambda: load_bnci(data_folder()),
    "akimpech": lambda: load_akimpech(data_folder()),
    "simulated-40-classes": lambda: make_ssvep(
        8, n_blocks=2, n_classes=40, n_channels=9, duration=0.7, random_state=7
    ),
    "simulated-ssvep-64-channels": lambda: make_ssvep(
        8, n_blocks=2, n_channels=64, duration=0.5, random_state=7
    ),
    "simulated-rsvp-64-channels": lambda: make_rsvp(
        6, n_blocks=7, n_trials=150, n_channels=64, sfreq=32, random_state=7
    ),
}


def main() -> None:
    warnings.filterwarnings("ignore", message="The amplitude of X")
    RESULTS.mkdir(exist_ok=True)
    for study in sys.argv[1:] or STUDIES:
        scores = run(STUDIES[study]())
        scores.to_csv(RESULTS / f"default_decoders_{study}.csv", index=False)
        print(study, summarize(scores).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
