"""Repeated-measures analysis of variance, through orthonormal contrasts."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, stats

from skeeg._base.typing import Array
from skeeg.stats._scores import choose_score, is_rounding, subject_scores

_MAUCHLY_LEVEL = 0.05


def repeated_measures_anova(
    results: pd.DataFrame, score: str | None = None, *, within: str | Sequence[str] = "method"
) -> pd.DataFrame:
    """Run a one- or two-way repeated-measures ANOVA over subjects, after averaging folds.

    Parameters
    ----------
    results : DataFrame
        With the columns ``subject``, ``score`` and ``within``, as from
        :func:`~skeeg.model_selection.evaluate`.
    score : str, optional
        The column to analyse. It can be left out if there is only one.
    within : str or list of str, default="method"
        The factors, such as ``["method", "duration"]``. Every subject must meet every
        combination of their levels.

    Returns
    -------
    anova : DataFrame
        A row for each factor and interaction, with the columns:

        - ``F``, ``df1``, ``df2`` and ``p_uncorrected``;
        - ``mauchly_w`` and ``mauchly_p``, Mauchly's test of sphericity. They are NaN if it cannot
          be made, as with fewer subjects than levels;
        - ``epsilon`` and ``p_corrected``, from the Greenhouse-Geisser correction;
        - ``p``, the one to report: corrected, unless ``mauchly_p`` is at least 0.05;
        - ``partial_eta_squared``.

    Examples
    --------
    >>> import pandas as pd
    >>> results = pd.DataFrame({"method": list("AAABBB"), "subject": [1, 2, 3] * 2,
    ...                         "auc": [0.70, 0.75, 0.80, 0.74, 0.80, 0.86]})
    >>> repeated_measures_anova(results)["F"].round(1).to_dict()
    {'method': 75.0}
    """
    factors = [within] if isinstance(within, str) else list(within)
    if not factors or len(set(factors)) < len(factors):
        raise ValueError(f"within must name one or more different columns; got {within!r}.")
    scores = subject_scores(results, choose_score(results, score, factors), factors)
    cells = scores.columns.to_frame()
    codes, levels = zip(*(pd.factorize(cells[factor]) for factor in factors), strict=True)
    sizes = [len(each) for each in levels]
    if min(len(scores), *sizes) < 2 or len(cells) != math.prod(sizes):
        raise ValueError(
            f"The ANOVA needs at least 2 subjects, 2 levels of each of {factors}, and every "
            f"combination of levels; got {len(scores)} subjects, {sizes} levels and {len(cells)} "
            "combinations."
        )
    values = scores.to_numpy()[:, np.lexsort(codes[::-1])]

    rows = {}
    for order in range(1, len(factors) + 1):
        for effect in itertools.combinations(factors, order):
            bases = [
                linalg.helmert(size, full=True)[slice(1, None) if factor in effect else slice(1)]
                for factor, size in zip(factors, sizes, strict=True)
            ]
            contrasts = values @ functools.reduce(np.kron, bases).T
            contrasts[is_rounding(np.abs(contrasts), values)] = 0
            rows[" * ".join(effect)] = _test_effect(contrasts)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("effect")


def _test_effect(contrasts: Array) -> dict[str, float]:
    """Test whether the (n_subjects, df1) contrast scores of an effect are zero on average."""
    n_subjects, df1 = contrasts.shape
    df2 = df1 * (n_subjects - 1)
    covariance = np.atleast_2d(np.cov(contrasts, rowvar=False))
    explained = n_subjects * (contrasts.mean(axis=0) ** 2).sum()
    residual = (n_subjects - 1) * np.trace(covariance)
    if residual > 0:
        ratio = explained / df1 / (residual / df2)
        epsilon = np.trace(covariance) ** 2 / (df1 * (covariance**2).sum())
    else:
        ratio, epsilon = (np.inf if explained else 0.0), 1.0
    plain, corrected = stats.f.sf(ratio, [df1, epsilon * df1], [df2, epsilon * df2])
    mauchly_w, mauchly_p = _mauchly(covariance, n_subjects - 1)
    return {
        "F": ratio,
        "df1": df1,
        "df2": df2,
        "p": plain if mauchly_p >= _MAUCHLY_LEVEL else corrected,
        "p_uncorrected": plain,
        "p_corrected": corrected,
        "epsilon": epsilon,
        "mauchly_w": mauchly_w,
        "mauchly_p": mauchly_p,
        "partial_eta_squared": explained / (explained + residual) if explained else 0.0,
    }


def _mauchly(covariance: Array, dof: int) -> tuple[float, float]:
    """Mauchly's W, and its p-value from Box's expansion to second order."""
    d = len(covariance)
    if d == 1:  # one contrast is always spherical
        return 1.0, 1.0
    if np.linalg.matrix_rank(covariance, rtol=1e-12) < d:
        return np.nan, np.nan
    log_w = np.linalg.slogdet(covariance * d / np.trace(covariance))[1]
    scale = dof - (2 * d**2 + d + 2) / (6 * d)
    omega = (d**2 - 4) * (d - 1) * (2 * d**3 + 6 * d**2 + 3 * d + 2) / (288 * (d * scale) ** 2)
    first, second = stats.chi2.sf(-scale * log_w, d * (d + 1) / 2 + np.array([-1, 3]))
    return np.exp(log_w), min(1.0, first + omega * (second - first))
