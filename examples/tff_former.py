"""The tables of TFF-Former (Li, Wei, Qiu and He, 2022): RSVP and SSVEP, leaving one subject out.

    python examples/tff_former.py                       # tables 1 and 2, small and simulated
    python examples/tff_former.py NEUBCI --tables all   # on the search for people; needs a GPU
    python examples/tff_former.py BENCHMARK --ssvep     # table 2

Non-targets are undersampled for training. The paper gives every network the same training.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from paper_tables import DETECTION, Paper, Run, baseline_networks, score_first, undersample
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.utils import Bunch
from skorch.callbacks import LRScheduler

from skeeg import nn
from skeeg.datasets import load_benchmark, load_neubci, make_rsvp, make_ssvep
from skeeg.erp import HDCA, MDRM
from skeeg.model_selection import CalibrationSplit
from skeeg.preprocessing import FilterBank, Notch
from skeeg.ssvep import CCA, FBCCA

TRAINING = {"max_epochs": 100, "batch_size": 64, "weight_decay": 0.01, "patience": 100}
SHORT_TRAINING = {"max_epochs": 10, "batch_size": 64, "lr": 5e-3, "validation_fraction": 0}
RSVP_NETWORKS = ["OCLNN", "MCNN", "EEGNet", "LeeNet", "PLNet", "PPNN", "HSLT", "TCN-T"]
ABLATIONS = {
    "M1 frequency view": {"views": "spectral"},
    "M2 temporal view": {"views": "temporal"},
    "M3 no mean mask": {"mean_mask": False},
    "M4 no cross-view": {"cross_view": False},
    "two encoders": {"share_encoder": False},
    "TFF-Former": {},
}
ACCURACY = {"accuracy": "accuracy"}

paper = Paper("tff-former", __doc__, {**DETECTION, **ACCURACY, "F1": "f1"})
paper.parser.add_argument("--ssvep", action="store_true", help="the folder holds the Benchmark")
paper.parser.add_argument("--duration", type=float, help="of SSVEP trials; the paper has 2 s")


@functools.cache
def rsvp_data() -> Bunch | None:
    options = paper.options
    if options.ssvep:
        return None
    if paper.simulated:
        small = {"n_blocks": 5, "n_trials": 80, "sfreq": 32, "target_rate": 0.2, "snr": 2}
        return score_first(undersample(make_rsvp(20, **small, random_state=0)), 4)
    return undersample(
        load_neubci(options.folder, options.subjects, tasks="people", cache=options.cache)
    )


@functools.cache
def ssvep_data() -> Bunch | None:
    options = paper.options
    if paper.simulated:
        small = {"n_blocks": 16, "n_classes": 8, "sfreq": 64, "duration": options.duration or 0.5}
        return score_first(make_ssvep(20, **small, snr=0.6, random_state=0), 4)
    if not options.ssvep:
        return None
    window = {"duration": options.duration or 2.0, "channels": "all"}
    data = load_benchmark(options.folder, options.subjects, **window)
    data.X = Notch(line_freq=50, sfreq=data.sfreq).fit_transform(data.X.astype(np.float32))
    data.X = FilterBank(data.sfreq, bands=[(8, 90)]).fit_transform(data.X)[:, 0]  # Chebyshev I
    return data


def tff_former(**changes: Any) -> nn.TFFFormer:
    small = {"width": 16, "n_heads": 2, "slice_length": 8, "dropout": 0.1, **SHORT_TRAINING}
    return nn.TFFFormer(**paper.choose({"recipe": "paper"}, small), **changes)


def networks(names: list[str], lr: float) -> dict[str, Any]:
    if paper.simulated:
        return baseline_networks(names[:1], SHORT_TRAINING)
    decay = LRScheduler("StepLR", step_size=40, gamma=0.8)
    return baseline_networks(names, {**TRAINING, "lr": lr, "callbacks": [decay]})


def every_other_frequency(data: Bunch) -> Bunch:
    labels = sorted(data.frequencies, key=data.frequencies.get)[::2]
    rows = np.isin(data.y, labels)
    half = {name: data[name][rows] for name in ("X", "y", "subjects", "blocks", "groups")}
    return Bunch(**data | half | {"frequencies": {k: data.frequencies[k] for k in labels}})


@paper.table("Table 1. RSVP without calibration", default=True)
def rsvp() -> Iterator[Run]:
    if data := rsvp_data():
        baselines = {"HDCA": HDCA(), "MDRM": MDRM(), **networks(RSVP_NETWORKS, lr=5e-4)}
        yield Run(baselines | {"TFF-Former": tff_former()}, data, LeaveOneGroupOut())


@paper.table("Table 2. SSVEP without calibration", ACCURACY, across="classes", default=True)
def ssvep() -> Iterator[Run]:
    if whole := ssvep_data():
        for data in paper.choose([every_other_frequency(whole), whole], [whole]):
            stimuli, labels = {"frequencies": data.frequencies}, {"classes": len(data.frequencies)}
            methods = {"CCA": CCA(**stimuli), "FBCCA": FBCCA(**stimuli)}
            methods |= paper.choose(networks(["Compact-CNN", "HSLT", "TCN-T"], lr=1e-3), {})
            methods["TFF-Former"] = tff_former()
            yield Run(methods, data, LeaveOneGroupOut(), labels, scoring=ACCURACY)


@paper.table("Table 3. Ablations on RSVP", DETECTION)
def rsvp_ablation() -> Iterator[Run]:
    if data := rsvp_data():
        methods = {name: tff_former(**changes) for name, changes in ABLATIONS.items()}
        yield Run(methods, data, LeaveOneGroupOut())


@paper.table("Table 3. Ablations on SSVEP", ACCURACY)
def ssvep_ablation() -> Iterator[Run]:
    if data := ssvep_data():
        methods = {name: tff_former(**changes) for name, changes in ABLATIONS.items()}
        yield Run(methods, data, LeaveOneGroupOut(), scoring=ACCURACY)


@paper.table("Figure 3. Against calibrated baselines", ["BA"], across="blocks", curve=True)
def blocks() -> Iterator[Run]:
    if data := rsvp_data():
        names = ["OCLNN", "MCNN", "EEGNet", "PLNet", "PPNN"]
        baselines = {"HDCA": HDCA(), "MDRM": MDRM(), **networks(names, lr=5e-4)}
        for size in (1, 2, 3, 4):
            yield Run(baselines, data, CalibrationSplit(size, sources=False), {"blocks": size})
            yield Run({"TFF-Former": tff_former()}, data, LeaveOneGroupOut(), {"blocks": size})


if __name__ == "__main__":
    paper.main()
