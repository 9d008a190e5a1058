"""Fit any composition so that subject ids, weights and groups reach the parts that use them."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import is_classifier
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skeeg._base.estimators import EEGEstimator
from skeeg._base.groups import Column, inner_groups
from skeeg._base.labels import encode_subjects
from skeeg._base.messages import warn
from skeeg._base.meta import trials_for
from skeeg._base.parts import all_parts, fitted_parts, is_search, names_of, searched_names
from skeeg._base.routing import METADATA, Route, find_route, users_of
from skeeg._base.typing import TrialsLike

_CONSEQUENCES = {
    "subjects": "The subject ids cannot reach {}, which will take all trials for one subject's",
    "sample_weight": "sample_weight cannot reach {}, which will count all trials equally",
    "groups": "The groups cannot reach the splitter of {}",
}


def fit_routed(estimator: Any, X: TrialsLike, y: Any, **metadata: Any) -> Any:
    """Fit ``estimator``, given any of ``subjects``, ``sample_weight`` and ``groups``."""
    with routed(estimator, metadata) as params:
        estimator.fit(trials_for(estimator, X), y, **params)
    return estimator


@contextlib.contextmanager
def routed(estimator: Any, params: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the keywords with which to call ``estimator.fit`` inside the block.

    Plain ``subjects``, ``sample_weight`` and ``groups`` in ``params`` go to every part that uses
    them, and a warning names any that they cannot reach. The subjects serve as groups if there
    are none. Metadata routing is switched for the block if more parts are reached that way.
    """
    others = {key: value for key, value in params.items() if key not in METADATA}
    given = {name: params[name] for name in METADATA if params.get(name) is not None}
    if "subjects" in given and "groups" not in given and users_of(estimator, "groups"):
        # As one column, since ids that are pairs would pass for (subject, block).
        ids, codes = encode_subjects(given["subjects"], len(given["subjects"]))
        given["groups"] = Column(ids, codes).values()
    if not given:
        yield others
        return
    with _opened(estimator, given):
        routing, routes = _best_routes(estimator, given, may_switch=not others)
        keywords = {}
        for name, route in routes.items():
            _warn_of_missed(estimator, name, given[name], route)
            for key, user in route.keywords.items():
                is_split = name == "groups" and not isinstance(user, EEGEstimator | Pipeline)
                keywords[key] = inner_groups(user.cv, given[name]) if is_split else given[name]
        with config_context(enable_metadata_routing=routing):
            yield keywords | others


def _best_routes(
    estimator: Any, given: Mapping[str, Any], *, may_switch: bool
) -> tuple[bool, dict[str, Route]]:
    def plan(routing: bool) -> tuple[bool, dict[str, Route]]:
        return routing, {name: find_route(estimator, name, routing=routing) for name in given}

    def n_missed(option: tuple[bool, dict[str, Route]]) -> int:
        return sum(len(route.missed) for route in option[1].values())

    usual = plan(get_config()["enable_metadata_routing"])
    return min(usual, plan(not usual[0]), key=n_missed) if may_switch and n_missed(usual) else usual


@contextlib.contextmanager
def _opened(estimator: Any, given: Mapping[str, Any]) -> Iterator[None]:
    """For the block, put a TransferPipeline wherever a wrapper hands on metadata unasked.

    A search gives the same keywords to every candidate, and stacking gives all of them to its
    final estimator. A TransferPipeline takes any, and passes on those that its steps use.
    """
    from skeeg.transfer._pipeline import TransferPipeline

    def is_blocked(part: Any) -> bool:
        return any(find_route(part, name, routing=False).missed for name in given)

    parts = list({id(part): part for part in all_parts(estimator)}.values())
    is_final_searched = any("final_estimator" in n for part in parts for n in searched_names(part))
    with contextlib.ExitStack() as undo:
        for part in parts:
            if is_search(part) and type(part.estimator) is Pipeline and is_blocked(part):
                undo.callback(setattr, part, "estimator", part.estimator)
                part.estimator = TransferPipeline(**part.estimator.get_params(deep=False))
            elif (
                isinstance(part, StackingClassifier) and not is_final_searched and is_blocked(part)
            ):
                final = part.final_estimator
                undo.callback(_restore_final, part, final, getattr(part, "final_estimator_", None))
                step = LogisticRegression() if final is None else final
                part.final_estimator = TransferPipeline([("final", step)])
        yield


def _restore_final(stack: Any, given: Any, fitted_before: Any) -> None:
    stack.final_estimator = given
    if getattr(stack, "final_estimator_", None) is not fitted_before:
        stack.final_estimator_ = stack.final_estimator_[-1]


def _warn_of_missed(estimator: Any, name: str, values: Any, route: Route) -> None:
    missed = route.missed + (_unweighted(estimator) if name == "sample_weight" else [])
    if missed and (name == "groups" or _vary(name, values)):
        warn(
            f"{_CONSEQUENCES[name].format(names_of(missed))}. Inside this "
            f"{type(estimator).__name__}, that needs wrappers that pass metadata on, no sampler "
            f"before it, and a fit that takes and requests {name} (see set_fit_request)."
        )


def _vary(name: str, values: Any) -> bool:
    if name == "subjects":
        return len(encode_subjects(values, len(values))[0]) > 1
    return len(np.unique(values)) > 1


def _unweighted(estimator: Any) -> list[Any]:
    """The classifiers inside ``estimator`` that take no weights."""
    if isinstance(estimator, Pipeline):
        return _unweighted(estimator[-1])
    is_fixed = isinstance(estimator, FrozenEstimator) or not hasattr(estimator, "fit")
    if is_fixed or has_fit_parameter(estimator, "sample_weight"):
        return []
    if (parts := fitted_parts(estimator)) and not isinstance(estimator, EEGEstimator):
        return [each for part in parts for each in _unweighted(part)]
    is_learner = not hasattr(estimator, "__sklearn_tags__") or is_classifier(estimator)
    return [estimator] if is_learner else []
