"""The second stage of scikit-learn's wrappers.

The fitted estimators inside adapt. What the wrapper has learned from their outputs (a calibration
curve, a threshold, a final estimator) no longer fits them, and is learned again from the
calibration trials, each scored by models that were adapted without it.
"""

import copy
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import FeatureUnion
from sklearn.utils import Bunch
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skeeg._base.labels import encode_known_labels
from skeeg._base.messages import warn
from skeeg._base.parts import parts_of
from skeeg._base.trials import count_trials, take_trials
from skeeg._base.typing import Array
from skeeg.transfer._calibration import Calibration

# Adapts a member, given its name, or copies it if it cannot adapt.
AdaptMember: TypeAlias = Callable[[str, Any, Calibration], Any]

_THRESHOLDS = (FixedThresholdClassifier, TunedThresholdClassifierCV)
WRAPPERS = (
    CalibratedClassifierCV,
    FeatureUnion,
    OneVsRestClassifier,
    StackingClassifier,
    VotingClassifier,
    *_THRESHOLDS,
)
_N_FOLDS = 5


def members_of(wrapper: Any) -> list[tuple[str, Any]]:
    """The named estimators inside one of ``WRAPPERS``: the fitted ones, if it has been fitted."""
    if isinstance(wrapper, FeatureUnion):
        return list(wrapper.transformer_list)
    if isinstance(wrapper, VotingClassifier | StackingClassifier):
        return list(dict(getattr(wrapper, "named_estimators_", wrapper.estimators)).items())
    members = [each.estimator for each in getattr(wrapper, "calibrated_classifiers_", ())]
    members += [wrapper.estimator_] if hasattr(wrapper, "estimator_") else []
    members += getattr(wrapper, "estimators_", [])
    return [("estimator", member) for member in members or parts_of(wrapper)]


def adapt_wrapper(wrapper: Any, calibration: Calibration, adapt_member: AdaptMember) -> Any:
    """A copy of one of ``WRAPPERS`` for a new subject."""
    check_is_fitted(wrapper)
    members, codes = members_of(wrapper), None
    if calibration.y is not None and not isinstance(wrapper, FeatureUnion):
        n_trials = count_trials(calibration.X)
        codes = encode_known_labels(calibration.y, n_trials, wrapper.classes_, complete=False)

    def labelled(position: int, member: Any) -> Calibration:
        # Some wrappers fit their members on codes in place of the labels.
        if codes is None or not hasattr(member, "classes_"):
            return calibration
        if isinstance(wrapper, OneVsRestClassifier) and len(members) > 1:
            return calibration._replace(y=(codes == position).astype(int))
        return calibration._replace(y=np.asarray(member.classes_)[codes])

    pending = [
        (name, _Adapting(name, member, labelled(position, member), adapt_member))
        for position, (name, member) in enumerate(members)
    ]
    adapted = copy.copy(wrapper)
    _set_members(adapted, [(name, each.adapted()) for name, each in pending])
    if isinstance(
        wrapper, CalibratedClassifierCV | StackingClassifier | TunedThresholdClassifierCV
    ):
        _relearn(adapted, pending, codes, calibration.sample_weight)
    return adapted


def _set_members(wrapper: Any, named: list[tuple[str, Any]]) -> None:
    members = [member for _, member in named if not isinstance(member, str)]
    if isinstance(wrapper, FeatureUnion):
        wrapper.transformer_list = named
    elif isinstance(wrapper, _THRESHOLDS):
        (wrapper.estimator_,) = members
    elif isinstance(wrapper, CalibratedClassifierCV):
        wrapper.calibrated_classifiers_ = list(map(copy.copy, wrapper.calibrated_classifiers_))
        for calibrated, member in zip(wrapper.calibrated_classifiers_, members, strict=True):
            calibrated.estimator = member
    else:
        wrapper.estimators_ = members
        if hasattr(wrapper, "named_estimators_"):
            wrapper.named_estimators_ = Bunch(**dict(named))


def _relearn(
    wrapper: Any, pending: list[tuple[str, Any]], codes: Array | None, weights: Array | None
) -> None:
    """Replace what ``wrapper`` has learned from its members' outputs on the sources."""
    fewest = 0 if codes is None else np.bincount(codes, minlength=len(wrapper.classes_)).min()
    if codes is None or fewest < 2:
        warn(
            f"The estimators inside {type(wrapper).__name__} were adapted, but what it learned "
            "from their outputs on the sources was left as it is, and may not suit them. To "
            "learn that anew, pass at least two labelled trials of each class."
        )
        return
    fresh = clone(wrapper).set_params(cv=int(min(fewest, _N_FOLDS)), n_jobs=None)
    data = np.arange(len(codes))[:, np.newaxis], wrapper.classes_[codes]
    weighted = {} if weights is None else {"sample_weight": weights}
    with config_context(enable_metadata_routing=False):
        if isinstance(wrapper, StackingClassifier):
            members = [(name, each) for name, each in pending if not isinstance(each.source, str)]
            fresh.set_params(estimators=members).fit(*data, **weighted)
            wrapper.final_estimator_ = fresh.final_estimator_
        elif isinstance(wrapper, CalibratedClassifierCV):
            fresh.set_params(estimator=pending[0][1], ensemble=False).fit(*data, **weighted)
            for calibrated in wrapper.calibrated_classifiers_:
                calibrated.calibrators = fresh.calibrated_classifiers_[0].calibrators
        else:
            fresh.set_params(estimator=pending[0][1], refit=True).fit(*data)
            for name in {"best_threshold_", "best_score_", "cv_results_"} & vars(fresh).keys():
                setattr(wrapper, name, getattr(fresh, name))


class _Adapting(ClassifierMixin, BaseEstimator):
    """A member whose ``fit`` is its second stage. Its X is positions among the trials."""

    def __init__(
        self, name: str, source: Any, calibration: Calibration, adapt_member: AdaptMember
    ) -> None:
        self.name = name
        self.source = source
        self.calibration = calibration
        self.adapt_member = adapt_member

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.name, self.source, self.calibration, self.adapt_member)

    def adapted(self, rows: Array | None = None) -> Any:
        trials = self.calibration if rows is None else self.calibration.take(rows)
        return self.adapt_member(self.name, self.source, trials)

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        self.classes_, self.model_ = np.unique(y), self.adapted(X[:, 0])
        return self

    def predict(self, X: Array) -> Array:
        labels = self.model_.predict(self._trials(X))
        return self.classes_[np.searchsorted(self.model_.classes_, labels)]

    @available_if(lambda self: hasattr(self.source, "predict_proba"))
    def predict_proba(self, X: Array) -> Array:
        return self.model_.predict_proba(self._trials(X))

    @available_if(lambda self: hasattr(self.source, "decision_function"))
    def decision_function(self, X: Array) -> Array:
        return self.model_.decision_function(self._trials(X))

    def _trials(self, X: Array) -> Any:
        return take_trials(self.calibration.X, X[:, 0])
