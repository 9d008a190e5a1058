"""The networks and losses of source-free subject adaptation (Lee et al., 2023)."""

import torch
from torch import Tensor, nn

from skeeg.nn.modules._layers import Network, Wrapper

_NOISE_WIDTH = 100
_WIDTH = 128
_TEMPERATURE = 0.05


class SFSA(Wrapper):
    """A backbone, and a generator of features like the backbone's.

    It maps trials of shape (n_trials, n_channels, n_times) to the backbone's logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
        The shape of a trial, and the number of classes.
    backbone : torch.nn.Module, optional
        A module with ``features`` and ``classifier``. By default, :class:`EEGNet`.

    Examples
    --------
    >>> import torch
    >>> SFSA(n_channels=8, n_times=128, n_classes=2)(torch.randn(4, 8, 128)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self, n_channels: int, n_times: int, n_classes: int, *, backbone: Network | None = None
    ) -> None:
        super().__init__(n_channels, n_times, n_classes, backbone)
        self.generator = Generator(n_classes, self.n_features)


class Generator(nn.Module):
    """From class codes of shape (n,) to random features of shape (n, n_features)."""

    def __init__(self, n_classes: int, n_features: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(n_classes, _NOISE_WIDTH)
        self.layers = nn.Sequential(
            nn.Linear(_NOISE_WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, n_features)
        )

    def forward(self, codes: Tensor) -> Tensor:
        embedded = self.embedding(codes)
        return self.layers(embedded * torch.randn_like(embedded))


class RecurrentNet(Network):
    """The authors' backbone: the last state of a GRU, and two dense layers."""

    def __init__(self, n_channels: int, n_classes: int) -> None:
        super().__init__()
        self.recurrent = nn.GRU(n_channels, _WIDTH)
        self.dense = nn.Sequential(nn.Linear(_WIDTH, _WIDTH), nn.LeakyReLU(0.2))
        self.classifier = nn.Linear(_WIDTH, n_classes)

    def features(self, x: Tensor) -> Tensor:
        return self.dense(self.recurrent(x.permute(2, 0, 1))[1][0])


def contrastive_alignment(real: Tensor, codes: Tensor, fake: Tensor, fake_codes: Tensor) -> Tensor:
    """Pull features to their class across domains, and away from other classes within a domain."""
    vectors = nn.functional.normalize(torch.cat([real, fake]), dim=1)
    labels = torch.cat([codes, fake_codes])
    domains = torch.arange(len(labels), device=labels.device) < len(real)
    same_class, same_domain = labels[:, None] == labels, domains[:, None] == domains
    # The exponents stay within 1 / temperature, which float32 holds.
    affinity = (vectors @ vectors.T / _TEMPERATURE).exp()
    positive = (affinity * (same_class & ~same_domain)).sum(1)
    negative = (affinity * (same_domain & ~same_class)).sum(1)
    # A batch may lack a class, whose generated features then have no partner.
    paired = positive > 0
    return ((positive + negative)[paired].log() - positive[paired].log()).mean()


def mmd_alignment(real: Tensor, codes: Tensor, fake: Tensor, fake_codes: Tensor) -> Tensor:
    """The unbiased maximum mean discrepancy of unit vectors, with the kernel (x'y + 2)²."""
    real, fake = (nn.functional.normalize(features, dim=1) for features in (real, fake))

    def within(vectors: Tensor) -> Tensor:
        kernel = (vectors @ vectors.T + 2).square()
        return (kernel.sum() - kernel.trace()) / max(1, len(kernel) * (len(kernel) - 1))

    return within(real) + within(fake) - 2 * (real @ fake.T + 2).square().mean()
