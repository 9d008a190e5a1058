"""DeepConvNet (Schirrmeister et al., 2017)."""

from typing import Literal, TypeAlias

from torch import Tensor, nn

from skeeg._base.params import check_int, check_option
from skeeg.nn.modules._layers import Dropout, Network, TemporalSpatial, Timeline, cap_norm

Variant: TypeAlias = Literal["auto", "original", "short"]

# In samples at 250 Hz.
_ORIGINAL_MIN_LENGTH = 441


class DeepConvNet(Network):
    """DeepConvNet, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.DeepConvNet` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> DeepConvNet(n_channels=8, n_times=250, n_classes=2)(torch.randn(4, 8, 250)).shape
    torch.Size([4, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float | None = None,
        variant: Variant = "auto",
        n_filters: int = 25,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        if check_option("variant", variant, ("auto", "original", "short")) == "auto":
            long_enough = n_times * 250 / (sfreq or 250) >= _ORIGINAL_MIN_LENGTH
            variant = "original" if long_enough else "short"
        short = variant == "short"
        paper_sfreq, kernel, pool = (128.0, 5, 2) if short else (250.0, 10, 3)
        cap, classifier_cap = (2.0, 0.5) if short else (None, None)
        time = Timeline(n_times, sfreq or paper_sfreq, paper_sfreq)

        self.blocks = nn.Sequential()
        for depth in range(4):
            width, length = check_int("n_filters", n_filters) * 2**depth, time.window(kernel)[0]
            convolution: nn.Module
            if depth:
                convolution = cap_norm(nn.Conv1d(width // 2, width, length, bias=short), cap)
            else:
                convolution = TemporalSpatial(n_channels, width, length, bias=short)
                for layer in convolution.children():
                    cap_norm(layer, cap)
            self.blocks.append(
                nn.Sequential(
                    convolution,
                    nn.BatchNorm1d(width),
                    # The ELU rises, so pooling first gives the same with less work.
                    time.pool(nn.MaxPool1d, pool),
                    nn.ELU(),
                    Dropout(dropout if short or depth < 3 else 0.0),
                )
            )
        self.classifier = cap_norm(nn.Linear(width * time.n_times, n_classes), classifier_cap)

    def features(self, x: Tensor) -> Tensor:
        """Compute what the last layer classifies, as (n_trials, n_features)."""
        return self.blocks(x).flatten(1)
