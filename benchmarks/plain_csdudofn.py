"""CSDuDoFN layer by layer, with no shortcut: the reference for its tests and its speed."""

import torch
from torch import Tensor

from skeeg.nn.modules import CSDuDoFN
from skeeg.nn.modules._layers.basic import dropout_mask


def plain_paths(net: CSDuDoFN, bands: Tensor, planes: Tensor) -> Tensor:
    """The logits of each path from explicit MLST planes, drawing dropout in the module's order."""

    def drop(maps: Tensor, p: float) -> Tensor:
        return maps * dropout_mask(maps[..., :1], p) if net.training and p else maps

    def g(maps: Tensor) -> Tensor:
        return drop(net.downsample(maps), net.dropout).relu()

    def h(maps: Tensor) -> Tensor:
        return drop(net.temporal(maps), net.final_dropout)

    mixed = []
    for name, merge in net.merge.items():
        merged = torch.einsum(
            "p,nprt->nrt", merge.weight[0], bands if name == "original" else planes
        )
        spatial = net.spatial[name]
        maps = spatial.weight @ (merged + merge.bias) + spatial.bias[:, None]
        mixed.append(drop(maps, net.dropout))
    if len(mixed) == 1:
        return net.classifier(h(g(mixed[0])).flatten(1))[None]
    a, b = mixed
    ga, gb, gab = g(a), g(b), g(a + b)
    ha, hb = h(ga), h(gb)
    fused = h(ga + gb + gab) + ha + hb
    return torch.stack([net.classifier(maps.flatten(1)) for maps in (ha, hb, fused)])
