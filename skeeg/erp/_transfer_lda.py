"""Linear discriminant analysis with a prior learned from other subjects."""

import functools
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.estimators import TakesSubjects, TakesWeights, all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_known_labels, encode_labels, subject_rows
from skeeg._base.linalg import center
from skeeg._base.memory import batches, map_batches
from skeeg._base.online import check_forgetting, update_stage
from skeeg._base.params import check_int, check_real
from skeeg._base.subset import select_trials
from skeeg._base.typing import Array, Subjects, TrialsLike
from skeeg._base.weights import drop_unweighted
from skeeg.erp._class_prior import ClassPrior, warn_if_reversed
from skeeg.erp._covariance import Noise
from skeeg.erp._cross_subject import cross_subject_discriminant, half_whitener, pool, whiten_trials
from skeeg.erp._learning import SubjectLearning
from skeeg.erp._left_out import trial_counts
from skeeg.erp._sums import Sums, add_trials, precision


class TransferLDA(TakesSubjects, TakesWeights, SubjectLearning):
    """Linear discriminant analysis whose evoked responses are shrunk towards other subjects'.

    ``fit`` aligns each subject as :class:`~skeeg.preprocessing.EuclideanAlignment` does, and learns
    the mean response of each class and how subjects deviate from it over channels and time.
    ``adapt`` combines that prior with a new subject's noisy averages by Bayes' rule, so few trials
    give about the sources' mean, and many the subject's. It also estimates a trigger delay, and
    how far the sources fit at all. The noise covariance is block-Toeplitz [1]_.
    :doc:`/transfer-lda` has the equations.

    Fitted on one subject, it is that subject's classifier. Fitted on several and not yet adapted,
    it is subject-independent: it whitens each trial by that trial's covariance, since the new
    subject's is unknown. ``adapt`` and ``partial_fit`` also learn from trials without labels.

    It works best at about 32 Hz and with high-amplitude trials scaled down;
    :func:`skeeg.recipes.make_erp_decoder` puts those steps before it.

    Parameters
    ----------
    prior : float, sequence of float or mapping, optional
        The class shares to expect: a mapping from label to share, such as ``{"Target": 1 / 6}``,
        in which one label may be left out; the shares of the sorted labels; or that of
        ``classes_[1]``. By default, the shares among the subject's labelled trials, or without any
        among those of ``fit``. 0.5 gives the best balanced accuracy.
    n_components : int, default=16
        The most spatial components to discriminate in.
    shrinkage : float, default=0.05
        How far to shrink covariances towards their diagonal, from 0.001 to 1.
    sfreq : float, optional
        The sampling rate in Hz, to search delays of up to 0.125 s. By default it is read from
        Epochs. Without it, the search covers an eighth of the trial, and at least four samples.
    forgetting : float, default=0.0
        The share of the learned weight that ``partial_fit`` drops with each new trial, so that it
        follows drift: 0.001 remembers about 1,000 trials. Unlabelled trials never displace the
        class means of labelled ones.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    prior_ : ndarray of shape (n_classes,)
        The class probabilities in use.
    coef_ : ndarray of shape (n_classes, n_channels, n_times)
        The weights of the centred trial. While ``whitens_trials_`` is true they weigh the
        whitened trial instead, whose rows are not the recorded channels.
    intercept_ : ndarray of shape (n_classes,)
        The offsets, without the prior.
    whitens_trials_ : bool
        Whether the model is still subject-independent.
    cross_subject_share_ : float
        For a new subject with few labels or none, the weight with which the subject-independent
        scores are added to those of ``coef_`` and ``intercept_``. 0 after ``adapt`` with labels.
    source_trust_ : float
        For a new subject, the probability that the sources describe their labelled trials. Near 0,
        the model is about that of ``fit`` on those trials alone. 1 while there are no labels.
    source_lag_ : float
        For a new subject, the seconds by which their response follows the sources'; NaN if the
        sampling rate is unknown. It means little if ``source_trust_`` is low.

    References
    ----------
    .. [1] Sosulski and Tangermann (2022). Introducing block-Toeplitz covariance matrices to
       remaster linear discriminant analysis for event-related potential brain-computer
       interfaces. Journal of Neural Engineering 19(6).

    Examples
    --------
    >>> from skeeg.datasets import make_rsvp
    >>> data = make_rsvp(n_blocks=2, sfreq=32, random_state=0)
    >>> new = data.subjects == 4
    >>> source = TransferLDA().fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> mine = source.adapt(data.X[new][:250], data.y[new][:250])
    >>> mine.partial_fit(data.X[new][250:]).prior_
    array([0.96, 0.04])
    """

    def __init__(
        self,
        *,
        prior: ClassPrior = None,
        n_components: int = 16,
        shrinkage: float = 0.05,
        sfreq: float | None = None,
        forgetting: float = 0.0,
    ) -> None:
        self.prior = prior
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.sfreq = sfreq
        self.forgetting = forgetting

    @all_or_nothing
    def fit(
        self,
        X: TrialsLike,
        y: ArrayLike,
        subjects: Subjects | None = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn from one or more subjects.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,)
            Their labels. A subject who lacks a class is left out, with a warning.
        subjects : array of shape (n_trials,), optional
            The subject of each trial. By default, all are one subject's.
        sample_weight : array of shape (n_trials,), optional
            The weight of each trial in its class's mean, in the noise and in the class shares; 0
            leaves it out. A weight below 1 is a fraction of a trial, unless all are. Larger ones
            do not count as more data, so balancing the classes changes little but ``prior_``.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        self._check_params()
        X, y, subjects, weights = drop_unweighted(X, y, subjects, sample_weight)
        data = check_trials(self, X, "fit", dtype=None)
        self.classes_, codes = encode_labels(y, len(data))
        weights = trial_counts(weights, len(data))
        sources = [
            (select_trials(data, rows), codes[rows], weights[rows])
            for rows in subject_rows(subjects, codes, self.classes_)
        ]
        counts: Array = np.sum([np.bincount(*source[1:]) for source in sources], axis=0)
        self._source_shares_ = counts / counts.sum()
        warn_if_reversed(self.prior, self.classes_, self._source_shares_)
        self._set_prior(self._source_shares_)

        effects, noises, uncertainties, alignments = [], [], [], []
        for source in sources:
            sums = self._summarize(*source)
            noise = Noise(sums, self.shrinkage)
            effects.append(noise.alignment @ sums.effects)
            noises.append(noise.estimate)
            uncertainties.append(1 / precision(sums.counts[:-1]))
            alignments.append(noise.alignment * np.sqrt(np.diag(sums.covariance)))
        self.source_effects_ = np.stack(effects)
        self.source_noise_ = tuple(np.mean(each, axis=0) for each in zip(*noises, strict=True))
        self.source_uncertainty_ = float(np.mean(uncertainties))
        self.mean_alignment_ = np.mean(alignments, axis=0)
        self.whitens_trials_ = len(sources) > 1
        if not self.whitens_trials_:
            self._discriminate(sums)
            return self

        self.time_whitener_ = half_whitener(self.source_noise_[1])
        pooled = Sums.empty(len(self.classes_), *data.shape[1:])
        for index, (trials, *labels) in enumerate(sources):
            white = map_batches(self._whiten, trials, name=type(self).__name__, copies=8)
            pooled = pool(pooled, self._summarize(white, *labels), index)
        self.coef_, self.intercept_ = cross_subject_discriminant(
            pooled, self.n_components, self.shrinkage
        )
        return self

    def adapt(
        self, X: TrialsLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Calibrate for a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's calibration trials.
        y : array of shape (n_trials,), optional
            Their labels, with every class. Without labels it takes some hundred trials to gain,
            and those whose channels do not correlate as the sources' do are left out.
        sample_weight : array of shape (n_trials,), optional
            As in :meth:`fit`.

        Returns
        -------
        adapted : TransferLDA
            A new classifier; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        adapted._check_params()
        adapted._start_subject()
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        data = check_trials(adapted, X, "adapt", dtype=None)
        codes = None if y is None else encode_known_labels(y, len(data), self.classes_)
        adapted._learn(data, codes, trial_counts(weights, len(data)), at_once=True)
        return adapted

    @all_or_nothing
    def partial_fit(
        self, X: TrialsLike, y: ArrayLike | None = None, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn from more trials of the subject in use, in place.

        A subject-independent model takes them for a new subject's first. On a model that is not
        fitted, this is :meth:`fit`. Neither the time of a call nor the model's size grows with use.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            One or more trials.
        y : array of shape (n_trials,), optional
            Their labels, if they are known. Classes may be absent.
        sample_weight : array of shape (n_trials,), optional
            As in :meth:`fit`, but weights below 1 are always fractions of a trial.

        Returns
        -------
        self : object
            The updated classifier.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight=sample_weight)  # type: ignore[arg-type]
        self._check_params()
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        if not hasattr(self, "_sums_"):
            self._start_subject(going_on=True)
        data = check_trials(self, X, update_stage(self, X), dtype=None)
        codes = None
        if y is not None:
            codes = encode_known_labels(y, len(data), self.classes_, complete=False)
        self._learn(data, codes, np.ones(len(data)) if weights is None else weights, at_once=False)
        return self

    def _check_params(self) -> None:
        check_int("n_components", self.n_components)
        check_real("shrinkage", self.shrinkage, low=0.001, high=1)
        check_forgetting(self.forgetting)

    def _summarize(self, X: Array, codes: Array, weights: Array) -> Sums:
        empty = Sums.empty(len(self.classes_), *X.shape[1:])
        return add_trials(empty, X, codes, weights, self._live)

    def _center(self, X: Array) -> Array:
        return center(X.astype(np.float64, copy=False)) * self._live[:, np.newaxis]

    def _whiten(self, X: Array) -> Array:
        return whiten_trials(self._center(X), self.mean_alignment_, self.time_whitener_)

    def _class_scores(self, X: TrialsLike) -> Array:
        data = check_trials(self, X, "predict", dtype=None)
        weigh = functools.partial(np.tensordot, axes=((1, 2), (1, 2)))
        prepare = self._whiten if self.whitens_trials_ else self._center
        share = 0 if self.whitens_trials_ else getattr(self, "cross_subject_share_", 0)
        scores = np.empty((len(data), len(self.classes_)))
        for rows in batches(len(data), 8 * data.shape[1] * max(data.shape[1:])):
            scores[rows] = weigh(prepare(data[rows]), self.coef_)
            if share:
                coef, intercept = self._cross_subject_
                scores[rows] += share * (weigh(self._whiten(data[rows]), coef) + intercept)
        return scores + self.intercept_ + np.log(self.prior_)
