"""The hierarchical spatial learning Transformer (Wang et al., 2022)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout
from skeeg.nn.modules._network import Network
from skeeg.nn.modules._transformer import Residual, SelfAttention, feed_forward


class HSLT(Network):
    """HSLT, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.HSLT` describes the arguments, but for ``regions``: the channels of each
    region, by position. By default, runs of consecutive channels.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        regions: Sequence[Sequence[int]] | None = None,
        width: int = 8,
        inner_width: int = 64,
        n_heads: int = 16,
        n_layers: int = 2,
        dropout: float = 0.4,
    ) -> None:
        super().__init__()
        self.regions = [list(region) for region in regions or consecutive_regions(n_channels)]
        n_slots = 4 if n_channels <= 32 else 5

        def encoder(n_tokens: int, n_in: int, width: int) -> _Encoder:
            layers = range(check_int("n_layers", n_layers))
            blocks = [_block(width, inner_width, n_heads, dropout) for _ in layers]
            return _Encoder(n_tokens, n_in, width, blocks)

        check_int("inner_width", inner_width)
        sizes = list(map(len, self.regions))
        self.electrodes = nn.ModuleList(
            encoder(n, n_times, check_int("width", width)) for n in sizes
        )
        self.slots = nn.ModuleList(nn.Linear(n + 1, n_slots) for n in sizes)
        self.head = encoder(len(sizes), n_slots * width, 2 * width)
        self.head.embedding.append(Dropout(dropout / 4))
        self.classifier = nn.Linear(2 * width, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        tokens = [
            slots(encode(x[:, region]).mT).flatten(1)
            for region, encode, slots in zip(self.regions, self.electrodes, self.slots, strict=True)
        ]
        return self.head(torch.stack(tokens, dim=1))[:, 0]


def consecutive_regions(n_channels: int) -> list[list[int]]:
    """Cut the channels, in their order, into nine runs, or into single channels if fewer."""
    return [run.tolist() for run in np.array_split(np.arange(n_channels), min(9, n_channels))]


class _Encoder(nn.Module):
    """Embed vectors, put a class token first, add learned positions, and run the blocks."""

    def __init__(self, n_tokens: int, n_in: int, width: int, blocks: list[nn.Module]) -> None:
        super().__init__()
        self.class_token = nn.Parameter(0.02 * torch.randn(1, 1, width))
        self.positions = nn.Parameter(0.02 * torch.randn(n_tokens + 1, width))
        self.embedding, self.blocks = nn.Sequential(nn.Linear(n_in, width)), nn.Sequential(*blocks)

    def forward(self, x: Tensor) -> Tensor:
        tokens = torch.cat([self.class_token.expand(len(x), -1, -1), self.embedding(x)], dim=1)
        return self.blocks(tokens + self.positions)


def _block(width: int, inner_width: int, n_heads: int, dropout: float) -> nn.Module:
    attention = Residual(
        nn.LayerNorm(width),
        nn.Linear(width, inner_width),
        nn.ReLU(),
        SelfAttention(inner_width, n_heads, dropout),
        nn.Linear(inner_width, width),
        nn.ReLU(),
    )
    return nn.Sequential(attention, feed_forward(width, dropout))
