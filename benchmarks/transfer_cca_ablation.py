"""TransferCCA without each of its parts, on the real recordings.

``python -m benchmarks.transfer_cca_ablation`` prints the table of docs/transfer-cca.md. The faults
in UCSD's trials are simulated.
"""

import contextlib
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from benchmarks.every_recording import free_running, keyboard
from benchmarks.recordings import data_folder
from skeeg.datasets import load_ucsd
from skeeg.ssvep import TransferCCA

# Each part, and the constants that switch it off.
PARTS = {
    "nothing": {},
    "trial weights (2)": {"_templates._MAX_POWER": 1e9},
    "the sources' waveforms (6)": {"_estimation._TRUSTED_SHARE": 1e6},
    "the residual (8, 9)": {"_templates._CLASS_TRIALS": 1e9, "_templates._HARMONIC_SECONDS": 1e9},
    # At zero, the novelty would go too.
    "filters that adapt (12)": {"_templates._TRIAL_SHARE": 0.01},
    "the bonus (15)": {"_subject._UNSEEN_CLASS_BONUS": 0.0},
    "phase-free weights (17)": {"_evidence._FREE_WEIGHT": 0.0},
    "novelty (19)": {"_evidence._NOVEL_DEVIATIONS": 1e9},
    "novelty and the fallback (19)": {
        "_evidence._NOVEL_DEVIATIONS": 1e9,
        "_evidence._FALLBACK": 0.0,
    },
    "the lag (21)": {"_sources._MAX_LAG": 0.0},
    "the first steps (25)": {"_sources._N_FIRST_STEPS": 0},
}
N_TIMES, LATE = 128, 15  # samples: 0.5 s, and 60 ms


def decoder(data: Bunch) -> TransferCCA:
    return TransferCCA(data.sfreq, data.frequencies, data.get("phases"))


def new_subject(data: Bunch, source: TransferCCA, subject: int, block: int) -> dict[str, float]:
    """UCSD's scores when one block calibrates."""
    new, rng = data.subjects == subject, np.random.default_rng([subject, block])
    train, test = new & (data.blocks == block), new & (data.blocks != block)
    X, late, y = data.X[..., :N_TIMES], data.X[..., LATE : LATE + N_TIMES], data.y
    adapted = source.adapt(X[train], y[train])

    burst = X[train]
    burst[block] += 10 * burst.std() * rng.normal(size=burst[block].shape)
    noise = rng.normal(size=(X.shape[1], 1)) * rng.normal(size=(test.sum(), 1, N_TIMES))
    others = ~new & (data.blocks == block)
    return {
        "Adapted": adapted.score(X[test], y[test]),
        "Alone": decoder(data).fit(X[train], y[train]).score(X[test], y[test]),
        "No labels": source.adapt(rng.permutation(X[test])).score(X[train], y[train]),
        "Artefact": source.adapt(burst, y[train]).score(X[test], y[test]),
        "New noise": adapted.score(X[test] + X[test].std() * noise, y[test]),
        "Late": source.adapt(late[train], y[train]).score(late[test], y[test]),
        "Others": decoder(data).fit(data.X[test], y[test]).score(data.X[others], y[others]),
    }


def ucsd_scores(data: Bunch) -> pd.Series:
    # The odd subjects are the sources of the even ones, and the reverse.
    sources = [
        decoder(data).fit(data.X[rows, :, :N_TIMES], data.y[rows], data.subjects[rows])
        for rows in (data.subjects % 2 == 1, data.subjects % 2 == 0)
    ]
    folds = [(subject, block) for subject in range(1, 11) for block in (1, 2, 3)]
    table = pd.DataFrame([new_subject(data, sources[s % 2], s, block) for s, block in folds])
    scores = table.mean()
    scores["Others"] = table["Others"].groupby([subject for subject, _ in folds]).mean().min()
    return scores


def within_subject(data: Bunch, n_blocks: int) -> float:
    scores, early = [], data.blocks <= n_blocks
    for new in (data.subjects == subject for subject in np.unique(data.subjects)):
        model = decoder(data).fit(data.X[new & early], data.y[new & early])
        scores.append(model.score(data.X[new & ~early], data.y[new & ~early]))
    return float(np.mean(scores))


def main() -> None:
    # The faults are meant.
    warnings.simplefilter("ignore", UserWarning)
    ucsd = load_ucsd(data_folder() / "ucsd", duration=1.0)
    others = {"Keyboard": (keyboard(), 2), "Free-running": (free_running(rest=True), 1)}
    for part, constants in PARTS.items():
        with contextlib.ExitStack() as stack:
            for name, value in constants.items():
                stack.enter_context(mock.patch(f"skeeg.ssvep.{name}", value))
            scores = ucsd_scores(ucsd)
            for name, protocol in others.items():
                scores[name] = within_subject(*protocol)
        if not constants:
            print("| Without |", " | ".join(scores.index), "|\n|---|" + "--:|" * len(scores))
        print(f"| {part} |", " | ".join(f"{100 * each:.1f}" for each in scores), "|", flush=True)


if __name__ == "__main__":
    main()
