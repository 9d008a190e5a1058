"""How near the networks come to the machine's float32 matrix-product rate, at 64 x 250.

The multiply-adds are those of each network's layers as its paper defines them, and a training step
counts three forward passes. The wavelet transform is listed apart, as one dense matrix product:
the papers' code reads it from disk, but here it is part of each step.

    python -m benchmarks.network_speed [--memory] [TFFFormer ...]
"""

import argparse
import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
import torch
from sklearn.base import clone

from benchmarks.timing import best_times
from skeeg import nn

N_CHANNELS, N_TIMES, SFREQ, BATCH = 64, 250, 250, 64
WIDTH = 128
PRODUCT = 1024


def attention(n_queries: int, n_keys: int, width: int = WIDTH) -> int:
    return 2 * (n_queries + n_keys) * width**2 + 2 * n_queries * n_keys * width


def block(n_tokens: int, width: int = WIDTH) -> int:
    return attention(n_tokens, n_tokens, width) + 8 * n_tokens * width**2


def fusion_and_head(n_tokens: int) -> int:
    return 2 * n_tokens * WIDTH**2 + attention(n_tokens, 2 * n_tokens) + 16 * n_tokens * WIDTH


def multiply_adds() -> dict[str, tuple[int, int]]:
    """For one trial: each network's layers, and its wavelet transform."""
    values, half, dense = N_CHANNELS * N_TIMES, N_TIMES // 2, N_CHANNELS * N_TIMES**2
    tff = 2 * values * WIDTH + 6 * block(63) + fusion_and_head(63)
    token_scores = 50 * WIDTH * (WIDTH + 50)
    tsformer = 21 * values * WIDTH + 4 * block(50) + fusion_and_head(50)
    tsformer += 2 * (attention(50, 50) + token_scores)
    scales = N_CHANNELS * half * 20 * (125 + 63 + 31 + 3 * 40) + 3 * block(40, half)
    views = 19 * values * (2 * N_CHANNELS + 19 + 3 + 3 * 30) + 30 * 13 * 40 * half
    encoder = 80 * 11 * 60 * math.ceil(half / 2) + 360 * 512
    return {
        "EEGNet": (values * (8 * 125 + 16) + 2 * 16 * 16 * 63, 0),
        "TFFFormer": (tff, 0),
        "TSformerSA": (tsformer, 20 * dense),
        "CSTTVA": (scales + views + encoder, 2 * 19 * dense),
        "CSTTVADRTL": (scales + views + 2 * encoder + 512**2, 2 * 19 * dense),
    }


def trials(n_trials: int) -> tuple[np.ndarray, np.ndarray]:
    X = np.random.default_rng(0).standard_normal((n_trials, N_CHANNELS, N_TIMES), dtype=np.float32)
    return X, np.arange(n_trials) % 2


def report_speed(name: str, n_batches: int, rounds: int) -> None:
    X, y = trials(n_batches * BATCH)
    model = getattr(nn, name)(
        sfreq=SFREQ, max_epochs=1, batch_size=BATCH, validation_fraction=0, random_state=0
    )
    matrix = torch.rand(PRODUCT, PRODUCT)
    product, setup, fit, predict, adapt = best_times(
        lambda: matrix @ matrix,
        lambda: clone(model).set_params(max_epochs=0).fit(X, y),
        lambda: model.fit(X, y, subjects=np.arange(len(X)) // BATCH),
        lambda: model.predict(X),
        lambda: model.adapt(X, y, max_epochs=50),
        rounds=rounds,
    )
    rate, (layers, wavelets) = PRODUCT**3 / product, multiply_adds()[name]
    print(f"{name}: {layers / 1e6:.0f} M multiply-adds, beside {rate / 1e9:.0f} G a second")
    for task, seconds, passes in (("training", fit - setup, 3), ("prediction", predict, 1)):
        possible = rate * seconds / len(X)
        line = (
            f"  {task}: {1e3 * seconds / len(X):.1f} ms a trial, {passes * layers / possible:.0%}"
        )
        print(
            line
            + (f", or {(passes * layers + wavelets) / possible:.0%} with wavelets" * bool(wavelets))
        )
    print(f"  adapt, 50 epochs: {adapt / predict:.1f} times one predict", flush=True)


def peak_growth(call: Callable[[], Any]) -> int:
    """The most resident memory that the call adds. Unlike tracemalloc, this sees torch."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    call()
    done.set()
    return max(sizes) - sizes[0]


def report_memory(n_trials: int = 14_000) -> None:
    X, y = trials(n_trials)
    model = nn.TSformerSA(sfreq=SFREQ, max_epochs=0).fit(X[:4], y[:4])
    growth = peak_growth(functools.partial(model.predict, X))
    print(f"TSformerSA predicts {n_trials:,} trials in {growth / 1e6:.0f} MB beyond the input")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", default=list(multiply_adds()))
    parser.add_argument("--memory", action="store_true", help="measure memory instead")
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if arguments.memory:
        report_memory()
        return
    for name in arguments.networks:
        report_speed(name, arguments.batches, arguments.rounds)


if __name__ == "__main__":
    main()
