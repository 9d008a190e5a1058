"""The two accounts of the P300 network of Lee et al. (2020)."""

from typing import Literal, TypeAlias

from torch import Tensor, nn

from skeeg._base.params import check_int, check_option
from skeeg.nn.modules._baselines.eegnet import EEGNet
from skeeg.nn.modules._layers import ChannelFilters, Network, SpatialFilters, Timeline

_PAPER_SFREQ = 128.0

Variant: TypeAlias = Literal["eegnet", "linear"]


class LeeNet(Network):
    """LeeNet, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.LeeNet` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> LeeNet(n_channels=8, n_times=128, n_classes=2)(torch.randn(4, 8, 128)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        variant: Variant = "eegnet",
        n_filters: int | None = None,
        depth: int = 2,
        dropout: float = 0.25,
    ) -> None:
        super().__init__()
        shape = (n_channels, n_times, n_classes)
        self.network: Network
        if check_option("variant", variant, ("eegnet", "linear")) == "eegnet":
            width = 16 if n_filters is None else n_filters
            self.network = EEGNet(
                *shape, sfreq=sfreq, n_filters=width, depth=depth, dropout=dropout
            )
        else:
            width = 76 if n_filters is None else check_int("n_filters", n_filters)
            self.network = _Linear(*shape, sfreq, width)

    @property
    def classifier(self) -> nn.Module:  # type: ignore[override]
        """The last layer."""
        return self.network.classifier

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.network.features(x)


class _Linear(Network):
    """Temporal and spatial filters, each followed by a batch norm of every time step."""

    def __init__(
        self, n_channels: int, n_times: int, n_classes: int, sfreq: float, n_filters: int
    ) -> None:
        super().__init__()
        time = Timeline(n_times, sfreq, _PAPER_SFREQ)
        self.temporal = ChannelFilters(n_filters, time.window(25)[0])
        self.temporal_norm = nn.BatchNorm1d(time.n_times)
        self.spatial = SpatialFilters(n_channels, n_filters, n_filters)
        self.spatial_norm = nn.BatchNorm1d(time.n_times)
        self.classifier = nn.Linear(n_filters * time.n_times, n_classes)

    def features(self, x: Tensor) -> Tensor:
        maps = self.temporal_norm(self.temporal(x).mT).mT
        return self.spatial_norm(self.spatial(maps).mT).flatten(1)
