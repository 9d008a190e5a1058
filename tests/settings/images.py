from dataclasses import replace

import numpy as np

from skeeg.datasets import pair_with_images
from tests.contract.cases import Settings
from tests.tiny_clip import TINY_CLIP

IMAGE = np.eye(16)
TOKENS = np.random.default_rng(0).normal(size=(1, 3, 8)).astype(np.float32)


def paired(eeg):
    return pair_with_images(eeg, [IMAGE] * len(eeg), "plane")


def encoded(eeg):
    return replace(paired(eeg), tokens=TOKENS, token_index=np.zeros(len(eeg), dtype=int))


SETTINGS = {
    # The contract sees only the EEG, which passes through. tests/nn has the tests of the tokens.
    "PromptEncoder": Settings(
        {"model": TINY_CLIP, "pretrained": None},
        wrap=paired,
        inert=("semantic_embedding", "width"),
        exempt={"test_epochs_equal_their_array": "Epochs pass through, for the next step to read"},
    ),
    "ELIPformer": Settings(
        {
            "width": 8,
            "n_heads": 2,
            "slice_length": 16,
            "n_cross_layers": 1,
            "pretrain_epochs": 1,
            "pretrain_batch_size": 32,
            "batch_size": 48,
            "margin": 0.05,
        },
        wrap=encoded,
    ),
}
