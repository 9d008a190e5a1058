"""Both stages as one estimator."""

import os
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_memory

import skeeg
from skeeg._base.estimators import TakesSubjects, all_or_nothing
from skeeg._base.inputs import forget_fit
from skeeg._base.labels import check_labels, encode_subjects
from skeeg._base.meta import ClassifierWrapper
from skeeg._base.routing import subject_params
from skeeg._base.trials import count_trials, take_trials
from skeeg._base.typing import Array, Subjects, TrialsLike
from skeeg.transfer._adapt import adapt


class SubjectTransfer(TakesSubjects, ClassifierWrapper):
    """Fit on every subject but one, then adapt to that one.

    This puts both stages into one ``fit``, so that cross-validation and searches can drive them.
    :class:`~skeeg.model_selection.CalibrationSplit` puts the calibration trials last, where
    ``target="last"`` finds them.

    Parameters
    ----------
    estimator : classifier, Pipeline or FrozenEstimator
        A model that can :func:`adapt`. If it is frozen, the first stage is skipped.
    target : hashable, optional
        The id of the new subject, or ``"last"`` for the subject of the last training trial. It is
        required, unless ``estimator`` is frozen: then all trials are the new subject's.
    adapt_params : dict, optional
        Keywords for :func:`adapt`.
    memory : str, path or joblib.Memory, optional
        A folder in which to cache the first stage, so that folds with the same sources, and
        candidates that differ only in ``adapt_params``, train it once.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    estimator_ : classifier
        The adapted model.
    target_ : hashable
        The id of the new subject, or None if none was named.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skeeg.datasets import make_ssvep
    >>> from skeeg.model_selection import CalibrationSplit
    >>> from skeeg.ssvep import StCCA
    >>> data = make_ssvep(random_state=0)
    >>> model = SubjectTransfer(StCCA(data.sfreq, data.frequencies, data.phases), target="last")
    >>> cross_val_score(model, data.X, data.y, cv=CalibrationSplit(n_blocks=1),
    ...                 groups=data.groups, params={"subjects": data.subjects}).shape
    (4,)
    """

    def __init__(
        self,
        estimator: Any,
        target: Hashable = None,
        adapt_params: Mapping[str, Any] | None = None,
        memory: Any = None,
    ) -> None:
        self.estimator = estimator
        self.target = target
        self.adapt_params = adapt_params
        self.memory = memory

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike, subjects: Subjects | None = None) -> Self:
        """Run both stages.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials of the sources, and the new subject's calibration trials.
        y : array of shape (n_trials,)
            Their labels.
        subjects : array of shape (n_trials,)
            The subject of each trial. A frozen estimator needs none.

        Returns
        -------
        self : object
            The adapted model.
        """
        forget_fit(self)
        labels = check_labels(y, count_trials(X))
        frozen = isinstance(self.estimator, FrozenEstimator)
        if frozen and (self.target is None or subjects is None):
            self.target_, is_new = None, np.ones(len(labels), dtype=bool)
        else:
            self.target_, is_new = self._find_target(subjects, len(labels))

        source = self.estimator
        if not frozen:
            if is_new.all():
                raise ValueError(
                    f"All trials are those of the target {self.target_!r}, so there are no "
                    "sources to learn from. Add other subjects, or fit the estimator directly."
                )
            rows = np.flatnonzero(~is_new)
            ids = take_trials(np.asarray(subjects) if hasattr(subjects, "ndim") else subjects, rows)
            memory = os.fspath(self.memory) if isinstance(self.memory, os.PathLike) else self.memory
            source = check_memory(memory).cache(_fit_sources)(
                clone(source), take_trials(X, rows), labels[rows], ids, skeeg.__version__
            )

        rows = np.flatnonzero(is_new)
        params = self.adapt_params or {}
        self.estimator_ = adapt(source, take_trials(X, rows), labels[rows], **params)
        self.classes_ = self.estimator_.classes_
        return self

    def _find_target(self, subjects: Subjects | None, n_trials: int) -> tuple[Hashable, Array]:
        if self.target is None:
            raise ValueError(
                "SubjectTransfer needs a target: the id of the new subject, or target='last' for "
                "the subject of the last training trial."
            )
        if subjects is None:
            raise ValueError(
                "SubjectTransfer needs the subject of each trial. Call fit(X, y, subjects=ids), "
                "or give cross_validate params={'subjects': ids}."
            )
        ids, owner = encode_subjects(subjects, n_trials)
        if self.target in ids:
            index = ids.index(self.target)
        elif self.target == "last":
            index = owner[-1]
        else:
            raise ValueError(
                f"The target {self.target!r} has no training trials; the subjects are {ids}. "
                "Name one of them, or use target='last' with CalibrationSplit."
            )
        return ids[index], owner == index


def _fit_sources(estimator: Any, X: TrialsLike, y: Array, subjects: Subjects, version: str) -> Any:
    # The version is there for the cache key: another release may fit another model.
    return estimator.fit(X, y, **subject_params(estimator, subjects))
