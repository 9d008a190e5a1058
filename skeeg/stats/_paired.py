"""Paired t-tests of one method against the others."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from skeeg._base.params import check_option
from skeeg._base.typing import Array
from skeeg.stats._scores import choose_score, is_rounding, subject_scores

Correction = Literal["holm", "bonferroni"] | None


def paired_tests(
    results: pd.DataFrame,
    score: str | None = None,
    *,
    reference: str | None = None,
    correction: Correction = "holm",
) -> pd.DataFrame:
    """Compare each method with a reference by two-sided paired t-tests over subjects.

    Folds are averaged first, since those of one subject are not independent.

    Parameters
    ----------
    results : DataFrame
        With the columns ``method``, ``subject`` and ``score``, as from
        :func:`~skeeg.model_selection.evaluate`.
    score : str, optional
        The column to test. It can be left out if there is only one.
    reference : str, optional
        The method that the others are compared with. By default the last.
    correction : {"holm", "bonferroni", None}, default="holm"
        The correction for making several comparisons.

    Returns
    -------
    tests : DataFrame
        A row for each other method: ``difference`` (its mean less the reference's), ``t``,
        ``df``, ``p`` and ``p_adjusted``.

    Examples
    --------
    >>> import pandas as pd
    >>> results = pd.DataFrame({"method": list("AAABBB"), "subject": [1, 2, 3] * 2,
    ...                         "auc": [0.70, 0.75, 0.80, 0.74, 0.80, 0.86]})
    >>> paired_tests(results)["p"].round(3).to_dict()
    {'A': 0.013}
    """
    scores = subject_scores(results, choose_score(results, score))
    if min(scores.shape) < 2:
        raise ValueError(
            f"Paired tests need at least 2 subjects and 2 methods; got {scores.shape[0]} and "
            f"{scores.shape[1]}."
        )
    return compare(scores, choose_reference(results, reference), correction)


def choose_reference(results: pd.DataFrame, reference: str | None) -> str:
    """The name of the reference method: by default the last to appear."""
    methods = [str(method) for method in results["method"].unique()]
    return methods[-1] if reference is None else check_option("reference", str(reference), methods)


def compare(scores: pd.DataFrame, reference: str, correction: Correction) -> pd.DataFrame:
    """Test every column of (subjects, methods) against the column ``reference``."""
    if reference not in scores:
        raise ValueError(f"The reference {reference!r} has no scores. Choose another reference.")
    differences = scores.drop(columns=reference).sub(scores[reference], axis=0)
    mean, error = differences.mean(), differences.sem()
    # Methods that agree on every subject give 0 / 0, or rounding noise over rounding noise.
    t = (mean / error).mask(is_rounding(differences.abs().max(), scores.to_numpy()), 0.0)
    p = 2 * stats.t.sf(t.abs(), len(scores) - 1)
    columns = {"difference": mean, "t": t, "df": len(scores) - 1, "p": p}
    return pd.DataFrame(columns | {"p_adjusted": _adjust(p, correction)})


def _adjust(p: Array, correction: Correction) -> Array:
    if check_option("correction", correction, ("holm", "bonferroni", None)) is None:
        return p
    if correction == "bonferroni":
        return np.minimum(p * len(p), 1)
    order = np.argsort(p)
    stepped = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def stars(scores: pd.DataFrame, reference: str, correction: Correction) -> pd.Series:
    """One to three stars for each method, for adjusted p below 0.05, 0.01 and 0.001."""
    p = compare(scores, reference, correction)["p_adjusted"].reindex(scores.columns)
    return p.map(lambda value: "*" * sum(value < level for level in (0.05, 0.01, 0.001)))
