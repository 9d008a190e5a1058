"""A Pipeline with the call shapes of a two-stage estimator."""

from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from skeeg._base.routing import subject_params
from skeeg._base.typing import TrialsLike
from skeeg.transfer._adapt import adapt


class TransferPipeline(Pipeline):
    """A scikit-learn Pipeline that takes ``subjects`` and has ``adapt``.

    With metadata routing off, a plain Pipeline needs the ids once per step, as
    ``step__subjects``. This one hands ``subjects`` to every step that takes them.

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

    def fit(self, X: TrialsLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Fit the steps in turn.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            Their labels.
        **params
            ``subjects``, with one id per trial, and whatever a plain Pipeline takes.

        Returns
        -------
        self : object
            The fitted pipeline.
        """
        return super().fit(X, y, **self._with_subjects(params))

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
        return super().fit_transform(X, y, **self._with_subjects(params))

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

    def _with_subjects(self, params: dict[str, Any]) -> dict[str, Any]:
        return subject_params(self, params.pop("subjects", None)) | params
