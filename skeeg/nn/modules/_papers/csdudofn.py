"""The cross-subject dual-domain fusion network of Deng, Ji, Wang and Zhou."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int, check_option, check_real
from skeeg.nn.modules._layers import (
    Network,
    dropout_mask,
    fold_into_classifier,
    require_length,
    rescale,
)

_PAPER_SFREQ = 250.0
_DOMAINS = {"both": ("original", "mlst"), "original": ("original",), "mlst": ("mlst",)}


class CSDuDoFN(Network):
    """CSDuDoFN, from a filter bank and MLST matrices to logits.

    ``bands`` is (n_trials, n_bands, n_channels, n_times), z-scored over time. ``maps`` is
    (n_trials, n_classes, 2 * n_harmonics, n_channels), scaled so that ``maps @ bands[:, :1]`` are
    the z-scored MLST planes, which are never formed. :class:`skeeg.nn.CSDuDoFN` builds both, and
    describes the arguments.

    Examples
    --------
    >>> import torch
    >>> bands, maps = torch.randn(4, 3, 8, 250), torch.randn(4, 12, 8, 8)
    >>> CSDuDoFN(n_channels=8, n_times=250, n_classes=12)(bands, maps).shape
    torch.Size([4, 12])
    """

    # Their weights and biases are used directly.
    merge: Any
    downsample: Any
    temporal: Any

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        n_bands: int = 3,
        n_harmonics: int = 4,
        domains: str = "both",
        n_filters: int = 120,
        dropout: float = 0.1,
        final_dropout: float = 0.95,
    ) -> None:
        super().__init__()
        self.dropout = check_real("dropout", dropout, high=0.999)
        self.final_dropout = check_real("final_dropout", final_dropout, high=0.999)
        n_filters = check_int("n_filters", n_filters)
        stride = rescale(2, sfreq, _PAPER_SFREQ)
        length = rescale(10, sfreq / stride, _PAPER_SFREQ / 2)
        require_length(self, n_times, 2 * stride)
        padding = (length - 1) // 2

        names = _DOMAINS[check_option("domains", domains, tuple(_DOMAINS))]
        n_planes = {"original": n_bands, "mlst": n_classes}
        n_rows = {"original": n_channels, "mlst": 2 * n_harmonics}
        self.merge = nn.ModuleDict({name: nn.Linear(n_planes[name], 1) for name in names})
        for merge in self.merge.values():
            # The planes carry the same response, which weights of random sign would cancel.
            nn.init.constant_(merge.weight, 1 / merge.weight.numel())
        self.spatial = nn.ModuleDict({name: nn.Linear(n_rows[name], n_filters) for name in names})
        self.downsample = nn.Conv1d(n_filters, n_filters, stride, stride=stride)
        self.temporal = nn.Conv1d(n_filters, n_filters, length, padding=padding)
        n_steps = n_times // stride + 2 * padding - length + 1
        self.classifier = nn.Linear(n_filters * n_steps, n_classes)
        self._fold: tuple[list[tuple[int, int]], Tensor, Tensor] | None = None

    def path_logits(self, bands: Tensor, maps: Tensor) -> Tensor:
        """Compute the logits of each domain and then of their fusion: (n_paths, n_trials, ...)."""
        paths = self._rectified(bands, maps)
        if len(paths) > 1:
            paths[-1] = paths[0] + paths[1] + paths[2]
        convolved = torch.stack([self._convolve_kept(path) for path in paths])
        logits = self.classifier(convolved.flatten(2))
        if len(paths) == 1:
            return logits
        # The fused path adds the domains' convolved maps to its own before the classifier.
        return torch.cat([logits[:2], logits.sum(0, keepdim=True) - 2 * self.classifier.bias])

    def features(self, bands: Tensor, maps: Tensor) -> Tensor:
        """Compute what the last layer classifies, averaged over the paths, without dropout."""
        total, n_paths, n_convolutions = self._summed(bands, maps)
        extra_bias = (n_convolutions - 1) * self.temporal.bias[:, None]
        return (self.temporal(total) + extra_bias).flatten(1) / n_paths

    def forward(self, *inputs: Tensor) -> Tensor:
        """Compute the sum of the paths' logits, as (n_trials, n_classes)."""
        if self.training or torch.is_grad_enabled() or torch.compiler.is_compiling():
            return self.path_logits(*inputs).sum(0)
        total, n_paths, n_convolutions = self._summed(*inputs)
        weights, offsets = self._folded(total.shape[2])
        offsets = n_convolutions * offsets + n_paths * self.classifier.bias
        return nn.functional.linear(total.flatten(1), weights, offsets)

    def train(self, mode: bool = True) -> Self:
        """Set the mode, and forget the fold that prediction keeps."""
        self._fold = None
        return super().train(mode)

    def _rectified(self, bands: Tensor, maps: Tensor) -> list[Tensor]:
        """Layers 1 to 3: g(a) for one domain, or g(a), g(b) and g(a + b) for both."""
        linear = []
        for name, merge in self.merge.items():
            if name == "original":
                merged = (merge.weight @ bands.flatten(2)).view_as(bands[:, 0])
            else:
                merged = (merge.weight @ maps.flatten(2)).view_as(maps[:, 0]) @ bands[:, 0]
            linear.append(self._mix_and_downsample(merged + merge.bias, self.spatial[name]))
        if len(linear) > 1:
            linear.append(linear[0] + linear[1])
        rectified = [(each + self.downsample.bias[:, None]).relu_() for each in linear]
        if self.training and self.dropout:
            return [each * dropout_mask(each[..., :1], self.dropout) for each in rectified]
        return rectified

    def _mix_and_downsample(self, merged: Tensor, spatial: Any) -> Tensor:
        """Layers 2 and 3 without the latter's bias, as one short kernel on few rows.

        Dropout between them removes whole maps, so it only gives each trial a separate kernel.
        """
        n_filters, _, stride = self.downsample.weight.shape
        weights = torch.cat([spatial.weight, spatial.bias[:, None]], dim=1)[None]
        if self.training and self.dropout:
            weights = weights * dropout_mask(
                merged.new_empty(len(merged), n_filters, 1), self.dropout
            )
        kernels = torch.einsum("oms,nmr->nors", self.downsample.weight, weights).flatten(2)
        rows = nn.functional.pad(merged, (0, 0, 0, 1), value=1.0)
        windows = rows.unfold(2, stride, stride).transpose(2, 3).flatten(1, 2)
        return torch.bmm(kernels.expand(windows.shape[0], -1, -1), windows)

    def _convolve_kept(self, maps: Tensor) -> Tensor:
        """Layer 4 and its dropout, computing only the few maps that dropout keeps."""
        if not self.training or not self.final_dropout:
            return self.temporal(maps)
        n_trials, n_filters, n_steps = maps.shape
        mask = dropout_mask(maps[..., 0], self.final_dropout)
        n_kept = max(1, int(mask.count_nonzero(dim=1).max()))
        gains, kept = mask.topk(n_kept, dim=1)

        length, padding = self.temporal.kernel_size[0], self.temporal.padding[0]
        taps = self.temporal.weight.transpose(1, 2).contiguous().index_select(0, kept.flatten())
        by_tap = torch.bmm(taps.view(n_trials, -1, n_filters), maps)
        width = n_steps + 2 * padding - length + 1
        # Rows that are read one entry longer than they were written each start a step later.
        rows = nn.functional.pad(by_tap, (padding, padding)).view(n_trials, n_kept, -1)
        summed = rows.unfold(2, width, n_steps + 2 * padding + 1).sum(2)
        values = (summed + self.temporal.bias[kept][..., None]) * gains[..., None]
        positions = kept[..., None].expand_as(values)
        return maps.new_zeros(n_trials, n_filters, width).scatter_(1, positions, values)

    def _summed(self, bands: Tensor, maps: Tensor) -> tuple[Tensor, int, int]:
        """All that the paths send through layer 4, their number, and that of its uses."""
        first, *others = self._rectified(bands, maps)
        return (torch.add(others[1], first + others[0], alpha=3), 3, 5) if others else (first, 1, 1)

    def _folded(self, n_steps: int) -> tuple[Tensor, Tensor]:
        """Layer 4 and the classifier as one affine map, kept until their weights change."""
        parts = (self.temporal.weight, self.temporal.bias, self.classifier.weight)
        stamp = [(part.data_ptr(), part._version) for part in parts]
        if self._fold is None or self._fold[0] != stamp:
            padding = int(self.temporal.padding[0])
            self._fold = (
                stamp,
                *fold_into_classifier(self.temporal, self.classifier, padding, n_steps),
            )
        return self._fold[1:]
