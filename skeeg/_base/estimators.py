"""Base classes that give every estimator the same contract."""

import contextlib
import copy
import functools
import inspect
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from skeeg._base.bases import BaseEstimator, ClassifierMixin, TransformerMixin
from skeeg._base.inputs import Checked, check_fitted, check_trials, inspect_trials
from skeeg._base.labels import share_correct
from skeeg._base.memory import map_batches, output_layout, require_room
from skeeg._base.messages import set_origin
from skeeg._base.paired import PairedTrials
from skeeg._base.params import check_option
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.values import rebuild

Fit = TypeVar("Fit", bound=Callable[..., Any])

# The bytes of input whose check takes no time to speak of.
_QUICKLY_READ = 2**26


def all_or_nothing(fit: Fit) -> Fit:
    """Decorate ``fit`` so that a failure leaves the estimator as it was, never half fitted."""

    @functools.wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        with restored_on_failure([self]):
            return fit(self, *args, **kwargs)

    return cast(Fit, guarded)


@contextlib.contextmanager
def restored_on_failure(estimators: Iterable[Any]) -> Iterator[None]:
    """Give each estimator its attributes back if the block fails or is interrupted."""
    before = [(estimator, dict(vars(estimator))) for estimator in estimators]
    # A FeatureUnion puts its fitted parts into the list that it already has.
    lists = [(v, list(v)) for _, state in before for v in state.values() if type(v) is list]
    try:
        yield
    except BaseException:
        for estimator, state in before:
            vars(estimator).clear()
            vars(estimator).update(state)
        for changed, items in lists:
            changed[:] = items
        raise


class TakesSubjects:
    """Mixin that requests ``subjects`` for ``fit`` by default under metadata routing."""

    __metadata_request__fit: ClassVar = {"subjects": True}
    _takes_subjects: ClassVar[bool] = True


class TakesWeights:
    """Mixin that requests ``sample_weight`` for ``fit`` and ``score`` under metadata routing."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__score: ClassVar = {"sample_weight": True}


class EEGEstimator(BaseEstimator, metaclass=ABCMeta):
    """An estimator of trials. The class attributes tell ``check_trials`` what it accepts."""

    _needs_sfreq: ClassVar[bool] = False
    # Whether trials may be longer or shorter than in fit.
    _any_length: ClassVar[bool] = False
    # Whether a change of unit after fit is harmless. If not, it draws a warning.
    _unit_free: ClassVar[bool] = False
    # With 4, also (n_trials, n_planes, n_channels, n_times).
    _input_ndims: ClassVar[tuple[int, ...]] = (3,)
    # Whether it learns how to rebuild failed channels. Steps that treat each channel by itself
    # leave that to the step that mixes them.
    _may_rebuild: ClassVar[bool] = True
    # Whether it also looks for a noisy channel, which takes each trial's covariance.
    _screens_noise: ClassVar[bool] = False

    sfreq_: Any
    flat_channels_: list[int]
    amplitude_: float | None
    _channel_offsets_: Array
    _channel_covariance_: Array
    ch_names_: list[str] | None
    trial_shape_: tuple[int, ...]

    @property
    def _rebuilds_channels(self) -> bool:
        """Whether, as now fitted, it wants failed channels rebuilt."""
        return self._may_rebuild

    @property
    def _gain_free(self) -> bool:
        """Whether it ignores each channel's gain, so that only a flat channel has failed."""
        return False

    @available_if(lambda estimator: hasattr(estimator, "transform"))
    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a Pipeline's choice of container. The output stays an array.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The container for those steps of a Pipeline that return tables.

        Returns
        -------
        self : object
            The estimator.
        """
        check_option("transform", transform, (None, "default", "pandas", "polars"))
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "trial_shape_" in vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the parameters that the class has gained since.
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {
            each.name: each.default for each in parameters if each.default is not each.empty
        }
        super().__setstate__(defaults | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _copy_to_adapt(self) -> Self:
        """A copy that shares nothing with this fitted estimator, for ``adapt`` to change."""
        check_fitted(self)
        return copy.deepcopy(self)

    def _require_adapted(self, attribute: str) -> None:
        """Raise unless ``adapt`` has set ``attribute``."""
        check_fitted(self)
        if not hasattr(self, attribute):
            raise NotFittedError(
                f"{type(self).__name__} has not been adapted to the new subject, and cannot be "
                "used before. Use the model that adapt(X_calibration, y_calibration) returns, or "
                "wrap it in SubjectTransfer."
            )


class EEGClassifier(ClassifierMixin, EEGEstimator):
    """A classifier whose predictions all follow from one score per class."""

    classes_: Array

    @abstractmethod
    def _class_scores(self, X: TrialsLike) -> Array:
        """Check ``X`` and score it, as (n_trials, n_classes); the largest score wins."""

    def _to_logits(self, scores: Array) -> Array:
        """Scale scores that are not log-probabilities already, keeping their order."""
        return scores

    def decision_function(self, X: TrialsLike) -> Array:
        """Score each trial for each class.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.

        Returns
        -------
        scores : ndarray of shape (n_trials, n_classes), or (n_trials,) for two classes
            Columns follow ``classes_``. With two classes, positive means ``classes_[1]``.
        """
        scores = self._class_scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict_proba(self, X: TrialsLike) -> Array:
        """Estimate the probability of each class.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.

        Returns
        -------
        probabilities : ndarray of shape (n_trials, n_classes)
            Columns follow ``classes_``.
        """
        logits = self._to_logits(self._class_scores(X))
        return softmax(logits.astype(np.float64, copy=False), axis=1)

    def predict(self, X: TrialsLike) -> Array:
        """Predict the most probable class.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.

        Returns
        -------
        labels : ndarray of shape (n_trials,)
            Labels of the type given to ``fit``.
        """
        winners = self._class_scores(X).argmax(axis=1)
        return self.classes_[winners]

    def score(self, X: TrialsLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute the accuracy. Unlike scikit-learn's, it accepts labels such as 9.25.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,)
            The true labels.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial.

        Returns
        -------
        accuracy : float
            The share of trials predicted correctly.
        """
        return share_correct(y, self.predict(X), sample_weight)


class EEGTransformer(TransformerMixin, EEGEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer that maps each trial by itself, in batches."""

    _any_length: ClassVar[bool] = True
    _unit_free: ClassVar[bool] = True

    set_output = vars(EEGEstimator)["set_output"]

    @abstractmethod
    def _transform(self, X: Array) -> Array:
        """Map a checked float64 batch of trials."""

    def transform(self, X: TrialsLike) -> TrialsLike:
        """Transform each trial.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.

        Returns
        -------
        transformed : ndarray
            Computed in float64, and returned as float32 only if ``X`` is. Trials that are paired
            with images stay paired.
        """
        return self._transform_all(X, inspect_trials(self, X, "predict", self._require_room))

    def _transform_all(self, X: TrialsLike, checked: Checked) -> TrialsLike:
        def transform(batch: Array, failed: Array) -> Array:
            return self._transform(rebuild(self, batch, failed))

        eeg = map_batches(transform, checked.data, checked.failed, name=type(self).__name__)
        return self._output(X, checked, eeg)

    def _output(self, X: TrialsLike, checked: Checked, eeg: Array) -> TrialsLike:
        """Hand ``eeg`` to the next step, with the images of ``X`` and a note of its origin."""
        origin = checked.origin._replace(ch_names=None) if self._may_rebuild else checked.origin
        return like_input(X, set_origin(eeg, origin))

    def _require_room(self, data: Array) -> None:
        if data.nbytes > _QUICKLY_READ:
            require_room(*output_layout(self._transform, data), name=type(self).__name__)


class StatelessTransformer(EEGTransformer):
    """A transformer that learns nothing from the values of the trials."""

    _may_rebuild: ClassVar[bool] = False

    def _prepare(self) -> None:
        """Check the parameters against the data's shape and rate, and store what follows."""

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike | None = None) -> Self:
        """Check the parameters, and note the shape and sampling rate of the trials.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        check_trials(self, X, "fit", dtype=None)
        self._prepare()
        return self

    @all_or_nothing
    def fit_transform(self, X: TrialsLike, y: ArrayLike | None = None) -> TrialsLike:
        """Fit, and transform the same trials.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : None
            Ignored.

        Returns
        -------
        transformed : ndarray
            As from :meth:`transform`.
        """

        def prepare(data: Array) -> None:
            self._prepare()
            self._require_room(data)

        return self._transform_all(X, inspect_trials(self, X, "fit", prepare))


def like_input(X: TrialsLike, eeg: Array) -> TrialsLike:
    """Return transformed ``eeg``, with the images of ``X`` if it had any."""
    return X.with_eeg(eeg) if isinstance(X, PairedTrials) and eeg.ndim > 2 else eeg
