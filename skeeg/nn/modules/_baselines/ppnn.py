"""The phase preservation neural network (Li et al., 2022)."""

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout, Network, SpatialFilters, filter_rows, rescale

_PAPER_SFREQ = 256.0


class PPNN(Network):
    """PPNN, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.PPNN` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> PPNN(n_channels=8, n_times=256, n_classes=2)(torch.randn(4, 8, 256)).shape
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
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        width = 2 * check_int("n_filters", n_filters)
        dilations = [rescale(n, sfreq, _PAPER_SFREQ) for n in (2, 4, 8, 16, 32)]
        self.reach = sum(dilations)
        self.dilated = nn.Sequential(
            *(
                nn.Conv1d(n_filters if depth else 1, n_filters, 3, dilation=dilation)
                for depth, dilation in enumerate(dilations)
            )
        )
        self.layers = nn.Sequential(
            nn.BatchNorm1d(n_filters),
            nn.ELU(),
            SpatialFilters(n_channels, n_filters, width),
            nn.BatchNorm1d(width),
            nn.ELU(),
            Dropout(dropout),
        )
        self.classifier = nn.Linear(width * n_times, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        # Nothing stands between the dilated layers, so their response to silence and to one
        # impulse describes them, and each channel is filtered once.
        probes = x.new_zeros(2, 1, 4 * self.reach + 1)
        probes[1, 0, 2 * self.reach] = 1
        silence, impulse = self.dilated(probes)
        kernels = torch.flip(impulse - silence, [1])
        maps = filter_rows(x.flatten(0, 1), kernels, (self.reach, self.reach)) + silence[:, :1]
        return self.layers(maps).flatten(1)
