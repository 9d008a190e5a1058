"""EEGNet (Lawhern et al., 2018)."""

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import (
    Dropout,
    Network,
    cap_norm,
    fold_norm,
    full_precision,
    require_length,
    rescale,
    row_moments,
    window_moments,
)

_PAPER_SFREQ = 128.0
_NORM_EPSILON = 1e-3


class EEGNet(Network):
    """EEGNet, from trials of shape (n_trials, n_channels, n_times) to logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
        The shape of a trial, and the number of classes.
    sfreq : float, default=128
        The sampling rate in Hz. It sets the first kernel's length, and below 128 Hz the pools.
    n_filters, depth, kernel_length, dropout
        See :class:`skeeg.nn.EEGNet`.
    classifier_norm : float or None, default=0.25
        The cap on the norm of each class's weights in the last layer.

    Examples
    --------
    >>> import torch
    >>> EEGNet(n_channels=8, n_times=128, n_classes=2)(torch.randn(4, 8, 128)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        n_filters: int = 8,
        depth: int = 2,
        kernel_length: int | None = None,
        dropout: float = 0.25,
        classifier_norm: float | None = 0.25,
    ) -> None:
        super().__init__()
        n_maps = check_int("n_filters", n_filters) * check_int("depth", depth)
        if kernel_length is None:
            kernel_length = rescale(64, sfreq, _PAPER_SFREQ)
        kernel_length = check_int("kernel_length", kernel_length)
        # Below the paper's rate the pools shrink, or they would average a whole response away.
        rate = min(sfreq, _PAPER_SFREQ)
        first_pool = rescale(4, rate, _PAPER_SFREQ)
        separable_length, second_pool = (rescale(n, rate / first_pool, 32) for n in (16, 8))
        require_length(self, n_times, first_pool)
        n_steps = _padded(_padded(n_times, kernel_length) // first_pool, separable_length)
        second_pool = min(second_pool, n_steps)

        self.filters = _Filters(n_channels, n_filters, depth, kernel_length)
        self.pooling = _pooling(n_maps, first_pool, dropout)
        self.separable = nn.Sequential(
            nn.ZeroPad1d(separable_length // 2),
            nn.Conv1d(n_maps, n_maps, separable_length, groups=n_maps, bias=False),
            nn.Conv1d(n_maps, n_maps, 1, bias=False),
            *_pooling(n_maps, second_pool, dropout),
        )
        n_features = n_maps * (n_steps // second_pool)
        self.classifier = cap_norm(nn.Linear(n_features, n_classes), classifier_norm)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.separable(self.pooling(self.filters(x))).flatten(1)


def _padded(n_times: int, length: int) -> int:
    """The output length with half a kernel of zeros on each side, as braindecode pads."""
    return n_times + 1 - length % 2


def _pooling(n_maps: int, pool: int, dropout: float) -> nn.Sequential:
    norm = nn.BatchNorm1d(n_maps, eps=_NORM_EPSILON)
    return nn.Sequential(norm, nn.ELU(), nn.AvgPool1d(pool), Dropout(dropout))


class _Filters(nn.Module):
    """Temporal filters, their batch norm, and spatial filters: to (n_trials, n_maps, n_times).

    All three are affine, so the spatial filters can go first, and no channel is ever filtered in
    time. The norm's statistics follow from the moments of the input.
    """

    def __init__(self, n_channels: int, n_filters: int, depth: int, length: int) -> None:
        super().__init__()
        self.depth, self.length = depth, length
        self.temporal = nn.Linear(length, n_filters, bias=False)
        self.norm = nn.BatchNorm1d(n_filters, eps=_NORM_EPSILON)
        self.spatial = cap_norm(nn.Linear(n_channels, n_filters * depth, bias=False), 1.0)

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        moments = window_moments(row_moments(x), self.length) if self.norm.training else None
        n_times = _padded(x.shape[2], self.length)
        folded = fold_norm(self.norm, self.temporal, moments, x[..., 0].numel() * n_times)
        kernels, offset = (part.repeat_interleave(self.depth, 0) for part in folded)
        mixed = self.spatial.weight.expand(x.shape[0], -1, -1).bmm(x)
        # By FFT, since kernels are long and torch's depthwise convolution is slow on a CPU.
        size = n_times + self.length // 2
        size += -size % 32
        spectrum = torch.fft.rfft(mixed, size) * torch.fft.rfft(kernels.flip(1), size)
        filtered = torch.fft.irfft(spectrum, size)[..., (self.length - 1) // 2 :][..., :n_times]
        return filtered + (offset * self.spatial.weight.sum(1))[:, None]
