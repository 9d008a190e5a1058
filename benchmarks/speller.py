"""Letters spelled right on two P300 spellers, with one labelled letter or with none.

``python -m benchmarks.speller`` runs both; name "akimpech" or "speller-64" to run only that one.
Without labels, each letter is decided before it is learned from.
"""

import copy
import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.utils import Bunch

from benchmarks import umm
from benchmarks.recordings import data_folder, load_akimpech, load_other_lab
from skeeg.decision import Speller, group_flashes
from skeeg.preprocessing import Resample
from skeeg.recipes import make_erp_decoder

MATRIX = np.array(list("ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_")).reshape(6, 6)
# The symbols that the codes 1 to 12 light. In Akimpech the first six are rows, so its letters
# come out transposed, which changes no score.
GROUPS = ["".join(line) for line in (*MATRIX.T, *MATRIX)]
ROUND = len(GROUPS)
N_ORDERS = 3

# The setting, whether each letter was right, and the flashes that each took.
Outcome = tuple[str, np.ndarray, np.ndarray]
Study = Callable[[Bunch, np.ndarray], Iterator[Outcome]]


def as_letters(data: Bunch) -> Bunch:
    """A speller recording with one row per letter, whose label is where its targets cross."""
    shown = np.array(GROUPS)[data.codes - 1]
    targets = data.groups.assign(shown=shown)[data.y == 1].groupby(["subject", "block"], sort=False)
    symbols = targets.shown.agg(lambda groups: set.intersection(*map(set, groups)).pop())
    return Bunch(
        X=group_flashes(data.X, data.groups, shown),
        y=symbols.to_numpy(str),
        subjects=symbols.index.get_level_values("subject").to_numpy(),
        sfreq=data.sfreq,
    )


def first_flashes(letters: np.ndarray, count: int) -> np.ndarray:
    """The same letters, cut short."""
    shown = [[row.symbols[lit] for lit in row.lit[:count]] for row in letters]
    rows = [
        group_flashes(row.flashes[:count], np.zeros(len(groups)), groups)
        for row, groups in zip(letters, shown, strict=True)
    ]
    return np.concatenate(rows)


def spell(speller: Speller, letters: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each letter is right, and the flashes that it takes."""
    lengths = [len(row.lit) for row in letters]
    return speller.predict(letters) == y, np.fmin(speller.stopping_point(letters), lengths)


def spell_online(
    speller: Speller, letters: np.ndarray, y: np.ndarray, *, cut_short: bool = False
) -> np.ndarray:
    """Decide each letter, then learn from it. ``cut_short`` drops the flashes after a decision."""
    speller, outcomes = copy.deepcopy(speller), []
    for row in range(len(letters)):
        letter = letters[row : row + 1]
        outcomes.append(spell(speller, letter, y[row]))
        speller.partial_fit(first_flashes(letter, int(outcomes[-1][1][0])) if cut_short else letter)
    return np.concatenate(outcomes, axis=1)


def spell_from_nothing(speller: Speller, letters: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The first letter can only be decided by the fit that learns from it."""
    first = spell(speller.fit(letters[:1]), letters[:1], y[:1])
    return np.concatenate([first, spell_online(speller, letters[1:], y[1:])], axis=1)


def other_orders(n_letters: int) -> list[np.ndarray]:
    return [np.random.default_rng(seed).permutation(n_letters) for seed in range(N_ORDERS)]


def with_sources(data: Bunch, new: np.ndarray) -> Iterator[Outcome]:
    letters, y = data.X[new], data.y[new]
    source = Speller(make_erp_decoder(data.sfreq))
    source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    mine = source.adapt(letters[:1], y[:1])
    for rounds in (3, 5):
        short = first_flashes(letters[1:], rounds * ROUND)
        yield f"sources, one labelled letter, {rounds} rounds", *spell(mine, short, y[1:])
    yield (
        "sources, one labelled letter, 0.99",
        *spell(mine.set_params(confidence=0.99), letters[1:], y[1:]),
    )
    source.set_params(confidence=0.99)
    yield "sources, no learning, 0.99", *spell(source, letters, y)
    yield "sources, no labels, 0.99", *spell_online(source, letters, y)
    for order in other_orders(len(y)):
        yield "sources, no labels, 0.99, shuffled", *spell_online(source, letters[order], y[order])
    yield (
        "sources, no labels, 0.99, learning only up to each stop",
        *spell_online(source, letters, y, cut_short=True),
    )


def from_nothing(data: Bunch, new: np.ndarray) -> Iterator[Outcome]:
    letters, y = data.X[new], data.y[new]
    speller = Speller(make_erp_decoder(data.sfreq))
    yield "from nothing, 15 rounds", *spell_from_nothing(speller, letters, y)
    for order in other_orders(len(y)):
        yield "from nothing, shuffled", *spell_from_nothing(speller, letters[order], y[order])
    yield "from nothing, all letters in one fit", *spell(speller.fit(letters), letters, y)
    speller.set_params(n_splits=0)  # the guess does not depend on the calibration
    for rounds in (15, 5):
        rows = first_flashes(letters, rounds * ROUND)[:, np.newaxis]
        right = np.concatenate([speller.fit(row).predict(row) for row in rows]) == y
        yield f"from nothing, one letter, {rounds} rounds", right, np.array(rounds * ROUND)

    to_20_hz = Resample(20 if data.sfreq > 25 else data.sfreq, data.sfreq)
    flashes = [to_20_hz.fit_transform(row.flashes.astype(np.float64)) for row in letters]
    for index, order in enumerate([np.arange(len(y)), *other_orders(len(y))]):
        chosen = umm.spell([flashes[row] for row in order], [row.lit for row in letters[order]])
        right = letters[0].symbols[chosen] == y[order]
        yield "UMM, shuffled" if index else "UMM, 15 rounds", right, np.array(15 * ROUND)


def alone(data: Bunch, new: np.ndarray) -> Iterator[Outcome]:
    """The first three letters have labels; and as a ceiling, most letters do."""
    letters, y = data.X[new], data.y[new]
    speller = Speller(make_erp_decoder(data.sfreq)).fit(letters[:3], y[:3])
    for rounds in (3, 5):
        short = first_flashes(letters[3:], rounds * ROUND)
        yield f"three labelled letters, {rounds} rounds", *spell(speller, short, y[3:])
    speller.set_params(confidence=0.99)
    yield "three labelled letters, 0.99", *spell(speller, letters[3:], y[3:])
    right = cross_val_predict(speller.set_params(confidence=None), letters, y, cv=KFold(4)) == y
    yield "three quarters labelled, 15 rounds", right, np.array(15 * ROUND)


def run(data: Bunch, *studies: Study) -> pd.DataFrame:
    """Take each subject in turn for the new one."""
    rows = [
        (setting, subject, 100 * np.mean(right), np.mean(flashes) / ROUND)
        for subject in np.unique(data.subjects)
        for study in studies
        for setting, right, flashes in study(data, data.subjects == subject)
    ]
    return pd.DataFrame(rows, columns=["setting", "subject", "right", "rounds"])


def summarize(scores: pd.DataFrame) -> pd.DataFrame:
    """Means over subjects, and the worst subject."""
    columns = {"right": ("right", "mean"), "worst": ("right", "min"), "rounds": ("rounds", "mean")}
    return scores.groupby("setting", sort=False).agg(**columns).round(2)


def main() -> None:
    for name in sys.argv[1:] or ("akimpech", "speller-64"):
        if name == "akimpech":
            scores = run(
                as_letters(load_akimpech(data_folder())), with_sources, alone, from_nothing
            )
        else:
            scores = run(as_letters(load_other_lab(data_folder(), name)), alone, from_nothing)
        print(name, summarize(scores).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
