"""Figures of what a network has learned."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.utils import check_array

from skeeg._base.labels import check_labels
from skeeg._base.typing import Array, Seed
from skeeg.plotting._axes import add_legend, colors, get_axes, literal


def plot_embedding(
    features: ArrayLike,
    y: ArrayLike,
    *,
    perplexity: float = 30.0,
    random_state: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """Lay trials out in the plane with t-SNE, coloured by label.

    Parameters
    ----------
    features : array of shape (n_trials, ...)
        As from :func:`~skeeg.inspection.layer_features`. Further axes are flattened.
    y : array of shape (n_trials,)
        Labels, or anything else to colour by, such as subjects.
    perplexity : float, default=30.0
        That of t-SNE; lowered to a third of the trials if there are few.
    random_state : int, RandomState or None, default=0
        The seed.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, n_classes=3, random_state=0)
    >>> ax = plot_embedding(data.X, data.y)
    """
    from sklearn.manifold import TSNE

    vectors = _vectors(features)
    classes, codes, counts = np.unique(
        check_labels(y, len(vectors)), return_inverse=True, return_counts=True
    )
    if not (spread := vectors.std(axis=0).max()):
        raise ValueError("Every trial has the same features, so there is nothing to lay out.")
    # t-SNE works in float32 with fixed tolerances, in which volts would vanish.
    across, up = (
        TSNE(
            perplexity=min(perplexity, len(vectors) / 3),
            init="pca" if vectors.shape[1] > 1 else "random",
            random_state=random_state,
        )
        .fit_transform(vectors / spread)
        .T
    )
    ax = get_axes(ax, (5.0, 4.0))
    # Rare classes go on top, where they can be seen.
    dots = []
    for code, color in enumerate(colors(len(classes))):
        members, height = codes == code, 1 + 1 / counts[code]
        dots.append(
            ax.scatter(across[members], up[members], s=14, color=color, lw=0, zorder=height)
        )
    ax.set(xticks=[], yticks=[], xlabel="t-SNE 1", ylabel="t-SNE 2")
    add_legend(ax, dots, classes)
    return ax


def plot_similarity(
    features: ArrayLike,
    y: ArrayLike | None = None,
    *,
    others: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cosine similarity of every pair of feature vectors.

    Parameters
    ----------
    features : array of shape (n_rows, ...)
        A vector for each trial or token. Further axes are flattened.
    y : array of shape (n_rows,), optional
        Labels, by which the rows are sorted.
    others : array of shape (n_columns, ...), optional
        Vectors for the columns, such as the tokens of another view. By default ``features``. With
        ``y``, they must be of the same trials.
    ax : Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : Axes
        The axes drawn on.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(n_subjects=1, n_classes=3, random_state=0)
    >>> ax = plot_similarity(data.X, data.y)
    """
    rows = _vectors(features)
    columns = rows if others is None else _vectors(others)
    if y is not None:
        labels = check_labels(y, len(rows))
        order = np.argsort(check_labels(labels, len(columns)), kind="stable")
        rows, columns = rows[order], columns[order]
    similarity = cosine_similarity(rows, columns)
    ax = get_axes(ax, (4.8, 4.0))
    image = ax.imshow(similarity, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="cosine similarity")
    if y is not None:
        classes, counts = np.unique(labels, return_counts=True)
        middles = counts.cumsum() - (counts + 1) / 2
        step = -(-len(classes) // 12)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(middles[::step], [literal(label) for label in classes[::step]])
    return ax


def _vectors(features: ArrayLike) -> Array:
    checked = check_array(
        features, allow_nd=True, dtype=np.float64, ensure_min_samples=2, input_name="features"
    )
    return checked.reshape(len(checked), -1)
