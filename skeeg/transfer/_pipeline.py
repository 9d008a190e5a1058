"""A Pipeline with the call shapes of a two-stage estimator."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from skeeg._base.estimators import EEGEstimator, EEGTransformer, restored_on_failure
from skeeg._base.groups import weighted_rows
from skeeg._base.inputs import note_layout
from skeeg._base.meta import trials_for
from skeeg._base.routing import METADATA, users_of
from skeeg._base.typing import Subjects, TrialsLike
from skeeg._base.weights import drop_unweighted
from skeeg.transfer._adapt import adapt
from skeeg.transfer._routing import routed


class TransferPipeline(Pipeline):
    """A scikit-learn Pipeline that takes ``subjects`` and has ``adapt``.

    With metadata routing off, a plain Pipeline needs the ids once per step, as
    ``step__subjects``. This one hands ``subjects`` and ``sample_weight`` to every step that
    takes them, also inside wrappers, with routing on or off. A fit that fails, or is interrupted,
    leaves every step as it was.

    Parameters
    ----------
    steps : list of (str, estimator)
        The named steps.
    transform_input : list of str, optional
        As in :class:`sklearn.pipeline.Pipeline`.
    memory : str or joblib.Memory, optional
        As in :class:`sklearn.pipeline.Pipeline`.
    verbose : bool, default=False
        As in :class:`sklearn.pipeline.Pipeline`.

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.erp import HDCA
    >>> from skeeg.preprocessing import EuclideanAlignment
    >>> data = make_rsvp(n_subjects=2, n_blocks=1, random_state=0)
    >>> model = TransferPipeline([("align", EuclideanAlignment()), ("hdca", HDCA())])
    >>> model.fit(data.X, data.y, subjects=data.subjects)["align"].subjects_
    [1, 2]
    """

    def fit(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        *,
        subjects: Subjects | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the steps in turn.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            Their labels.
        subjects : array of shape (n_trials,), optional
            The subject of each trial.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial. Zero leaves a trial out.
        **params
            ``groups``, for a step that searches by group (by default, the subjects), and whatever
            a plain Pipeline takes.

        Returns
        -------
        self : object
            The fitted pipeline.
        """
        # Keywords for single steps may hold one value per trial, so then the steps drop trials.
        if sample_weight is not None and params.keys() <= {"groups"}:
            X, y, subjects, weights = drop_unweighted(X, y, subjects, sample_weight)
            params["groups"] = weighted_rows(params.get("groups"), sample_weight)
            sample_weight = weights
        params |= {"subjects": subjects, "sample_weight": sample_weight}
        with self._fitting(params) as params:
            super().fit(trials_for(self, X), y, **params)
        first = next(iter(self._working_steps()), None)
        if is_classifier(self) and isinstance(first, EEGTransformer):
            # Only the first step sees the times of Epochs, so it cuts them for the classifier.
            first._crops_epochs_ = True
        return self

    @available_if(lambda pipeline: hasattr(super(), "fit_transform"))
    def fit_transform(self, X: TrialsLike, y: ArrayLike | None = None, **params: Any) -> Any:
        """Fit the steps in turn, and return the output of the last.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            Their labels.
        **params
            As in :meth:`fit`.

        Returns
        -------
        transformed : ndarray
            The output of the last step.
        """
        with self._fitting(params) as params:
            return super().fit_transform(X, y, **params)

    def adapt(self, X: TrialsLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Adapt to a new subject, as :func:`adapt` does.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's calibration trials.
        y : array of shape (n_trials,), optional
            Their labels, unless no step needs any.
        **params
            Passed to the steps that adapt.

        Returns
        -------
        adapted : TransferPipeline
            A new pipeline; this one is unchanged.
        """
        return adapt(self, X, y, **params)

    @available_if(lambda pipeline: hasattr(pipeline.steps[-1][1], "partial_fit"))
    def partial_fit(self, X: TrialsLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Update, in place, the steps that have ``partial_fit`` and are not frozen.

        A call that fails changes nothing. On a pipeline that is not fitted, this is ``fit``.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            One or more trials of the subject in use.
        y : array of shape (n_trials,), optional
            Their labels, where they are known.
        **params
            Passed to the last step, and ``sample_weight`` to every step that takes it.

        Returns
        -------
        self : object
            The updated pipeline.
        """
        try:
            check_is_fitted(self)
        except NotFittedError:
            return self.fit(X, y, **params)
        if params.keys() == {"sample_weight"} and np.any(params["sample_weight"]):
            X, y, _, params["sample_weight"] = drop_unweighted(X, y, None, params["sample_weight"])
        *transformers, last = self._working_steps()
        weights = {key: params[key] for key in params.keys() & {"sample_weight"}}
        with restored_on_failure(filter(_is_estimator, transformers)):
            for step in transformers:
                if hasattr(step, "partial_fit") and not isinstance(step, FrozenEstimator):
                    # It may update its arrays in place, and those are what a failure restores.
                    vars(step).update(copy.deepcopy(vars(step)))
                    takes = has_fit_parameter(step, "sample_weight")
                    step.partial_fit(X, y, **(weights if takes else {}))
                elif isinstance(step, EEGEstimator) and getattr(step, "ch_names_", ()) is None:
                    X = note_layout(step, X)  # it was fitted on arrays
                X = step.transform(X)
            last.partial_fit(X, y, **params)
        return self

    @available_if(lambda pipeline: hasattr(super(), "score"))
    def score(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        """Transform the trials, and score them with the last step.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            The true labels.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial.
        **params
            As in :meth:`sklearn.pipeline.Pipeline.score`.

        Returns
        -------
        score : float
            That of the last step.
        """
        # Under routing, a plain Pipeline that ends in a wrapper refuses even sample_weight=None.
        is_plain = sample_weight is None and not params
        with config_context(enable_metadata_routing=False if is_plain else None):
            return super().score(X, y, sample_weight=sample_weight, **params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Get the routing of a Pipeline, with a request for whatever ``fit`` delivers itself.

        Returns
        -------
        routing : MetadataRouter
            It always requests ``subjects``, since a search may swap in a step that takes them.
        """
        request = MetadataRequest(owner=type(self).__name__)
        for name in METADATA:
            if name == "subjects" or users_of(self, name):
                request.fit.add_request(param=name, alias=True)
        return super().get_metadata_routing().add_self_request(request)

    def _working_steps(self) -> list[Any]:
        return [step for _, step in self.steps if step not in (None, "passthrough")]

    @contextlib.contextmanager
    def _fitting(self, params: dict[str, Any]) -> Iterator[dict[str, Any]]:
        parts = [each for each in self.get_params().values() if _is_estimator(each)]
        with restored_on_failure([self, *parts]), routed(Pipeline(self.steps), params) as keywords:
            yield keywords


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "fit") and hasattr(value, "__dict__") and not isinstance(value, type)
