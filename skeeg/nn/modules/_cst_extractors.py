"""The two feature extractors of CST-TVA (Luo et al., 2024). Equation numbers are the paper's."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._attention import split_heads
from skeeg.nn.modules._layers import Dropout, WaveletMagnitude, elu, fold_norm, window_moments
from skeeg.nn.modules._network import check_flag

N_MAPS = 40
_N_FILTERS = 20
_N_SPECTRAL_MAPS = 30
# The size of an intermediate result that stays in the cache.
_CHUNK_VALUES = 2**17


def conv_unit(n_in: int, n_out: int, length: int) -> nn.Sequential:
    """A convolution that halves the length, batch norm and ELU."""
    convolution = nn.Conv1d(n_in, n_out, length, stride=2, padding=length // 2)
    return nn.Sequential(convolution, nn.BatchNorm1d(n_out), nn.ELU())


class Scale(nn.Module):
    """Eq. 1-3 for one kernel length: temporal filters, spatial filters and adaptive weights."""

    def __init__(self, n_channels: int, length: int, adaptive_weights: bool) -> None:
        super().__init__()
        self.length = length
        self.temporal, self.temporal_norm = (
            nn.Linear(length, _N_FILTERS),
            nn.BatchNorm1d(_N_FILTERS),
        )
        self.spatial, self.spatial_norm = (
            nn.Linear(_N_FILTERS * n_channels, N_MAPS),
            nn.BatchNorm1d(N_MAPS),
        )
        self.weighting = nn.Linear(N_MAPS, 1) if adaptive_weights else None

    def forward(self, x: Tensor) -> Tensor:
        """Map (n_trials, n_channels, n_times) to (n_trials, n_maps, half of n_times)."""
        n_trials, n_steps = len(x), math.ceil(x.shape[2] / 2)
        moments = window_moments(x.flatten(0, 1), self.length, 2) if self.training else None
        kernels, offset = fold_norm(
            self.temporal_norm, self.temporal, moments, n_trials * x.shape[1] * n_steps
        )
        padded = nn.functional.pad(x.permute(2, 1, 0).flatten(1), (0, 0, *[self.length // 2] * 2))
        windows = padded.unfold(0, self.length, 2).mT
        steps = []
        # With the norm folded in, a few steps at a time can pass both filters within the cache.
        for chunk in windows.split(max(1, _CHUNK_VALUES // (_N_FILTERS * padded.shape[1]))):
            filtered = torch.baddbmm(offset[:, None], kernels.expand(len(chunk), -1, -1), chunk)
            maps = elu(filtered).view(len(chunk), -1, n_trials)
            steps.append(self.spatial.weight.expand(len(chunk), -1, -1).bmm(maps))
        mixed = torch.cat(steps).permute(2, 1, 0).contiguous() + self.spatial.bias[:, None]
        features = elu(self.spatial_norm(mixed))
        if self.weighting:
            features = features * self.weighting(features.mT).sigmoid().mT
        return features


class CrossScaleAttention(nn.Module):
    """Eq. 4-7 for one scale. The tokens are the maps, and their time courses are the features."""

    def __init__(self, width: int, n_heads: int, dropout: float) -> None:
        super().__init__()
        self.n_heads, inner = n_heads, math.ceil(width / n_heads) * n_heads
        self.query, self.key, self.value = (nn.Linear(width, inner) for _ in range(3))
        self.output, self.dropout = nn.Linear(inner, width), Dropout(dropout)

    def forward(self, own: Tensor, following: Tensor) -> Tensor:
        query, key, value = (
            split_heads(projected, self.n_heads)
            for projected in (self.query(following), self.key(own), self.value(own))
        )
        weights = self.dropout((query @ key.mT * own.shape[-1] ** -0.5).softmax(-1))
        return self.output((weights @ value).transpose(1, 2).flatten(2))


class CrossScaleTransformer(nn.Module):
    """Eq. 1-9: from (n_trials, n_channels, n_times) to (n_trials, n_maps, half of n_times)."""

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_scales: int,
        n_heads: int,
        dropout: float,
        adaptive_weights: bool,
    ) -> None:
        super().__init__()
        check_flag("adaptive_weights", adaptive_weights)
        width, n_heads = math.ceil(n_times / 2), check_int("n_heads", n_heads)
        lengths = [n_times >> s | 1 for s in range(1, check_int("n_scales", n_scales) + 1)]
        self.scales = nn.ModuleList(Scale(n_channels, n, adaptive_weights) for n in lengths)
        self.norm = nn.LayerNorm(width)
        self.attention = nn.ModuleList(
            CrossScaleAttention(width, n_heads, dropout) for _ in lengths
        )
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, 4 * width),
            nn.GELU(),
            Dropout(dropout),
            nn.Linear(4 * width, width),
            Dropout(dropout),
        )

    def forward(self, x: Tensor) -> Tensor:
        scales = [scale(x) for scale in self.scales]
        normed = [self.norm(features) for features in scales]
        total = torch.zeros_like(scales[0])
        for s, attend in enumerate(self.attention):
            tokens = scales[s] + attend(normed[s], normed[(s + 1) % len(scales)])
            total = total + tokens + self.feed_forward(tokens)
        return total


class TripleViewAttention(nn.Module):
    """Eq. 10-13: from (n_trials, n_channels, n_times) to (n_trials, n_maps, half of n_times)."""

    image_mean: Tensor
    image_scale: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        frequencies: Sequence[float],
        sfreq: float,
        wavelet: str,
        triple_view: bool,
    ) -> None:
        super().__init__()
        self.transform = WaveletMagnitude(n_times, frequencies, sfreq, wavelet)
        n_frequencies = len(frequencies)
        n_rows = n_channels * n_frequencies
        self.register_buffer("image_mean", torch.zeros(n_frequencies))
        self.register_buffer("image_scale", torch.ones(n_frequencies))
        self.gated = check_flag("triple_view", triple_view)
        if self.gated:
            self.channels_by_time = nn.Linear(n_rows, n_channels)
            self.frequencies_by_time = nn.Linear(n_rows, n_frequencies)
            self.channels_by_frequency = nn.Linear(n_times * n_channels, n_channels)
        self.reduction = nn.Linear((3 if self.gated else 1) * n_rows, _N_SPECTRAL_MAPS)
        self.tail = nn.Sequential(
            nn.BatchNorm1d(_N_SPECTRAL_MAPS), nn.ELU(), conv_unit(_N_SPECTRAL_MAPS, N_MAPS, 13)
        )

    @torch.no_grad()
    def calibrate(self, x: Tensor) -> None:
        """Standardise each frequency from now on with its mean and spread in these trials."""
        for index, band in enumerate(self.transform.bands(x)):
            spread, self.image_mean[index] = torch.std_mean(band)
            self.image_scale[index] = 1 / spread if spread > 0 else 0

    def images(self, x: Tensor) -> Tensor:
        """The standardised magnitudes, as (n_trials, n_times, n_frequencies, n_channels)."""
        out = x.new_empty(len(x), x.shape[2], len(self.image_mean), x.shape[1])
        scales, shifts = self.image_scale.tolist(), (-self.image_mean * self.image_scale)
        for index, band in enumerate(self.transform.bands(x)):
            standardized = torch.add(shifts[index], band, alpha=scales[index])
            out[:, :, index] = standardized.unflatten(1, x.shape[:2]).transpose(0, 1)
        return out

    def forward(self, x: Tensor) -> Tensor:
        size = max(1, _CHUNK_VALUES // math.prod(x.shape[1:]))
        reduced = [
            self._reduce(few)
            for images in map(self.images, x.split(size))
            for few in images.split(max(1, 4 * _CHUNK_VALUES // images[0].numel()))
        ]
        return self.tail(torch.cat(reduced).mT)

    def _reduce(self, images: Tensor) -> Tensor:
        """Gate the images and collapse them, to (n_trials, n_times, n_maps)."""
        rows = images.flatten(2)
        if not self.gated:
            return self.reduction(rows)
        p, q = self.channels_by_time(rows), self.frequencies_by_time(rows)
        r = self.channels_by_frequency(images.transpose(1, 2).flatten(2))
        first, second, third = self.reduction.weight.chunk(3, dim=1)
        # The first gate is constant in time, so it weighs the kernels instead of the images.
        gated_kernels = first * (q.mT @ p).sigmoid().flatten(1)[:, None]
        return (
            rows @ gated_kernels.mT
            + (images * (q @ r).sigmoid()[:, :, None]).flatten(2) @ second.T
            + (images * (p @ r.mT).sigmoid()[..., None]).flatten(2) @ third.T
            + self.reduction.bias
        )
