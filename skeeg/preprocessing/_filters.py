"""Zero-phase filters as transformers."""

from collections.abc import Sequence

from skeeg._base.estimators import StatelessTransformer
from skeeg._base.filters import Design, choose_bands, filter_bank, sections
from skeeg._base.params import check_int, check_real
from skeeg._base.typing import Array


class Bandpass(StatelessTransformer):
    """Filter each trial forwards and backwards with a Butterworth filter.

    A trial is filtered by itself, so edges whose period nears its length are blunt. Where you
    have the continuous recording, high-pass that.

    Parameters
    ----------
    low : float or None, default=0.5
        The lower edge in Hz. None gives a low-pass filter.
    high : float or None, default=15.0
        The upper edge in Hz. None gives a high-pass filter.
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    order : int, default=3
        The order of one pass.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, random_state=0)
    >>> Bandpass(0.5, 15, sfreq=data.sfreq).fit_transform(data.X).shape
    (250, 8, 250)
    """

    _needs_sfreq = True

    def __init__(
        self,
        low: float | None = 0.5,
        high: float | None = 15.0,
        sfreq: float | None = None,
        *,
        order: int = 3,
    ) -> None:
        self.low = low
        self.high = high
        self.sfreq = sfreq
        self.order = order

    def _design(self) -> Design:
        low = None if self.low is None else check_real("low", self.low)
        high = None if self.high is None else check_real("high", self.high)
        return Design(((low, high),), self.sfreq_, check_int("order", self.order), "butter")

    def _prepare(self) -> None:
        sections(self._design())

    def _transform(self, X: Array) -> Array:
        return filter_bank(X, self._design())[0]


class FilterBank(StatelessTransformer):
    """Split each trial into bands, as (n_trials, n_bands, n_channels, n_times).

    The filters are Chebyshev type I with 0.5 dB of ripple, run forwards and backwards. The SSVEP
    classifiers have this bank built in; use it to feed models of your own.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    n_bands : int, optional
        The number of nested bands, from 6, 14, 22, ... Hz up to 90 Hz or 0.45 ``sfreq``. By
        default five, or as many as fit.
    bands : list of (low, high), optional
        Edges in Hz, in place of ``n_bands``.
    order : int, default=4
        The order of one pass.

    Attributes
    ----------
    bands_ : tuple of (low, high)
        The edges in use.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, n_blocks=1, random_state=0)
    >>> FilterBank(sfreq=data.sfreq, n_bands=3).fit_transform(data.X).shape
    (12, 3, 8, 250)
    """

    _needs_sfreq = True

    def __init__(
        self,
        sfreq: float | None = None,
        *,
        n_bands: int | None = None,
        bands: Sequence[tuple[float, float]] | None = None,
        order: int = 4,
    ) -> None:
        self.sfreq = sfreq
        self.n_bands = n_bands
        self.bands = bands
        self.order = order

    def _design(self) -> Design:
        return Design(self.bands_, self.sfreq_, check_int("order", self.order))

    def _prepare(self) -> None:
        self.bands_ = choose_bands(self.sfreq_, self.n_bands, self.bands)
        sections(self._design())

    def _transform(self, X: Array) -> Array:
        return filter_bank(X, self._design()).swapaxes(0, 1)
