"""Spectral views of a trial."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from skeeg._base.estimators import StatelessTransformer
from skeeg._base.params import check_flag
from skeeg._base.typing import Array
from skeeg._base.wavelets import cwt, wavelet_scales


class CWT(StatelessTransformer):
    """The continuous wavelet transform, as (n_trials, n_frequencies, n_channels, n_times).

    It equals ``pywt.cwt``. Trials of up to 512 samples go through one matrix product, and longer
    ones through FFT convolution.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz. By default it is read from Epochs.
    frequencies : list of float, optional
        The centre frequencies in Hz. By default 2, 3, ..., 21 as in TSformer-SA, short of any
        above the Nyquist frequency.
    wavelet : str, default="mexh"
        A continuous wavelet of PyWavelets, such as ``"cmor1.5-1.0"``.
    magnitude : bool, default=True
        Whether to return the magnitude, or the coefficients themselves.
    keep_signal : bool, default=False
        Whether to put the signal itself before the frequencies, as plane 0. That gives a
        two-view network both of its views.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_frequencies,)
        The centre frequencies in use.
    scales_ : tuple of float
        The same as scales of PyWavelets.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, n_blocks=1, random_state=0)
    >>> CWT(sfreq=data.sfreq).fit_transform(data.X).shape
    (12, 20, 8, 250)
    """

    _needs_sfreq = True

    def __init__(
        self,
        sfreq: float | None = None,
        *,
        frequencies: Sequence[float] | Array | None = None,
        wavelet: str = "mexh",
        magnitude: bool = True,
        keep_signal: bool = False,
    ) -> None:
        self.sfreq = sfreq
        self.frequencies = frequencies
        self.wavelet = wavelet
        self.magnitude = magnitude
        self.keep_signal = keep_signal

    def _prepare(self) -> None:
        check_flag("magnitude", self.magnitude)
        check_flag("keep_signal", self.keep_signal)
        default = np.arange(2.0, min(21, self.sfreq_ // 2) + 1)
        self.frequencies_ = default if self.frequencies is None else np.array(self.frequencies)
        self.scales_ = wavelet_scales(self.frequencies_, self.wavelet, self.sfreq_)

    def _transform(self, X: Array) -> Array:
        planes = cwt(X, self.scales_, self.wavelet)
        if self.magnitude:
            planes = np.abs(planes, out=None if planes.dtype.kind == "c" else planes)
        return np.concatenate([X[:, np.newaxis], planes], axis=1) if self.keep_signal else planes


class FourierMagnitude(StatelessTransformer):
    """The magnitude of each channel's discrete Fourier transform, without taper or padding.

    Parameters
    ----------
    two_sided : bool, default=True
        Whether to return all ``n_times`` bins, as in the frequency view of TFF-Former, or the
        ``n_times // 2 + 1`` up to the Nyquist frequency.

    Examples
    --------
    >>> import numpy as np
    >>> FourierMagnitude().fit_transform(np.array([[[1.0, 0.0, -1.0, 0.0]]]))
    array([[[0., 2., 0., 2.]]])
    """

    # Another length would put other frequencies in the bins.
    _any_length = False

    def __init__(self, *, two_sided: bool = True) -> None:
        self.two_sided = two_sided

    def _prepare(self) -> None:
        check_flag("two_sided", self.two_sided)

    def _transform(self, X: Array) -> Array:
        return np.abs(fft.fft(X) if self.two_sided else fft.rfft(X))
