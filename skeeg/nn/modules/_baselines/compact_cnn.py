"""Compact-CNN (Waytowich et al., 2018)."""

from skeeg.nn.modules._baselines.eegnet import EEGNet

_PAPER_SFREQ = 256.0


class CompactCNN(EEGNet):
    """CompactCNN, from trials of shape (n_trials, n_channels, n_times) to logits.

    :class:`skeeg.nn.CompactCNN` describes the arguments.

    Examples
    --------
    >>> import torch
    >>> CompactCNN(n_channels=8, n_times=256, n_classes=12)(torch.randn(4, 8, 256)).shape
    torch.Size([4, 12])
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        sfreq: float = _PAPER_SFREQ,
        n_filters: int = 96,
        kernel_length: int | None = None,
        dropout: float = 0.5,
    ) -> None:
        super().__init__(
            n_channels,
            n_times,
            n_classes,
            # The paper keeps EEGNet's pools and second kernel at twice EEGNet's rate.
            sfreq=sfreq / 2,
            n_filters=n_filters,
            depth=1,
            kernel_length=round(sfreq) if kernel_length is None else kernel_length,
            dropout=dropout,
            classifier_norm=None,
        )
