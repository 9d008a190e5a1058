"""Reduce a table of folds to what statistics and figures need: one score a subject and cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skeeg._base.messages import warn

_NOT_SCORES = ("method", "subject", "fold", "fit_time", "predict_time", "error")


def require_columns(results: pd.DataFrame, names: Sequence[str]) -> None:
    """Raise unless ``results`` is a table with rows and with these columns."""
    if not isinstance(results, pd.DataFrame) or results.empty:
        raise ValueError("results must be a DataFrame with rows, such as evaluate returns.")
    if missing := [name for name in names if name not in results]:
        raise ValueError(f"results has no columns {missing}, only {results.columns.tolist()}.")


def score_columns(results: pd.DataFrame, factors: Sequence[str] = ()) -> list[str]:
    """The columns of real numbers, other than times and ``factors``."""
    require_columns(results, factors)
    floats = results.select_dtypes("floating").columns
    if scores := [name for name in floats if name not in (*_NOT_SCORES, *factors)]:
        return scores
    raise ValueError(f"results has no column of scores among {results.columns.tolist()}.")


def choose_score(results: pd.DataFrame, score: str | None, factors: Sequence[str] = ()) -> str:
    """``score``, or by default the only one that there is."""
    if score is not None:
        return score
    scores = score_columns(results, factors)
    if len(scores) > 1:
        raise ValueError(f"results has the scores {scores}. Choose one with score=...")
    return scores[0]


def subject_scores(
    results: pd.DataFrame, score: str, factors: Sequence[str] = ("method",)
) -> pd.DataFrame:
    """Mean scores over folds: a row a subject, a column a cell of ``factors``, and no gaps.

    Cells keep their order of appearance. A subject with a gap is left out of every cell, because
    means over different subjects would not be comparable.
    """
    keys = ["subject", *factors]
    require_columns(results, [*keys, score])
    if results[keys].isna().any(axis=None):
        raise ValueError(f"results has rows with no value for one of {keys}. Fill or drop them.")
    if not pd.api.types.is_numeric_dtype(results[score]):
        raise ValueError(f"The column {score!r} of results does not hold numbers.")
    table = results[keys].astype(object).assign(value=results[score].astype(float).to_numpy())
    if "method" in table:
        table["method"] = table["method"].map(str)
    means = table.groupby(keys, sort=False)["value"].agg(lambda folds: folds.mean(skipna=False))

    subjects = table["subject"].unique()
    cells = means.index.droplevel("subject").unique()
    wide = means.unstack(list(factors)).reindex(index=subjects, columns=cells)
    return _without_gaps(wide, score)


def _without_gaps(wide: pd.DataFrame, score: str) -> pd.DataFrame:
    known = np.isfinite(wide)
    usable = known.any()
    complete = known.loc[:, usable].all(axis=1)
    if not usable.any() or not complete.any():
        raise ValueError(
            f"No subject has a {score!r} for each of {wide.columns.tolist()}. Look for failed "
            "folds in the column 'error', or compare conditions that share their subjects."
        )
    for kind, left_out in (("", wide.columns[~usable]), ("the subjects ", wide.index[~complete])):
        if len(left_out):
            warn(
                f"Leaving out {kind}{left_out.tolist()}, for which {score!r} is missing in some "
                "folds or conditions. Failed folds have their cause in the column 'error'."
            )
    return wide.loc[complete, usable]


def is_rounding(spread: Any, values: Any) -> Any:
    """Whether a spread is no more than the rounding error in ``values``."""
    return spread <= 1e-12 * np.abs(values).max()
