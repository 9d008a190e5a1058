"""The tables of ELIPformer (Li et al.): train on one RSVP task, and decode another in new subjects.

    python examples/elipformer.py                        # simulated EEG and images, and a tiny CLIP
    python examples/elipformer.py NEUBCI --tables all    # with OpenAI's CLIP; needs a GPU

Both need the extra `clip`. The second downloads CLIP's weights, unless given --pretrained FILE.
Non-targets are undersampled for training. Each baseline is trained as published. The row
"M5 with shuffled images" is skeeg's variant, and not the paper's.
"""

import functools
from collections.abc import Iterator
from typing import Any

from paper_tables import Paper, Run, baseline_networks, undersample
from paper_tables.tiny_clip import TINY_CLIP, train_tiny_clip
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skeeg import nn
from skeeg.datasets import load_neubci, make_rsvp
from skeeg.erp import HDCA, MDRM
from skeeg.model_selection import CrossTaskSplit

NETWORKS = ["EEGNet", "LeeNet", "PLNet", "PPNN", "HCANN", "HSLT", "TCN-T", "TFF-Former"]
SMALL_NETWORK = {"width": 32, "n_heads": 2, "n_cross_layers": 1, "lr": 3e-3, "batch_size": 64}
BY_TASKS = {"per": "task", "across": "train_task", "between": True}

paper = Paper("elipformer", __doc__, {"BA": "balanced_accuracy"}, working_gb=8)
paper.parser.add_argument("--clip", default="ViT-B-32-quickgelu", help="a name or a JSON file")
paper.parser.add_argument("--pretrained", default="openai", help="a tag or a file of its weights")


@functools.cache
def data() -> Bunch:
    options = paper.options
    if paper.simulated:
        small = {"n_blocks": 1, "sfreq": 32, "target_rate": 0.2, "snr": 3, "n_images": 800}
        drawn = make_rsvp(8, tasks=["plane", "car"], images=True, **small, random_state=0)
        return undersample(drawn)
    return undersample(
        load_neubci(options.folder, options.subjects, images=True, cache=options.cache)
    )


def ablations(clip: dict[str, Any], network: dict[str, Any]) -> dict[str, Any]:
    """The paper's models M1 to M5, from the parameters of PromptEncoder and of ELIPformer."""

    def model(semantic_embedding: bool = True, **changes: Any) -> Any:
        encoder = nn.PromptEncoder(semantic_embedding=semantic_embedding, **clip)
        return make_pipeline(encoder, nn.ELIPformer(**network, **changes))

    return {
        "M1 EEG only": nn.ELIPformer(modalities="eeg", **network),
        "M2 no prompt": model(semantic_embedding=False, cross_attention=None),
        "M3 images only": model(modalities="image"),
        "M4 plain attention": model(cross_attention="plain"),
        "M5 ELIPformer": model(),
    }


@functools.cache
def models() -> dict[str, Any]:
    options = paper.options
    if paper.simulated:
        options.cache.mkdir(parents=True, exist_ok=True)
        train_tiny_clip(options.cache / "clip.pt", seed=1)
        clip = {"model": TINY_CLIP, "pretrained": options.cache / "clip.pt", "verbose": False}
        network = SMALL_NETWORK | {"pretrain_epochs": 6, "max_epochs": 8, "slice_length": 8}
    else:
        clip = {"model": options.clip, "pretrained": options.pretrained, "cache": options.cache}
        network = {"recipe": "paper"}
    *others, (name, full) = ablations(clip, network | {"shuffle_images": False}).items()
    ours = clone(full).set_params(elipformer__shuffle_images=True, elipformer__label_correction=0.5)
    return {**dict(others), "M5 with shuffled images": ours, name: full}


@paper.table("Table II. Zero calibration across tasks", **BY_TASKS, default=True)
def comparison() -> Iterator[Run]:
    networks = paper.choose(baseline_networks([*NETWORKS, "EEG-Conformer"]), {})
    ours = {name: model for name, model in models().items() if name.startswith(("M1", "M5"))}
    yield Run({"HDCA": HDCA(), "MDRM": MDRM(), **networks, **ours}, data(), CrossTaskSplit())


@paper.table("Table III. Ablations", **BY_TASKS)
def ablation() -> Iterator[Run]:
    yield Run(models(), data(), CrossTaskSplit())


@paper.table("Table IV. Training on two tasks", per="task")
def two_tasks() -> Iterator[Run]:
    model, tasks = models()["M5 ELIPformer"], data().tasks
    if len(set(tasks)) > 2:
        pooled = CrossTaskSplit(pool=True)
        for task in dict.fromkeys(tasks):
            source = tasks == task
            yield Run({f"trained on {task}": model}, data(), pooled, tested=~source, sources=source)
        yield Run({"trained on both": model}, data(), pooled)


if __name__ == "__main__":
    paper.main()
