"""Deliver subject ids to whatever takes them, with metadata routing on or off."""

from typing import Any

from sklearn import get_config
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from skeeg._base.typing import Subjects


def subject_params(estimator: Any, subjects: Subjects | None) -> dict[str, Any]:
    """The keywords that make ``estimator.fit`` pass ``subjects`` to each part that takes them."""
    if subjects is None:
        return {}
    if get_config()["enable_metadata_routing"]:
        wanted = get_routing_for_object(estimator).consumes("fit", ["subjects"])
        return {"subjects": subjects} if wanted else {}
    return dict.fromkeys(_subject_keys(estimator), subjects)


def _subject_keys(estimator: Any) -> list[str]:
    if isinstance(estimator, Pipeline):
        return [f"{name}__{key}" for name, step in estimator.steps for key in _subject_keys(step)]
    if not hasattr(estimator, "fit") or isinstance(estimator, FeatureUnion):
        return []
    if has_fit_parameter(estimator, "subjects"):
        return ["subjects"]
    # Searches and calibrators hand their keywords on to the estimator inside.
    return (
        _subject_keys(estimator.estimator)
        if hasattr(estimator, "cv") and hasattr(estimator, "estimator")
        else []
    )
