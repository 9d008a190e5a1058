"""The attention layers of TFF-Former, TSformer-SA and ELIPformer."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from skeeg._base.params import check_flag, check_int
from skeeg.nn.modules._layers.basic import Dropout, on_plain_cpu
from skeeg.nn.modules._layers.fused import AddAttention


def mean_masked_softmax(scores: Tensor) -> Tensor:
    """The softmax over those scores of each row that reach the row's mean."""
    values = scores.detach()
    top = values.amax(-1, keepdim=True)
    # Rounding can lift a tied row's mean above its scores.
    floor = torch.minimum(values.mean(-1, keepdim=True), top)
    # A CPU is slow at Boolean masks, and at the softmax of short rows.
    terms = (scores - top).exp() * (values - floor).sign_().add_(1).clamp_(max=1)
    return terms / terms.sum(-1, keepdim=True)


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

    Examples
    --------
    >>> import torch
    >>> Attention(32)(torch.randn(4, 10, 32)).shape
    torch.Size([4, 10, 32])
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
        self.query = nn.Linear(width, inner)
        self.key = nn.Linear(width, inner)
        self.value = nn.Linear(width, inner)
        self.output = nn.Linear(inner, width)

    def weights(self, scores: Tensor) -> Tensor:
        """Turn scores of shape (..., n_queries, n_keys) into the weights of the values."""
        return mean_masked_softmax(scores) if self.mean_mask else scores.softmax(-1)

    def forward(self, x: Tensor, context: Tensor | None = None) -> Tensor:
        """Let ``x`` attend to ``context``, or to itself."""
        context = x if context is None else context
        query = split_heads(self.query(x), self.n_heads).flatten(0, 1)
        key = self.key(context).mT.contiguous().view(query.shape[0], -1, context.shape[1])
        value = split_heads(self.value(context), self.n_heads)
        scale = query.shape[-1] ** -0.5
        scores = torch.baddbmm(query.new_empty(()), query, key, beta=0, alpha=scale)
        weights = self.weights(scores.unflatten(0, (x.shape[0], self.n_heads)))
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

    Examples
    --------
    >>> import torch
    >>> AttentionBlock(Attention(32), dropout=0.1)(torch.randn(4, 10, 32)).shape
    torch.Size([4, 10, 32])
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
        attention, keep = self.attention, torch.is_grad_enabled()
        # Gradients of a trained network are for inspection, which may differentiate twice.
        if on_plain_cpu(x) and (self.training or not keep) and _can_fuse(attention):
            weights = [
                each for layer in attention.children() for each in (layer.weight, layer.bias)
            ]
            total = AddAttention.apply(x, context, attention.n_heads, keep, *weights)
        else:
            total = x + attention(x, context)
        x = self.norm(self.dropout(total))
        if self.feed_forward is None:
            return x
        return self.norm(self.dropout(x + self.feed_forward(x)))


def _can_fuse(attention: Attention) -> bool:
    """Whether no subclass, changed layer or hook would be missed by reading only the weights."""
    layers = list(attention.children())
    return (
        type(attention) is Attention
        and attention.mean_mask
        and all(type(layer) is nn.Linear and layer.bias is not None for layer in layers)
        and not any(
            part._forward_hooks or part._forward_pre_hooks or part._backward_hooks
            for part in (attention, *layers)
        )
    )


class _RectifiedPair(nn.Module):
    """Two linear layers around a ReLU."""

    def __init__(self, hidden: nn.Linear, output: nn.Linear) -> None:
        super().__init__()
        self.hidden, self.output = hidden, output

    def forward(self, x: Tensor) -> Tensor:
        return self.output(self.hidden(x).relu())
