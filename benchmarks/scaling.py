"""The throughput of a neural study on two processes, against one. It needs two idle cores.

EEGNet is pre-trained for each of six simulated subjects, and adapted to each of their blocks in
turn. Every process has one thread. Times are on the wall clock, and the best of ``--rounds``.
"""

import argparse
import time

import joblib
import pandas as pd
import torch
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from skeeg.datasets import make_rsvp
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.nn import EEGNet
from skeeg.transfer import SubjectTransfer


def timed_study(data: Bunch, n_jobs: int, n_epochs: int) -> tuple[float, pd.Series]:
    network = EEGNet(sfreq=data.sfreq, max_epochs=n_epochs, device="cpu", random_state=0)
    method = SubjectTransfer(network, target="last", adapt_params={"max_epochs": n_epochs})
    protocol = {"cv": CalibrationSplit(1, rotate=True), "groups": data.groups, "scoring": "roc_auc"}
    start = time.perf_counter()
    results = evaluate(method, data.X, data.y, n_jobs=n_jobs, verbose=False, **protocol)
    seconds = time.perf_counter() - start
    print(f"n_jobs={n_jobs}, {n_epochs} epochs: {seconds:.1f} s", flush=True)
    return seconds, results["roc_auc"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=12)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--subjects", type=int, default=6)
    options = parser.parse_args()
    data = make_rsvp(options.subjects, n_blocks=3, sfreq=128, target_rate=0.2, random_state=0)

    torch.set_num_threads(1)
    with threadpool_limits(1), joblib.parallel_config("loky", inner_max_num_threads=1):
        # The first short study on each side pays for imports; the workers' share is reported.
        short = [timed_study(data, n_jobs, 1)[0] for n_jobs in (1, 2, 2)]
        start_up = max(0.0, short[1] - short[2])
        rounds = [
            [timed_study(data, n, options.epochs) for n in (1, 2)] for _ in range(options.rounds)
        ]
    one, two = (min(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
    (_, serial), (_, parallel) = rounds[0]
    print(f"{len(serial)} folds: {one:.1f} s on one process, {two:.1f} s on two")
    print(f"throughput: {one / two:.2f} times")
    print(
        f"with the workers' start-up of about {start_up:.1f} s: {one / (two + start_up):.2f} times"
    )
    print(f"largest difference in AUC: {(serial - parallel).abs().max():.1e}")


if __name__ == "__main__":
    main()
