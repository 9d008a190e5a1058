"""ELIPformer's protocol: train on one RSVP task, and decode another task in new people.

    python examples/elipformer.py            # simulated EEG and images, and a tiny CLIP
    python examples/elipformer.py FOLDER     # the NeuBCI data set and OpenAI's CLIP; needs a GPU

Both need the extra `clip`. The second downloads CLIP's weights, unless given --pretrained FILE.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import open_clip
import torch
from open_clip import OPENAI_DATASET_MEAN, OPENAI_DATASET_STD
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skeeg import nn
from skeeg.datasets import load_neubci, make_rsvp
from skeeg.erp import HDCA, MDRM
from skeeg.model_selection import CrossTaskSplit, evaluate
from skeeg.preprocessing import TrialScaler
from skeeg.stats import summary_table

TINY_CLIP: dict[str, Any] = {
    "embed_dim": 24,
    "vision_cfg": {"image_size": 32, "patch_size": 16, "width": 32, "head_width": 16, "layers": 1},
    "text_cfg": {"context_length": 8, "width": 16, "heads": 1, "layers": 1},
}
SMALL_NETWORK = {"width": 32, "n_heads": 2, "n_cross_layers": 1, "lr": 3e-3, "batch_size": 64}


def train_tiny_clip(checkpoint: Path, seed: int) -> None:
    """Teach a tiny open_clip model the captions of drawings that no trial will show.

    It stops once it finds their planes and cars with 82% balanced accuracy, so it stays imperfect.
    """
    little_eeg = {"n_subjects": 1, "n_blocks": 1, "n_channels": 1, "sfreq": 20}
    drawings = {"tasks": ["plane", "car", "people"], "images": True, "n_images": 600}
    drawn = make_rsvp(n_trials=300, target_rate=1 / 6, random_state=seed, **drawings, **little_eeg)
    pixels = (np.stack(drawn.images) / 255 - OPENAI_DATASET_MEAN) / OPENAI_DATASET_STD
    pixels = torch.tensor(pixels).float().permute(0, 3, 1, 2)
    names, codes = np.unique(drawn.captions, return_inverse=True)
    texts = open_clip.tokenize([*names, "nontarget background"], context_length=8)
    # The last caption fits every image a little, and so wins where the prompt's shape is unlikely.
    fits = torch.tensor(np.c_[np.eye(len(names))[codes], np.full(len(codes), 0.2)] / 1.2).float()

    torch.manual_seed(seed)
    clip = open_clip.CLIP(**TINY_CLIP)
    clip.token_embedding.requires_grad_(False)  # 49,408 words would be most of the work
    optimizer = torch.optim.AdamW(clip.parameters(), 2e-3, fused=True)
    for step, rows in enumerate(torch.randint(len(pixels), (400, 64)), start=1):
        optimizer.zero_grad()
        logits, _ = clip.get_logits(pixels[rows], texts)
        torch.nn.functional.cross_entropy(logits, fits[rows]).backward()
        optimizer.step()
        if step % 5 == 0:
            with torch.no_grad():
                logits, _ = clip.get_logits(pixels, texts)
            found = (logits > logits[:, -1:]).numpy()
            shapes = np.searchsorted(names, ["plane", "car"])
            if min(balanced_accuracy_score(codes == k, found[:, k]) for k in shapes) > 0.82:
                break
    torch.save(clip.state_dict(), checkpoint)


def ablations(clip: dict[str, Any], network: dict[str, Any]) -> dict[str, Any]:
    """The paper's models M1 to M5, from the parameters of PromptEncoder and of ELIPformer."""

    def model(semantic_embedding: bool = True, **changes: Any) -> Any:
        encoder = nn.PromptEncoder(semantic_embedding=semantic_embedding, **clip)
        return make_pipeline(TrialScaler(), encoder, nn.ELIPformer(**network, **changes))

    return {
        "M1 EEG only": nn.ELIPformer(modalities="eeg", **network),
        "M2 no prompt": model(semantic_embedding=False, cross_attention=None),
        "M3 images only": model(modalities="image"),
        "M4 plain attention": model(cross_attention="plain"),
        "M5 ELIPformer": model(),
    }


def simulated(scratch: Path) -> tuple[Bunch, dict[str, Any]]:
    """Two small tasks, and the models that a few seconds can train."""
    eeg = {"n_blocks": 1, "n_trials": 100, "sfreq": 32, "target_rate": 0.2, "snr": 4}
    data = make_rsvp(8, tasks=["plane", "car"], images=True, random_state=0, **eeg)
    train_tiny_clip(scratch / "clip.pt", seed=1)
    clip = {"model": TINY_CLIP, "pretrained": scratch / "clip.pt", "verbose": False}
    brief = {"pretrain_epochs": 6, "max_epochs": 8, "dropout": 0.0}
    models = ablations(clip, {**SMALL_NETWORK, **brief, "slice_length": 8, "random_state": 0})
    del models["M2 no prompt"], models["M4 plain attention"]  # for speed
    return data, {"HDCA": HDCA(), **models}


def real(options: argparse.Namespace) -> tuple[Bunch, dict[str, Any]]:
    """The paper's data and methods (tables II and III), but for HSLT, which needs a montage."""
    data = load_neubci(options.folder, options.subjects, images=True, cache=options.cache / "eeg")
    shared = {"sfreq": data.sfreq, "random_state": 0}
    names = ["EEGNet", "LeeNet", "PLNet", "PPNN", "HCANN", "TCNT", "TFFFormer", "EEGConformer"]
    networks = {name: getattr(nn, name)(**shared) for name in names}
    clip = {"pretrained": options.pretrained, "cache": options.cache / "clip"}
    models = ablations(clip, {"recipe": "paper", "validation_fraction": 0.2, **shared})
    return data, {"HDCA": HDCA(), "MDRM": MDRM(), **networks, **models}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", nargs="?", help="holds the folders Plane, Car and People")
    parser.add_argument("--subjects", type=int, nargs="+", help="by default all")
    parser.add_argument("--pretrained", default="openai", help="a tag or file of ViT-B/32 weights")
    parser.add_argument(
        "--cache", type=Path, default=Path("elipformer-cache"), help="to resume from"
    )
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        data, methods = real(options) if options.folder else simulated(Path(scratch))
        results = evaluate(
            methods,
            data.X,
            data.y,
            cv=CrossTaskSplit(),
            groups=data.groups,
            scoring="balanced_accuracy",
            cache=options.cache / "folds" if options.folder else None,
        )
    results["experiment"] = results["train_task"] + " to " + results["task"]
    print("Balanced accuracy (%),", "NeuBCI" if options.folder else "simulated EEG and images")
    table = summary_table(results, "balanced_accuracy", by="experiment")
    print(table.rename(columns=lambda name: name.split("=")[-1]).to_string())


if __name__ == "__main__":
    main()
