"""The tables of TSformer-SA (Li, Wei, Qiu and He, 2025): calibrate on a new subject's first blocks.

    python examples/tsformer_sa.py                         # table 3, small and simulated
    python examples/tsformer_sa.py NEUBCI --task car       # table 3 on one task
    python examples/tsformer_sa.py NEUBCI --tables all     # needs a GPU

Non-targets are undersampled for training. Each baseline is trained as published.
"""

import functools
from collections.abc import Iterator
from typing import Any

from paper_tables import (
    DETECTION,
    Paper,
    Run,
    baseline_networks,
    n_weights,
    score_first,
    undersample,
)
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.utils import Bunch

from skeeg import nn
from skeeg.datasets import load_neubci, make_rsvp
from skeeg.erp import HDCA, MDRM
from skeeg.model_selection import CalibrationSplit
from skeeg.transfer import SubjectTransfer

NETWORKS = ["MCNN", "EEGNet", "LeeNet", "PLNet", "PPNN", "TCN-T", "EEG-Conformer", "STSTNet"]
FINE_TUNING = {"max_epochs": 50, "batch_size": 256, "lr": 5e-4, "weight_decay": 0.01}
ABLATIONS = {
    "M1 spectral view": {"views": "spectral"},
    "M2 temporal view": {"views": "temporal"},
    "M3 no cross-view": {"cross_view": False},
}
SMALL_NETWORK = {"width": 16, "n_heads": 2, "slice_length": 8, "dropout": 0.1}
SMALL_NETWORK |= {"max_epochs": 5, "batch_size": 128, "lr": 5e-3, "validation_fraction": 0}
WAVELETS = {"Morlet": "morl", "Gaussian": "gaus1", "complex Gaussian": "cgau1"}

paper = Paper("tsformer-sa", __doc__, DETECTION)
paper.parser.add_argument("--task", nargs="+", choices=["plane", "car", "people"])


@functools.cache
def data() -> Bunch:
    options = paper.options
    if paper.simulated:
        # As in the paper, the calibration has about three targets for each channel.
        small = {"n_blocks": 20, "n_trials": 30, "sfreq": 32, "target_rate": 0.2, "snr": 2}
        simulated = make_rsvp(24, tasks=options.task or "plane", **small, random_state=0)
        return score_first(undersample(simulated), 5)
    return undersample(
        load_neubci(options.folder, options.subjects, tasks=options.task, cache=options.cache)
    )


def tsformer(**changes: Any) -> nn.TSformerSA:
    return nn.TSformerSA(**paper.choose({"recipe": "paper"}, SMALL_NETWORK), **changes)


def tuned(network: Any, **params: Any) -> SubjectTransfer:
    """Pre-trained on the other subjects, then fine-tuned."""
    return SubjectTransfer(network, "last", paper.choose(FINE_TUNING, {}) | params)


def networks(names: list[str] = NETWORKS) -> dict[str, Any]:
    return baseline_networks(["EEGNet"], {}) if paper.simulated else baseline_networks(names)


def in_each_task(methods: dict[str, Any], cv: Any, after: int = 0, **run: Any) -> Iterator[Run]:
    """Train and test within each task, testing only the blocks `after` this one."""
    for task in dict.fromkeys(data().tasks):
        rows = data().tasks == task
        yield Run(methods, data(), cv, tested=rows & (data().blocks > after), sources=rows, **run)


@paper.table("Table 3. Four calibration blocks", per="task", default=True)
def comparison() -> Iterator[Run]:
    baselines = {"HDCA": HDCA(), "MDRM": MDRM(), **networks()}
    yield from in_each_task(baselines, CalibrationSplit(4, sources=False))
    yield from in_each_task({"TSformer-SA": tuned(tsformer())}, CalibrationSplit(4))


@paper.table("Table 4. No calibration", per="task")
def independent() -> Iterator[Run]:
    methods = {"HDCA": HDCA(), "MDRM": MDRM(), **networks(), "TSformer": tsformer()}
    yield from in_each_task(methods, LeaveOneGroupOut())


@paper.table("Table 5. Ablations, with four calibration blocks", per="task")
def ablation() -> Iterator[Run]:
    variants = ABLATIONS | {"TSformer-SA": {}}
    methods = {name: tuned(tsformer(**changes)) for name, changes in variants.items()}
    yield from in_each_task(methods, CalibrationSplit(4))


@paper.table("Table 6. Ablations, without calibration", per="task")
def independent_ablation() -> Iterator[Run]:
    methods = {
        name: tsformer(**changes) for name, changes in (ABLATIONS | {"TSformer": {}}).items()
    }
    yield from in_each_task(methods, LeaveOneGroupOut())


@paper.table("Table 7. Pre-training, then tuning the last layer alone", per="task")
def last_layer() -> Iterator[Run]:
    methods = {name: tuned(network) for name, network in networks().items()}
    methods["TSformer"] = tuned(tsformer(), part="last_layer")
    yield from in_each_task(methods | {"TSformer-SA": tuned(tsformer())}, CalibrationSplit(4))


@paper.table("Table 8. The cost of 50 epochs on one block", ["weights (k)", "fit_time"], per="task")
def cost() -> Iterator[Run]:
    ours, scoring = {"TSformer-SA": tuned(tsformer())}, {"weights (k)": n_weights}
    brief = {"max_epochs": 50, "validation_fraction": 0.2}
    baselines = baseline_networks(["EEGNet", "PPNN", "EEG-Conformer"], brief)
    yield from in_each_task(baselines, CalibrationSplit(1, sources=False), scoring=scoring)
    # With the pre-training in the cache, the time is that of fine-tuning.
    yield from in_each_task(ours, CalibrationSplit(4), shown=False)
    yield from in_each_task(ours, CalibrationSplit(1), scoring=scoring)


@paper.table("Table 9. Pre-training on another task", ["BA"], per="task")
def other_task() -> Iterator[Run]:
    for task in dict.fromkeys(data().tasks):
        method = {f"pre-trained on {task}": tuned(tsformer())}
        yield Run(method, data(), CalibrationSplit(4), sources=data().tasks == task)


@paper.table("Figure 9. Calibration size", ["BA"], per="task", across="blocks", curve=True)
def blocks() -> Iterator[Run]:
    baselines = {"HDCA": HDCA(), **networks(["PPNN", "TCN-T", "EEG-Conformer"])}
    for size in (1, 2, 3, 4):
        for methods, cv in [
            (baselines, CalibrationSplit(size, sources=False)),
            ({"TSformer": tuned(tsformer(), max_epochs=0)}, CalibrationSplit(size)),
            ({"TSformer-SA": tuned(tsformer())}, CalibrationSplit(size)),
        ]:
            yield from in_each_task(methods, cv, after=4, labels={"blocks": size})


@paper.table("Figure 10. Wavelets", ["BA"], per="task")
def wavelets() -> Iterator[Run]:
    methods = {name: tuned(tsformer(wavelet=wavelet)) for name, wavelet in WAVELETS.items()}
    yield from in_each_task(methods | {"TSformer-SA": tuned(tsformer())}, CalibrationSplit(4))


if __name__ == "__main__":
    paper.main()
