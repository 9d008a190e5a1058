"""The hierarchical spatial learning Transformer (Wang et al., 2022)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout, Network, Residual, SelfAttention, damped, feed_forward


class HSLT(Network):
    """HSLT, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.HSLT` describes the arguments, but for ``regions``: the channels of each
    region, by position. By default, runs of consecutive channels.

    Examples
    --------
    >>> import torch
    >>> HSLT(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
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

        def blocks(width: int, *, quiet: bool) -> nn.Module:
            layers = range(check_int("n_layers", n_layers))
            sizes = width, check_int("inner_width", inner_width), n_heads
            return nn.Sequential(*(_block(*sizes, dropout, quiet) for _ in layers))

        self.electrodes, self.slots = nn.ModuleList(), nn.ModuleList()
        for size in map(len, self.regions):
            # Small at first, so that what is learned soon outweighs the random projection.
            embedding = damped(_linear(n_times, check_int("width", width)))
            self.electrodes.append(_Encoder(size, width, embedding, blocks(width, quiet=True)))
            self.slots.append(_linear(size + 1, n_slots))
        merging = nn.Sequential(_linear(n_slots * width, 2 * width), Dropout(dropout / 4))
        self.head = _Encoder(len(self.regions), 2 * width, merging, blocks(2 * width, quiet=False))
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

    def __init__(self, n_tokens: int, width: int, embedding: nn.Module, blocks: nn.Module) -> None:
        super().__init__()
        self.class_token = nn.Parameter(0.02 * torch.randn(1, 1, width))
        self.positions = nn.Parameter(0.02 * torch.randn(n_tokens + 1, width))
        self.embedding, self.blocks = embedding, blocks

    def forward(self, x: Tensor) -> Tensor:
        tokens = torch.cat([self.class_token.expand(x.shape[0], -1, -1), self.embedding(x)], dim=1)
        return self.blocks(tokens + self.positions)


def _block(width: int, inner_width: int, n_heads: int, dropout: float, quiet: bool) -> nn.Module:
    """Attention at a greater width, then a feed-forward part. ``quiet`` starts both small."""
    attention, narrowing = SelfAttention(inner_width, n_heads, dropout), _linear(inner_width, width)
    attention.value, attention.output = (_linear(inner_width, inner_width) for _ in range(2))
    damped(attention.query)
    first_half = Residual(
        nn.LayerNorm(width),
        _linear(width, inner_width),
        nn.ReLU(),
        attention,
        damped(narrowing) if quiet else narrowing,
        nn.ReLU(),
    )
    return nn.Sequential(first_half, feed_forward(width, dropout))


def _linear(n_in: int, n_out: int) -> nn.Linear:
    # With torch's smaller weights and random biases, little of a trial reaches the class token.
    layer = nn.Linear(n_in, n_out)
    nn.init.xavier_uniform_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
