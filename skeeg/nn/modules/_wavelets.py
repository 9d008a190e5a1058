"""The continuous wavelet transform inside a network."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pywt
import torch
from torch import Tensor, nn

from skeeg._base.filters import MAX_MATRIX_LENGTH
from skeeg._base.typing import Array
from skeeg._base.wavelets import wavelet_scales

# The output samples of one product with a banded matrix.
_BLOCK = 32


class WaveletMagnitude(nn.Module):
    """The magnitude of PyWavelets' continuous transform, as products with banded matrices.

    It maps (n_trials, n_channels, n_times) to (n_trials, n_frequencies, n_channels, n_times).
    """

    def __init__(self, n_times: int, frequencies: Any, sfreq: float, wavelet: str) -> None:
        super().__init__()
        scales = wavelet_scales(frequencies, wavelet, sfreq)
        matrices = _matrices(n_times, scales, wavelet)
        self.margin = max(map(_margin, matrices))
        for index, matrix in enumerate(matrices):
            self.register_buffer(f"matrix_{index}", torch.tensor(matrix), persistent=False)

    def bands(self, x: Tensor) -> Iterator[Tensor]:
        """The magnitudes at each frequency in turn, as (n_times, n_trials * n_channels)."""
        padded = self._padded(x)
        return (self._band(matrix, padded, x.shape[2]) for matrix in self.buffers())

    def forward(self, x: Tensor) -> Tensor:
        matrices, padded = list(self.buffers()), self._padded(x)
        out = x.new_empty(len(x), len(matrices), *x.shape[1:])
        for index, matrix in enumerate(matrices):
            if matrix.shape[1:] == (x.shape[2], x.shape[2]):
                # The product can put time last, which spares a slow transposition.
                out[:, index] = _magnitude([x @ part.T for part in matrix])
            else:
                out[:, index] = self._band(matrix, padded, x.shape[2]).T.view(x.shape)
        return out

    def _padded(self, x: Tensor) -> Tensor:
        padding = (0, 0, self.margin, self.margin + _BLOCK)
        return nn.functional.pad(x.flatten(0, 1).T, padding).contiguous()

    def _band(self, matrix: Tensor, padded: Tensor, n_times: int) -> Tensor:
        _, block, width = matrix.shape
        windows = padded[self.margin - _margin(matrix) :].unfold(0, width, block).mT
        windows = windows[: -(-n_times // block)]
        parts = [part.expand(len(windows), -1, -1).bmm(windows) for part in matrix]
        return _magnitude(parts).flatten(0, 1)[:n_times]


def _magnitude(parts: Sequence[Tensor]) -> Tensor:
    """The absolute value of a real part and perhaps an imaginary one, which it overwrites."""
    if len(parts) == 1:
        return parts[0].abs_()
    power = parts[0].square_().addcmul_(parts[1], parts[1])
    if power.requires_grad:
        # The floor keeps the gradient finite at zero.
        power = power.clamp(min=torch.finfo(power.dtype).tiny)
    return power.sqrt_()


def _margin(matrix: Tensor | Array) -> int:
    return (matrix.shape[2] - matrix.shape[1]) // 2


@functools.lru_cache(maxsize=8)
def _matrices(n_times: int, scales: tuple[float, ...], wavelet: str) -> list[Array]:
    """For each scale, the map from a block of samples and its margins to that block's transform.

    Each is (real and imaginary part, block, block + 2 * margin). Where the margins would cover
    most of a short trial, the block is the whole trial.
    """
    matrices = []
    for response in pywt.cwt(np.eye(1, 2 * n_times + 1, n_times)[0], scales, wavelet)[0]:
        # Taps below float32's resolution are left out.
        counts = np.flatnonzero(np.abs(response) > 2.0**-24 * np.abs(response).max())
        reach = int(np.abs(counts - n_times).max(initial=0))
        whole = n_times <= min(1.25 * (_BLOCK + 2 * reach), MAX_MATRIX_LENGTH)
        block, margin = (n_times, 0) if whole else (_BLOCK, reach)
        lags = np.arange(block)[:, None] - np.arange(-margin, block + margin)
        taps = np.where(np.abs(lags) <= reach, response.take(n_times + lags, mode="clip"), 0)
        parts = [taps.real, taps.imag] if np.iscomplexobj(taps) else [taps]
        matrices.append(np.stack(parts).astype(np.float32))
    return matrices
