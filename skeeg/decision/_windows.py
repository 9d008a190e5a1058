"""The growing windows that DynamicStopping cuts from trials."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from skeeg._base.estimators import like_input
from skeeg._base.messages import Origin, set_origin
from skeeg._base.params import check_real
from skeeg._base.trials import take_trials
from skeeg._base.typing import Array, TrialsLike

# Up to so many durations get a fit each. More of them share this many fits.
_MAX_SEPARATE_FITS, _SHARED_FITS = 5, 4


class Windows(NamedTuple):
    """Checked trials, from which to cut the input of each classifier."""

    X: TrialsLike
    data: Array
    origin: Origin

    def cut(self, n_times: int, rows: Array | None = None) -> TrialsLike:
        chosen = slice(None) if rows is None else rows
        window = set_origin(self.data[chosen][..., :n_times], self.origin)
        if hasattr(self.X, "with_eeg"):
            return like_input(self.X if rows is None else take_trials(self.X, rows), window)
        return window


class Memo:
    """What spares a live window from repeating work. It never changes a result."""

    def __init__(self, model: Any) -> None:
        self.estimators, self.fitted_lengths = model.estimators_, model.fitted_lengths_
        self._by_length: dict[int, Any] = {}
        if len(self.estimators) == len(model.durations_):
            self._by_length = dict(zip(self.fitted_lengths.tolist(), self.estimators, strict=True))
        self._last_trial: tuple[Array, list[Array]] | None = None

    def estimator_for(self, n_times: int) -> Any:
        """The classifier of windows of this length."""
        if n_times not in self._by_length:
            # One is fitted closer to this length, and the other on more samples.
            nearest, *longer = self.estimators[np.searchsorted(self.fitted_lengths, n_times) :][:2]
            self._by_length[n_times] = nearest._shortened(n_times, *longer)
        return self._by_length[n_times]

    def recall(self, samples: Array) -> list[Array]:
        """The probabilities at the first durations, if the last trial began with these samples."""
        if self._last_trial is None:
            return []
        earlier, probabilities = self._last_trial
        is_same = np.array_equal(samples[..., : earlier.shape[-1]], earlier)
        return list(probabilities) if is_same else []

    def remember(self, samples: Array, probabilities: list[Array]) -> None:
        """Note the probabilities of one trial at the first durations, for the next call."""
        self._last_trial = samples.copy(), probabilities


# Kept apart from the models, so that predicting leaves those as they are.
_memos: weakref.WeakKeyDictionary[Any, Memo] = weakref.WeakKeyDictionary()


def memo_of(model: Any) -> Memo:
    """The memo of a fitted DynamicStopping, which starts afresh whenever that has learned."""
    memo = _memos.get(model)
    if memo is None or memo.estimators is not model.estimators_:
        memo = _memos[model] = Memo(model)
    return memo


def check_durations(durations: Any, sfreq: float | None) -> Array:
    """The sorted durations, without any that has as many samples as the one before."""
    if sfreq is None:
        raise ValueError(
            "DynamicStopping needs the sampling rate, to count its durations in samples. Pass "
            "sfreq=... in Hz, or give it mne.Epochs."
        )
    if np.ndim(durations) != 1 or not len(durations):
        raise ValueError(
            f"durations must be a list of seconds, such as [0.5, 0.75, 1.0]; got {durations!r}."
        )
    seconds = np.sort([check_real("Each duration", each, low=2 / sfreq) for each in durations])
    return seconds[np.unique(np.rint(seconds * sfreq), return_index=True)[1]]


def spread_lengths(lengths: Array) -> Array:
    """The lengths at which to fit a classifier that can also score shorter windows."""
    if len(lengths) <= _MAX_SEPARATE_FITS:
        return lengths
    wanted = np.geomspace(lengths[0], lengths[-1], _SHARED_FITS + 1)[1:, np.newaxis]
    return np.unique(lengths[np.abs(np.log(lengths / wanted)).argmin(axis=1)])
