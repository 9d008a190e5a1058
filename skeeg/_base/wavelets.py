"""The continuous wavelet transform of PyWavelets, as one matrix product for short windows."""

import functools

import numpy as np
import pywt
from scipy import fft

from skeeg._base.filters import MAX_MATRIX_LENGTH
from skeeg._base.typing import Array


def wavelet_scales(frequencies: Array, wavelet: str, sfreq: float) -> tuple[float, ...]:
    """The scales, in samples, at which ``wavelet`` is centred on ``frequencies`` in Hz."""
    hertz = np.asarray(frequencies, dtype=np.float64)
    if hertz.ndim != 1 or not hertz.size or not ((hertz > 0) & (hertz <= sfreq / 2)).all():
        raise ValueError(
            f"Wavelet frequencies must be a list of values above 0 and up to {sfreq / 2:g} Hz, "
            f"the Nyquist frequency at sfreq={sfreq:g}; got {hertz.tolist()}."
        )
    return tuple((_central_frequency(wavelet) * sfreq / hertz).tolist())


def cwt(X: Array, scales: tuple[float, ...], wavelet: str) -> Array:
    """Wavelet coefficients: (n_trials, n_channels, n_times) to (n_trials, n_scales, ...)."""
    n_times = X.shape[-1]
    if n_times > MAX_MATRIX_LENGTH:
        spectra, reach, n_fft = kernel_spectra(n_times, scales, wavelet)
        forward, back = (fft.rfft, fft.irfft) if spectra.shape[-1] < n_fft else (fft.fft, fft.ifft)
        products = forward(X, n_fft)[:, np.newaxis] * spectra[:, np.newaxis]
        return back(products, n_fft, overwrite_x=True)[..., reach : reach + n_times]
    matrix = cwt_matrix(n_times, scales, wavelet)
    # A complex matrix, seen as pairs of reals, spares the product with a zero imaginary part.
    product = (X.reshape(-1, n_times) @ matrix.view(np.float64)).view(matrix.dtype)
    return product.reshape(*X.shape[:2], len(scales), n_times).swapaxes(1, 2)


@functools.lru_cache(maxsize=4)
def cwt_matrix(n_times: int, scales: tuple[float, ...], wavelet: str) -> Array:
    """The transform of each unit impulse, as (n_times, n_scales * n_times). Do not write to it."""
    responses = pywt.cwt(np.eye(n_times), scales, wavelet)[0]
    return np.ascontiguousarray(responses.swapaxes(0, 1)).reshape(n_times, -1)


@functools.lru_cache(maxsize=4)
def kernel_spectra(n_times: int, scales: tuple[float, ...], wavelet: str) -> tuple[Array, int, int]:
    """The spectrum of each scale's impulse response, its half width, and the FFT's length.

    The spectra of a real wavelet are one-sided. Do not write to them.
    """
    support = pywt.ContinuousWavelet(wavelet)
    reach = min(n_times, int(max(scales) * (support.upper_bound - support.lower_bound) / 2) + 3)
    kernels = pywt.cwt(np.eye(1, 2 * reach + 1, reach)[0], scales, wavelet)[0]
    # What wraps round lands in the first samples, which are cut off.
    n_fft = fft.next_fast_len(max(n_times + reach, 2 * reach + 1), real=True)
    return (fft.fft if np.iscomplexobj(kernels) else fft.rfft)(kernels, n_fft), reach, n_fft


@functools.cache
def _central_frequency(wavelet: str) -> float:
    try:
        return float(pywt.central_frequency(pywt.ContinuousWavelet(wavelet)))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"wavelet must name a continuous wavelet of PyWavelets, such as 'mexh' or "
            f"'cmor1.5-1.0'; got {wavelet!r}."
        ) from error
