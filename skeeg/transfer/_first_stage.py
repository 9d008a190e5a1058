"""Fit on the sources, through a cache if there is one."""

import contextlib
import functools
import os
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
from sklearn.base import clone
from sklearn.utils.validation import check_memory

from skeeg._base.fingerprint import environment, fingerprint
from skeeg._base.messages import warn
from skeeg._base.paired import PairedTrials
from skeeg._base.routing import users_of
from skeeg._base.subset import TrialSubset
from skeeg._base.typing import Array, TrialsLike
from skeeg.transfer._routing import fit_routed
from skeeg.transfer._target_only import TargetOnly


class SharedFits:
    """A ``memory`` that travels with a job of ``evaluate``, so that no disk need be shared.

    Its models all belong to one study, so trials that are rows of ``X`` are known by their rows.
    """

    def __init__(self, models: dict[str, Any], X: TrialsLike) -> None:
        self.models, self.X = dict(models), X

    def stand_in(self, X: TrialsLike) -> Any:
        """What identifies some trials at the least cost."""
        if isinstance(X, PairedTrials):
            return X.with_eeg(self.stand_in(X.eeg))
        whole = self.X.eeg if isinstance(self.X, PairedTrials) else self.X
        return X.rows if isinstance(X, TrialSubset) and X.source is whole else X

    def __deepcopy__(self, memo: Any) -> "SharedFits":
        return self  # the clones that a search makes share it too

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFits, (self.models, None)  # a search's workers need no second copy of X


def fit_sources(
    estimator: Any, X: TrialsLike, y: Array, metadata: dict[str, Any], memory: Any
) -> Any:
    """A fitted clone of ``estimator``, which may be shared with others: do not change it."""
    fit = functools.cache(lambda: fit_routed(clone(estimator), X, y, **metadata))
    # TargetOnly reads no source trial, so a key would cost more than the fit.
    if memory is None or isinstance(estimator, TargetOnly):
        return fit()
    if not users_of(estimator, "groups"):
        metadata = metadata | {"groups": None}
    if isinstance(memory, SharedFits):
        key = fingerprint(clone(estimator), memory.stand_in(X), y, metadata)
        if key not in memory.models:
            memory.models[key] = fit()
        return memory.models[key]

    try:
        key = fingerprint(environment(), clone(estimator), X, y, metadata)
    except TypeError as error:
        _warn_uncached(f"a change to it could go unseen: {error}")
        return fit()
    return _through_disk(os.fspath(memory) if isinstance(memory, os.PathLike) else memory, key, fit)


def pickled(value: Any) -> bytes:
    """A pickle that may hold lambdas, and the classes of a script that a worker was sent."""
    try:
        # First, since loading cloudpickle's copy of a class overwrites the methods of the original.
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError):
        return cloudpickle.dumps(value)


def _through_disk(memory: Any, key: str, fit: Any) -> Any:
    try:
        content = check_memory(memory).cache(_cached_fit, ignore=["fit"])(key, fit)
    except OSError as error:
        model = fit()  # raises if the error was the fit's and not the cache's
        folder = getattr(memory, "location", memory)
        _warn_uncached(f"{folder} cannot be written to ({error}). Free some space there")
        return model
    if not fit.cache_info().currsize:
        with contextlib.suppress(Exception):  # it may name a class that this process lacks
            return pickle.loads(content)
    return fit()


def _cached_fit(key: str, fit: Callable[[], Any]) -> bytes:
    model = fit()
    try:
        return pickled(model)
    except Exception as error:  # foreign objects refuse in many ways
        _warn_uncached(f"it cannot be pickled: {error}")
        return b""


def _warn_uncached(reason: str) -> None:
    warn(f"The first stage is not cached, since {reason}.")
