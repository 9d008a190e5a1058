"""The domain-adversarial network (Ganin et al., 2016)."""

from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Network, Wrapper, reverse_gradient


class DANN(Wrapper):
    """A backbone, and a second head that classifies the domain from its features.

    It maps trials of shape (n_trials, n_channels, n_times) to the backbone's logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
        The shape of a trial, and the number of classes.
    backbone : torch.nn.Module, optional
        A module with ``features`` and ``classifier``. By default, :class:`EEGNet`.
    n_domains : int, default=2
        The number of domains.

    Examples
    --------
    >>> import torch
    >>> DANN(n_channels=8, n_times=128, n_classes=2)(torch.randn(4, 8, 128)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        backbone: Network | None = None,
        n_domains: int = 2,
    ) -> None:
        super().__init__(n_channels, n_times, n_classes, backbone)
        self.discriminator = nn.Sequential(
            nn.Linear(self.n_features, 100),
            nn.BatchNorm1d(100),
            nn.ReLU(),
            nn.Linear(100, check_int("n_domains", n_domains)),
        )

    def domain_logits(self, features: Tensor, weight: float = 1.0) -> Tensor:
        """Name the domain, and send ``-weight`` times the gradient back to the features."""
        return self.discriminator(reverse_gradient(features, weight))
