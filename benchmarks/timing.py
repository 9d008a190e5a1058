"""Timing that stays fair on a busy machine."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

_SLOW = 5.0


def best_times(*calls: Callable[[], object], rounds: int = 5, floor: float = 0.1) -> list[float]:
    """The processor seconds of each call on one thread: the best of ``rounds``, taken in turn.

    After one warm-up, each round repeats a call until ``floor`` seconds have passed. A call that
    takes several seconds gains nothing from either, and is timed once.
    """
    with threadpool_limits(1):
        first = [_time(call, 0.0) for call in calls]
        times = [[seconds] if seconds > _SLOW else [] for seconds in first]
        for _ in range(rounds):
            for call, seconds, own in zip(calls, first, times, strict=True):
                if seconds <= _SLOW:
                    own.append(_time(call, floor))
    return [min(own) for own in times]


def paired_times(
    *calls: Callable[[], object], unit: Callable[[], object], rounds: int, floor: float = 0.1
) -> np.ndarray:
    """The time of each call over that of ``unit``, which is timed just before and after it.

    A shared core's speed drifts, and the best time of a short call finds a fast moment that a long
    call cannot. This is the median over ``rounds`` of ratios between neighbouring times instead.
    """
    ratios = []
    with threadpool_limits(1):
        before = _time(unit, floor)
        for call in calls * rounds:
            seconds, after = _time(call, floor), _time(unit, floor)
            ratios.append(2 * seconds / (before + after))
            before = after
    return np.median(np.reshape(ratios, (rounds, -1)), axis=0)


def _time(call: Callable[[], object], floor: float) -> float:
    start, repeats = time.process_time(), 0
    while (elapsed := time.process_time() - start) < floor or not repeats:
        call()
        repeats += 1
    return elapsed / repeats


def peak_memory(call: Callable[[], object]) -> int:
    """The most bytes that Python and NumPy hold during the call, beyond those held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
