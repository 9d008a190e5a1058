"""Small layers that many networks use."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from skeeg._base.params import check_real
from skeeg._base.wavelets import cwt_matrix, wavelet_scales


class Dropout(nn.Dropout):
    """``torch.nn.Dropout`` with masks that are several times cheaper to draw on a CPU."""

    def __init__(self, p: float) -> None:
        super().__init__(check_real("dropout", p, high=0.999))

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or self.p == 0:
            return x
        return x * dropout_mask(x, self.p)


def dropout_mask(like: Tensor, p: float) -> Tensor:
    """Zeros with probability ``p``, and else the value that makes their mean 1."""
    if not like.is_cpu or like.numel() < 2**13:
        return torch.empty_like(like).bernoulli_(1 - p).div_(1 - p)
    # One 64-bit draw decides four entries. The seed comes from torch, and so obeys torch's.
    raw = np.random.SFC64(int(torch.randint(2**62, ()))).random_raw(-(-like.numel() // 4))
    kept = raw.view(np.uint16)[: like.numel()] >= round(p * 2**16)
    return torch.from_numpy(kept.view(np.uint8)).to(like.dtype).div_(1 - p).view(like.shape)


class _ReverseGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: float) -> Tensor:
        ctx.weight = weight
        return x.view_as(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        return -ctx.weight * gradient, None


def reverse_gradient(x: Tensor, weight: float = 1.0) -> Tensor:
    """Return ``x``, but send ``-weight`` times the gradient back (Ganin et al., 2016)."""
    return _ReverseGradient.apply(x, weight)


class WaveletMagnitude(nn.Module):
    """The magnitude of PyWavelets' continuous transform, as one matrix product.

    It maps (n_trials, n_channels, n_times) to (n_trials, n_frequencies, n_channels, n_times).
    """

    matrix: Tensor

    def __init__(self, n_times: int, frequencies: Any, sfreq: float, wavelet: str) -> None:
        super().__init__()
        matrix = cwt_matrix(n_times, wavelet_scales(frequencies, wavelet, sfreq), wavelet)
        parts = [matrix.real, matrix.imag] if np.iscomplexobj(matrix) else [matrix]
        stacked = torch.tensor(np.stack(parts), dtype=torch.float32)
        self.register_buffer("matrix", stacked, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        parts = [x @ matrix for matrix in self.matrix]
        magnitude = parts[0].abs() if len(parts) == 1 else torch.complex(*parts).abs()
        return magnitude.unflatten(-1, (-1, x.shape[-1])).transpose(1, 2)
