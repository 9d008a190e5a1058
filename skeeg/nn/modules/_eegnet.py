"""EEGNet (Lawhern et al., 2018)."""

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout, fold_norm, same_padding, window_moments
from skeeg.nn.modules._network import Network, cap_norm, require_length, rescale

_PAPER_SFREQ = 128.0
_NORM_EPSILON = 1e-3


class EEGNet(Network):
    """EEGNet, from trials of shape (n_trials, n_channels, n_times) to logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
        The shape of a trial, and the number of classes.
    sfreq : float, default=128
        The sampling rate in Hz. Kernels and pools last as long as the paper's do at 128 Hz.
    n_filters, depth, kernel_length, dropout
        See :class:`skeeg.nn.EEGNet`.
    classifier_norm : float or None, default=0.25
        The cap on the norm of each class's weights in the last layer.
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
        # The first pool brings every rate to about 32 Hz, so the later sizes stay the paper's.
        first_pool = rescale(4, sfreq, _PAPER_SFREQ)
        separable_length, second_pool = (rescale(n, sfreq / first_pool, 32) for n in (16, 8))
        require_length(self, n_times, first_pool)
        second_pool = min(second_pool, n_times // first_pool)

        self.filters = _Filters(
            n_channels, n_filters, depth, check_int("kernel_length", kernel_length)
        )
        self.pooling = _pooling(n_maps, first_pool, dropout)
        self.separable = nn.Sequential(
            nn.ZeroPad1d(same_padding(separable_length)),
            nn.Conv1d(n_maps, n_maps, separable_length, groups=n_maps, bias=False),
            nn.Conv1d(n_maps, n_maps, 1, bias=False),
            *_pooling(n_maps, second_pool, dropout),
        )
        n_features = n_maps * (n_times // first_pool // second_pool)
        self.classifier = cap_norm(nn.Linear(n_features, n_classes), classifier_norm)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.separable(self.pooling(self.filters(x))).flatten(1)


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

    def forward(self, x: Tensor) -> Tensor:
        moments = window_moments(x.flatten(0, 1), self.length) if self.norm.training else None
        folded = fold_norm(self.norm, self.temporal, moments, x.numel())
        kernels, offset = (part.repeat_interleave(self.depth, 0) for part in folded)
        mixed = self.spatial.weight.expand(len(x), -1, -1).bmm(x)
        n_times = x.shape[-1]
        # By FFT, since kernels are long and torch's depthwise convolution is slow on a CPU.
        size = n_times + self.length // 2
        size += -size % 32
        spectrum = torch.fft.rfft(mixed, size) * torch.fft.rfft(kernels.flip(1), size)
        filtered = torch.fft.irfft(spectrum, size)[..., self.length // 2 :][..., :n_times]
        return filtered + (offset * self.spatial.weight.sum(1))[:, None]
