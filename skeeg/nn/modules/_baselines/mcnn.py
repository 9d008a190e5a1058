"""The RSVP network of Manor and Geva (2015)."""

from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout, Network, Timeline

_PAPER_SFREQ = 64.0


class MCNN(Network):
    """MCNN, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.MCNN` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> MCNN(n_channels=8, n_times=64, n_classes=2)(torch.randn(4, 8, 64)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        n_spatial_filters: int = 96,
        n_filters: int = 128,
        n_hidden: int = 2048,
        dropout: float = 0.8,
    ) -> None:
        super().__init__()
        time = Timeline(n_times, sfreq, _PAPER_SFREQ)
        self.spatial = nn.Conv1d(n_channels, check_int("n_spatial_filters", n_spatial_filters), 1)
        self.layers = nn.Sequential(
            nn.ReLU(),
            time.pool(nn.MaxPool1d, 3, 2),
            nn.Conv1d(n_spatial_filters, check_int("n_filters", n_filters), time.window(6)[0]),
            nn.ReLU(),
            time.pool(nn.MaxPool1d, 3, 2),
            nn.Conv1d(n_filters, n_filters, time.window(6)[0]),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(n_filters * time.n_times, check_int("n_hidden", n_hidden)),
            nn.ReLU(),
            Dropout(dropout),
            nn.Linear(n_hidden, 2 * n_hidden),
            nn.ReLU(),
            Dropout(dropout),
        )
        self.classifier = nn.Linear(2 * n_hidden, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.layers(self.spatial(x))

    def roughness(self, x: Tensor) -> Tensor:
        """Sum the squared steps in time of the first layer's maps, and average over trials."""
        steps = x.diff(dim=2).transpose(0, 1).flatten(1)
        weights = self.spatial.weight[..., 0]
        return (weights @ (steps @ steps.T) * weights).sum() / len(x)
