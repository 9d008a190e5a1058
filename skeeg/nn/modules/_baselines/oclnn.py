"""The network with one convolution layer (Shan, Liu and Stefanov, 2018)."""

from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout, Network


class OCLNN(Network):
    """OCLNN, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.OCLNN` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> OCLNN(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        n_filters: int = 16,
        n_segments: int = 15,
        dropout: float = 0.25,
    ) -> None:
        super().__init__()
        n_segments = min(check_int("n_segments", n_segments), n_times)
        length = -(-n_times // n_segments)
        missing = length * n_segments - n_times
        self.padding = nn.ZeroPad1d((missing // 2, missing - missing // 2))
        self.convolution = nn.Conv1d(n_channels, check_int("n_filters", n_filters), length, length)
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(n_filters * n_segments, n_classes)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.dropout(self.convolution(self.padding(x)).relu()).flatten(1)
