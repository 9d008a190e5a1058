"""The trained part of ELIPformer (Li et al.)."""

import math
from typing import Literal, TypeAlias

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int, check_option
from skeeg.nn.modules._layers import (
    Attention,
    AttentionBlock,
    Dropout,
    Network,
    SliceEmbedding,
    TokenConvolution,
    Whitening,
)

Modalities: TypeAlias = Literal["both", "eeg", "image"]
CrossAttention: TypeAlias = Literal["bidirectional", "plain"] | None
Combination: TypeAlias = Literal["sum", "mean"]
Distance: TypeAlias = Literal["squared", "euclidean"]


class BiAttention(Attention):
    """The mean or sum of ordinary attention and the weights of a Gaussian mixture's update.

    In the second, each key is shared out among the queries, and each query's shares are then
    scaled to a sum of one (eq. 6 and 7, with the inner sums over queries).
    """

    combine: Combination = "mean"

    def weights(self, scores: Tensor) -> Tensor:
        """Turn scores of shape (..., n_queries, n_keys) into the weights of the values."""
        # In logarithms, since all shares of a query may round to zero.
        total = super().weights(scores) + scores.log_softmax(-2).softmax(-1)
        return total if self.combine == "sum" else total / 2


class _Layer(AttentionBlock):
    """The paper's encoder layer: an attention block, with a connection that skips all of it."""

    def __init__(self, attention: Attention, dropout: float) -> None:
        super().__init__(
            attention, dropout, activation=lambda: nn.Sequential(nn.GELU(), Dropout(dropout))
        )

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        return x + super().forward(x, context)


class _ClassTokenLayer(_Layer):
    """The same layer, where only the first token of its output is read."""

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        assert self.feed_forward is not None
        first = self.norm(self.dropout(x[:, :1] + self.attention(x, context)[:, :1]))
        return x[:, :1] + self.norm(self.dropout(first + self.feed_forward(first)))


class ELIPformer(Network):
    """Fuse EEG with the tokens of :class:`skeeg.nn.PromptEncoder`.

    It maps trials of shape (n_trials, n_channels, n_times) and image tokens of shape (n_trials,
    n_tokens, image_width), the class token first, to logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
        The shape of a trial, and the number of logits.
    image_width : int, optional
        The size of an image token. If it is not ``width``, a linear layer makes it so.
    width, slice_length, n_heads, n_cross_layers, dropout, mean_mask, modalities, cross_attention
        As in :class:`skeeg.nn.ELIPformer`.
    combine_attention : {"sum", "mean"}, default="mean"
        How bidirectional attention joins its two terms.
    whiten : bool, default=False
        Whether the channels are decorrelated, with a matrix that ``calibrate`` sets.

    Examples
    --------
    >>> import torch
    >>> eeg, tokens = torch.randn(4, 8, 250), torch.randn(4, 50, 128)
    >>> ELIPformer(n_channels=8, n_times=250, n_classes=2)(eeg, tokens).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        image_width: int | None = None,
        width: int = 128,
        slice_length: int = 5,
        n_heads: int = 4,
        n_cross_layers: int = 2,
        dropout: float = 0.2,
        mean_mask: bool = True,
        modalities: Modalities = "both",
        cross_attention: CrossAttention = "bidirectional",
        combine_attention: Combination = "mean",
        whiten: bool = False,
    ) -> None:
        super().__init__()
        self.modalities = check_option("modalities", modalities, ("both", "eeg", "image"))
        check_option("cross_attention", cross_attention, ("bidirectional", "plain", None))
        check_option("combine_attention", combine_attention, ("sum", "mean"))
        width, n_layers = check_int("width", width), check_int("n_cross_layers", n_cross_layers)

        def layer(kind: type[_Layer] = _Layer, attention: type[Attention] = Attention) -> _Layer:
            attend = attention(width, n_heads, mean_mask=mean_mask)
            if isinstance(attend, BiAttention):
                attend.combine = combine_attention
            return kind(attend, dropout)

        self.whitening, n_features = Whitening(n_channels, whiten), 0
        if modalities != "image":
            self.embedding = SliceEmbedding(n_channels, n_times, slice_length, width)
            self.encoder = layer()
            n_tokens, breadth = self.embedding.n_tokens, math.ceil(width / 8)
            convolution = TokenConvolution(n_tokens, width, breadth, (n_tokens, breadth), pad=True)
            self.fusion = nn.Sequential(layer(), convolution, nn.GELU())
            n_features += convolution.n_features
        if modalities != "eeg":
            self.image_width = check_int("image_width", image_width or width)
            fits = self.image_width == width
            self.image_embedding = nn.Identity() if fits else nn.Linear(self.image_width, width)
            n_features += width
        self.eeg_layers, self.image_layers = nn.ModuleList(), nn.ModuleList()
        if modalities == "both":
            self.eeg_classifier = nn.Linear(n_features - width, n_classes)
            attention = BiAttention if cross_attention == "bidirectional" else Attention
            for left in reversed(range(n_layers if cross_attention else 0)):
                self.eeg_layers.append(layer(_Layer, attention))
                self.image_layers.append(layer(_Layer if left else _ClassTokenLayer, attention))
        self.classifier = nn.Linear(n_features, n_classes)

    def calibrate(self, eeg: Tensor) -> None:
        """Take the whitening matrix, if there is one, from these training trials."""
        self.whitening.calibrate(eeg)

    def features(self, eeg: Tensor, image_tokens: Tensor | None = None) -> Tensor:
        """The fusion feature: the summary of the EEG, then the image's class token."""
        if self.modalities == "image":
            return self._embed_image(image_tokens)[:, 0]
        tokens = self.encoder(self.embedding(self.whitening(eeg)))
        if self.modalities == "eeg":
            return self.fusion(tokens)
        image = self._embed_image(image_tokens)
        for eeg_layer, image_layer in zip(self.eeg_layers, self.image_layers, strict=True):
            tokens, image = eeg_layer(tokens, image), image_layer(image, tokens)
        return torch.cat([self.fusion(tokens), image[:, 0]], dim=1)

    def eeg_logits(self, features: Tensor) -> Tensor:
        """The logits of the EEG loss (eq. 8), from the EEG's part of the fusion feature."""
        return self.eeg_classifier(features[:, : self.eeg_classifier.in_features])

    def _embed_image(self, tokens: Tensor | None) -> Tensor:
        if tokens is None or tokens.ndim != 3 or tokens.shape[2] != self.image_width:
            raise ValueError(
                f"ELIPformer needs image tokens of shape (n_trials, n_tokens, {self.image_width}); "
                f"got {None if tokens is None else tuple(tokens.shape)}. Use the PromptEncoder "
                "that it was trained with."
            )
        return self.image_embedding(tokens)


def triplet_loss(features: Tensor, y: Tensor, margin: float, distance: Distance) -> Tensor:
    """How much nearer each feature should be to its class's mean than to another's (eq. 9).

    "squared" is the equation. "euclidean" is the authors' code, which does not square the
    distances, and adds the mean losses of the classes.
    """
    members = (y[:, None] == y.unique()).to(features.dtype)
    if members.shape[1] < 2:
        return features.new_zeros(())
    shares = members / members.sum(0)
    offsets, is_squared = features[:, None] - shares.T @ features, distance == "squared"
    distances = offsets.square().sum(2) if is_squared else torch.linalg.vector_norm(offsets, dim=2)
    within, between = (distances * members).sum(1), distances.masked_fill(members > 0, math.inf)
    losses = (within - between.amin(1) + margin).relu()
    return losses.mean() if is_squared else losses @ shares.sum(1)
