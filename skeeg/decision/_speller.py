"""From flashes to letters: how a Speller learns."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from skeeg._base.estimators import all_or_nothing
from skeeg._base.messages import warn
from skeeg._base.params import check_int
from skeeg._base.typing import Array, Subjects
from skeeg.decision._early import after_early, keep_early
from skeeg.decision._evidence import INDEPENDENT, TYPICAL, nominal_moments, update_moments
from skeeg.decision._flashes import Flashes, Learn, is_learnable
from skeeg.decision._spelling import SelectionRule
from skeeg.decision._training import Labelled, label
from skeeg.decision._wrapper import adapts, updates
from skeeg.transfer import adapt
from skeeg.transfer._routing import fit_routed


class Speller(SelectionRule):
    """Sum the evidence of a selection's flashes into a probability for each symbol.

    Row-column, random-group and one-symbol (RSVP) spellers are all the same case. Neighbouring
    flashes overlap, and a target soon after another evokes a smaller response. So the scores are
    not taken for independent: their sum is calibrated on held-out flashes, and the calibration
    follows a new subject. :doc:`/decisions` has the equations.

    ``fit``, ``adapt`` and ``partial_fit`` also work without labels. Exactly one symbol is attended
    in a selection, which is inferred from the difference between mean responses [1]_ and from the
    classifier's scores. A selection that shows no response is not learned from. After a start with
    neither labels nor sources, the speller keeps its selections until there are eight, and labels
    them again with each new one.

    Parameters
    ----------
    estimator : classifier
        Any classifier of single flashes that has ``decision_function`` or ``predict_proba``, such
        as :func:`~skeeg.recipes.make_erp_decoder`. It gets the label 1 for a target, and else 0.
    confidence : float, optional
        Stop at the first flash after which a symbol has this probability. By default all flashes
        are used. It may be changed after ``fit``.
    n_splits : int, default=3
        The number of further fits that give held-out scores. With 0, the scores are taken for the
        true log-odds of independent flashes.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        All symbols that were shown, whether or not any was a label.
    estimator_ : classifier
        The fitted classifier of flashes.

    References
    ----------
    .. [1] Sosulski and Tangermann (2023). UMM: unsupervised mean-difference maximization.
       arXiv:2306.11830.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.decision import group_flashes
    >>> from skeeg.erp import HDCA
    >>> shown, attended = ["AB", "CD", "AC", "BD"] * 40, np.repeat(list("CABD"), 40)
    >>> X = np.random.default_rng(0).normal(size=(160, 4, 20))
    >>> X[np.char.count(shown, attended) > 0, :, 6:12] += 1  # a simulated response
    >>> letters = group_flashes(X, selections=attended, shown=shown)
    >>> speller = Speller(HDCA(), confidence=0.99).fit(letters[:2], ["C", "A"])
    >>> speller.predict(letters[2:]).tolist()
    ['B', 'D']
    """

    def __init__(
        self, estimator: Any, confidence: float | None = None, *, n_splits: int = 3
    ) -> None:
        self.estimator = estimator
        self.confidence = confidence
        self.n_splits = n_splits

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        subjects: Subjects | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: Any = None,
    ) -> Self:
        """Fit the classifier of flashes, and calibrate the sum of its scores.

        Parameters
        ----------
        X : array of shape (n_selections,)
            Rows of :func:`group_flashes`.
        y : array of shape (n_selections,), optional
            The attended symbols. Without them, they are inferred.
        subjects, sample_weight, groups : array of length n_selections, optional
            Repeated for each flash, and passed to the parts of the classifier that take them.

        Returns
        -------
        self : object
            The fitted speller.
        """
        self._check_params()
        given = {"subjects": subjects, "sample_weight": sample_weight, "groups": groups}
        return self._fit(*self._read(X, y, "fit", **given))

    def _fit(self, flashes: Flashes, codes: Array | None) -> Self:
        def learn(X: Array, y: Array, **metadata: Any) -> Any:
            return fit_routed(self._new_estimator(), X, y, **metadata)

        labelled = self._train(learn, label(flashes, codes, None))
        self._early_selections_ = keep_early(flashes, self.classes_) if codes is None else ()
        self._subject_weights_ = labelled.weights(by_subject=True) if self.n_splits else INDEPENDENT
        is_pooled = self.n_splits and flashes.subjects.any()
        self._evidence_weights_ = (
            labelled.weights(by_subject=False) if is_pooled else self._subject_weights_
        )
        return self

    @available_if(adapts)
    def adapt(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Adapt the classifier and the calibration to a new subject.

        Parameters
        ----------
        X : array of shape (n_selections,)
            The new subject's selections.
        y : array of shape (n_selections,), optional
            The attended symbols. Without them, they are inferred.
        sample_weight, groups, **params
            As in :func:`skeeg.transfer.adapt`, with one entry per selection.

        Returns
        -------
        adapted : Speller
            A new speller; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        flashes, codes = adapted._read(X, y, "adapt", sample_weight=sample_weight, groups=groups)

        def learn(X: Array, y: Array, **metadata: Any) -> Any:
            return adapt(self.estimator_, X, y, **metadata, **params)

        labelled = label(flashes, codes, self._first_scores(flashes) if codes is None else None)
        if codes is None and not is_learnable(labelled.shares()):
            warn(
                "No selection shows a clear response to one symbol, so the speller is left as it "
                "was. Pass more or longer selections, or their labels."
            )
            return adapted
        labelled = adapted._train(learn, labelled)
        adapted._early_selections_ = ()
        if np.array_equal(self._subject_weights_, TYPICAL):  # fit had nothing to go by
            adapted._subject_weights_ = labelled.weights(by_subject=True)
        adapted._evidence_weights_ = adapted._subject_weights_
        return adapted

    @available_if(updates)
    @all_or_nothing
    def partial_fit(
        self, X: ArrayLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn, in place, from further selections of the subject in use.

        A call that fails changes nothing. On a speller that is not fitted, this is ``fit``.

        Parameters
        ----------
        X : array of shape (n_selections,)
            One or more selections. They may end where they were decided.
        y : array of shape (n_selections,), optional
            The attended symbols. Without them, they are inferred.
        sample_weight : array of shape (n_selections,), optional
            The weight of each selection.

        Returns
        -------
        self : object
            The updated speller.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight=sample_weight)
        flashes, codes = self._read(X, y, "update", sample_weight=sample_weight)
        if self._early_selections_ and codes is None:
            return self._fit(after_early(self._early_selections_, flashes, self.classes_), None)
        self._early_selections_ = ()
        labelled = label(flashes, codes, flashes.scores(self.estimator_))
        shares = labelled.shares()
        if codes is None and not is_learnable(shares):
            return self
        self.estimator_ = copy.deepcopy(self.estimator_)
        flashes.train(self.estimator_.partial_fit, shares)
        if self.n_splits:
            self._score_moments_ = update_moments(self._score_moments_, labelled.sums())
            self._evidence_weights_ = self._subject_weights_
        return self

    def _first_scores(self, flashes: Flashes) -> Array | None:
        try:
            return flashes.scores(self.estimator_)
        except NotFittedError:  # it must adapt first
            return None

    def _train(self, learn: Learn, labelled: Labelled) -> Labelled:
        """Set the classifier and the moments. Returns the selections with held-out scores."""
        flashes, shares = labelled.flashes, labelled.shares()
        labelled = labelled._replace(scores=flashes.held_out_scores(learn, shares, self.n_splits))
        self.estimator_ = flashes.train(learn, shares)
        moments = labelled.moments()
        self._score_moments_ = (
            nominal_moments(shares[:, 1].sum() / shares.sum()) if moments is None else moments
        )
        return labelled

    def _check_params(self) -> None:
        super()._check_params()
        if check_int("n_splits", self.n_splits, low=0) == 1:
            raise ValueError("n_splits must be at least 2, or 0 for no calibration; got 1.")
        if not any(
            hasattr(self.estimator, name) for name in ("decision_function", "predict_proba")
        ):
            raise ValueError(
                f"{type(self.estimator).__name__} has neither decision_function nor predict_proba. "
                "Use a classifier that has one."
            )
