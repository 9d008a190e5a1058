"""EEG-Inception (Santamaría-Vázquez et al., 2020)."""

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import (
    ChannelFilters,
    Dropout,
    Network,
    Timeline,
    cap_norm,
    same_convolution,
)

_PAPER_SFREQ = 128.0
# 500, 250 and 125 ms.
_SCALES = (64, 32, 16)


class EEGInception(Network):
    """EEGInception, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.EEGInception` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> EEGInception(n_channels=8, n_times=128, n_classes=2)(torch.randn(4, 8, 128)).shape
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
        dropout: float = 0.25,
    ) -> None:
        super().__init__()
        width = 3 * check_int("n_filters", n_filters, low=2)
        time = Timeline(n_times, sfreq, _PAPER_SFREQ)

        def unit(n_in: int, n_out: int, length: int, pool: int = 1) -> nn.Sequential:
            convolution = same_convolution(n_in, n_out, time.length(length))
            nn.init.kaiming_normal_(convolution.get_parameter("1.weight"))
            pooling = time.pool(nn.AvgPool1d, pool) if pool > 1 else nn.Identity()
            return nn.Sequential(
                convolution, nn.BatchNorm1d(n_out), nn.ELU(), pooling, Dropout(dropout)
            )

        self.layers = nn.Sequential(
            _Parallel(*(_Scale(n_channels, n_filters, time.length(n), dropout) for n in _SCALES)),
            time.pool(nn.AvgPool1d, 4),
            _Parallel(*(unit(2 * width, n_filters, n // 4) for n in _SCALES)),
            time.pool(nn.AvgPool1d, 2),
            unit(width, width // 2, 8, pool=2),
            unit(width // 2, width // 4, 4, pool=2),
        )
        self.classifier = nn.Linear(width // 4 * time.n_times, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.layers(x).flatten(1)


class _Parallel(nn.Sequential):
    """Branches that read the same input, and whose maps are joined."""

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([branch(x) for branch in self], dim=1)


class _Scale(nn.Module):
    """Temporal filters of one length, then two spatial filters for each."""

    def __init__(self, n_channels: int, n_filters: int, length: int, dropout: float) -> None:
        super().__init__()
        filters = ChannelFilters(n_filters, length, same=True)
        nn.init.kaiming_normal_(filters.weight)
        self.temporal = nn.Sequential(
            filters, nn.BatchNorm1d(n_filters), nn.ELU(), Dropout(dropout)
        )
        self.spatial = cap_norm(nn.Linear(n_channels, 2 * n_filters, bias=False), 1.0)
        self.tail = nn.Sequential(nn.BatchNorm1d(2 * n_filters), nn.ELU(), Dropout(dropout))

    def forward(self, x: Tensor) -> Tensor:
        maps = self.temporal(x)
        # One product with a mostly empty matrix is faster than a depthwise convolution.
        own_map = torch.eye(maps.shape[1]).to(x).repeat_interleave(2, 0)
        weights = (self.spatial.weight[:, :, None] * own_map[:, None]).flatten(1)
        return self.tail(
            weights.expand(x.shape[0], -1, -1).bmm(maps.reshape(x.shape[0], -1, x.shape[2]))
        )
