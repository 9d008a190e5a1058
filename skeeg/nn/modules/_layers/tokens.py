"""From signals to tokens, and from tokens to features."""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from skeeg._base.params import check_int, check_option


def sinusoids(n_tokens: int, width: int) -> Tensor:
    """The fixed position code of Vaswani et al. (2017), as (n_tokens, width)."""
    angles = torch.arange(n_tokens)[:, None] / 10_000 ** (torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=-1).flatten(1)[:, :width]


class SliceEmbedding(nn.Module):
    """Cut signals into slices of time, and map each slice linearly to a token with its position.

    It maps (n_trials, n_channels, n_times) to (n_trials, n_tokens, width). The last slice is
    filled with zeros.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of a trial.
    slice_length : int
        The samples in a slice.
    width : int
        The size of a token.
    positions : {"learned", "sinusoidal"}, default="learned"
        The position code.

    Examples
    --------
    >>> import torch
    >>> SliceEmbedding(8, 250, slice_length=5, width=32)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 50, 32])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        slice_length: int,
        width: int,
        *,
        positions: Literal["learned", "sinusoidal"] = "learned",
    ) -> None:
        super().__init__()
        self.slice_length = check_int("slice_length", slice_length)
        self.n_tokens = math.ceil(n_times / slice_length)
        self.linear = nn.Linear(n_channels * slice_length, check_int("width", width))
        if check_option("positions", positions, ("learned", "sinusoidal")) == "learned":
            self.positions = nn.Parameter(torch.randn(self.n_tokens, width))
        else:
            self.register_buffer("positions", sinusoids(self.n_tokens, width), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """Embed each slice."""
        if missing := -x.shape[-1] % self.slice_length:
            x = nn.functional.pad(x, (0, missing))
        # A slice is laid out sample by sample, which takes one plain transposition.
        return self.linear(x.mT.reshape(x.shape[0], self.n_tokens, -1)) + self.positions


class TokenConvolution(nn.Module):
    """Read tokens as a one-plane image, with bias-free kernels whose stride is their size.

    It maps (n_trials, n_tokens, width) to (n_trials, n_features). Tokens that do not fill a last
    kernel are padded with zeros if ``pad``, and else dropped. A kernel never exceeds the image.
    """

    def __init__(
        self, n_tokens: int, width: int, n_kernels: int, kernel: tuple[int, int], *, pad: bool
    ) -> None:
        super().__init__()
        self.kernel = height, breadth = min(kernel[0], n_tokens), min(kernel[1], width)
        self.grid = (-(-n_tokens // height) if pad else n_tokens // height, -(-width // breadth))
        self.linear = nn.Linear(height * breadth, check_int("n_kernels", n_kernels), bias=False)
        self.n_features = n_kernels * math.prod(self.grid)

    def patches(self, tokens: Tensor) -> Tensor:
        """What each position of a kernel covers, as (n_trials, n_patches, kernel size)."""
        (height, breadth), (n_rows, n_columns) = self.kernel, self.grid
        tokens = tokens[:, : n_rows * height]
        missing = (0, n_columns * breadth - tokens.shape[2], 0, n_rows * height - tokens.shape[1])
        if any(missing):
            tokens = nn.functional.pad(tokens, missing)
        tiles = tokens.reshape(-1, n_rows, height, n_columns, breadth).transpose(2, 3)
        return tiles.reshape(tokens.shape[0], n_rows * n_columns, -1)

    def forward(self, tokens: Tensor) -> Tensor:
        return self.linear(self.patches(tokens)).flatten(1)
