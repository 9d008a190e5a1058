"""The shared layers of the Transformers, written out slowly for one trial."""

import math

import torch
from torch.nn import functional as F


def shaken(module):
    """The module in float64 and without dropout, with no weight left at a neutral value."""
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weights in module.double().parameters():
            weights += 0.1 * torch.randn(weights.shape, generator=generator)
    return module.eval()


def noise(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(1), dtype=torch.float64)


def count(module):
    return sum(weights.numel() for weights in module.parameters())


def attention(layer, x, context):
    heads = []
    projections = layer.query(x), layer.key(context), layer.value(context)
    for q, k, v in zip(*(p.chunk(layer.n_heads, dim=1) for p in projections), strict=True):
        scores = q @ k.T / math.sqrt(q.shape[1])
        if layer.mean_mask:
            scores = torch.where(scores < scores.mean(1, keepdim=True), -math.inf, scores)
        heads.append(scores.softmax(1) @ v)
    return layer.output(torch.cat(heads, dim=1))


def block(layer, x, context=None):
    x = layer.norm(x + attention(layer.attention, x, x if context is None else context))
    if layer.feed_forward is None:
        return x
    return layer.norm(x + layer.feed_forward.output(layer.feed_forward.hidden(x).relu()))


def embedding(layer, rows):
    rows = F.pad(rows, (0, -rows.shape[1] % layer.slice_length))
    slices = [piece.T.flatten() for piece in rows.split(layer.slice_length, dim=1)]
    return layer.linear(torch.stack(slices)) + layer.positions


def convolution(linear, tokens, pad):
    size = min(16, len(tokens)), tokens.shape[1] // 8
    image = F.pad(tokens, (0, 0, 0, -len(tokens) % size[0] if pad else 0))
    maps = F.conv2d(image[None], linear.weight.view(-1, 1, *size), stride=size)
    return maps.permute(1, 2, 0).flatten().relu()


def assert_same_values_and_gradients(fast, slow, module, x, tolerance=1e-9):
    """Compare two functions of ``x`` with and without gradients, and their gradients too."""
    # Fast paths differ by whether the input needs a gradient, as it does for saliency.
    for inputs in ([x.clone().requires_grad_()], []):
        sources, results = [*inputs, *module.parameters()], []
        for function in (fast, slow):
            out = function(*inputs or [x])
            gradients = torch.autograd.grad(out, sources, noise(*out.shape), materialize_grads=True)
            results.append((out, *gradients))
        torch.testing.assert_close(*results, rtol=tolerance, atol=tolerance)
    with torch.no_grad():
        torch.testing.assert_close(fast(x.detach()), results[1][0], rtol=tolerance, atol=tolerance)
