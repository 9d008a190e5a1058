"""The second stage, for single estimators and for compositions."""

import copy
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skeeg._base.typing import TrialsLike


def adapt(estimator: Any, X: TrialsLike, y: ArrayLike | None = None, **params: Any) -> Any:
    """Adapt a fitted estimator or Pipeline to one new subject.

    In a Pipeline, the steps that have ``adapt`` adapt in turn, each on the output of those before
    it, and the rest stay as fitted. A fitted search stands for its best estimator.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The fitted source model. It is left unchanged.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The new subject's calibration trials.
    y : array of shape (n_trials,), optional
        Their labels, unless no step needs any.
    **params
        Passed to ``adapt``. In a Pipeline, ``step__name`` goes to that step, and a plain name to
        the last step that adapts.

    Returns
    -------
    adapted : estimator or Pipeline
        A new fitted model.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.erp import HDCA
    >>> from skeeg.preprocessing import EuclideanAlignment
    >>> data = make_rsvp(n_subjects=2, n_blocks=1, random_state=0)
    >>> new = data.subjects == 2
    >>> source = make_pipeline(EuclideanAlignment(), HDCA()).fit(data.X[~new], data.y[~new])
    >>> adapt(source, data.X[new][:100]).predict(data.X[new][110:]).shape
    (140,)
    """
    estimator = _unwrap(estimator)
    if not can_adapt(estimator):
        raise ValueError(
            f"Nothing in this {type(estimator).__name__} has an adapt method, so the calibration "
            "trials would be ignored. Wrap it in TargetOnly to fit on them alone, or fit it on "
            "the sources and the calibration trials together."
        )
    if not isinstance(estimator, Pipeline):
        return estimator.adapt(X, y, **params)

    adapting = [name for name, step in estimator.steps if can_adapt(step)]
    by_step = split_params(params, adapting, default=adapting[-1])
    steps, pending = [], True
    for name, step in estimator.steps:
        step = adapt(step, X, y, **by_step[name]) if name in adapting else copy.deepcopy(step)
        steps.append((name, step))
        pending = pending and name != adapting[-1]
        if pending and step not in (None, "passthrough"):
            X = step.transform(X)
    adapted = copy.copy(estimator)
    adapted.steps = steps
    return adapted


def can_adapt(estimator: Any) -> bool:
    """Whether :func:`adapt` would change anything."""
    estimator = _unwrap(estimator)
    if isinstance(estimator, Pipeline):
        return any(can_adapt(step) for _, step in estimator.steps)
    return hasattr(estimator, "adapt")


def split_params(
    params: dict[str, Any], names: Sequence[str], default: str | None = None
) -> dict[str, dict[str, Any]]:
    """Sort ``part__name`` keywords by part. Plain names go to ``default``."""
    by_part: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key, value in params.items():
        part, name = key.split("__", 1) if "__" in key else (default, key)
        if part is None or part not in by_part:
            raise ValueError(
                f"The adapt parameter {key!r} names no part that adapts. Write it as "
                f"'part__name', where part is one of {list(names)}."
            )
        by_part[part][name] = value
    return by_part


def _unwrap(estimator: Any) -> Any:
    if isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.estimator)
    return (
        _unwrap(estimator.best_estimator_) if hasattr(estimator, "best_estimator_") else estimator
    )
