"""TFF-Former beside FBCCA on UCSD at 1 s, without calibration, in five folds of two subjects.

python -m benchmarks.tff_former_ssvep
"""

from pathlib import Path

from sklearn.model_selection import PredefinedSplit

from benchmarks.recordings import data_folder
from skeeg.datasets import load_ucsd
from skeeg.model_selection import evaluate
from skeeg.nn import TFFFormer
from skeeg.ssvep import FBCCA


def main() -> None:
    data = load_ucsd(data_folder() / "ucsd", duration=1.0)
    methods = {
        "FBCCA": FBCCA(sfreq=data.sfreq, frequencies=data.frequencies, n_bands=3),
        "TFFFormer": TFFFormer(sfreq=data.sfreq, random_state=0),
    }
    results = evaluate(
        methods,
        data.X,
        data.y,
        cv=PredefinedSplit((data.subjects - 1) // 2),
        groups=data.subjects,
        scoring="accuracy",
        cache=Path(__file__).parent / "results" / "tff_former_ssvep",
    )
    print((100 * results.groupby("method").accuracy.agg(["mean", "std"])).round(1).to_string())


if __name__ == "__main__":
    main()
