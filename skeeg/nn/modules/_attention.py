"""The attention layers of TFF-Former, TSformer-SA and ELIPformer."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout
from skeeg.nn.modules._network import check_flag


def mean_masked_softmax(scores: Tensor) -> Tensor:
    """The softmax over those scores of each row that reach the row's mean."""
    with torch.no_grad():
        # Rounding can lift the mean of a tied row above all its scores.
        floor = torch.minimum(scores.mean(-1, keepdim=True), scores.amax(-1, keepdim=True))
        penalty = torch.sub(scores, floor).sign_().clamp_(max=0)
    return torch.add(scores, penalty, alpha=1e4).softmax(-1)


class Attention(nn.Module):
    """Multi-head attention that ignores the keys whose score is below a query's mean score.

    It maps tokens of shape (n_trials, n_tokens, width), and optionally the tokens that they attend
    to, to the shape of the former.

    Parameters
    ----------
    width : int
        The size of a token.
    n_heads : int, default=4
        The number of heads.
    inner_width : int, optional
        The size of the queries, keys and values of all heads together. By default, ``width``.
    mean_mask : bool, default=True
        If False, this is ordinary attention.
    """

    def __init__(
        self,
        width: int,
        n_heads: int = 4,
        *,
        inner_width: int | None = None,
        mean_mask: bool = True,
    ) -> None:
        super().__init__()
        width = check_int("width", width)
        inner = width if inner_width is None else check_int("inner_width", inner_width)
        if inner % check_int("n_heads", n_heads):
            raise ValueError(f"n_heads={n_heads} must divide the attention's width of {inner}.")
        self.n_heads, self.mean_mask = n_heads, check_flag("mean_mask", mean_mask)
        self.query, self.key, self.value = (nn.Linear(width, inner) for _ in range(3))
        self.output = nn.Linear(inner, width)

    def weights(self, scores: Tensor) -> Tensor:
        """Turn scores of shape (..., n_queries, n_keys) into the weights of the values."""
        return mean_masked_softmax(scores) if self.mean_mask else scores.softmax(-1)

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        """Let ``x`` attend to ``context``, or to itself."""
        context = x if context is None else context
        query, key, value = (
            projected.unflatten(-1, (self.n_heads, -1)).transpose(1, 2)
            for projected in (self.query(x), self.key(context), self.value(context))
        )
        scores = (query * query.shape[-1] ** -0.5) @ key.mT
        return self.output((self.weights(scores) @ value).transpose(1, 2).flatten(2))


class AttentionBlock(nn.Module):
    """Attention, then a feed-forward part, each as ``norm(dropout(x + part(x)))``.

    The two halves share one layer norm. Shapes are those of :class:`Attention`.

    Parameters
    ----------
    attention : Attention
        The attention layer.
    dropout : float
        The dropout on each sum.
    expansion : int, default=4
        The feed-forward part's hidden size, in token widths. With 0 there is no such part.
    activation : callable, optional
        Returns the module between the two feed-forward layers. By default, a ReLU.
    """

    def __init__(
        self,
        attention: Attention,
        dropout: float,
        *,
        expansion: int = 4,
        activation: Callable[[], nn.Module] | None = None,
    ) -> None:
        super().__init__()
        width = attention.output.out_features
        self.attention, self.dropout, self.norm = attention, Dropout(dropout), nn.LayerNorm(width)
        self.feed_forward = None
        if check_int("expansion", expansion, low=0):
            self.feed_forward = nn.Sequential(
                nn.Linear(width, expansion * width),
                activation() if activation else nn.ReLU(),
                nn.Linear(expansion * width, width),
            )

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        """Let ``x`` attend to ``context``, or to itself."""
        x = self.norm(self.dropout(x + self.attention(x, context)))
        if self.feed_forward is None:
            return x
        return self.norm(self.dropout(x + self.feed_forward(x)))
