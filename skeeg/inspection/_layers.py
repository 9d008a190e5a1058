"""What a network's layers compute, and what that means for its decisions."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.ndimage import zoom

from skeeg._base.linalg import divide
from skeeg._base.params import check_int, check_option
from skeeg._base.typing import Array, TrialsLike
from skeeg.inspection._unwrap import Inner, unwrap


def list_layers(estimator: Any, X: TrialsLike) -> pd.DataFrame:
    """List the layers of a network that can be inspected, in the order in which they finish.

    Parameters
    ----------
    estimator : fitted estimator
        A network of :mod:`skeeg.nn`, or a Pipeline, search, wrapper or fusion that holds one.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        Some trials; one is enough.

    Returns
    -------
    layers : DataFrame
        The columns ``layer``, ``output`` and ``shape`` (of one trial). A layer that runs several
        times, or returns several tensors, has a row for each output, numbered from 0.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.nn import EEGNet
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    >>> net = EEGNet(sfreq=64, max_epochs=1).fit(data.X, data.y)
    >>> list_layers(net, data.X[:1]).iloc[-1][["layer", "shape"]].tolist()
    ['classifier', (2,)]
    """
    from skeeg.inspection._hooks import output_shapes

    inner = unwrap(estimator)
    inputs = next(inner.batches(X))
    shapes = output_shapes(inner.network.module_, inputs)
    return pd.DataFrame(shapes, columns=["layer", "output", "shape"])


def layer_features(estimator: Any, X: TrialsLike, layer: str, *, output: int = 0) -> Array:
    """Compute the output of one layer of a network.

    Parameters
    ----------
    estimator : fitted estimator
        A network of :mod:`skeeg.nn`, or a Pipeline, search, wrapper or fusion that holds one.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The trials, as ``estimator`` takes them.
    layer : str
        A name from :func:`list_layers`.
    output : int, default=0
        Which output, if the layer has several.

    Returns
    -------
    features : ndarray of shape (n_trials, ...)
        The layer's output.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.nn import EEGNet
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    >>> net = EEGNet(sfreq=64, max_epochs=1).fit(data.X, data.y)
    >>> layer_features(net, data.X, "classifier").shape
    (250, 2)
    """
    from skeeg.inspection._hooks import activations

    inner = unwrap(estimator)
    batches, _ = _checked_batches(inner, X, layer, output)
    return np.concatenate([activations(inner.network, each, layer, output) for each in batches])


def grad_cam(
    estimator: Any,
    X: TrialsLike,
    layer: str,
    *,
    target: Any = None,
    over: Literal["time", "patches"] = "time",
    output: int = 0,
    axis: int | None = None,
    weighting: Literal["mean", "step"] = "mean",
) -> Array:
    """Show where a layer finds evidence for a class, in time or on the stimulus image (Grad-CAM).

    Each feature map is weighted by its mean gradient, and the positive part of the sum is kept.

    Parameters
    ----------
    estimator : fitted estimator
        A network of :mod:`skeeg.nn`, or a Pipeline, search, wrapper or fusion that holds one.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The trials, as ``estimator`` takes them.
    layer : str
        A name from :func:`list_layers`, whose output still runs over time or patches.
    target : label, optional
        The class to explain. By default the one that the network predicts for each trial.
    over : {"time", "patches"}, default="time"
        Whether to stretch the layer's steps over the trial, or to lay its tokens out as a square
        of image patches, without a leading class token.
    output : int, default=0
        Which output, if the layer has several.
    axis : int, optional
        The axis of steps or patches in what :func:`layer_features` returns. By default 1 for
        patches, and for the (n_trials, n_tokens, n_features) of linear, attention and embedding
        layers; otherwise the last, as after a convolution.
    weighting : {"mean", "step"}, default="mean"
        "step" weights each step by the gradient there (HiResCAM). Prefer it to find *when* a
        response counts: most EEG networks weigh each time step differently in their last layer, and
        the mean gradient can then put the peak far from the response.

    Returns
    -------
    maps : ndarray of shape (n_trials, n_times) or (n_trials, n_rows, n_columns)
        From 0 to 1 in each trial. ``n_times`` is the length of the trials that reach the network.

    References
    ----------
    Selvaraju et al. (2017). Grad-CAM. ICCV. doi:10.1109/ICCV.2017.74

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.nn import EEGNet
    >>> data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    >>> net = EEGNet(sfreq=64, max_epochs=1).fit(data.X, data.y)
    >>> grad_cam(net, data.X[data.y == 1], "pooling", target=1).shape
    (10, 64)
    """
    from skeeg.inspection._hooks import activations_and_gradients, works_on_tokens

    check_option("over", over, ("time", "patches"))
    check_option("weighting", weighting, ("mean", "step"))
    inner = unwrap(estimator)
    batches, shape = _checked_batches(inner, X, layer, output)
    if len(shape) < 2:
        raise ValueError(
            f"The layer {layer!r} gives {shape} a trial, with no axis of {over} left. Choose an "
            "earlier one from list_layers."
        )
    if axis is None:
        has_tokens = len(shape) == 2 and works_on_tokens(inner.network.module_, layer)
        axis = 1 if has_tokens or over == "patches" else -1
    if check_int("axis", axis, low=-len(shape), high=len(shape)) == 0:
        raise ValueError("axis 0 is that of the trials. Choose the axis of steps or patches.")

    pairs = (activations_and_gradients(inner.network, x, layer, output, target) for x in batches)
    maps = np.concatenate([_weigh(*pair, axis, weighting) for pair in pairs])
    if over == "time":
        stretch = inner.network.trial_shape_[-1] / maps.shape[1]
        maps = zoom(maps, (1, stretch), order=1, mode="nearest", grid_mode=True)
    else:
        maps = _as_square(maps, layer)
    return divide(maps, maps.max(axis=tuple(range(1, maps.ndim)), keepdims=True))


def _checked_batches(
    inner: Inner, X: TrialsLike, layer: str, output: int
) -> tuple[Iterator[Any], tuple[int, ...]]:
    """The module's inputs, and the shape per trial of the layer's output."""
    from skeeg.inspection._hooks import output_shapes

    batches = inner.batches(X)
    first = next(batches)
    outputs = output_shapes(inner.network.module_, first)
    check_option("layer", layer, list(dict.fromkeys(name for name, _, _ in outputs)))
    shapes = {number: shape for name, number, shape in outputs if name == layer}
    return itertools.chain([first], batches), shapes[
        check_option("output", check_int("output", output, low=0), shapes)
    ]


def _weigh(activations: Array, gradients: Array, axis: int, weighting: str) -> Array:
    """From (n_trials, n_maps, ...) with steps on ``axis`` to (n_trials, n_steps)."""
    activations, weights = np.moveaxis(activations, axis, -1), np.moveaxis(gradients, axis, -1)
    over = tuple(range(2, weights.ndim)) if weighting == "mean" else ()
    weights = weights.mean(axis=over, keepdims=True, dtype=np.float64)
    evidence = np.maximum((weights * activations).sum(axis=1), 0)
    return evidence.reshape(len(evidence), -1, evidence.shape[-1]).mean(axis=1)


def _as_square(maps: Array, layer: str) -> Array:
    side = math.isqrt(maps.shape[1])
    if maps.shape[1] - side**2 > 1:
        raise ValueError(
            f"The {maps.shape[1]} tokens of {layer!r} do not make a square of image patches. "
            "Choose a layer and output of the image branch from list_layers."
        )
    return maps[:, -(side**2) :].reshape(-1, side, side)
