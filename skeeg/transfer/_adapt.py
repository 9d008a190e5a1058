"""The second stage, for single estimators and for compositions."""

import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skeeg._base.estimators import EEGEstimator
from skeeg._base.inputs import note_layout
from skeeg._base.messages import warn
from skeeg._base.parts import all_parts, is_search, names_of
from skeeg._base.trials import take_trials
from skeeg._base.typing import TrialsLike
from skeeg.transfer._calibration import Calibration, split_params
from skeeg.transfer._wrappers import WRAPPERS, adapt_wrapper, members_of


def adapt(
    estimator: Any,
    X: TrialsLike,
    y: ArrayLike | None = None,
    *,
    sample_weight: ArrayLike | None = None,
    groups: Any = None,
    **params: Any,
) -> Any:
    """Adapt a fitted estimator or Pipeline to one new subject.

    In a Pipeline, the steps that have ``adapt`` adapt in turn, each on the output of those before
    it, and the rest stay as fitted. A fitted search stands for its best estimator.

    It also adapts the estimators inside scikit-learn's voting, stacking, one-vs-rest, calibration
    and threshold wrappers, and inside a ``FeatureUnion``. A calibration curve, tuned threshold or
    final estimator is then learned again, by cross-validation on the calibration trials. A warning
    names any estimator that could adapt but is left as it is.

    Parameters
    ----------
    estimator : estimator or Pipeline
        The fitted source model. It is left unchanged.
    X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
        The new subject's calibration trials.
    y : array of shape (n_trials,), optional
        Their labels. Without them, only the steps that need none adapt.
    sample_weight : array of shape (n_trials,), optional
        The weight of each trial. Zero leaves a trial out.
    groups : array or DataFrame of length n_trials, optional
        The block of each trial, or ``data.groups``, for a search inside :class:`TargetOnly`.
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
    check_adapts(estimator, labelled=y is not None)
    return adapt_part(estimator, Calibration.of(X, y, sample_weight, groups), params)


def check_adapts(estimator: Any, *, labelled: bool) -> None:
    """Raise if :func:`adapt` would change nothing."""
    if not can_adapt(estimator):
        raise ValueError(_why_not(_unwrap(estimator)))
    if not can_adapt(estimator, labelled=labelled):
        raise _needs_labels(estimator)


def can_adapt(estimator: Any, *, labelled: bool = True) -> bool:
    """Whether :func:`adapt` would change anything, with labels or without."""
    estimator = _unwrap(estimator)
    if (members := _members(estimator)) is not None:
        return any(can_adapt(member, labelled=labelled) for _, member in members)
    if not hasattr(estimator, "adapt"):
        return False
    arguments = list(inspect.signature(estimator.adapt).parameters.values())[1:2]
    required = (
        each.kind is each.POSITIONAL_OR_KEYWORD and each.default is each.empty for each in arguments
    )
    return labelled or not any(required)


def adapt_part(part: Any, calibration: Calibration, params: dict[str, Any]) -> Any:
    """Adapt one part of a composition, or copy it if it cannot adapt."""
    labelled = calibration.y is not None
    if not can_adapt(part, labelled=labelled):
        _report_unadapted(part, calibration.X)
        return copy.deepcopy(part)
    part = _unwrap(part)
    if (members := _members(part)) is None:
        return _call_adapt(part, calibration, params)

    names = list(dict.fromkeys(name for name, member in members if can_adapt(member)))
    if isinstance(part, Pipeline):
        return _adapt_steps(part, calibration, split_params(params, names, default=names[-1]))
    if names == ["estimator"]:
        by_name = {"estimator": {key.removeprefix("estimator__"): params[key] for key in params}}
    else:
        by_name = split_params(params, names, default=names[0] if len(names) == 1 else None)

    def adapt_member(name: str, member: Any, trials: Calibration) -> Any:
        return adapt_part(member, trials, by_name.get(name, {}))

    return adapt_wrapper(part, calibration, adapt_member)


def _adapt_steps(
    pipeline: Pipeline, calibration: Calibration, by_step: dict[str, dict[str, Any]]
) -> Pipeline:
    steps, waiting = [], set(by_step)
    for name, source in pipeline.steps:
        step = adapt_part(source, calibration, by_step.get(name, {}))
        steps.append((name, step))
        waiting.discard(name)
        # A sampler of imbalanced-learn has no transform, and acts in fit alone.
        if waiting and hasattr(step, "transform"):
            X = calibration.X if name in by_step else note_layout(step, calibration.X)
            calibration = calibration._replace(X=step.transform(X))
    adapted = copy.copy(pipeline)
    adapted.steps = steps
    return adapted


def _call_adapt(estimator: Any, calibration: Calibration, params: dict[str, Any]) -> Any:
    X, y, weights, groups = calibration
    accepted = inspect.signature(estimator.adapt).parameters
    if groups is not None and "groups" in accepted:
        params = {"groups": groups} | params
    if weights is not None:
        takes_any = any(each.kind is each.VAR_KEYWORD for each in accepted.values())
        if "sample_weight" in accepted or (takes_any and not isinstance(estimator, EEGEstimator)):
            params = {"sample_weight": weights} | params
        elif hasattr(estimator, "predict") and np.ptp(weights):
            warn(
                f"{type(estimator).__name__}.adapt takes no sample_weight, so it counts all "
                "calibration trials equally, apart from those of weight zero."
            )
    return estimator.adapt(X, y, **params)


def _report_unadapted(part: Any, X: TrialsLike) -> None:
    """Say so if a part that stays as it is holds something that could adapt."""
    if can_adapt(part):
        try:
            (getattr(part, "predict", None) or part.transform)(take_trials(X, np.arange(1)))
        except NotFittedError:
            raise _needs_labels(part) from None
        remedy = "it needs labels to adapt, and y is None"
    elif _adapters(part):
        remedy = f"adapt cannot reach inside {type(part).__name__}. Use it without that wrapper"
    else:
        return
    warn(f"{names_of(_adapters(part))} was left as it is: {remedy}.")


def _why_not(estimator: Any) -> str:
    name = type(estimator).__name__
    if hidden := _adapters(estimator):
        return (
            f"adapt cannot reach {names_of(hidden)} inside this {name}, so the calibration trials "
            "would be ignored. Use it without the wrapper that hides it, or wrap the whole in "
            "TargetOnly to fit on the calibration trials alone."
        )
    return (
        f"Nothing in this {name} has an adapt method, so the calibration trials would be ignored. "
        "Wrap it in TargetOnly to fit on them alone, or fit it on the sources and the calibration "
        "trials together."
    )


def _needs_labels(estimator: Any) -> ValueError:
    return ValueError(
        f"To adapt, {names_of(_adapters(estimator))} requires y to be passed, but the target y is "
        "None. Pass one label per trial, or use a method that adapts without labels, such as the "
        "default decoders."
    )


def _adapters(estimator: Any) -> list[Any]:
    """The estimators at any depth that have a second stage."""
    parts = all_parts(_unwrap(estimator))
    return [part for part in parts if hasattr(part, "adapt") and not isinstance(part, Pipeline)]


def _members(estimator: Any) -> list[tuple[str, Any]] | None:
    """The named parts of a composition that is adapted here; None for any other estimator."""
    if isinstance(estimator, Pipeline):
        return estimator.steps
    is_wrapper = isinstance(estimator, WRAPPERS) and not hasattr(estimator, "adapt")
    return members_of(estimator) if is_wrapper else None


def _unwrap(estimator: Any) -> Any:
    if hasattr(estimator, "best_estimator_") and not isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.best_estimator_)
    is_wrapped = isinstance(estimator, FrozenEstimator) or is_search(estimator)
    return _unwrap(estimator.estimator) if is_wrapped else estimator
