"""Repeated-measures analysis of variance, through orthonormal contrasts."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, stats

from skeeg._base.linalg import class_means
from skeeg._base.typing import Array
from skeeg.stats._scores import choose_score, is_rounding, require_columns, subject_scores

_MAUCHLY_LEVEL = 0.05


def repeated_measures_anova(
    results: pd.DataFrame,
    score: str | None = None,
    *,
    within: str | Sequence[str] = "method",
    between: str | None = None,
) -> pd.DataFrame:
    """Run a repeated-measures or mixed ANOVA over subjects, after averaging folds.

    Parameters
    ----------
    results : DataFrame
        With the columns ``subject``, ``score`` and ``within``, as from
        :func:`~skeeg.model_selection.evaluate`.
    score : str, optional
        The column to analyse. It can be left out if there is only one.
    within : str or list of str, default="method"
        The factors, such as ``["method", "duration"]``. Every subject needs a score in every
        combination of their levels.
    between : str, optional
        A factor that divides the subjects into groups, such as ``"task"`` if tasks have different
        subjects. Groups may differ in size: in the main effect of a ``within`` factor, every
        subject counts equally (type II sums of squares).

    Returns
    -------
    anova : DataFrame
        A row for each factor and interaction, with the columns:

        - ``F``, ``df1``, ``df2`` and ``p_uncorrected``;
        - ``mauchly_w`` and ``mauchly_p``, Mauchly's test of sphericity. They are NaN if it cannot
          be made, as with fewer subjects than levels. With ``between``, this and the correction
          use the covariance pooled within groups;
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
    if between in factors:
        raise ValueError(f"{between!r} cannot be both within and between. Remove it from one.")
    score = choose_score(results, score, [*factors, between] if between else factors)
    scores = subject_scores(results, score, factors)
    groups = _groups(results, between, scores.index) if between else np.zeros(len(scores), int)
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
    for order in range(0 if between else 1, len(factors) + 1):
        for effect in itertools.combinations(factors, order):
            bases = [
                linalg.helmert(size, full=True)[slice(1, None) if factor in effect else slice(1)]
                for factor, size in zip(factors, sizes, strict=True)
            ]
            contrasts = values @ functools.reduce(np.kron, bases).T
            fitted = class_means(contrasts, groups, groups.max() + 1)[groups]
            common = np.broadcast_to(contrasts.mean(axis=0), contrasts.shape)
            parts = np.stack([common, fitted - common, contrasts - fitted])
            parts[is_rounding(np.abs(parts), values)] = 0
            dof = len(groups) - groups.max() - 1
            if effect:
                rows[" * ".join(effect)] = _test_effect(parts[0], 1, parts[2], dof)
            if between:
                name = " * ".join([between, *effect])
                rows[name] = _test_effect(parts[1], groups.max(), parts[2], dof)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("effect")


def _groups(results: pd.DataFrame, between: str, subjects: pd.Index) -> Array:
    """The number of each subject's group."""
    require_columns(results, [between])
    if results[between].isna().any():
        raise ValueError(f"results has rows with no value for {between!r}. Fill or drop them.")
    members = results[["subject", between]].astype(object).drop_duplicates().set_index("subject")
    if members.index.has_duplicates:
        raise ValueError(
            f"The subjects {members.index[members.index.duplicated()].unique().tolist()} are in "
            f"several groups of {between!r}. If they are the same subjects, pass that factor as "
            "within; if not, give them different ids."
        )
    groups, levels = pd.factorize(members[between].reindex(subjects))
    if not 1 < len(levels) < len(subjects):
        raise ValueError(
            f"between needs at least 2 groups, and more subjects than groups; got {len(levels)} "
            f"groups of {between!r} and {len(subjects)} subjects."
        )
    return groups


def _test_effect(effect: Array, effect_dof: int, errors: Array, dof: int) -> dict[str, float]:
    """Test one part of the (n_subjects, n_contrasts) scores against the part that is left over."""
    df1, df2 = errors.shape[1] * effect_dof, errors.shape[1] * dof
    covariance = errors.T @ errors / dof
    explained, residual = (effect**2).sum(), (errors**2).sum()
    if residual > 0:
        ratio = explained / df1 / (residual / df2)
        epsilon = np.trace(covariance) ** 2 / (len(covariance) * (covariance**2).sum())
    else:
        ratio, epsilon = (np.inf if explained else 0.0), 1.0
    plain, corrected = stats.f.sf(ratio, [df1, epsilon * df1], [df2, epsilon * df2])
    mauchly_w, mauchly_p = _mauchly(covariance, dof)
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
