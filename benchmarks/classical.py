"""The classical methods on the real recordings, trained and tested within each subject."""

from typing import Any

from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from benchmarks.recordings import data_folder, load_bnci
from skeeg.datasets import load_ucsd
from skeeg.erp import HDCA, MDRM
from skeeg.model_selection import CalibrationSplit
from skeeg.preprocessing import XDAWN, TrialScaler
from skeeg.recipes import make_xdawn_svm
from skeeg.ssvep import CCA, ECCA, ETRCA, FBCCA, ITCCA, TDCA, TRCA, MsCCA, MsETRCA


def ssvep_methods(data: Bunch) -> dict[str, Any]:
    stimuli = {name: data[name] for name in ("sfreq", "frequencies", "phases")}
    banked = (FBCCA, ITCCA, ECCA, TRCA, ETRCA, TDCA, MsCCA, MsETRCA)
    return {"CCA": CCA(**stimuli, n_harmonics=3)} | {
        method.__name__: method(**stimuli, n_bands=3) for method in banked
    }


def erp_methods() -> dict[str, Any]:
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return {
        "HDCA": make_pipeline(TrialScaler(), HDCA()),
        "MDRM": make_pipeline(TrialScaler(), MDRM()),
        "XDAWN with LDA": make_pipeline(TrialScaler(), XDAWN(flatten=True), lda),
        "make_xdawn_svm": make_pipeline(TrialScaler(), make_xdawn_svm()),
    }


def leave_one_block_out(method: Any, data: Bunch) -> float:
    """The mean accuracy in percent."""
    cv = CalibrationSplit(cv=LeaveOneGroupOut(), sources=False)
    return 100 * cross_val_score(method, data.X, data.y, groups=data.groups, cv=cv).mean()


def five_blocks(method: Any, data: Bunch) -> float:
    """The mean AUC."""
    cv = CalibrationSplit(n_blocks=5, sources=False)
    return cross_val_score(
        method, data.X, data.y, groups=data.groups, cv=cv, scoring="roc_auc"
    ).mean()


def main() -> None:
    for duration in (0.5, 1.0):
        data = load_ucsd(data_folder() / "ucsd", duration=duration)
        for name, method in ssvep_methods(data).items():
            print(f"UCSD, {duration} s, {name}: {leave_one_block_out(method, data):.1f} %")
    data = load_bnci(data_folder())
    for name, method in erp_methods().items():
        print(f"P300 BNCI, {name}: AUC {five_blocks(method, data):.3f}")


if __name__ == "__main__":
    main()
