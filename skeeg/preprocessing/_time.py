"""Transformers that change the time axis."""

import functools
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from skeeg._base.estimators import StatelessTransformer
from skeeg._base.filters import MAX_MATRIX_LENGTH
from skeeg._base.params import check_real
from skeeg._base.typing import Array


class Resample(StatelessTransformer):
    """Change the sampling rate, with a polyphase anti-aliasing filter.

    Later steps of a Pipeline need the new rate as their ``sfreq``.

    Parameters
    ----------
    new_sfreq : float
        The sampling rate of the output in Hz.
    sfreq : float, optional
        The sampling rate of the input in Hz. By default it is read from Epochs.

    Attributes
    ----------
    ratio_ : tuple of (int, int)
        The factors of upsampling and downsampling.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, random_state=0)
    >>> Resample(100, sfreq=data.sfreq).fit_transform(data.X).shape
    (250, 8, 100)
    """

    _needs_sfreq = True

    def __init__(self, new_sfreq: float, sfreq: float | None = None) -> None:
        self.new_sfreq = new_sfreq
        self.sfreq = sfreq

    def _prepare(self) -> None:
        exact = check_real("new_sfreq", self.new_sfreq, low=self.sfreq_ / 1000) / self.sfreq_
        self.ratio_ = Fraction(exact).limit_denominator(10_000).as_integer_ratio()

    def _transform(self, X: Array) -> Array:
        # The filter's ripple would turn an offset into a wave, and a flat channel into noise.
        offset = X[..., :1]
        rows, n_times = (X - offset).reshape(-1, X.shape[-1]), X.shape[-1]
        if n_times <= MAX_MATRIX_LENGTH:
            resampled = rows @ _resampling_matrix(n_times, self.ratio_)
        else:
            resampled = _resample(rows, self.ratio_)
        return resampled.reshape(*X.shape[:-1], -1) + offset


class Window(StatelessTransformer):
    """Keep a stretch of each trial.

    Times count from the first sample of the trial, for Epochs too, whatever their ``tmin``.

    Parameters
    ----------
    start : float, default=0.0
        The start in seconds.
    stop : float, optional
        The end in seconds, which is left out. By default, the end of the trial.
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.

    Attributes
    ----------
    samples_ : tuple of (int, int)
        The first sample kept, and the first after them.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, n_blocks=1, random_state=0)
    >>> Window(0.1, 0.5, sfreq=data.sfreq).fit_transform(data.X).shape
    (12, 8, 100)
    """

    _needs_sfreq = True

    def __init__(
        self, start: float = 0.0, stop: float | None = None, sfreq: float | None = None
    ) -> None:
        self.start = start
        self.stop = stop
        self.sfreq = sfreq

    def _prepare(self) -> None:
        start, n_times = check_real("start", self.start), self.trial_shape_[-1]
        first = round(start * self.sfreq_)
        if self.stop is None:
            self.samples_ = (first, n_times)
        else:  # rounding the length, so that it does not depend on the start
            length = round((check_real("stop", self.stop) - start) * self.sfreq_)
            self.samples_ = (first, first + length)
        self._check_inside(n_times)

    def _check_inside(self, n_times: int) -> None:
        first, last = self.samples_
        if not first < last <= n_times:
            raise ValueError(
                f"The window from start={self.start} to stop={self.stop} s does not lie inside "
                f"trials of {n_times / self.sfreq_:g} s ({n_times} samples). Choose "
                "0 <= start < stop <= that length, or pass longer trials."
            )

    def _transform(self, X: Array) -> Array:
        self._check_inside(X.shape[-1])
        return X[..., slice(*self.samples_)]


def _resample(rows: Array, ratio: tuple[int, int]) -> Array:
    return resample_poly(rows, *ratio, axis=-1, padtype="line")


@functools.lru_cache(maxsize=8)
def _resampling_matrix(n_times: int, ratio: tuple[int, int]) -> Array:
    return np.ascontiguousarray(_resample(np.eye(n_times), ratio))
