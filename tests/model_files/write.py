"""Write the model files that every later release must open, with what they predict.

    python -m tests.model_files.write

Each public estimator that has no file in the current format gets one, fitted on simulated trials
and adapted if it can be. Files that exist are never replaced.
"""

from pathlib import Path

import numpy as np

from skeeg.persistence import save
from skeeg.persistence._file import FORMAT
from tests.contract.cases import all_cases

ROOT = Path(__file__).parent


def main():
    folder = ROOT / f"format-{FORMAT}"
    folder.mkdir(exist_ok=True)
    for case in all_cases():
        path = folder / f"{case.name}.skops"
        if path.exists():
            continue
        model, new = case.source, case.data.subjects == 4
        if hasattr(model, "adapt"):
            brief = {"max_epochs": 1} if hasattr(model, "module_") else {}
            model = model.adapt(case.settings.wrap(case.data.X[new]), case.data.y[new], **brief)
        # The trials are kept, since the simulator is free to change.
        X = case.data.X[:2].astype(np.float16)
        output = case.output(model, X.astype(np.float64))
        np.savez_compressed(path.with_suffix(".npz"), X=X, output=summarize(output))
        save(model, path)
        print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


def summarize(output):
    """At most about a hundred values, from all parts of an output."""
    return output.ravel()[:: 2 * (output.size // 200) + 1]


if __name__ == "__main__":
    main()
