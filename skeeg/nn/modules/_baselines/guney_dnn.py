"""The SSVEP network of Guney, Oblokulov and Ozkan (2022)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from skeeg._base.filters import Design
from skeeg._base.mains import Mains
from skeeg._base.params import check_int
from skeeg.nn.modules._layers import (
    Dropout,
    Network,
    band_matrices,
    fold_into_classifier,
    full_precision,
    network_bands,
    require_length,
    rescale,
    same_padding,
)

_PAPER_SFREQ = 250.0


class GuneyDNN(Network):
    """Guney's DNN, from trials of shape (n_trials, n_channels, n_times) to logits.

    The filter bank is part of the module. The defaults are those of the paper's first stage, and
    :class:`skeeg.nn.GuneyDNN` describes the arguments, but for ``mains``: the lines of hum to
    remove, in the form of ``mains_`` in :class:`skeeg.ssvep.FBCCA`.

    Examples
    --------
    >>> import torch
    >>> GuneyDNN(n_channels=8, n_times=250, n_classes=12)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 12])
    """

    filters: Tensor
    # Their weights and biases are used directly.
    spatial: Any
    downsample: Any
    temporal: Any

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        n_bands: int | None = None,
        bands: Sequence[tuple[float, float]] | None = None,
        mains: Mains = (),
        n_filters: int = 120,
        dropout: float = 0.1,
        final_dropout: float = 0.95,
    ) -> None:
        super().__init__()
        stride = rescale(2, sfreq, _PAPER_SFREQ)
        length = rescale(10, sfreq / stride, _PAPER_SFREQ / 2)
        require_length(self, n_times, stride)
        filters = band_matrices(
            Design(network_bands(sfreq, n_bands, bands), sfreq, mains=mains), n_times
        )
        self.register_buffer("filters", torch.tensor(filters).float(), persistent=False)

        self.band_weights = nn.Parameter(torch.ones(len(filters)))
        self.spatial = nn.Conv1d(n_channels, check_int("n_filters", n_filters), 1)
        self.downsample = nn.Conv1d(n_filters, n_filters, stride, stride=stride)
        self.temporal = nn.Conv1d(n_filters, n_filters, length)
        self.classifier = nn.Linear(n_filters * (n_times // stride), n_classes)
        self.dropout, self.final_dropout = Dropout(dropout), Dropout(final_dropout)
        self.padding = same_padding(length)
        for layer in (self.spatial, self.downsample, self.temporal, self.classifier):
            nn.init.normal_(layer.weight, std=0.01)
            nn.init.zeros_(layer.bias)

    @full_precision
    def merge_bands(self, x: Tensor) -> Tensor:
        """Compute the weighted sum of the bands, which is a single filter."""
        return x @ torch.tensordot(self.band_weights, self.filters, 1)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        padded = nn.functional.pad(self._rectified(x), self.padding)
        return self.final_dropout(self.temporal(padded)).flatten(1)

    def forward(self, *inputs: Tensor) -> Tensor:
        """Compute the logits, as (n_trials, n_classes)."""
        if not self._may_skip_layers() or len(inputs[0]) <= self.classifier.out_features:
            return super().forward(*inputs)
        # All is linear after the ReLU, so the classes can be convolved instead of the trials.
        maps = self._rectified(*inputs)
        weights, offsets = fold_into_classifier(
            self.temporal, self.classifier, self.padding[0], maps.shape[2]
        )
        return nn.functional.linear(maps.flatten(1), weights, offsets + self.classifier.bias)

    def _may_skip_layers(self) -> bool:
        """Only in prediction: training and inspection, which record gradients, need every layer."""
        return not (self.training or torch.is_grad_enabled() or torch.compiler.is_compiling())

    def _rectified(self, x: Tensor) -> Tensor:
        merged = self.merge_bands(x)
        if not self._may_skip_layers():
            return self.dropout(self.downsample(self.dropout(self.spatial(merged)))).relu()
        # Without dropout between them, the two layers are one with far fewer inputs.
        later = self.downsample
        kernels = torch.einsum("omk,mc->ock", later.weight, self.spatial.weight[..., 0])
        offsets = later.bias + later.weight.sum(2) @ self.spatial.bias
        return nn.functional.conv1d(merged, kernels, offsets, later.stride).relu()
