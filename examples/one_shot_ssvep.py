"""The tables of OS-SSVEP and CSDuDoFN (Deng, Ji, Wang and Zhou): each block in turn calibrates.

    python examples/one_shot_ssvep.py                         # figure 4, small and simulated
    python examples/one_shot_ssvep.py UCSD --durations 0.5 1
    python examples/one_shot_ssvep.py BETA --data-set beta --tables all     # needs a GPU

The baseline networks are trained as published.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from paper_tables import Paper, Run, baseline_networks, score_first
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.utils import Bunch

from skeeg import datasets
from skeeg.ensemble import ScoreFusion
from skeeg.metrics import make_itr_scorer
from skeeg.model_selection import CalibrationSplit
from skeeg.recipes import make_os_ssvep
from skeeg.ssvep import ETRCA, FBCCA, LST, SAME, TDCA, MsCCA, StCCA
from skeeg.transfer import SubjectTransfer, TargetOnly

ONE_SHOT = CalibrationSplit(n_blocks=1, rotate=True)
WINDOWS, ENDS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0), (0.5, 1.0)
# The weights of the network, eTRCA and TDCA.
NETWORK, ALL = (1, 0, 0), (1, 0.5, 0.5)
FUSIONS = {"CSDuDoFN": NETWORK, "with eTRCA": (1, 0.5, 0), "with TDCA": (1, 0, 0.5)}
DOMAINS = {" without MLST": "original", " without original": "mlst", "": "both"}
SMALL_NETWORK = {"max_epochs": 15, "n_filters": 16, "final_dropout": 0.5, "lr": 5e-3}
CURVES = {"scores": ["accuracy", "ITR"], "across": "seconds", "curve": True}

paper = Paper("one-shot-ssvep", __doc__, {"accuracy": "accuracy"}, spread="sem")
paper.parser.add_argument("--data-set", default="ucsd", choices=["ucsd", "benchmark", "beta"])
paper.parser.add_argument("--durations", type=float, nargs="+", help="in seconds")


@functools.cache
def load(seconds: float) -> Bunch:
    options = paper.options
    if paper.simulated:
        small = {"n_blocks": 4, "n_classes": 6, "sfreq": 128, "snr": 0.5, "random_state": 0}
        data = datasets.make_ssvep(20, duration=max(1, seconds), **small)
        data.X = data.X[..., : round(seconds * data.sfreq)]  # windows of the same trials
        return score_first(data, 5)
    loader = getattr(datasets, f"load_{options.data_set}")
    return loader(options.folder, options.subjects, duration=seconds)


def windows(published: Sequence[float]) -> Iterator[tuple[Bunch, dict[str, Any]]]:
    """The data at each window length, with the labels and scores of a run on them."""
    for seconds in paper.options.durations or paper.choose(published, ENDS):
        scoring = {"accuracy": "accuracy", "ITR": make_itr_scorer(seconds, pause=0.5)}
        labels = {"data_set": paper.options.data_set, "seconds": seconds}
        yield load(seconds), {"labels": labels, "scoring": scoring}


def os_ssvep(data: Bunch, weights: Sequence[float] = ALL, domains: str = "both") -> ScoreFusion:
    """The paper's method. Each member transfers by itself, so that fusions share one network."""
    fusion = make_os_ssvep(data.sfreq, data.frequencies, data.phases)
    members = dict(fusion.estimators)
    members["net"].set_params(domains=domains, **paper.choose({}, SMALL_NETWORK))
    transfers = [(name, SubjectTransfer(member, "last")) for name, member in members.items()]
    return fusion.set_params(estimators=transfers, weights=weights)


def one_shot_methods(data: Bunch) -> dict[str, Any]:
    stimuli = {"frequencies": data.frequencies, "phases": data.phases}
    baselines = {
        "eTRCA + SAME": TargetOnly(SAME(ETRCA(), **stimuli)),
        "TDCA + SAME": TargetOnly(SAME(TDCA(**stimuli), **stimuli)),
        "LST": LST(),
        "msCCA": TargetOnly(MsCCA(**stimuli)),
        "stCCA": StCCA(**stimuli),
    }
    transfers = {name: SubjectTransfer(baseline, "last") for name, baseline in baselines.items()}
    return transfers | {"OS-SSVEP": os_ssvep(data)}


@paper.table("Figure 4. Accuracy, and ITR in bits a minute", **CURVES, default=True)
def comparison() -> Iterator[Run]:
    for data, run in windows(WINDOWS):
        networks = baseline_networks(["Compact-CNN", "ensemble DNN"])
        networks["ensemble DNN"].set_params(frequencies=data.frequencies)
        uncalibrated = {"FBCCA": FBCCA(frequencies=data.frequencies), **paper.choose(networks, {})}
        yield Run(uncalibrated, data, LeaveOneGroupOut(), **run)
        yield Run(one_shot_methods(data), data, ONE_SHOT, **run)


@paper.table("Figure 5. The number of sources", per="seconds", across="sources", curve=True)
def sources() -> Iterator[Run]:
    for data, run in windows(ENDS):
        ids = list(dict.fromkeys(data.subjects))
        rank = data.groups["subject"].map(ids.index).to_numpy()
        methods = {"CSDuDoFN": os_ssvep(data, NETWORK), "OS-SSVEP": os_ssvep(data)}
        sizes = sorted({min(n, len(ids) - 1) for n in (5, 15, 25, len(ids))})
        for n in sizes:
            labelled = run | {"labels": run["labels"] | {"sources": n}}
            # The first six subjects are tested, each with the first n others.
            yield Run(
                methods, data, ONE_SHOT, tested=rank <= sizes[0], sources=rank <= n, **labelled
            )


@paper.table("Figure 6. Fusion with eTRCA and TDCA", **CURVES)
def fusion() -> Iterator[Run]:
    for data, run in windows(WINDOWS):
        methods = {name: os_ssvep(data, weights) for name, weights in FUSIONS.items()}
        yield Run(methods | {"OS-SSVEP": os_ssvep(data)}, data, ONE_SHOT, **run)


@paper.table("Table II. The two domains", across="seconds")
def domains() -> Iterator[Run]:
    for data, run in windows(ENDS):
        methods = {
            name + lacking: os_ssvep(data, weights, domains)
            for name, weights in (("CSDuDoFN", NETWORK), ("OS-SSVEP", ALL))
            for lacking, domains in DOMAINS.items()
        }
        yield Run(methods, data, ONE_SHOT, **run)


@paper.table("Table III. Each subject", per="seconds", across="subject")
def subjects() -> Iterator[Run]:
    for data, run in windows(ENDS):
        methods = one_shot_methods(data)
        yield Run({name: methods[name] for name in ("stCCA", "OS-SSVEP")}, data, ONE_SHOT, **run)


if __name__ == "__main__":
    paper.main()
