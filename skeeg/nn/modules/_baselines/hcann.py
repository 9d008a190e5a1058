"""HCANN (Ji et al., 2024)."""

import math

from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import (
    AveragePool,
    Dropout,
    Network,
    Residual,
    SelfAttention,
    SpatialFilters,
    cap_norm,
    damped,
    rescale,
    same_padding,
)

# The rate at which the authors' sizes are used as they are.
_REFERENCE_SFREQ = 256.0
_NORM_EPSILON = 1e-3


class HCANN(Network):
    """HCANN, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.HCANN` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> HCANN(n_channels=8, n_times=256, n_classes=2)(torch.randn(4, 8, 256)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _REFERENCE_SFREQ,
        n_filters: int = 8,
        n_early_layers: int = 6,
        n_late_layers: int = 4,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        n_maps = 2 * check_int("n_filters", n_filters)
        check_int("n_early_layers", n_early_layers)
        check_int("n_late_layers", n_late_layers)
        self.layers = nn.Sequential()

        def attend(n_in: int, n_steps: float, n_blocks: int, n_heads: int, expansion: int) -> int:
            # The pool's output is rounded up, so that the heads divide it.
            width = n_heads * math.ceil(n_steps / n_heads)
            self.layers.extend([AveragePool(width), Dropout(dropout)])
            for _ in range(n_blocks):
                self.layers.append(_block(n_in, width, n_heads, expansion, dropout))
            return width

        length = rescale(16, sfreq, _REFERENCE_SFREQ)
        for n_in in (1, n_filters):
            self.layers.append(nn.ZeroPad1d(same_padding(length)))
            self.layers.extend(_unit(n_in, n_filters, (1, length), _NORM_EPSILON))
        width = attend(n_filters, n_times / 4, n_early_layers, n_heads=4, expansion=2)

        length = rescale(8, sfreq, _REFERENCE_SFREQ)
        for n_in in (n_filters, n_maps):
            self.layers.append(nn.ZeroPad1d(same_padding(length)[::-1]))
            self.layers.append(nn.Conv2d(n_in, n_in, (1, length), groups=n_in, bias=False))
            self.layers.extend(_unit(n_in, n_maps, (1, 1), _NORM_EPSILON))
        n_steps = min(width, n_times / rescale(32, sfreq, _REFERENCE_SFREQ))
        width = attend(n_maps, n_steps, n_late_layers, n_heads=2, expansion=4)

        self.spatial = nn.Sequential(
            cap_norm(SpatialFilters(n_channels, n_maps, n_maps, bias=False), 1.0),
            nn.BatchNorm1d(n_maps, eps=_NORM_EPSILON),
            nn.Hardswish(),
        )
        self.classifier = nn.Linear(n_maps * width, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.spatial(self.layers(x[:, None]).transpose(1, 2)).flatten(1)


def _unit(n_in: int, n_out: int, kernel: tuple[int, int], eps: float = 1e-5) -> list[nn.Module]:
    convolution = nn.Conv2d(n_in, n_out, kernel, padding=(kernel[0] // 2, 0), bias=False)
    return [convolution, nn.BatchNorm2d(n_out, eps=eps), nn.ELU()]


def _block(n_maps: int, width: int, n_heads: int, expansion: int, dropout: float) -> nn.Module:
    """Attention among the electrodes of each map, then convolutions across both."""
    attention = SelfAttention(width, n_heads)
    for layer in (attention.query, attention.key, attention.value):
        layer.register_parameter("bias", None)
    narrowing = _unit(expansion * n_maps, n_maps, (1, 1))
    damped(attention.output)
    damped(narrowing[1])
    return nn.Sequential(
        Residual(
            nn.LayerNorm(width),
            nn.Flatten(0, 1),
            attention,
            nn.Unflatten(0, (-1, n_maps)),
            Dropout(dropout),
        ),
        Residual(
            *_unit(n_maps, expansion * n_maps, (5, 1)),
            Dropout(dropout),
            *narrowing,
            Dropout(dropout),
        ),
    )
