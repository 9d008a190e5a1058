"""The rates that BCI papers report, and scorers for them."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import make_scorer

from skeeg._base.labels import check_labels, share_correct
from skeeg._base.messages import warn
from skeeg._base.params import check_int, check_real
from skeeg._base.parts import all_parts
from skeeg._base.selections import holds_selections
from skeeg._base.typing import Array, TrialsLike

__all__ = [
    "false_positive_rate",
    "information_transfer_rate",
    "make_itr_scorer",
    "neg_false_positive_rate_scorer",
    "true_negative_rate",
    "true_negative_rate_scorer",
    "true_positive_rate",
    "true_positive_rate_scorer",
]


def true_positive_rate(y_true: ArrayLike, y_pred: ArrayLike, *, pos_label: Any = 1) -> float:
    """The share of targets that are detected.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_trials,)
        The true and the predicted labels, of two classes.
    pos_label : label, default=1
        The label of the targets.

    Returns
    -------
    rate : float
        From 0 to 1.

    Examples
    --------
    >>> true_positive_rate([1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0])
    0.5
    """
    return _detection_rate(y_true, y_pred, pos_label, among_targets=True)


def false_positive_rate(y_true: ArrayLike, y_pred: ArrayLike, *, pos_label: Any = 1) -> float:
    """The share of non-targets that are taken for targets.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_trials,)
        The true and the predicted labels, of two classes.
    pos_label : label, default=1
        The label of the targets.

    Returns
    -------
    rate : float
        From 0 to 1.

    Examples
    --------
    >>> false_positive_rate([1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0])
    0.25
    """
    return _detection_rate(y_true, y_pred, pos_label, among_targets=False)


def true_negative_rate(y_true: ArrayLike, y_pred: ArrayLike, *, pos_label: Any = 1) -> float:
    """The share of non-targets that are rejected.

    Parameters
    ----------
    y_true, y_pred : array of shape (n_trials,)
        The true and the predicted labels, of two classes.
    pos_label : label, default=1
        The label of the targets.

    Returns
    -------
    rate : float
        From 0 to 1.

    Examples
    --------
    >>> true_negative_rate([1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0])
    0.75
    """
    return 1 - false_positive_rate(y_true, y_pred, pos_label=pos_label)


def information_transfer_rate(
    accuracy: ArrayLike, n_classes: int, duration: ArrayLike, *, pause: float = 0.0
) -> Any:
    """Wolpaw's information transfer rate, in bits per minute.

    The formula rises again below chance, where nothing is transferred; there the result is 0. It
    is not linear, so compute it per subject and average afterwards.

    Parameters
    ----------
    accuracy : float or array
        The share of correct selections, from 0 to 1.
    n_classes : int
        The number of classes.
    duration : float or array
        The seconds that a selection takes.
    pause : float, default=0.0
        Seconds to add to ``duration``. SSVEP papers allow 0.5 for the gaze to move.

    Returns
    -------
    rate : float or ndarray
        Bits per minute.

    Examples
    --------
    >>> information_transfer_rate(1.0, n_classes=4, duration=1.0, pause=0.5)
    80.0
    """
    n_classes = check_int("n_classes", n_classes, low=2)
    hit, seconds = np.asarray(accuracy, dtype=float), np.asarray(duration, dtype=float)
    if not ((hit >= 0) & (hit <= 1)).all():
        raise ValueError(f"accuracy must be a share from 0 to 1, not a percentage; got {hit}.")
    if not (seconds > 0).all():
        raise ValueError(f"duration must be a positive number of seconds; got {seconds}.")
    nats = xlogy(hit, hit) + xlogy(1 - hit, (1 - hit) / (n_classes - 1))
    bits = np.where(hit > 1 / n_classes, np.maximum(np.log2(n_classes) + nats / np.log(2), 0), 0)
    rate = bits * 60 / (seconds + check_real("pause", pause))
    return rate if rate.ndim else float(rate)


def make_itr_scorer(
    duration: float | None = None, *, pause: float = 0.0, flash_interval: float | None = None
) -> Any:
    """Make a scorer of the information transfer rate, for ``scoring=``.

    For an estimator that stops early (:mod:`skeeg.decision`), also inside a Pipeline or a search,
    it uses the mean time that the trials really took.

    Parameters
    ----------
    duration : float, optional
        The seconds that a selection takes if it uses all of its data. ``DynamicStopping`` needs
        it only for trials that end undecided. A ``Speller`` takes the share of it that it takes of
        the flashes.
    pause : float, default=0.0
        Seconds to add to each selection.
    flash_interval : float, optional
        For a ``Speller``, in place of ``duration``: the seconds from one flash to the next.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y)`` in bits per minute, for the estimator's number of classes.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> from skeeg.ssvep import FBCCA
    >>> data = make_ssvep(n_subjects=1, random_state=0)
    >>> model = FBCCA(data.sfreq, data.frequencies).fit(data.X, data.y)
    >>> make_itr_scorer(1.0, pause=0.5)(model, data.X, data.y) > 0
    True
    """
    if duration is not None and flash_interval is not None:
        raise ValueError("Give only one of duration and flash_interval.")
    seconds, flash_interval = (
        None if value is None else check_real(name, value, strict=True)
        for name, value in (("duration", duration), ("flash_interval", flash_interval))
    )
    pause = check_real("pause", pause)
    return functools.partial(
        _score_itr, seconds=seconds, pause=pause, flash_interval=flash_interval
    )


def _score_itr(
    estimator: Any,
    X: TrialsLike,
    y: ArrayLike,
    *,
    seconds: float | None,
    pause: float = 0.0,
    flash_interval: float | None = None,
) -> float:
    accuracy = share_correct(y, estimator.predict(X))
    times = _times_taken(estimator, X, seconds or np.nan, flash_interval)
    if np.isnan(times).any():
        raise ValueError(
            "The time that a selection takes is unknown. Give make_itr_scorer the duration of a "
            "whole trial in seconds or, for a Speller, the flash_interval."
        )
    n_classes = len(estimator.classes_)
    return information_transfer_rate(accuracy, n_classes, times.mean(), pause=pause)


def _times_taken(estimator: Any, X: TrialsLike, whole: float, interval: float | None) -> Array:
    """The seconds of each trial, or one value for all; NaN where they are unknown."""
    if hasattr(estimator, "best_estimator_"):
        return _times_taken(estimator.best_estimator_, X, whole, interval)
    if hasattr(estimator, "steps") and not hasattr(estimator, "stopping_point"):
        *earlier, last = (step for _, step in estimator.steps)
        if any(hasattr(part, "stopping_point") for part in all_parts(last)):
            for step in earlier:
                X = step.transform(X) if hasattr(step, "transform") else X
            return _times_taken(last, X, whole, interval)
    if not hasattr(estimator, "stopping_point"):
        # A wrapper that hides stopping_point may still stop early, so this is the most it takes.
        return np.array([whole])
    points = estimator.stopping_point(X)
    if not holds_selections(X):
        return np.where(np.isnan(points), whole, points)
    n_flashes = np.array([len(selection.lit) for selection in X])
    return np.where(np.isnan(points), n_flashes, points) * (interval or whole / n_flashes)


def _detection_rate(
    y_true: ArrayLike, y_pred: ArrayLike, pos_label: Any, *, among_targets: bool
) -> float:
    predicted: Array = check_labels(y_pred, np.size(y_pred))
    true = check_labels(y_true, len(predicted))
    labels = list(dict.fromkeys([*true.tolist(), *predicted.tolist()]))
    if len({*labels, pos_label}) > 2:
        raise ValueError(
            f"This rate needs two classes, one of them pos_label={pos_label!r}; got the labels "
            f"{labels}. Set pos_label to the label of the targets."
        )
    counted = (true == pos_label) == among_targets
    if not counted.any():
        kind = "targets" if among_targets else "non-targets"
        warn(f"y_true has no {kind}, so this rate is NaN.", UndefinedMetricWarning)
        return np.nan
    return float(np.mean(predicted[counted] == pos_label))


#: Scores the true positive rate, with targets labelled 1.
true_positive_rate_scorer = make_scorer(true_positive_rate)
#: Scores the true negative rate, with targets labelled 1.
true_negative_rate_scorer = make_scorer(true_negative_rate)
#: Scores minus the false positive rate, since searches take the largest score for the best.
neg_false_positive_rate_scorer = make_scorer(false_positive_rate, greater_is_better=False)
