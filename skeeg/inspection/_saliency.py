"""How much each electrode matters to a classifier."""

import warnings
from typing import Any, Literal

import numpy as np

from skeeg._base.estimators import like_input
from skeeg._base.meta import class_scores
from skeeg._base.params import check_option
from skeeg._base.trials import Trials, is_epochs, read_trials
from skeeg._base.typing import Array, TrialsLike
from skeeg.inspection._unwrap import Inner, class_weights, unwrap


def channel_saliency(
    estimator: Any,
    X: TrialsLike,
    *,
    target: Any = None,
    method: Literal["occlusion", "gradient"] = "occlusion",
) -> Array:
    """Measure how strongly a class's score depends on each channel of ``X``.

    A salient channel need not carry the response: it may serve to cancel noise in the others.

    Parameters
    ----------
    estimator : fitted classifier
        Any classifier or Pipeline.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The trials, as ``estimator`` takes them.
    target : label, optional
        The class to explain. By default the one predicted for each trial.
    method : {"occlusion", "gradient"}, default="occlusion"
        ``"occlusion"`` flattens each channel in turn and takes the absolute change of the score. It
        sees through every step, spatial filters included, at one prediction a channel.
        ``"gradient"`` is the saliency map of Simonyan et al. (2014): the absolute gradient at a
        network's scaled input, in one pass. No step before it may mix channels.

    Returns
    -------
    saliency : ndarray of shape (n_channels,)
        The mean over trials, scaled so that the largest is 1. Of Epochs, the good EEG channels.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> from skeeg.ssvep import ETRCA
    >>> data = make_ssvep(n_subjects=1, random_state=0)
    >>> channel_saliency(ETRCA(data.sfreq).fit(data.X, data.y), data.X).shape
    (8,)
    """
    check_option("method", method, ("occlusion", "gradient"))
    if method == "occlusion":
        saliency = _occlusion(estimator, X, target)
    else:
        saliency = _gradient(unwrap(estimator), X, target)
    return saliency / (saliency.max() or 1.0)


def _occlusion(estimator: Any, X: TrialsLike, target: Any) -> Array:
    scores = class_scores(estimator, X)
    weights = class_weights(scores, estimator.classes_, target)
    trials, changes = _writable(X), []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Flat channels")
        for channel in np.moveaxis(trials.data, -2, 0):
            signal = channel.copy()
            channel[:] = signal.mean(axis=-1, keepdims=True)
            change = class_scores(estimator, _with_data(X, trials)) - scores
            changes.append(np.abs((weights * change).sum(axis=1)).mean())
            channel[:] = signal
    return np.array(changes)


def _gradient(inner: Inner, X: TrialsLike, target: Any) -> Array:
    from skeeg.inspection._hooks import input_gradients

    _require_separate_channels(inner, X)
    sums = (
        np.abs(np.moveaxis(input_gradients(inner.network, inputs, target), -2, 0))
        for inputs in inner.batches(X)
    )
    return np.asarray(sum(part.reshape(len(part), -1).sum(axis=1, dtype=float) for part in sums))


def _require_separate_channels(inner: Inner, X: TrialsLike) -> None:
    """Reverse one channel in time, and see whether the network's input changes there alone."""
    trials = _writable(X)
    data = trials.data
    channel = int(np.ptp(np.moveaxis(data[0], -2, 0).reshape(data.shape[-2], -1), axis=1).argmax())
    before = [part.clone() for part in next(inner.batches(_with_data(X, trials)))]
    data[..., channel, :] = data[..., channel, ::-1].copy()
    after = next(inner.batches(_with_data(X, trials)))
    change = (after[0] - before[0]).abs().numpy(force=True)
    is_aligned = change.ndim > 2 and change.shape[-2] == data.shape[-2]
    if (
        not is_aligned
        or np.delete(change, channel, axis=-2).max(initial=0) > 1e-3 * change.max()
        or not all(old.equal(new) for old, new in zip(before[1:], after[1:], strict=True))
    ):
        raise ValueError(
            "Channels are mixed before they reach the network, so its gradient cannot be told "
            "apart by electrode. Use method='occlusion'."
        )


def _with_data(X: TrialsLike, trials: Trials) -> TrialsLike:
    """``trials`` in the container of ``X``, so that channels are still matched by name."""
    if trials.ch_names is None:
        return like_input(X, trials.data)
    import mne

    info = mne.pick_info(trials.info, [trials.info.ch_names.index(n) for n in trials.ch_names])
    tmin = X.tmin if is_epochs(X) else 0.0
    return like_input(X, mne.EpochsArray(trials.data, info, tmin=tmin, proj=False, verbose=False))


def _writable(X: TrialsLike) -> Trials:
    trials = read_trials(X)
    return trials._replace(data=trials.data.astype(np.result_type(trials.data, np.float32)))
