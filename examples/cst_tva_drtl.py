"""The tables of CST-TVA-DRTL (Luo et al., 2024): five folds of each subject, 3 : 1 : 1.

    python examples/cst_tva_drtl.py                           # tables I and II, small and simulated
    python examples/cst_tva_drtl.py LTRSVP --tables all       # needs a GPU
    python examples/cst_tva_drtl.py TSINGHUA_RSVP --tsinghua

Folds are unbroken stretches with a gap, because trials overlap. The paper gives every network the
same training. It does not say when that stops: here after 20 epochs without a gain.
"""

import functools
from collections.abc import Iterator
from typing import Any

from paper_tables import DETECTION, Paper, Run, baseline_networks, n_weights, score_first
from sklearn.utils import Bunch

from skeeg import nn
from skeeg.datasets import load_physionet_rsvp, load_tsinghua_rsvp, make_rsvp
from skeeg.metrics import true_negative_rate_scorer
from skeeg.model_selection import CalibrationSplit, ContiguousKFold
from skeeg.preprocessing import XDAWN
from skeeg.recipes import make_xdawn_svm
from skeeg.transfer import SubjectTransfer, TransferPipeline

OPTIMISER = {"lr": 1e-4, "batch_size": 64, "weight_decay": 0.0, "balance": "oversample"}
# One of the four parts that are not tested validates.
TRAINING = {**OPTIMISER, "max_epochs": 1000, "patience": 20, "validation_fraction": 0.25}
FINE_TUNING = TRAINING | {"max_epochs": 200}
# Every source is trained on, and the end of each one's recording validates.
PRETRAINING = TRAINING | {"validation_fraction": "auto"}
SMALL_NETWORK = {"n_features": 32, "wavelet_frequencies": [2, 4, 6, 9]}
ABLATIONS = {
    "MSF": {"views": "temporal", "adaptive_weights": False},
    "SVF": {"views": "spectral", "triple_view": False},
    "CST": {"views": "temporal"},
    "TVA": {"views": "spectral"},
    "CST-TVA": {},
}

scoring = {"BA": DETECTION["BA"], "TPR": DETECTION["TPR"], "TNR": true_negative_rate_scorer}
paper = Paper("cst-tva-drtl", __doc__, scoring | {"AUC": "roc_auc"}, correction="bonferroni")
paper.parser.add_argument("--tsinghua", action="store_true", help="the folder holds that data set")


@functools.cache
def data() -> Bunch:
    options = paper.options
    if paper.simulated:
        small = {"n_blocks": 1, "n_trials": 1600, "sfreq": 24, "target_rate": 0.15, "snr": 2}
        return score_first(make_rsvp(5, **small, random_state=0), 4)
    load = load_tsinghua_rsvp if options.tsinghua else load_physionet_rsvp
    return load(options.folder, options.subjects, cache=options.cache)


def settings(stage: dict[str, Any]) -> dict[str, Any]:
    """The paper scales no trial by itself."""
    return {"scaling": "channel"} | paper.choose(
        stage, {"max_epochs": 3 if stage is PRETRAINING else 6}
    )


def behind_xdawn(network: type, stage: dict[str, Any], **changes: Any) -> TransferPipeline:
    net = network(**settings(stage) | paper.choose({"recipe": "paper"}, SMALL_NETWORK) | changes)
    return TransferPipeline([("xdawn", XDAWN(paper.choose(4, 2))), ("net", net)])


def tuned(model: Any) -> SubjectTransfer:
    return SubjectTransfer(model, "last", paper.choose(FINE_TUNING, {"max_epochs": 6}))


def drtl(**changes: Any) -> SubjectTransfer:
    return tuned(behind_xdawn(nn.CSTTVADRTL, PRETRAINING, **changes))


def without_sources() -> dict[str, Any]:
    names = paper.choose(["EEGNet", "DCN", "EEG-Inception", "EEG-Conformer", "STSTNet"], ["DCN"])
    ours = behind_xdawn(nn.CSTTVA, TRAINING)
    return baseline_networks(names, settings(TRAINING)) | {"CST-TVA": ours}


def with_sources() -> dict[str, Any]:
    schemes = paper.choose([nn.DANN, nn.ATLDCN, nn.SFSA], [nn.ATLDCN])
    baselines = {scheme.__name__: tuned(scheme(**settings(PRETRAINING))) for scheme in schemes}
    return baselines | {"CST-TVA-DRTL": drtl()}


def five_folds(methods: dict[str, Any], sources: bool, L: int | None = None, **run: Any) -> Run:
    cv = CalibrationSplit(cv=ContiguousKFold(paper.choose(5, 2), gap=12), sources=sources)
    labels = {"data_set": "tsinghua" if paper.options.tsinghua else "physionet"}
    return Run(methods, data(), cv, labels | ({"L": L} if L else {}), **run)


@paper.table("Table I. Each subject alone", default=True)
def subject_dependent() -> Iterator[Run]:
    yield five_folds(without_sources(), sources=False)


@paper.table("Tables II and IV. With the other subjects", default=True)
def cross_subject() -> Iterator[Run]:
    svm = {} if paper.options.tsinghua else {"xDAWN-SVM": make_xdawn_svm()}
    yield five_folds(svm | with_sources(), sources=True)


@paper.table("Table V and figure 5. Ablations")
def ablation() -> Iterator[Run]:
    ours = {name: behind_xdawn(nn.CSTTVA, TRAINING, **part) for name, part in ABLATIONS.items()}
    yield five_folds({"DCN": without_sources()["DCN"], **ours}, sources=False)
    yield five_folds({"CST-TVA-DRTL": drtl()}, sources=True)


@paper.table("Table VI. Cost, for the first subject", ["weights (k)", "fit_time", "predict_time"])
def cost() -> Iterator[Run]:
    first, size = data().subjects == data().subjects[0], {"weights (k)": n_weights}
    yield five_folds(without_sources(), sources=False, tested=first, scoring=size)
    # With the pre-training in the cache, the time is that of fine-tuning.
    yield five_folds(with_sources(), sources=True, tested=first, shown=False)
    yield five_folds(with_sources(), sources=True, tested=first, scoring=size)


@paper.table("Figure 9. The number of scales S and of features L", ["BA"], across="L", curve=True)
def sizes() -> Iterator[Run]:
    for n_features in paper.choose([128, 256, 512, 1024, 2048], [32, 64]):
        scales = paper.choose([1, 2, 4, 5, 3], [1, 3])
        methods = {f"S={n}": drtl(n_scales=n, n_features=n_features) for n in scales}
        yield five_folds(methods, sources=True, L=n_features)


if __name__ == "__main__":
    paper.main()
