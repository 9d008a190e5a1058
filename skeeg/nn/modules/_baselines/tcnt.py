"""The temporal convolutional network and Transformer of Casal et al. (2022)."""

from typing import Literal, TypeAlias

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int, check_option
from skeeg.nn.modules._layers import (
    Dropout,
    Network,
    Residual,
    SelfAttention,
    Timeline,
    damped,
    sinusoids,
)

Readout: TypeAlias = Literal["cosine", "mean"]

# The rate at which the authors' sizes are used as they are.
_REFERENCE_SFREQ = 250.0


class TCNT(Network):
    """TCNT, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.TCNT` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> TCNT(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
    """

    positions: Tensor
    readout: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _REFERENCE_SFREQ,
        width: int = 512,
        n_heads: int = 8,
        n_layers: int = 2,
        dropout: float = 0.15,
        readout: Readout = "cosine",
    ) -> None:
        super().__init__()
        check_int("width", width, low=16)
        widths = [n_channels, width // 16, width // 8, width // 4, width]
        time = Timeline(n_times, sfreq, _REFERENCE_SFREQ)
        self.blocks = nn.Sequential()
        for depth, stride in enumerate((5, 3, 2, 1)):
            n_in, n_out, length = *widths[depth : depth + 2], max(3, time.length(3) | 1)
            self.blocks.append(_Block(n_in, n_out, length, 2**depth, time.stride(stride), dropout))
        self.register_buffer("positions", sinusoids(time.n_times, width), persistent=False)
        self.encoder = nn.Sequential(
            Dropout(dropout),
            *(_layer(width, n_heads, dropout) for _ in range(check_int("n_layers", n_layers))),
            nn.LayerNorm(width),
            nn.Linear(width, width),
            nn.ReLU(),
        )
        orders = torch.arange(width) % time.n_times
        if check_option("readout", readout, ("cosine", "mean")) == "mean":
            orders.zero_()
        angles = torch.outer(torch.arange(time.n_times) + 0.5, orders) * torch.pi / time.n_times
        self.register_buffer("readout", angles.cos(), persistent=False)
        self.classifier = nn.Linear(width, n_classes)
        for weights in self.parameters():
            if weights.ndim > 1:
                nn.init.xavier_uniform_(weights)
        for branch in self.encoder.modules():
            if isinstance(branch, Residual):
                damped([layer for layer in branch.modules() if isinstance(layer, nn.Linear)][-1])

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        tokens = self.encoder(self.blocks(x).mT + self.positions)
        return (tokens * self.readout).mean(1)


class _Block(nn.Module):
    """Two dilated convolutions, the second with a stride, beside an undilated shortcut."""

    def __init__(
        self, n_in: int, n_out: int, length: int, dilation: int, stride: int, dropout: float
    ) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for n_maps, step in ((n_in, 1), (n_out, stride)):
            convolution = nn.Conv1d(n_maps, n_out, length, step, length // 2 * dilation, dilation)
            self.layers.extend([convolution, nn.BatchNorm1d(n_out), nn.ReLU(), Dropout(dropout)])
        self.shortcut = nn.Conv1d(n_in, n_out, length, stride, length // 2)

    def forward(self, x: Tensor) -> Tensor:
        return (self.layers(x) + self.shortcut(x)).relu()


def _layer(width: int, n_heads: int, dropout: float) -> nn.Module:
    """A post-norm encoder layer."""
    return nn.Sequential(
        Residual(SelfAttention(width, n_heads, dropout), Dropout(dropout)),
        nn.LayerNorm(width),
        Residual(
            nn.Linear(width, width),
            nn.ReLU(),
            Dropout(dropout),
            nn.Linear(width, width),
            Dropout(dropout),
        ),
        nn.LayerNorm(width),
    )
