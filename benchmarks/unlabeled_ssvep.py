"""The default SSVEP decoder without labels, beside online adaptive CCA (Wong et al. 2022).

``python -m benchmarks.unlabeled_ssvep`` runs the studies "batch", "stream" and "other-labs"; name
some to run only those. "stream" draws docs/images/ssvep-over-time.png.
"""

import copy
import functools
import sys
import time
import warnings
from pathlib import Path
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from benchmarks.default_decoders import calibration_error
from benchmarks.recordings import data_folder, load_other_lab
from skeeg._base.filters import Design, filter_bank, ssvep_bands
from skeeg._base.linalg import center, gram, orthonormal_rows, standardize, whitener
from skeeg._base.stimuli import references
from skeeg.datasets import load_ucsd
from skeeg.recipes import make_ssvep_decoder
from skeeg.ssvep import FBCCA

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "ssvep-over-time.png"


class OnlineAdaptiveCCA:
    """CCA, plus a prototype spatial filter and a multi-stimulus CCA learned from its decisions."""

    def __init__(self, data: Bunch, n_bands: int = 3) -> None:
        hertz, phases = (np.array(list(data[key].values())) for key in ("frequencies", "phases"))
        _, n_channels, n_times = data.X.shape
        self.sines = center(references(hertz, phases, 5, n_times, data.sfreq))
        self.bases = orthonormal_rows(self.sines)
        self.design = Design(ssvep_bands(data.sfreq, n_bands), data.sfreq, centered=True)
        self.weights = np.arange(1, n_bands + 1) ** -1.25 + 0.25
        self.prototype, self.xx = np.zeros((2, n_bands, n_channels, n_channels))
        self.xy = np.zeros((n_bands, n_channels, self.sines.shape[1]))

    def _scores(self, trial: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The filtered trial, its CCA filters, and the running total of the three scores."""
        x = standardize(filter_bank(trial, self.design))
        white = whitener(gram(x))[:, np.newaxis]
        left, values, _ = np.linalg.svd(white.mT @ x[:, np.newaxis] @ self.bases.mT)
        scores = np.zeros((3, *values.shape[:2]))
        scores[0] = values[..., 0]
        if self.prototype.any():
            wave = _unit(np.linalg.eigh(self.prototype).eigenvectors[..., -1:].mT @ x)
            scores[1] = np.linalg.norm(np.einsum("bt,kht->bkh", wave[:, 0], self.bases), axis=-1)
        if self.xx.any():
            pooled = whitener(self.xx)
            u, _, v = np.linalg.svd(pooled.mT @ self.xy)
            wave = _unit((pooled @ u[..., :1]).mT @ x)[:, 0]
            fitted = _unit(np.einsum("bh,kht->bkt", v[:, 0], self.sines))
            scores[2] = np.einsum("bt,bkt->bk", wave, fitted)
        return x, _unit((white @ left[..., :1])[..., 0]), np.cumsum(self.weights @ scores, axis=0)

    def partial_fit(self, X: np.ndarray) -> Self:
        for trial in X:
            x, filters, scores = self._scores(trial)
            plain, with_prototype, full = scores.argmax(axis=1)
            if plain == full:
                self.prototype += gram(filters[:, full, :, np.newaxis])
            self.xx += gram(x)
            self.xy += x @ self.sines[with_prototype].T
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return np.array([self._scores(trial)[2][-1].argmax() for trial in X])


def _unit(x: np.ndarray) -> np.ndarray:
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


@functools.cache
def ucsd(duration: float) -> Bunch:
    """UCSD with the labels 0 to 11, and for each subject a model of all the others."""
    data = load_ucsd(data_folder() / "ucsd", duration=duration)
    data.y = np.unique(data.y, return_inverse=True)[1]
    for key in ("frequencies", "phases"):
        data[key] = dict(enumerate(value for _, value in sorted(data[key].items())))
    return with_sources(data)


def with_sources(data: Bunch) -> Bunch:
    data.model = make_ssvep_decoder(data.sfreq, data.frequencies, data.get("phases"))
    others = {subject: data.subjects != subject for subject in np.unique(data.subjects)}
    data.sources = {
        subject: clone(data.model).fit(data.X[rows], data.y[rows], data.subjects[rows])
        for subject, rows in others.items()
    }
    return data


def compare(data: Bunch, turns: list[np.ndarray], *, baseline: bool) -> pd.DataFrame:
    """Learn from the trials that each turn marks, shuffled and without labels; test the others."""
    rng, outputs = np.random.default_rng(0), {}
    for subject, source in data.sources.items():
        for used in turns:
            new = data.subjects == subject
            X, test = rng.permutation(data.X[new & used]), new & ~used
            models: dict[str, Any] = {
                "unadapted": source,
                "adapt(X)": source.adapt(X),
                "FBCCA": FBCCA(data.sfreq, data.frequencies).fit(X),
                "fit(X)": clone(data.model).fit(X),
            }
            found = {name: model.predict_proba(data.X[test]) for name, model in models.items()}
            if baseline:
                labels = OnlineAdaptiveCCA(data).partial_fit(X).predict(data.X[test])
                found["online adaptive CCA"] = np.eye(len(data.frequencies))[labels]
            for name, p in found.items():
                outputs.setdefault(name, []).append((p, data.y[test], data.subjects[test]))
    accuracy, errors = {}, {}
    for name, parts in outputs.items():
        p, y, subjects = map(np.concatenate, zip(*parts, strict=True))
        accuracy[name] = 100 * pd.Series(p.argmax(axis=1) == y).groupby(subjects).mean()
        errors[name] = calibration_error(p, y)
    table = pd.DataFrame(accuracy)
    starts = {"adapt(X)": "unadapted", "fit(X)": "FBCCA"}
    worst = {name: (table[name] - table[start]).min() for name, start in starts.items()}
    return pd.DataFrame({"accuracy": table.mean(), "ECE": errors, "worst change": worst}).round(3)


def batch() -> None:
    for duration in (0.5, 1.0):
        data = ucsd(duration)
        turns = [data.blocks != block for block in np.unique(data.blocks)]
        print(f"UCSD, {duration} s", compare(data, turns, baseline=True), sep="\n", flush=True)


def other_labs() -> None:
    keyboard = load_other_lab(data_folder(), "keyboard")
    free = load_other_lab(data_folder(), "free-running")
    free.update({key: free[key][free.y < 3] for key in ("X", "y", "subjects", "blocks")})
    free.X = free.X[..., :512]
    for name, data, n_blocks in (("keyboard", keyboard, 2), ("free-running", free, 1)):
        table = compare(with_sources(data), [data.blocks <= n_blocks], baseline=False)
        print(name, table, sep="\n", flush=True)


def stream() -> None:
    """Each trial is first predicted and then learned from."""
    data, rng, rows, seconds = ucsd(1.0), np.random.default_rng(0), [], []
    for subject, source in data.sources.items():
        order = rng.permutation(np.flatnonzero(data.subjects == subject))
        fixed = {
            "sources, fixed": source,
            "FBCCA": FBCCA(data.sfreq, data.frequencies).fit(data.X[:1]),
        }
        learning = {
            "sources, learning": copy.deepcopy(source),
            "no sources, learning": clone(data.model),
            "online adaptive CCA": OnlineAdaptiveCCA(data),
        }
        for step, row in enumerate(order):
            for name, model in (fixed | learning).items():
                # Before its first trial, a decoder without sources is FBCCA.
                judge = fixed["FBCCA"] if step == 0 and name == "no sources, learning" else model
                rows.append(
                    (name, step // 6 * 6 + 6, judge.predict(data.X[[row]])[0] == data.y[row])
                )
                start = time.process_time()
                if name in learning:
                    model.partial_fit(data.X[[row]])
                if name == "sources, learning":
                    seconds.append(time.process_time() - start)
    table = pd.DataFrame(rows, columns=["method", "trials", "right"])
    table = 100 * table.pivot_table("right", "trials", "method")
    print(table.round(1).to_string(), f"partial_fit: {1e3 * np.mean(seconds):.0f} ms", sep="\n")
    axes = table.plot(marker="o", figsize=(6, 3.6), ylim=(20, 100))
    axes.set(xlabel="Trials without labels, in groups of six", ylabel="Accuracy (%)")
    axes.legend(fontsize="small", ncols=2)
    plt.savefig(FIGURE, dpi=110, bbox_inches="tight")


STUDIES = {"batch": batch, "stream": stream, "other-labs": other_labs}

if __name__ == "__main__":
    # The keyboard has four classes at each frequency.
    warnings.filterwarnings("ignore", message="The amplitude of X|.*the same frequency")
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
