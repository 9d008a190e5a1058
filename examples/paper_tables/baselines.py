"""The comparison networks, and the training of their publications."""

from collections.abc import Iterable
from typing import Any

from skeeg import nn

# No baseline gets fewer than the 100 epochs of the papers' models: LeeNet's paper has 10 and PPNN's
# 15, and those of PLNet and STSTNet are not known. With a patience, the end of each recording
# validates, and the best epoch is kept.
PATIENCE = 100
SOURCE_TRAINING: dict[str, tuple[str, dict[str, Any]]] = {
    "OCLNN": ("OCLNN", {"max_epochs": 200, "batch_size": 256, "patience": 50}),
    "MCNN": ("MCNN", {"max_epochs": 200, "batch_size": 256, "patience": 50}),
    "DCN": ("DeepConvNet", {"max_epochs": 200, "batch_size": 16}),
    "EEGNet": ("EEGNet", {"max_epochs": 300, "batch_size": 16}),
    "EEG-Inception": ("EEGInception", {"max_epochs": 500, "batch_size": 1024, "patience": 10}),
    "LeeNet": ("LeeNet", {"max_epochs": 100, "batch_size": 32}),
    "PLNet": ("PLNet", {"max_epochs": 100, "batch_size": 64}),
    "PPNN": ("PPNN", {"max_epochs": 100, "batch_size": 16}),
    "STSTNet": ("STSTNet", {"max_epochs": 100, "batch_size": 64}),
    "HSLT": ("HSLT", {"max_epochs": 100, "batch_size": 256, "lr": 5e-3}),
    "TCN-T": ("TCNT", {"max_epochs": 1000, "batch_size": 16, "lr": 1e-4}),
    "EEG-Conformer": (
        "EEGConformer",
        {"max_epochs": 2000, "batch_size": 72, "lr": 2e-4, "dropout": 0.5},
    ),
    "HCANN": (
        "HCANN",
        {"max_epochs": 10_000, "batch_size": 16, "lr": 1e-3, "dropout": 0.5, "norm_penalty": 0.1},
    ),
    "TFF-Former": ("TFFFormer", {"recipe": "paper"}),
    "Compact-CNN": ("CompactCNN", {"max_epochs": 500, "batch_size": 64}),
    "ensemble DNN": (
        "EnsembleDNN",
        {"max_epochs": 1000, "subject_epochs": 1000, "batch_size": 100, "lr": 1e-4},
    ),
}


def baseline_networks(
    names: Iterable[str], training: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The networks by name, with one `training` for all or, by default, as published."""
    networks = {}
    for name in names:
        network, source = SOURCE_TRAINING[name]
        params = {"patience": PATIENCE, **source} if training is None else training
        networks[name] = getattr(nn, network)(**params)
    return networks
