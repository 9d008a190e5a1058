"""EEG-Conformer (Song et al., 2023)."""

from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout, Network, TemporalSpatial, Timeline, conformer_block

_PAPER_SFREQ = 250.0


class EEGConformer(Network):
    """EEGConformer, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.EEGConformer` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> EEGConformer(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        width: int = 40,
        n_heads: int = 10,
        n_layers: int = 6,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        time = Timeline(n_times, sfreq, _PAPER_SFREQ)
        self.convolution = nn.Sequential(
            TemporalSpatial(n_channels, check_int("width", width), time.window(25)[0]),
            nn.BatchNorm1d(width),
            nn.ELU(),
            time.pool(nn.AvgPool1d, 75, 15),
            Dropout(dropout),
        )
        self.embedding = nn.Linear(width, width)
        blocks = range(check_int("n_layers", n_layers))
        self.encoder = nn.Sequential(*(conformer_block(width, n_heads, dropout) for _ in blocks))
        self.dense = nn.Sequential(
            nn.Flatten(),
            nn.Linear(width * time.n_times, 256),
            nn.ELU(),
            Dropout(dropout),
            nn.Linear(256, 32),
            nn.ELU(),
            Dropout(0.6 * dropout),
        )
        self.classifier = nn.Linear(32, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.dense(self.encoder(self.embedding(self.convolution(x).mT)))
