"""PLNet (Zang et al., 2021)."""

from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import ChannelFilters, Dropout, Network, Timeline, cap_norm

_PAPER_SFREQ = 256.0
_CAP = 0.5


class PLNet(Network):
    """PLNet, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.PLNet` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> PLNet(n_channels=8, n_times=256, n_classes=2)(torch.randn(4, 8, 256)).shape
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
        time = Timeline(n_times, sfreq, _PAPER_SFREQ)
        self.temporal = nn.Sequential(
            cap_norm(ChannelFilters(n_filters, *time.window(32, 4), bias=False), _CAP),
            nn.BatchNorm1d(n_filters),
            nn.ELU(),
        )
        # Row t is the spatial filter of time step t.
        self.spatial = cap_norm(nn.Linear(n_channels, time.n_times, bias=False), _CAP)
        length = time.window(9)[0]
        self.separable = nn.Sequential(
            nn.BatchNorm1d(n_filters),
            nn.ELU(),
            Dropout(dropout),
            cap_norm(nn.Conv1d(n_filters, width, length, groups=n_filters, bias=False), _CAP),
            cap_norm(nn.Conv1d(width, width, 1, bias=False), _CAP),
            nn.BatchNorm1d(width),
            nn.ELU(),
        )
        self.dropout = Dropout(dropout)
        self.classifier = cap_norm(nn.Linear(width, n_classes), 0.1)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        maps = self.temporal(x).unflatten(0, x.shape[:2])
        locked = (maps * self.spatial.weight.T.contiguous()[:, None]).sum(1)
        return self.dropout(self.separable(locked).mean(2))
