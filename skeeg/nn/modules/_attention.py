"""The attention layers of TFF-Former, TSformer-SA and ELIPformer."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int
from skeeg.nn.modules._layers import Dropout
from skeeg.nn.modules._network import check_flag


def mean_masked_softmax(scores: Tensor) -> Tensor:
    """The softmax over those scores of each row that reach the row's mean."""
    return _MeanMaskedSoftmax.apply(scores)


class _MeanMaskedSoftmax(torch.autograd.Function):
    """Shifted by the mean instead of the maximum, the masked terms are simply those below 1."""

    @staticmethod
    def forward(ctx: Any, scores: Tensor) -> Tensor:
        mean = scores.mean(-1, keepdim=True)
        terms = (scores - mean).exp_()
        torch.threshold_(terms, 1 - torch.finfo(terms.dtype).eps / 2, 0)
        totals = terms.sum(-1, keepdim=True)
        lowest, highest = totals.aminmax()
        if lowest > 0 and highest < 1e30:
            weights = terms.mul_(totals.reciprocal_())
        else:
            # A term nears overflow, or rounding has lifted a tied row's mean above its scores.
            floor = torch.minimum(mean, scores.amax(-1, keepdim=True))
            weights = scores.masked_fill(scores < floor, -math.inf).softmax(-1)
        ctx.save_for_backward(weights)
        return weights

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:  # type: ignore[override]
        (weights,) = ctx.saved_tensors
        weighted = gradient * weights
        return weighted.addcmul_(weights, weighted.sum(-1, keepdim=True), value=-1)


def split_heads(tokens: Tensor, n_heads: int) -> Tensor:
    """View (n_trials, n_tokens, width) as (n_trials, n_heads, n_tokens, width / n_heads)."""
    return tokens.view(*tokens.shape[:2], n_heads, -1).transpose(1, 2)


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
        query = split_heads(self.query(x), self.n_heads).flatten(0, 1)
        key = self.key(context).mT.contiguous().view(len(query), -1, context.shape[1])
        value = split_heads(self.value(context), self.n_heads)
        scale = query.shape[-1] ** -0.5
        scores = torch.baddbmm(query.new_empty(()), query, key, beta=0, alpha=scale)
        weights = self.weights(scores.unflatten(0, (len(x), self.n_heads)))
        return self.output((weights @ value).transpose(1, 2).flatten(2))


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
        self.feed_forward: nn.Module | None = None
        if check_int("expansion", expansion, low=0):
            layers = nn.Linear(width, expansion * width), nn.Linear(expansion * width, width)
            self.feed_forward = (
                nn.Sequential(layers[0], activation(), layers[1])
                if activation
                else _RectifiedPair(*layers)
            )

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        """Let ``x`` attend to ``context``, or to itself."""
        x = self.norm(self.dropout(x + self.attention(x, context)))
        if self.feed_forward is None:
            return x
        return self.norm(self.dropout(x + self.feed_forward(x)))


class _RectifiedPair(nn.Module):
    """Two linear layers around a ReLU, with few passes over the wide layer between them."""

    def __init__(self, hidden: nn.Linear, output: nn.Linear) -> None:
        super().__init__()
        self.hidden, self.output = hidden, output

    def forward(self, x: Tensor) -> Tensor:
        rows, weights = x.flatten(0, -2), self.output.weight
        bias: Tensor = self.output.bias
        if torch.is_grad_enabled():
            hidden = torch.addmm(self.hidden.bias, rows, self.hidden.weight.T).relu_()
        else:
            # relu(h + b) is max(h, -b) + b, and the second layer's bias can take over the b.
            hidden = (rows @ self.hidden.weight.T).clamp_min_(-self.hidden.bias)
            bias = bias.addmv(weights, self.hidden.bias)
        return torch.addmm(bias, hidden, weights.T).view(x.shape)
