"""TSformer-SA (Li et al., 2025). Equation numbers are the paper's."""

import math
from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor, nn

from skeeg._base.params import check_flag
from skeeg.nn.modules._layers import (
    Attention,
    AttentionBlock,
    CrossView,
    Dropout,
    Encoder,
    Fusion,
    Network,
    SliceEmbedding,
    TokenConvolution,
    Views,
    WaveletBands,
    Whitening,
    aggregation,
    full_precision,
    in_chunks,
    view_names,
)

PAPER_FREQUENCIES = tuple(float(hertz) for hertz in range(2, 22))
# The paper's heads drop 2 of 50 tokens. Where they would drop a larger share, they pad.
_MAX_DROPPED = 0.05
# Spectrograms are made for this many values of the signal at a time, to stay in the cache.
_CHUNK_VALUES = 2**18


class TSformerSA(Network):
    """TSformer-SA, from trials of shape (n_trials, n_channels, n_times) to logits.

    An optional second input of shape (n_trials, n_frequencies, n_channels, n_times) replaces the
    module's wavelet magnitudes. The adapter adds nothing to the logits until it is trained.
    The defaults are the paper's. :class:`skeeg.nn.TSformerSA` describes the arguments, but for two.

    Parameters
    ----------
    n_spectrograms : int, optional
        The number of frequencies in the second input, if that is always given.
    center : bool, default=False
        Remove each channel's mean from the temporal view.

    Examples
    --------
    >>> import torch
    >>> TSformerSA(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = 250.0,
        wavelet_frequencies: Sequence[float] | None = None,
        wavelet: str = "mexh",
        width: int = 128,
        slice_length: int = 5,
        n_heads: int = 4,
        inner_width: int | None = None,
        n_layers: int = 1,
        dropout: float = 0.5,
        whiten: bool = False,
        views: Views = "both",
        mean_mask: bool = True,
        cross_view: bool = True,
        token_fusion: bool = True,
        n_spectrograms: int | None = None,
        center: bool = False,
    ) -> None:
        super().__init__()
        self.whitening = Whitening(n_channels, whiten)

        def block(expansion: int = 4) -> AttentionBlock:
            attention = Attention(width, n_heads, inner_width=inner_width, mean_mask=mean_mask)
            return AttentionBlock(attention, dropout, expansion=expansion)

        self.views, self.center = view_names(views), center
        if "temporal" in self.views:
            self.temporal_embedding = SliceEmbedding(n_channels, n_times, slice_length, width)
        if "spectral" in self.views:
            transform = None
            if n_spectrograms is None:
                frequencies = wavelet_frequencies
                if frequencies is None:
                    frequencies = [f for f in PAPER_FREQUENCIES if f <= sfreq / 2] or [sfreq / 4]
                transform = WaveletBands(n_times, frequencies, sfreq, wavelet)
                n_spectrograms = len(frequencies)
            self.spectral_embedding = SpectralEmbedding(
                n_spectrograms * n_channels, n_times, slice_length, width, transform
            )
        self.encoder = Encoder(block, n_layers)
        n_tokens = math.ceil(n_times / slice_length)
        pad = n_tokens % 16 > _MAX_DROPPED * n_tokens
        self.interact = check_flag("cross_view", cross_view) and views == "both"
        check_flag("token_fusion", token_fusion)
        if self.interact:
            self.cross_view = CrossView(block)
            self.token_fusion = TokenFusion(width) if token_fusion else None
            self.self_attention = nn.ModuleList(block(expansion=0) for _ in self.views)
            self.projection = aggregation(n_tokens, width, n_kernels=4, pad=pad)
        self.fusion = Fusion(block(expansion=0), nn.ReLU()) if views == "both" else None
        self.aggregation, self.dropout = aggregation(n_tokens, width, pad=pad), Dropout(dropout)
        self.classifier = nn.Linear(self.aggregation.n_features, n_classes)
        self.adapter = Adapter(aggregation(n_tokens, width, pad=pad), n_classes, dropout)

    def calibrate(self, x: Tensor) -> None:
        """Take the whitening matrix, if there is one, from these training trials."""
        self.whitening.calibrate(x)

    @torch.no_grad()
    def start_from_temporal_view(self) -> None:
        """Initialise the fusion query to pass the temporal tokens through its ReLU unchanged.

        From random weights, a short run keeps little beyond what the source subjects share, and
        the adapter then has nothing to find.
        """
        if self.fusion:
            weight, bias = self.fusion.query.parameters()
            nn.init.eye_(weight)
            # The tokens, a sum of three normalised terms, have about this spread.
            nn.init.constant_(bias, 3.0)

    def encode(self, x: Tensor, spectrograms: Tensor | None = None) -> tuple[Tensor, list[Tensor]]:
        """Compute the patches of fused tokens that the heads read, and the tokens of each view."""
        views = []
        if "temporal" in self.views:
            signal = x - x.mean(-1, keepdim=True) if self.center else x
            views.append(self.encoder(self.temporal_embedding(self.whitening(signal))))
        if "spectral" in self.views:
            source = x if spectrograms is None else spectrograms
            views.append(self.encoder(self.spectral_embedding(source)))
        if self.interact:
            crossed = self.cross_view(*views)  # eq. 3-4
            fused = self.token_fusion(*crossed) if self.token_fusion else crossed
            views = [
                torch.add(attend(tokens), encoded, alpha=2)
                for attend, tokens, encoded in zip(self.self_attention, fused, views, strict=True)
            ]
        return self.aggregation.patches(self.fusion(*views) if self.fusion else views[0]), views

    def summarize(self, patches: Tensor) -> Tensor:
        """Compute the fusion features from the patches that ``encode`` gives."""
        return self.dropout(self.aggregation.linear(patches).flatten(1).relu())

    def features(self, x: Tensor, spectrograms: Tensor | None = None) -> Tensor:
        """Compute the fusion features, as (n_trials, n_features)."""
        return self.summarize(self.encode(x, spectrograms)[0])

    def forward(self, *inputs: Tensor) -> Tensor:
        """Compute the logits, as (n_trials, n_classes)."""
        patches = self.encode(*inputs)[0]
        return self.adapter(patches, self.classifier(self.summarize(patches)))

    def consistency_loss(self, views: Sequence[Tensor], temperature: float = 0.2) -> Tensor:
        """Compute the multi-view consistency loss of the views that ``encode`` gives."""
        temporal, spectral = (self.dropout(self.projection(view).relu()) for view in views)
        return contrastive_loss(temporal, spectral, temperature)


def contrastive_loss(first: Tensor, second: Tensor, temperature: float) -> Tensor:
    """Eq. 9-11: each vector must pick its trial's other view out of all other vectors."""
    vectors = nn.functional.normalize(torch.cat([first, second]), dim=1)
    similarity = (vectors @ vectors.T / temperature).fill_diagonal_(-math.inf)
    partners = torch.arange(len(vectors), device=vectors.device).roll(len(first))
    return nn.functional.cross_entropy(similarity, partners)


class Adapter(nn.Module):
    """A second head, whose logits are added to the first's. It starts at zero."""

    def __init__(self, aggregation: TokenConvolution, n_classes: int, dropout: float) -> None:
        super().__init__()
        self.kernels, self.dropout = aggregation.linear, Dropout(dropout)
        self.classifier = nn.Linear(aggregation.n_features, n_classes)
        for weights in self.classifier.parameters():
            nn.init.zeros_(weights)

    @torch.no_grad()
    def start_from(self, weights: Tensor, offsets: Tensor) -> None:
        """Become a linear map of the patches, (n_classes, n_patches, size), as nearly as can be.

        Two kernels of opposite sign pass one direction through the ReLU unchanged.
        """
        directions = torch.linalg.svd(weights.flatten(0, 1), full_matrices=False).Vh
        directions = directions[: len(self.kernels.weight) // 2]
        pairs = torch.cat([directions, -directions])
        self.kernels.weight[: len(pairs)] = pairs
        by_patch = self.classifier.weight.view(*weights.shape[:2], -1).zero_()
        by_patch[..., : len(pairs)] = weights @ pairs.T
        self.classifier.bias.copy_(offsets)

    def forward(self, patches: Tensor, logits: Tensor) -> Tensor:
        return logits + self.classifier(self.dropout(self.kernels(patches).flatten(1).relu()))


class TokenFusion(nn.Module):
    """Eq. 5-8: a token that is weak in its view, and not in the other, becomes their mean."""

    weight: Tensor
    bias: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        # No gradient passes the threshold, so the scoring map keeps its initial values.
        for name, values in nn.Linear(width, width).state_dict().items():
            self.register_buffer(name, values)

    @torch.no_grad()
    def weak(self, tokens: Tensor) -> Tensor:
        """Whether each token is in the half that the other tokens attend to least."""
        # Features first, so that neither product has a transposed view as its right factor.
        mapped = torch.addmm(self.bias[:, None], self.weight, tokens.flatten(0, 1).T)
        mapped = mapped.unflatten(1, tokens.shape[:2]).transpose(0, 1)
        attention = mapped.mT.bmm(mapped).mul_(tokens.shape[2] ** -0.5).softmax(-1)
        order = torch.arange(tokens.shape[1], device=tokens.device)
        scores = (attention * (order[:, None] != order).to(attention)).sum(1)
        # Ranks by counting, since ONNX has no stable sort. Of tied tokens the earlier is weaker.
        others, scores = scores[:, None], scores[..., None]
        ranks = ((others < scores) | (others == scores) & (order < order[:, None])).sum(2)
        return ranks < tokens.shape[1] // 2

    def forward(self, temporal: Tensor, spectral: Tensor) -> tuple[Tensor, Tensor]:
        lean = (self.weak(temporal).to(temporal) - self.weak(spectral).to(temporal))[..., None] / 2
        step = spectral - temporal
        return temporal.addcmul(step, lean.clamp(min=0)), spectral.addcmul(step, lean.clamp(max=0))


class SpectralEmbedding(SliceEmbedding):
    """Eq. 2, after a layer norm over time of each row of the spectrograms.

    It takes the signals or, without a ``transform``, their spectrograms. The norm's gain and offset
    are applied after the linear map, so that no gradient has to pass back through it.
    """

    def __init__(
        self,
        n_rows: int,
        n_times: int,
        slice_length: int,
        width: int,
        transform: WaveletBands | None,
    ) -> None:
        super().__init__(n_rows, n_times, slice_length, width)
        self.transform = transform
        self.gain, self.offset = (
            nn.Parameter(torch.ones(n_times)),
            nn.Parameter(torch.zeros(n_times)),
        )

    def forward(self, x: Tensor) -> Tensor:
        missing = -x.shape[-1] % self.slice_length
        gain, offset = (
            nn.functional.pad(values, (0, missing)).view(self.n_tokens, -1)
            for values in (self.gain, self.offset)
        )
        # (n_frequencies, slice_length, n_channels, width)
        maps = self.linear.weight.T.unflatten(0, (self.slice_length, -1, x.shape[-2]))
        maps = maps.transpose(0, 1).contiguous()
        matrices, chunks = maps.unbind(), in_chunks(x, _CHUNK_VALUES // math.prod(x.shape[-2:]))
        tokens = torch.cat([self._embed(chunk, matrices, gain) for chunk in chunks])
        return tokens + (offset @ maps.sum((0, 2)) + self.linear.bias + self.positions)

    def _embed(self, x: Tensor, matrices: Sequence[Tensor], gain: Tensor) -> Tensor:
        """Add up the tokens one frequency at a time, so that no whole spectrogram is made."""
        shape = x.shape[0], self.n_tokens, self.linear.out_features
        pairs = zip(self._standardized(x), matrices, strict=True)
        if not torch.is_grad_enabled():
            tokens = x.new_zeros(shape[0] * shape[1], shape[2])
            for slices, matrix in pairs:
                rows = slices.mul_(gain[..., None]).reshape(tokens.shape[0], -1)
                tokens.addmm_(rows, matrix.flatten(0, 1))
            return tokens.view(shape)
        # With a sum for each position in a slice, the gain's gradient needs no further product.
        parts = x.new_zeros(self.slice_length, shape[0] * shape[1], shape[2])
        for slices, matrix in pairs:
            parts.baddbmm_(slices.flatten(0, 1).transpose(0, 1), matrix)
        return (parts.view(-1, *shape) * gain.T[:, None, :, None]).sum(0)

    def _standardized(self, x: Tensor) -> Iterator[Tensor]:
        """Each z-scored spectrogram, as (n_trials, n_tokens, slice_length, n_channels)."""
        n_trials, (n_channels, n_times) = x.shape[0], x.shape[-2:]
        bands: Iterable[Tensor]
        if x.ndim == 4:
            bands = (plane.flatten(0, 1).T.contiguous() for plane in x.unbind(1))
        elif self.transform is None:
            raise ValueError("This module was built for spectrograms. Pass them as second input.")
        else:
            bands = self.transform(x)
        least, length = torch.finfo(x.dtype).tiny ** 0.5, self.n_tokens * self.slice_length
        for band in bands:
            mean, power = (each.view(n_trials, 1, n_channels) for each in _mean_and_power(band))
            # The variance, kept above its rounding error so that a constant row stays small.
            scale = power.addcmul(mean, mean, value=2e-6 - 1).clamp(min=least).rsqrt()
            terms = -mean * scale, band.view(-1, n_trials, n_channels).transpose(0, 1), scale
            if x.requires_grad or torch.compiler.is_compiling():
                out = torch.addcmul(*terms).contiguous()
            else:
                out = torch.addcmul(*terms, out=x.new_empty(n_trials, n_times, n_channels))
            if length > n_times:
                out = nn.functional.pad(out, (0, 0, 0, length - n_times))
            yield out.view(n_trials, self.n_tokens, self.slice_length, n_channels)


@full_precision
def _mean_and_power(band: Tensor) -> tuple[Tensor, Tensor]:
    # As a product, a mean over the first axis is several times faster.
    average = band.new_full((1, len(band)), 1 / len(band))
    return average.mm(band), average.mm(band * band)
