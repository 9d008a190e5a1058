"""CWT against PyWavelets, how cost grows with size, and the default ERP decoder at full size."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pywt
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.timing import best_times, peak_memory
from skeeg.datasets import make_rsvp
from skeeg.preprocessing import CWT, FilterBank
from skeeg.recipes import make_erp_decoder
from skeeg.ssvep import ETRCA

RNG = np.random.default_rng(0)


def against_pywavelets() -> None:
    X = RNG.normal(size=(256, 64, 250))
    cwt = CWT(250).fit(X)
    ours, theirs = best_times(
        lambda: cwt.transform(X), lambda: np.abs(pywt.cwt(X, cwt.scales_, "mexh")[0]), rounds=1
    )
    print(f"CWT of 256 trials of 64 x 250: {theirs / ours:.1f} times faster than PyWavelets")


def growth(name: str, run: Callable[[np.ndarray], object]) -> None:
    for what, small, large in [
        ("trials (from 80)", (80, 250), (800, 250)),
        ("samples (from 250)", (40, 250), (40, 2500)),
        ("samples (from 1,000)", (8, 1000), (8, 10000)),
    ]:
        calls = [partial(run, RNG.normal(size=(n, 9, n_times))) for n, n_times in (small, large)]
        times, memory = best_times(*calls, rounds=2), [*map(peak_memory, calls)]
        print(
            f"{name}, ten times the {what}: {times[1] / times[0]:.1f} times the time, "
            f"{memory[1] / memory[0]:.1f} the memory"
        )


def default_erp_decoder() -> None:
    data = make_rsvp(21, n_channels=64, random_state=0)
    X, y, new = data.X[:20_000], data.y[:20_000], slice(20_000, None)
    source = make_erp_decoder(250)
    peak = peak_memory(lambda: source.fit(X, y, subjects=data.subjects[:20_000]))
    print(
        f"make_erp_decoder, fit on 20 x 1,000 trials: {peak / 1e9:.2f} GB beside the "
        f"{X.nbytes / 1e9:.2f} GB of input"
    )
    baseline = make_pipeline(
        XdawnCovariances(estimator="oas"), TangentSpace(), LogisticRegression()
    )
    for n_trials in (250, 1000):
        own = data.X[new][:n_trials], data.y[new][:n_trials]
        ours, theirs = best_times(
            partial(source.adapt, *own), partial(baseline.fit, *own), rounds=2
        )
        print(
            f"adapt on {n_trials} trials: {theirs / ours:.1f} times faster than pyriemann "
            f"({ours:.2f} s)"
        )


def main() -> None:
    against_pywavelets()
    growth("CWT", CWT(250).fit_transform)
    growth("FilterBank", FilterBank(250).fit_transform)
    growth("ETRCA", lambda X: ETRCA(250).fit(X, np.arange(len(X)) % 4).predict(X))
    default_erp_decoder()


if __name__ == "__main__":
    main()
