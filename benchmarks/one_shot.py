"""One-shot SSVEP: train on the other subjects, calibrate on each block in turn, test on the rest.

Give it any folder of UCSD, Benchmark or BETA in the published layout. Each finished subject is
saved, so a stopped run resumes; delete benchmarks/results/ after changing the code.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from skeeg import datasets, recipes
from skeeg.metrics import information_transfer_rate
from skeeg.model_selection import CalibrationSplit
from skeeg.ssvep import ETRCA, LST, SAME, TDCA, MsCCA, StCCA
from skeeg.stats import paired_tests
from skeeg.transfer import TargetOnly

OURS = "default decoder"
memory = joblib.Memory(Path(__file__).parent / "results" / "one_shot", verbose=0)


def classical_methods(stimuli: dict[str, Any], n_bands: int | None) -> dict[str, Any]:
    bank = {**stimuli, "n_bands": n_bands}
    methods = {"LST": LST(**bank), "MsCCA": TargetOnly(MsCCA(**bank)), "StCCA": StCCA(**bank)}
    for method, (name, count) in itertools.product((ETRCA, TDCA), {"SAME": 1, "msSAME": 8}.items()):
        augmented = SAME(method(**bank), **stimuli, n_neighbors=count, random_state=0)
        methods[f"{name} with {method.__name__}"] = TargetOnly(augmented)
    return methods


@memory.cache
def score_subject(name: str, method: Any, data: Bunch, subject: int) -> dict[str, float]:
    """The mean accuracy over a subject's turns. The sources are fitted once for all of them."""
    new = data.subjects == subject
    source = method.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    X, y, turns = data.X[new], data.y[new], []
    cv = CalibrationSplit(n_blocks=1, rotate=True, sources=False)
    for calibration, test in cv.split(X, y, data.groups[new]):
        mine = source.adapt(X[calibration], y[calibration])
        models = {name: mine}
        if "net" in getattr(mine, "named_estimators_", ()):
            models[f"{name}: CSDuDoFN alone"] = mine.named_estimators_.net
        turns.append({key: model.score(X[test], y[test]) for key, model in models.items()})
    return pd.DataFrame(turns).mean().to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dataset", choices=["ucsd", "benchmark", "beta"], default="ucsd")
    parser.add_argument("--durations", type=float, nargs="+", default=[0.5, 1.0])
    parser.add_argument("--n-bands", type=int)
    parser.add_argument("--domains", nargs="*", default=["both"], help="CSDuDoFN's inputs, if any")
    options = parser.parse_args()

    rows = []
    for duration in options.durations:
        data = getattr(datasets, f"load_{options.dataset}")(options.folder, duration=duration)
        stimuli = {name: data[name] for name in ("sfreq", "frequencies", "phases")}
        methods = classical_methods(stimuli, options.n_bands)
        methods[OURS] = recipes.make_ssvep_decoder(**stimuli)
        for domains in options.domains:
            fusion = recipes.make_os_ssvep(**stimuli, n_bands=options.n_bands, random_state=0)
            methods[f"make_os_ssvep, {domains}"] = fusion.set_params(net__domains=domains)
        for (name, method), subject in itertools.product(methods.items(), np.unique(data.subjects)):
            for label, accuracy in score_subject(name, clone(method), data, subject).items():
                rate = information_transfer_rate(accuracy, len(data.phases), duration, pause=0.5)
                rows.append((label, duration, subject, 100 * accuracy, rate))
                print(f"{label}, {duration} s, subject {subject}: {accuracy:.1%}", flush=True)
    table = pd.DataFrame(rows, columns=["method", "seconds", "subject", "accuracy", "bits/min"])
    print(table.pivot_table(["accuracy", "bits/min"], "method", "seconds", sort=False).round(1))
    tests = table.groupby("seconds").apply(paired_tests, "accuracy", reference=OURS)["p"]
    print(f"p of paired t-tests against the {OURS}", tests.round(4).to_string(), sep="\n")


if __name__ == "__main__":
    main()
