"""CST-TVA and CST-TVA-DRTL (Luo et al., 2024). Equation numbers are the paper's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from skeeg._base.params import check_flag, check_int
from skeeg.nn.modules._layers import (
    AveragePool,
    Dropout,
    Network,
    Views,
    Whitening,
    pooling_matrix,
    require_length,
    reverse_gradient,
    view_names,
)
from skeeg.nn.modules._papers.cst_extractors import (
    N_MAPS,
    CrossScaleTransformer,
    TripleViewAttention,
    conv_unit,
)

_N_ENCODER_MAPS = 60
_N_STEPS = 6
# Two strides of 2 must leave batch norm more than one value, even of a single trial.
_MIN_LENGTH = 5


class CSTTVA(Network):
    """CST-TVA, from trials of shape (n_trials, n_channels, n_times) to logits.

    The defaults are the paper's. :class:`skeeg.nn.CSTTVA` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> CSTTVA(n_channels=8, n_times=100, n_classes=2)(torch.randn(4, 8, 100)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = 100.0,
        wavelet_frequencies: Sequence[float] | None = None,
        wavelet: str = "cmor1.5-1.0",
        n_scales: int = 3,
        n_heads: int = 2,
        n_features: int = 512,
        dropout: float = 0.5,
        whiten: bool = False,
        views: Views = "both",
        adaptive_weights: bool = True,
        triple_view: bool = True,
    ) -> None:
        super().__init__()
        self.whitening = Whitening(n_channels, whiten)
        require_length(self, n_times, _MIN_LENGTH)
        names, self.extractors = view_names(views), nn.ModuleDict()
        if "temporal" in names:
            self.extractors["temporal"] = CrossScaleTransformer(
                n_channels, n_times, n_scales, n_heads, dropout, adaptive_weights
            )
        if "spectral" in names:
            frequencies = wavelet_frequencies
            if frequencies is None:
                highest = min(30.0, 0.45 * sfreq)
                frequencies = np.linspace(min(2.0, highest / 4), highest, 19).tolist()
            self.extractors["spectral"] = TripleViewAttention(
                n_channels, n_times, frequencies, sfreq, wavelet, triple_view
            )
        self.encoder = _encoder(len(names), check_int("n_features", n_features))
        self.classifier = nn.Sequential(Dropout(dropout), nn.Linear(n_features, n_classes))

    def calibrate(self, x: Tensor) -> None:
        """Take the whitening and the scale of the wavelet magnitudes from these training trials."""
        self.whitening.calibrate(x)
        for extractor in self.extractors.values():
            if isinstance(extractor, TripleViewAttention):
                extractor.calibrate(self.whitening(x))

    def extract(self, x: Tensor) -> Tensor:
        """Stack the temporal and spectral maps, as (n_trials, n_maps, half of n_times)."""
        x = self.whitening(x)
        return torch.cat([extractor(x) for extractor in self.extractors.values()], dim=1)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.encoder(self.extract(x))


class CSTTVADRTL(CSTTVA):
    """CST-TVA-DRTL, from trials of shape (n_trials, n_channels, n_times) to logits.

    Its ``encoder`` is the domain-invariant one.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
        The shape of a trial, and the number of classes.
    n_domains : int, default=1
        The number of source subjects.
    rectify : bool, default=True
        Whether the layer of eq. 16 follows the sum of the two codes.
    **params : dict
        The other arguments of :class:`CSTTVA`.

    Examples
    --------
    >>> import torch
    >>> CSTTVADRTL(n_channels=8, n_times=100, n_classes=2)(torch.randn(4, 8, 100)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        n_domains: int = 1,
        rectify: bool = True,
        **params: Any,
    ) -> None:
        super().__init__(n_channels, n_times, n_classes, **params)
        dropout, n_features = self.classifier[0].p, self.classifier[1].in_features
        self.specific_encoder = _encoder(len(self.extractors), n_features)
        self.rectifier = nn.Sequential()
        if check_flag("rectify", rectify):
            self.rectifier.extend([nn.Linear(n_features, n_features), nn.ELU()])
        self.domain_classifier, self.discriminator = (
            nn.Sequential(
                Dropout(dropout), nn.Linear(n_features, check_int("n_domains", n_domains))
            )
            for _ in range(2)
        )

    def features(self, x: Tensor) -> Tensor:
        """Compute the rectified code of eq. 14-16, as (n_trials, n_features)."""
        maps = self.extract(x)
        return self.rectifier(self.specific_encoder(maps) + self.encoder(maps))

    def all_logits(self, x: Tensor, reversal: float = 1.0) -> tuple[Tensor, Tensor, Tensor]:
        """Compute the logits of the task, the domain classifier and the discriminator.

        The invariant encoder gets ``-reversal`` times the discriminator's gradient.
        """
        maps = self.extract(x)
        specific, invariant = self.specific_encoder(maps), self.encoder(maps)
        return (
            self.classifier(self.rectifier(specific + invariant)),
            self.domain_classifier(specific),
            self.discriminator(reverse_gradient(invariant, reversal)),
        )


class TargetHead(nn.Module):
    """The layers of a :class:`CSTTVADRTL` that follow its frozen maps and invariant code.

    It takes the maps with time first, as (n_trials, n_steps, n_maps). A CPU convolves, normalises
    and pools those in two thirds of the time.
    """

    def __init__(self, network: CSTTVADRTL) -> None:
        super().__init__()
        self.unit: Any = network.specific_encoder[0]
        self.dense = network.specific_encoder[2:]
        self.rectifier, self.classifier = network.rectifier, network.classifier

    @torch.no_grad()
    def drop_spectral_maps(self) -> None:
        """Make the specific encoder ignore the spectral maps, which may then be left out."""
        self.unit[0].weight[:, N_MAPS:] = 0

    def forward(self, maps: Tensor, invariant: Tensor) -> Tensor:
        convolution, norm, elu = self.unit
        images = maps[:, None].permute(0, 3, 1, 2)
        kernels = convolution.weight[:, : maps.shape[2], None]
        stride, padding = (1, *convolution.stride), (0, *convolution.padding)
        mixed = nn.functional.conv2d(images, kernels, convolution.bias, stride, padding)
        steps = elu(norm(mixed.permute(0, 2, 3, 1).flatten(0, 2))).unflatten(0, (len(maps), -1))
        # The pooling as a matrix, whose gradient keeps this layout.
        pool = pooling_matrix(steps.shape[1], _N_STEPS).to(steps).T
        code = pool.expand(len(steps), -1, -1).bmm(steps).mT
        return self.classifier(self.rectifier(self.dense(code) + invariant))


def _encoder(n_views: int, n_features: int) -> nn.Sequential:
    return nn.Sequential(
        conv_unit(n_views * N_MAPS, _N_ENCODER_MAPS, 11),
        AveragePool(_N_STEPS),
        nn.Flatten(),
        nn.Linear(_N_ENCODER_MAPS * _N_STEPS, n_features),
        nn.ReLU(),
    )
