"""Figures of a study's scores, and of a network's training."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from skeeg._base.params import check_option
from skeeg.inspection._unwrap import unwrap
from skeeg.plotting._axes import add_legend, colors, draw_mean, get_axes, literal, write_above
from skeeg.stats._paired import Correction, choose_reference, stars
from skeeg.stats._scores import choose_score, subject_scores


def plot_comparison(
    results: pd.DataFrame,
    score: str | None = None,
    *,
    reference: str | None = None,
    correction: Correction = "holm",
    ax: Axes | None = None,
) -> Axes:
    """Compare methods: a point for each subject, joined across methods, and a bar at the mean.

    Parameters
    ----------
    results : DataFrame
        As from :func:`~skeeg.model_selection.evaluate`. Folds are averaged.
    score : str, optional
        The column to draw. It can be left out if there is only one.
    reference, correction
        For the significance stars, as in :func:`~skeeg.stats.summary_table`.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> results = pd.DataFrame({"method": ["CCA"] * 3 + ["FBCCA"] * 3, "subject": [1, 2, 3] * 2,
    ...                         "accuracy": [0.61, 0.72, 0.55, 0.70, 0.84, 0.63]})
    >>> ax = plot_comparison(results)
    """
    score = choose_score(results, score)
    scores = subject_scores(results, score)
    marks = stars(scores, choose_reference(results, reference), correction)
    n_subjects, n_methods = scores.shape
    ax = get_axes(ax, (max(4.0, 1.2 + 0.9 * n_methods), 3.8))
    offsets = np.linspace(-0.16, 0.16, n_subjects + 2)[1:-1]
    positions = np.arange(n_methods) + offsets[:, None]
    ax.plot(positions.T, scores.to_numpy().T, color="0.85", linewidth=0.7, zorder=1)
    for index, (method, color) in enumerate(zip(scores, colors(n_methods), strict=True)):
        values = scores[method]
        ax.scatter(positions[:, index], values, s=20, color=color, alpha=0.8, linewidths=0)
        ax.hlines(values.mean(), index - 0.3, index + 0.3, color="0.15", linewidth=2)
    means = [f"{scores[method].mean():#.3g}".rstrip(".") + marks[method] for method in scores]
    write_above(ax, dict(enumerate(means)))

    names = [literal(method) for method in scores]
    longest = max(len(line) for name in names for line in name.split("\n"))
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(n_methods), names, **(slant if longest > 10 else {}))
    ax.set(xlim=(-0.5, n_methods - 0.5), ylabel=literal(score))
    return ax


def plot_score_curve(
    results: pd.DataFrame, x: str, score: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each method's score against a condition, such as window length or calibration size.

    Lines are means over subjects, and bands are one standard error.

    Parameters
    ----------
    results : DataFrame
        Results of :func:`~skeeg.model_selection.evaluate`, joined, with a column for the condition.
    x : str
        That column.
    score : str, optional
        The column to draw. It can be left out if there is only one.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> results = pd.DataFrame({"method": "FBCCA", "subject": [1, 2, 3] * 2,
    ...                         "seconds": [0.5] * 3 + [1.0] * 3,
    ...                         "accuracy": [0.41, 0.52, 0.35, 0.70, 0.84, 0.63]})
    >>> ax = plot_score_curve(results, "seconds")
    """
    score = choose_score(results, score, [x])
    scores = subject_scores(results, score, ["method", x])
    methods, levels = scores.columns.unique("method"), scores.columns.unique(x).tolist()
    is_numeric = pd.api.types.is_numeric_dtype(results[x])
    position = {level: level if is_numeric else index for index, level in enumerate(levels)}
    ax, lines = get_axes(ax), []
    for method, color in zip(methods, colors(len(methods)), strict=True):
        curve = scores[method].rename(columns=position).sort_index(axis=1)
        places = curve.columns.to_numpy(float)
        lines.append(draw_mean(ax, places, curve.to_numpy(), color=color, marker="o", ms=4))
    if not is_numeric or len(levels) <= 8:
        ticks = [f"{level:g}" if is_numeric else literal(level) for level in levels]
        ax.set_xticks(list(position.values()), ticks)
    ax.set(xlabel=literal(x), ylabel=literal(score))
    add_legend(ax, lines, methods)
    return ax


def plot_training(estimator: Any, metric: str = "loss", *, ax: Axes | None = None) -> Axes:
    """Draw a network's learning curves, with its stages one after another.

    Parameters
    ----------
    estimator : fitted network
        From :mod:`skeeg.nn`, by itself or inside a Pipeline, search or SubjectTransfer.
    metric : str, default="loss"
        ``"loss"``, ``"balanced_accuracy"``, or the name of something that a callback records
        with the prefix ``train_`` or ``valid_``.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.nn import EEGNet
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    >>> net = EEGNet(sfreq=64, max_epochs=3).fit(data.X, data.y)
    >>> ax = plot_training(net)
    """
    network = unwrap(estimator).network
    history = pd.DataFrame(list(network.history_)).dropna(axis=1, how="all")
    recorded = [
        name[6:]
        for name in history.select_dtypes("floating")
        if name.startswith(("train_", "valid_"))
    ]
    if not recorded:
        raise ValueError("The network has not trained for an epoch. Raise max_epochs.")
    check_option("metric", metric, list(dict.fromkeys(recorded)))
    history.index += 1
    ax, lines, stages = get_axes(ax), {}, {}
    runs = ((history["stage"] != history["stage"].shift()) | (history["epoch"].diff() < 1)).cumsum()
    for run, rows in history.groupby(runs):
        for prefix, name, color in (("train", "training", "C0"), ("valid", "validation", "C1")):
            if (column := f"{prefix}_{metric}") in rows:
                marker = "o" if len(rows) == 1 else ""
                (lines[name],) = ax.plot(rows.index, rows[column], color=color, marker=marker)
        if run > 1:
            ax.axvline(rows.index[0] - 0.5, color="0.7", linestyle=":")
        stages[np.mean(rows.index)] = literal(rows["stage"].iloc[0])
    if len(stages) > 1:
        write_above(ax, stages)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="epoch", ylabel=literal(metric))
    add_legend(ax, list(lines.values()), lines)
    return ax
