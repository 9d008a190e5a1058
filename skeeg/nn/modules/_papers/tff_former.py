"""TFF-Former (Li et al., 2022)."""

from typing import Literal

import torch
from torch import Tensor, nn

from skeeg._base.params import check_flag, check_int
from skeeg.nn.modules._layers import (
    Attention,
    AttentionBlock,
    CrossView,
    Dropout,
    Encoder,
    Fusion,
    Network,
    SliceEmbedding,
    Views,
    Whitening,
    aggregation,
    magnitude,
    view_names,
)


class TFFFormer(Network):
    """TFF-Former, from trials of shape (n_trials, n_channels, n_times) to logits.

    The defaults are the paper's for RSVP. :class:`skeeg.nn.TFFFormer` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> TFFFormer(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        width: int = 128,
        slice_length: int = 4,
        n_heads: int = 4,
        inner_width: int | None = None,
        n_layers: int = 1,
        n_rounds: int = 2,
        positions: Literal["learned", "sinusoidal"] = "learned",
        dropout: float = 0.2,
        whiten: bool = False,
        views: Views = "both",
        mean_mask: bool = True,
        cross_view: bool = True,
        share_encoder: bool = True,
    ) -> None:
        super().__init__()
        self.whitening = Whitening(n_channels, whiten)

        def block(expansion: int = 4) -> AttentionBlock:
            attention = Attention(width, n_heads, inner_width=inner_width, mean_mask=mean_mask)
            return AttentionBlock(attention, dropout, expansion=expansion)

        names, self.n_rounds = view_names(views), check_int("n_rounds", n_rounds)
        self.spectrum = _Spectrum(n_times) if "spectral" in names else None
        embeddings = {
            name: SliceEmbedding(n_channels, n_times, slice_length, width, positions=positions)
            for name in names
        }
        self.embeddings, self.dropout = nn.ModuleDict(embeddings), Dropout(dropout)
        n_encoders = 1 if check_flag("share_encoder", share_encoder) else len(names)
        self.encoders = nn.ModuleList(Encoder(block, n_layers) for _ in range(n_encoders))
        self.interact = check_flag("cross_view", cross_view) and views == "both"
        if self.interact:
            self.cross_view = CrossView(block)
            self.fusion = Fusion(block(expansion=0), nn.Identity())
        self.aggregation = aggregation(
            embeddings[names[0]].n_tokens, width if self.interact else width * len(names)
        )
        self.classifier = nn.Linear(self.aggregation.n_features, n_classes)

    def calibrate(self, x: Tensor) -> None:
        """Take the whitening matrix, if there is one, from these training trials."""
        self.whitening.calibrate(x)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        x, encoded = self.whitening(x), []
        for index, (name, embedding) in enumerate(self.embeddings.items()):
            view = self.spectrum(x) if self.spectrum and name == "spectral" else x
            encoded.append(self.encoders[index % len(self.encoders)](self.dropout(embedding(view))))
        if self.interact:
            views = encoded
            for _ in range(self.n_rounds):
                views = self.cross_view(*views)
            tokens = self.fusion(encoded[0] + views[0], encoded[1] + views[1])
        else:
            tokens = torch.cat(encoded, dim=2)
        return self.dropout(self.aggregation(tokens).relu())


class _Spectrum(nn.Module):
    """The two-sided Fourier magnitude of each channel, normalised over its bins."""

    def __init__(self, n_times: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(n_times)

    def forward(self, x: Tensor) -> Tensor:
        one_sided = magnitude(torch.fft.rfft(x))
        mirrored = one_sided[..., 1 : (x.shape[-1] + 1) // 2].flip(-1)
        return self.norm(torch.cat([one_sided, mirrored], dim=-1))
