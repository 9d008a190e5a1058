"""The default ERP decoder on the real recordings, with one part at a time taken out.

``python -m benchmarks.transfer_lda_ablation`` prints the tables of docs/transfer-lda.md as mean
ROC AUC; name some of "labels", "unlabelled" and "independent" to print only those. The sources are
fitted once, with every part in, except for the subject-independent table.
"""

import contextlib
import sys
import warnings
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.erp_studies import Turn, across_labs, load, speller_64, turns
from benchmarks.unlabeled_erp import white_noise
from skeeg.datasets import make_rsvp
from skeeg.recipes import make_erp_decoder

# For each row, the values to put in place of private names in skeeg.erp.
WITH_LABELS: dict[str, dict[str, Any]] = {
    "the whole model": {},
    "no spatial ridge": {"_covariance._RIDGE_CHANNELS": np.inf},
    "stationary noise": {"_covariance._NONSTATIONARY_SHARE": 0},
    "separable noise only": {"_covariance._SEPARABLE_TRIALS": 1e12},
    "block-Toeplitz noise only": {"_covariance._SEPARABLE_TRIALS": 0},
    "peaks not fitted": {"_priors._PEAK_UPDATES": 0},
    "no waveforms in the priors": {"_priors._WAVEFORM_SHARE": 0},
    "no topographies in the prior": {"_priors._TOPOGRAPHY_SHARE": 0},
    "no variance of size": {"_priors._size_variance": lambda _: 0},
    "no source noise": {"_covariance._SOURCE_NOISE_TRIALS": 0},
    "no limit to the trust": {"_discriminant._MAX_SOURCE_SHARE": 1},
    "no delay": {"_priors._DELAYS": np.zeros(17)},
    "sources always trusted": {"_priors._OPTIMISM": 1e9, "_discriminant._MAX_SOURCE_SHARE": 1},
    "sources never trusted": {"_priors._OPTIMISM": -1e9},
}
WITHOUT_LABELS: dict[str, dict[str, Any]] = {
    "the whole model": {},
    "no self-training": {"_unlabelled._MAX_ROUNDS": 0},
    "the linear part kept": {"_unlabelled._LINEAR_REMOVED": 0},
    "one round": {"_unlabelled._MAX_ROUNDS": 1},
    "no screening of trials": {"_unlabelled._LEAST_RESEMBLANCE": -np.inf},
    "no check of time locking": {"_unlabelled._is_time_locked": lambda *_: True},
    "no subject-independent share": {"_learning._UNLABELLED_CROSS_SUBJECT_SHARE": 0},
}
UNLABELLED_TRIALS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "all": lambda X, y: X,
    "non-targets": lambda X, y: X[y == 0],
    "white noise": lambda X, y: white_noise(X),
}
WITHOUT_CALIBRATION: dict[str, dict[str, Any]] = {
    "the whole model": {},
    "the mean effects as measured": {"_cross_subject.denoise": lambda observed, *_: observed},
    "spectrum not flattened": {"_transfer_lda.half_whitener": lambda time: np.eye(len(time))},
}


def ablate(rows: dict[str, dict[str, Any]], measure: Callable[[], dict[str, float]]) -> None:
    table = {}
    for row, changes in rows.items():
        with contextlib.ExitStack() as stack:
            for name, value in changes.items():
                stack.enter_context(patch(f"skeeg.erp.{name}", value))
            table[row] = measure()
    print(pd.DataFrame(table).T.round(3).to_string(line_width=160), flush=True)


def adapted(study: list[Turn], n_blocks: int) -> float:
    return float(np.mean([t.auc(t.source.adapt(*t.first(n_blocks)), n_blocks) for t in study]))


def from_twelve_trials(turn: Turn) -> float:
    rows = np.r_[np.flatnonzero(turn.y == 1)[:2], np.flatnonzero(turn.y == 0)[:10]]
    return turn.auc(turn.source.adapt(turn.X[rows], turn.y[rows]), 1)


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    spellers = {name: list(turns(load(name))) for name in ("BNCI", "Akimpech")}
    headband, late = [next(turns(load("headband")))], list(across_labs(delay=6))
    other_lab = list(across_labs())
    simulated = make_rsvp(6, n_blocks=7, n_trials=150, n_channels=64, sfreq=32, random_state=7)
    many_channels = list(turns(simulated))

    def with_labels() -> dict[str, float]:
        scores = {f"{name} {n}": adapted(spellers[name], n) for name in spellers for n in (1, 5)}
        decoder = make_erp_decoder(load("speller-64").sfreq)
        scores |= {f"speller-64 {n}": speller_64(decoder, n) for n in (1, 3)}
        return scores | {
            "headband": adapted(headband, 2),
            "other lab, late": adapted(late, 1),
            "12 trials": np.mean([from_twelve_trials(turn) for turn in spellers["Akimpech"]]),
            "simulated": adapted(many_channels, 5),
        }

    def without_labels() -> dict[str, float]:
        scores = {}
        for name, study in (spellers | {"other lab": other_lab}).items():
            before = np.array([t.auc(t.source, 5) for t in study])
            for kind, pick in UNLABELLED_TRIALS.items():
                found = np.array([t.auc(t.source.adapt(pick(*t.first(5))), 5) for t in study])
                scores[f"{name}, {kind}"] = found.mean()
                scores[f"{name}, {kind}, worst change"] = min(found - before)
        return scores

    def without_calibration() -> dict[str, float]:
        return {name: np.mean([t.auc(t.source, 0) for t in turns(load(name))]) for name in spellers}

    tables = {
        "labels": (WITH_LABELS, with_labels),
        "unlabelled": (WITHOUT_LABELS, without_labels),
        "independent": (WITHOUT_CALIBRATION, without_calibration),
    }
    for name in sys.argv[1:] or tables:
        ablate(*tables[name])


if __name__ == "__main__":
    main()
