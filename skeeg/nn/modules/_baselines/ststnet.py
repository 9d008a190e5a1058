"""The spatio-temporal-spectral Transformer, CAW-STST (Luo et al., 2024)."""

import numpy as np
import torch
from torch import Tensor, nn

from skeeg._base.params import check_int, check_real
from skeeg.nn.modules._layers import (
    AveragePool,
    Dropout,
    Network,
    Timeline,
    WaveletMagnitude,
    conformer_block,
    rescale,
)

_N_GROUPS = 5
_N_STEPS = 8


class STSTNet(Network):
    """STSTNet, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.STSTNet` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> STSTNet(n_channels=8, n_times=32, n_classes=2)(torch.randn(4, 8, 32)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = 32.0,
        pooled_sfreq: float = 32.0,
        wavelet: str = "cmor1.5-1.0",
        n_frequencies: int = 20,
        width: int = 40,
        graph_width: int = 25,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        for name, value, low in (("n_frequencies", n_frequencies, 5), ("width", width, 15)):
            if check_int(name, value, low=low) % _N_GROUPS:
                raise ValueError(f"{name} must be a multiple of {_N_GROUPS}; got {value}.")
        check_real("pooled_sfreq", pooled_sfreq, strict=True)
        top = min(30.0, 0.45 * sfreq)
        frequencies = np.linspace(top / 15, top, n_frequencies)
        self.transform = WaveletMagnitude(n_times, frequencies, sfreq, wavelet)
        # The graphs and the attention grow with the square of the number of steps.
        step = min(rescale(1, sfreq, pooled_sfreq), n_times)
        self.pool = nn.AvgPool1d(step) if step > 1 else nn.Identity()
        time = Timeline(n_times // step, sfreq / step, pooled_sfreq)

        self.weighting = nn.Sequential(
            nn.Linear(n_frequencies, n_frequencies // 2, bias=False),
            nn.ELU(),
            nn.Linear(n_frequencies // 2, n_frequencies, bias=False),
            nn.Sigmoid(),
        )
        n_rows = n_frequencies * n_channels
        self.spectral = _unit(n_rows, width - 2 * _N_GROUPS)
        self.graphs = nn.Sequential(
            _unit(n_rows, _N_GROUPS * check_int("graph_width", graph_width), groups=_N_GROUPS),
            _Graphs(time.n_times, graph_width),
            _unit(_N_GROUPS * graph_width, 2 * _N_GROUPS, groups=_N_GROUPS),
        )
        self.temporal = _unit(n_channels, width)
        self.cross_attention = _CrossAttention(width, dropout)
        self.fusion = conformer_block(2 * width, 5, dropout)

        first, second = time.window(13)[0], time.window(11)[0]
        stem = (width, 3 * width // 4, width // 4)
        self.tails = nn.ModuleList(
            nn.Sequential(
                _unit(n_in, n_hidden, first),
                _unit(n_hidden, n_out, second),
                AveragePool(_N_STEPS),
                nn.Dropout1d(dropout),
            )
            for n_in, n_hidden, n_out in (stem, stem, (2 * width, 7 * width // 4, 2 * width))
        )
        self.classifier = nn.Linear(2 * (stem[2] + width) * _N_STEPS, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        images = self.transform(x)
        images = self.pool(images.flatten(1, 2)).unflatten(1, images.shape[1:3])
        energy = (images - images.mean(3, keepdim=True)).square().sum(3).mT
        weights = self.weighting(nn.functional.normalize(energy, dim=2)).mT
        rows = (images * weights[..., None]).flatten(1, 2)

        spectral = torch.cat([self.spectral(rows), self.graphs(rows)], dim=1)
        temporal = self.temporal(self.pool(x))
        fused = self.fusion(self.cross_attention(temporal.mT, spectral.mT)).mT
        views = zip(self.tails, (temporal, spectral, fused), strict=True)
        return torch.cat([tail(view) for tail, view in views], dim=1).flatten(1)


def _unit(n_in: int, n_out: int, length: int = 1, groups: int = 1) -> nn.Module:
    convolution = nn.Conv1d(n_in, n_out, length, groups=groups)
    return nn.Sequential(convolution, nn.BatchNorm1d(n_out), nn.ELU())


class _Graphs(nn.Module):
    """A graph layer for each group of frequencies, whose nodes are the time steps."""

    def __init__(self, n_steps: int, width: int) -> None:
        super().__init__()
        self.edges = nn.Parameter(torch.rand(_N_GROUPS, n_steps, n_steps))
        self.own = nn.Parameter(torch.randn(_N_GROUPS, width, width))
        self.others = nn.Parameter(torch.randn(_N_GROUPS, width, width))

    def forward(self, x: Tensor) -> Tensor:
        nodes = x.unflatten(1, (_N_GROUPS, -1)).mT.contiguous()
        # Normalised within the trial, so that its prediction does not depend on the batch.
        distances = nn.functional.normalize(torch.cdist(nodes, nodes, p=1), dim=3)
        adjacency = ((1 - distances) * self.edges).relu().softmax(2)
        return (nodes @ self.own - adjacency.mT @ nodes @ self.others).relu().mT.flatten(1, 2)


class _CrossAttention(nn.Module):
    """One attention map between the views, which weighs the values of both."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2))
        self.key, self.query = nn.Linear(width, width), nn.Linear(width, width)
        self.values = nn.ModuleList(nn.Linear(width, width) for _ in range(2))
        self.outputs = nn.ModuleList(nn.Linear(width, width) for _ in range(2))
        self.dropout = Dropout(dropout)

    def forward(self, *views: Tensor) -> Tensor:
        normed = [norm(view) for norm, view in zip(self.norms, views, strict=True)]
        scores = self.key(normed[0]) @ self.query(normed[1]).mT * views[0].shape[2] ** -0.5
        weights = scores.softmax(2)
        parts = zip(views, normed, self.values, self.outputs, strict=True)
        return torch.cat(
            [view + self.dropout(output(weights @ value(x))) for view, x, value, output in parts], 2
        )
