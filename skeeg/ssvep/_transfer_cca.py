"""The default SSVEP decoder. Its equations are in docs/transfer-cca.md."""

import functools
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skeeg._base.estimators import TakesSubjects, TakesWeights, all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_known_labels, subject_rows
from skeeg._base.linalg import orthonormal_rows
from skeeg._base.mains import LineFreq, Mains
from skeeg._base.online import check_forgetting, forget_channels, update_stage
from skeeg._base.params import check_int, check_real
from skeeg._base.stimuli import references, resolve_harmonics, without_hum
from skeeg._base.stimulus_checks import check_learnable_without_labels, check_responses
from skeeg._base.typing import Array, Frequencies, PerClass, Subjects, TrialsLike
from skeeg._base.weights import drop_unweighted
from skeeg.ssvep._bank import BandEdges, FilterBankClassifier, band_weights
from skeeg.ssvep._correlation import unshared_bases
from skeeg.ssvep._estimation import Regression, Setup
from skeeg.ssvep._evidence import (
    FBCCA,
    Calibration,
    Mixture,
    fuse,
    log_ratios,
    phase_locking,
    self_labelled_factor,
    shorten,
)
from skeeg.ssvep._sources import (
    MIN_UNLABELLED_TRIALS,
    Sources,
    best_lag,
    delay_sources,
    lag_evidence,
    learn_sources,
)
from skeeg.ssvep._subject import learn_subject
from skeeg.ssvep._templates import Decoder
from skeeg.ssvep._transfer_state import pack, release_band_scores, release_sources, unpack
from skeeg.ssvep._waveforms import shared_waves


class TransferCCA(TakesSubjects, TakesWeights, FilterBankClassifier):
    """Canonical correlation with references that are learned from other subjects.

    ``fit`` on several subjects gives a subject-independent decoder. ``adapt`` calibrates it for a
    new subject, from as little as one trial per class, or from trials without labels; and
    ``partial_fit`` goes on learning during use. Fitted on one subject, it is that subject's
    classifier.

    All classes are regressed at once on sines that change smoothly with frequency, and on
    waveforms that the sources share. That gives spatial filters and templates. Held-out trials
    show how far to trust those, against scores that ignore the phase, so the flicker need not be
    locked to the trials. :doc:`/transfer-cca` has the equations.

    Parameters
    ----------
    sfreq, frequencies, n_bands, bands, line_freq, n_harmonics : optional
        As in :class:`FBCCA`. A frequency of None is a class without flicker, such as rest.
    phases : mapping or sequence, optional
        Each label's phase in radians. They help most when there are few trials and no sources.
    n_components : int, default=3
        The number of spatial filters per band.
    shrinkage : float, default=0.001
        How far to shrink the covariance of the channels towards its diagonal, from 0 to 1.
    forgetting : float, default=0.0
        The share of the learned weight that ``partial_fit`` loses with each new trial. 0.01
        remembers about the last 100 trials.

    Attributes
    ----------
    classes_, bands_, mains_
        As in :class:`FBCCA`.
    phase_locking_ : float
        From 0 to 1: how well templates tell held-out trials apart, against scores that ignore the
        phase. It is near 1 if the flicker is locked to the trials, and near 0 if it runs free.
    source_trust_ : float
        From 0 to 1: the weight of the sources' waveforms. 0 without sources.
    source_lag_ : float
        The seconds by which the subject's response lags the sources', up to 0.12 either way.
    delay_ : float
        The seconds by which the response lags the sines that start with the window.
    waveforms_ : ndarray of shape (n_bands, n_waveforms, n_classes, n_times)
        The sines, and the waveforms of the sources.
    filters_ : ndarray of shape (n_bands, n_components, n_channels)
        The spatial filters, before they adapt to the noise of each trial.
    templates_ : ndarray of shape (n_bands, n_classes, n_components, n_times)
        The filtered response to each class, of unit length.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> data = make_ssvep(random_state=0)
    >>> new = data.subjects == 4
    >>> source = TransferCCA(data.sfreq, data.frequencies, data.phases)
    >>> source = source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> mine = source.adapt(data.X[new][:12], data.y[new][:12])
    >>> mine.score(data.X[new][12:], data.y[new][12:]) > 0.9
    True
    """

    _needs_labels = False
    _allows_rest = True

    waveforms_: Array
    _lag_evidence_: Array | float
    # The subject's and the sources', packed.
    _decoders_: tuple[dict[str, Array] | None, ...]
    _partners: tuple["TransferCCA", ...] = ()

    def __init__(
        self,
        sfreq: float | None = None,
        frequencies: Frequencies | None = None,
        phases: PerClass | None = None,
        *,
        n_bands: int | None = None,
        bands: BandEdges | None = None,
        line_freq: LineFreq = "auto",
        n_harmonics: int | None = None,
        n_components: int = 3,
        shrinkage: float = 0.001,
        forgetting: float = 0.0,
    ) -> None:
        super().__init__(
            sfreq, frequencies, phases, n_bands=n_bands, bands=bands, line_freq=line_freq
        )
        self.n_harmonics = n_harmonics
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.forgetting = forgetting

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags

    @all_or_nothing
    def fit(
        self,
        X: TrialsLike,
        y: ArrayLike | None = None,
        subjects: Subjects | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn from one or more subjects.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials.
        y : array of shape (n_trials,), optional
            Their labels; a subject may lack some classes. Without labels, the trials must be one
            subject's, and the classes are the keys of ``frequencies``.
        subjects : array of shape (n_trials,), optional
            The subject of each trial. By default, all are one subject's.
        sample_weight : array of shape (n_trials,), optional
            The relative weight of each trial. Zero leaves it out.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        X, y, subjects, weights = drop_unweighted(X, y, subjects, sample_weight)
        data, codes = self._begin(X, y)
        weights = _relative(weights, len(data))
        rows = subject_rows(subjects, codes, self.classes_, complete=False)
        if len(rows) == 1:
            self._learn_subject(data, None if y is None else codes, weights)
        elif y is None:
            raise ValueError(
                "Learning from several subjects needs their labels, but y is None. Pass y, or "
                "fit on one subject's trials."
            )
        else:
            members = np.eye(len(self.classes_))[codes] * weights[:, np.newaxis]
            sources = learn_sources(self._setup(), data, members, rows)
            self._sources_ = pack(sources)
            self._start_from(sources)
        return self

    def adapt(
        self, X: TrialsLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Calibrate for a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's trials.
        y : array of shape (n_trials,), optional
            Their labels: some or all of the classes, best spread over the frequencies.
        sample_weight : array of shape (n_trials,), optional
            The relative weight of each trial. Zero leaves it out.

        Returns
        -------
        adapted : TransferCCA
            A new classifier; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        data = check_trials(adapted, X, "adapt", dtype=None)
        codes = self._codes(y, len(data))
        if codes is not None:
            check_responses(adapted, data, codes, self.frequencies_)
        adapted._upgrade()
        adapted._forget_subject()
        adapted._learn_subject(data, codes, _relative(weights, len(data)))
        return adapted

    @all_or_nothing
    def partial_fit(
        self, X: TrialsLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Go on learning the same subject, in place, from one trial or many.

        A subject-independent model starts on a new subject. One that is not fitted takes its
        classes from ``frequencies``. No trial is kept.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials, in the order of recording.
        y : array of shape (n_trials,), optional
            Their labels. Without them, trials count as far as they show a response.
        sample_weight : array of shape (n_trials,), optional
            How many trials each counts as. Zero leaves it out.

        Returns
        -------
        self : object
            The updated classifier.
        """
        forgetting = check_forgetting(self.forgetting)
        X, y, _, weights = drop_unweighted(X, y, None, sample_weight)
        if self.__sklearn_is_fitted__():
            self._upgrade()
            if self._subject_ is None:
                forget_channels(self)
            data = check_trials(self, X, update_stage(self, X), dtype=None)
        else:
            names_classes = hasattr(self.frequencies, "items")
            data, _ = self._begin(X, None if names_classes else y)
        weights = np.ones(len(data)) if weights is None else weights
        self._learn_subject(data, self._codes(y, len(data)), weights, forgetting)
        return self

    def _begin(self, X: TrialsLike, y: ArrayLike | None) -> tuple[Array, Array]:
        check_int("n_components", self.n_components)
        check_real("shrinkage", self.shrinkage, high=1)
        check_forgetting(self.forgetting)
        data, codes = self._start_fit(X, y, dtype=None)
        self._set_bases()
        self._sources_, self._subject_, self.source_lag_ = None, None, 0.0
        self.calibrated_weights_ = self.band_weights_
        return data, codes

    def _upgrade(self) -> None:
        """Bring a model of release 0.1.0 to the present form, so that it can learn."""
        if "_mixture_" not in vars(self):
            self.band_weights_ = band_weights(len(self.filters_))
            self._set_bases()
            self._sources_, self._subject_ = pack(release_sources(self, self._setup())), None

    def _forget_subject(self) -> None:
        """Make room for a new subject. Without sources, the last subject becomes one."""
        subject = unpack("subject", self._subject_)
        if self._sources_ is None and subject.decoder is not None:
            fit = Regression(self._setup(), self.waveforms_.swapaxes(1, 2)).fit(subject.sums)
            self._sources_ = pack(Sources(fit.decoder, shared_waves([fit.waves]), fit.delay, None))
        self._subject_ = None

    def _learn_subject(
        self, X: Array, codes: Array | None, weights: Array, forgetting: float = 0.0
    ) -> None:
        setup = self._setup()
        subject, sources = unpack("subject", self._subject_), unpack("sources", self._sources_)
        if subject is None:
            self._start_from(sources)
            if codes is None and sources is None:
                check_learnable_without_labels(self, self.frequencies_)
        evidence, lag = self._lag_evidence_, 0
        if sources is not None:
            evidence = evidence + lag_evidence(setup, sources, X, codes, weights)
            n_trials = len(X) + (subject.n_trials if subject else 0)
            if codes is not None or n_trials >= MIN_UNLABELLED_TRIALS:
                lag = best_lag(evidence, self.sfreq_)
            sources = delay_sources(setup, sources, lag)
        rows = self.waveforms_.swapaxes(1, 2)[:, :, : 4 * setup.n_harmonics]
        if sources is not None:
            rows = np.concatenate([rows, sources.waves], axis=2)
        regression = Regression(setup, rows, sources.delay if sources else 0.0)
        subject, fit = learn_subject(regression, sources, subject, X, codes, weights, forgetting)
        self._subject_ = pack(subject)
        if fit is None and "_mixture_" in vars(self):
            return
        self._use(subject.calibration, subject.mixture)
        if fit is not None:
            self.delay_, self.source_trust_, self.calibrated_ = fit.delay, fit.source_trust, True
            self._show(fit.decoder)
            self._decoders_ = (
                pack(fit.decoder) if subject.moments.any() else None,
                pack(sources and sources.decoder),
            )
            self.waveforms_, self._lag_evidence_ = rows.swapaxes(1, 2), evidence
            self.source_lag_ = lag / self.sfreq_

    def _start_from(self, sources: Sources | None) -> None:
        """Set the attributes of a model that knows nothing of the subject yet."""
        rows, self.calibrated_ = self._setup().sines(), False
        self._decoders_ = (None, pack(sources and sources.decoder))
        self.source_trust_, self.delay_ = (1.0, sources.delay) if sources else (0.0, 0.0)
        if sources:
            rows = np.concatenate([rows, sources.waves], axis=2)
            self._show(sources.decoder)
        self.waveforms_, self.source_lag_, self._lag_evidence_ = rows.swapaxes(1, 2), 0.0, 0.0
        vars(self).pop("_mixture_", None)
        if sources and sources.calibration:
            self._use(sources.calibration, fuse(sources.calibration))

    def _show(self, decoder: Decoder) -> None:
        self.filters_, self.templates_ = decoder.filters, decoder.templates
        self.gains_ = decoder.gains

    def _use(self, calibration: Calibration, mixture: Mixture) -> None:
        self._mixture_ = pack(mixture)
        self.phase_locking_ = phase_locking(calibration)

    def _codes(self, y: ArrayLike | None, n_trials: int) -> Array | None:
        if y is None:
            return None
        return encode_known_labels(y, n_trials, self.classes_, complete=False)

    def _setup(self) -> Setup:
        return Setup(
            self._filter,
            self.sfreq_,
            self.frequencies_,
            self.phases_,
            self.bases_,
            self._unshared_bases_,
            self._n_independent_samples(),
            self.band_weights_,
            self.n_components,
            self.shrinkage,
        )

    def _set_bases(self) -> None:
        # A class without flicker gets 0 Hz, since NaN equals nothing in a cache.
        hertz = tuple(np.nan_to_num(self.frequencies_).tolist())
        n_harmonics = resolve_harmonics(self.n_harmonics, self.frequencies_, self.sfreq_)
        window = (self.trial_shape_[-1], self.sfreq_, self.mains_)
        self.bases_, self._unshared_bases_ = _bases(hertz, n_harmonics, *window)

    def _band_scores(self, banded: Array) -> Array:
        if "_mixture_" not in vars(self):
            return release_band_scores(self, banded)
        setup = self._setup()
        fbcca = setup.fbcca_scores(banded)
        each = [model._log_ratios(setup, banded, fbcca) for model in (self, *self._partners)]
        ratios = sum(each[1:], each[0]) / len(each)
        # The bands are fused already, and their weights sum to one.
        return np.broadcast_to(ratios, (len(banded), *ratios.shape))

    def _log_ratios(self, setup: Setup, banded: Array, fbcca: Array) -> Array:
        subject, sources = (unpack("decoder", each) for each in self._decoders_)
        scores = setup.decoder_scores(banded, subject, sources)
        scores[..., FBCCA] = fbcca
        mixture = Mixture(**self._mixture_)
        ratios = log_ratios(scores, mixture, self.frequencies_)
        if sources is None and not (self._subject_ and self._subject_["labelled"]):
            return self_labelled_factor(mixture) * ratios
        return ratios

    def _to_logits(self, scores: Array) -> Array:
        return scores

    def _shortened(self, n_times: int, *partners: Self) -> Self:
        """A shallow copy that only predicts, from the first ``n_times`` samples (eq. 26).

        It averages its log-ratios with those of the ``partners``, fitted on other lengths.
        """
        short, *others = (model._cut(n_times) for model in (self, *partners))
        short._partners = tuple(others)
        short._set_bases()
        return short

    def _cut(self, n_times: int) -> Self:
        short = object.__new__(type(self))  # copy.copy would take a tenth of a live step
        vars(short).update(vars(self), trial_shape_=(*self.trial_shape_[:-1], n_times))
        short._decoders_ = tuple(
            each and pack(Decoder(**each).shortened(n_times)) for each in self._decoders_
        )
        short._mixture_ = pack(shorten(Mixture(**self._mixture_), n_times / self.trial_shape_[-1]))
        return short


def _relative(weights: Array | None, n_trials: int) -> Array:
    return np.ones(n_trials) if weights is None else weights / weights.mean()


@functools.lru_cache(maxsize=32)
def _bases(
    hertz: tuple[float, ...], n_harmonics: int, n_times: int, sfreq: float, mains: Mains
) -> tuple[Array, dict[int, Array]]:
    flickers = np.where(hertz, hertz, np.nan)
    sines = references(flickers, np.zeros(len(hertz)), n_harmonics, n_times, sfreq)
    sines = without_hum(sines, mains, sfreq)
    return orthonormal_rows(sines), unshared_bases(sines, flickers)
