"""Timing that stays fair on a busy machine."""

import time
import tracemalloc
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def best_times(*calls: Callable[[], object], rounds: int = 5, floor: float = 0.1) -> list[float]:
    """The processor seconds of each call on one thread: the best of ``rounds``, taken in turn.

    After one warm-up, each round repeats a call until ``floor`` seconds have passed.
    """
    best = [float("inf")] * len(calls)
    with threadpool_limits(1):
        for call in calls:
            call()
        for _ in range(rounds):
            for index, call in enumerate(calls):
                start, repeats = time.process_time(), 0
                while (elapsed := time.process_time() - start) < floor or not repeats:
                    call()
                    repeats += 1
                best[index] = min(best[index], elapsed / repeats)
    return best


def peak_memory(call: Callable[[], object]) -> int:
    """The most bytes that Python and NumPy hold during the call, beyond those held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
