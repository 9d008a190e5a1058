"""Canonical correlation with references learned from other subjects."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skeeg._base.estimators import TakesSubjects, all_or_nothing
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_known_labels, subject_rows
from skeeg._base.linalg import class_means, gram, orthonormal_rows
from skeeg._base.memory import batches
from skeeg._base.params import check_int, check_real
from skeeg._base.stimuli import references, resolve_harmonics
from skeeg._base.typing import Array, Frequencies, PerClass, Subjects, TrialsLike
from skeeg.ssvep._bank import BandEdges, FilterBankClassifier
from skeeg.ssvep._correlation import canonical_correlations
from skeeg.ssvep._docs import fill_doc
from skeeg.ssvep._templates import (
    Decoder,
    HeldOut,
    Summary,
    band_correlations,
    band_evidence,
    fit_band_weights,
    fit_decoder,
    pool_subjects,
    trial_weights,
)
from skeeg.ssvep._waveforms import (
    estimate_delay,
    shared_waves,
    smooth_sines,
    strongest_waves,
    unit_total,
)

# The sources are held out in this many turns, at most this many of them, to weigh the bands.
_N_FOLDS, _MAX_HELD_OUT = 5, 10
# The most trials of each to test on.
_N_PROBES = 100
# The same turns for the classes of a subject who has no second trial of any.
_MAX_CLASS_FOLDS = 12


@fill_doc
class TransferCCA(TakesSubjects, FilterBankClassifier):
    """Canonical correlation with references that are learned from other subjects.

    A real response is no pure sine: it has an onset, and follows the screen's frames. Those
    details differ by class but are shared by people, so ``fit`` learns them from the sources as a
    set of waveforms. ``adapt`` regresses a new subject's trials, all classes at once, on those
    waveforms and on sines whose strength and phase change smoothly with frequency. That gives
    spatial filters and clean templates from one trial per class; with more, the subject's own mean
    trials count for more, and unusually loud trials always count for less. The latency of the
    response is estimated. The bands are weighted so that the probabilities are honest for sources
    that are held out in turn.

    Fitted on one subject, it is that subject's classifier. Fitted on several and not yet adapted,
    it fuses the sources' common templates with :class:`FBCCA`. ``phases`` are required.

    Parameters
    ----------
    %(stimuli)s
    n_bands : int, optional
        The number of nested bands, as in :class:`FBCCA`.
    bands : list of (low, high), optional
        Edges in Hz, in place of ``n_bands``.
    %(n_harmonics)s
    n_components : int, default=3
        The number of spatial filters per band.
    shrinkage : float, default=0.001
        How far to shrink the covariance of the channels towards its diagonal, from 0 to 1.

    Attributes
    ----------
    %(attributes)s
    delay_ : float
        The seconds by which the response lags the sines that start with the window.
    waveforms_ : ndarray of shape (n_bands, n_waveforms, n_classes, n_times)
        The sines, and the waveforms of the sources.
    filters_ : ndarray of shape (n_bands, n_components, n_channels)
        The spatial filters.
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

    _needs_phases = True

    def __init__(
        self,
        sfreq: float | None = None,
        frequencies: Frequencies | None = None,
        phases: PerClass | None = None,
        *,
        n_bands: int | None = None,
        bands: BandEdges | None = None,
        n_harmonics: int | None = None,
        n_components: int = 3,
        shrinkage: float = 0.001,
    ) -> None:
        super().__init__(sfreq, frequencies, phases, n_bands=n_bands, bands=bands)
        self.n_harmonics = n_harmonics
        self.n_components = n_components
        self.shrinkage = shrinkage

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike, subjects: Subjects | None = None) -> Self:
        """Learn from one or more subjects.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials, phase-locked to the flicker.
        y : array of shape (n_trials,)
            Their labels. Every subject needs every class.
        subjects : array of shape (n_trials,), optional
            The subject of each trial. By default, all are one subject's.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        check_int("n_components", self.n_components)
        check_real("shrinkage", self.shrinkage, high=1)
        data, codes = self._start_fit(X, y)
        rows = subject_rows(subjects, codes, self.classes_)
        self.calibrated_weights_, self.calibrated_ = self.band_weights_, len(rows) == 1
        sources = [self._summarize(data[own], codes[own]) for own in rows]

        hertz, n_times = self.frequencies_, data.shape[-1]
        means = [source.quiet_means for source in sources]
        self.delay_ = estimate_delay(means, self._references(), hertz)
        phases = self.phases_ - 2 * np.pi * hertz * self.delay_
        n_harmonics = resolve_harmonics(self.n_harmonics, hertz, self.sfreq_)
        sines = references(hertz, phases, n_harmonics, n_times, self.sfreq_)
        sines = smooth_sines(sines, hertz, self.sfreq_)
        waves = [strongest_waves(own, sines) for own in means]
        banded_sines = unit_total(self._filter(sines))
        self.waveforms_ = np.hstack([banded_sines, shared_waves(waves)])

        if self.calibrated_:
            self._store(self._decoder(sources[0], banded_sines))
            held_out = self._one_shot_evidence(data, codes, banded_sines)
            self.band_weights_ = fit_band_weights(held_out, self.band_weights_)
        else:
            self.bases_ = orthonormal_rows(self._references())
            self._store(self._decoder(pool_subjects(sources), self.waveforms_))
            self._weigh_bands(data, codes, rows, sources, waves, banded_sines)
        return self

    def adapt(self, X: TrialsLike, y: ArrayLike) -> Self:
        """Calibrate for a new subject.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The new subject's calibration trials.
        y : array of shape (n_trials,)
            Their labels: some or all of the classes, best spread over the frequencies.

        Returns
        -------
        adapted : TransferCCA
            A new classifier; this one is unchanged.
        """
        adapted = self._copy_to_adapt()
        data = check_trials(adapted, X, "adapt")
        codes = encode_known_labels(y, len(data), self.classes_, complete=False)
        adapted.calibrated_, adapted.band_weights_ = True, adapted.calibrated_weights_
        adapted._store(self._decoder(self._summarize(data, codes), self.waveforms_))
        return adapted

    def _summarize(self, X: Array, codes: Array) -> Summary:
        n_bands, n_classes = len(self.calibrated_weights_), len(self.classes_)
        # Two passes, since the weights need every trial's power, and memory holds only a batch.
        parts = list(batches(len(X), n_bands * X[0].size))
        power = [np.square(self._filter(X[rows])).sum(axis=(0, 3)) for rows in parts]
        weights = trial_weights(np.concatenate(power))
        total = np.zeros((n_bands, X.shape[1], X.shape[1]))
        for rows in parts:
            total += np.tensordot(weights[rows], gram(self._filter(X[rows])), (0, 1))
        means = self._filter(class_means(X, codes, n_classes, weights))
        return Summary(means, np.bincount(codes, weights, minlength=n_classes), total)

    def _decoder(self, summary: Summary, waveforms: Array) -> Decoder:
        return fit_decoder(summary, waveforms, self.n_components, self.shrinkage)

    def _store(self, decoder: Decoder) -> None:
        self.filters_, self.templates_, self.gains_ = decoder

    def _weigh_bands(
        self,
        X: Array,
        codes: Array,
        rows: list[Array],
        sources: list[Summary],
        waves: list[Array],
        sines: Array,
    ) -> None:
        """Decode sources as if they were new, and weigh the bands for honest probabilities."""
        strangers, calibrated = [], []
        held_out = np.arange(min(len(sources), _MAX_HELD_OUT))
        for fold in np.array_split(held_out, min(len(held_out), _N_FOLDS)):
            rest = np.setdiff1d(np.arange(len(sources)), fold)
            waveforms = np.hstack([sines, shared_waves([waves[index] for index in rest])])
            common = self._decoder(pool_subjects([sources[index] for index in rest]), waveforms)
            for own in (rows[index] for index in fold):
                probes = _thin(own)
                evidence = self._stranger_evidence(self._filter(X[probes]), common)
                strangers.append((evidence, codes[probes]))
                calibrated += self._one_shot_evidence(X[own], codes[own], waveforms)
        self.calibrated_weights_ = fit_band_weights(calibrated, self.band_weights_)
        self.band_weights_ = fit_band_weights(strangers, np.tile(self.band_weights_, 3) / 3)

    def _one_shot_evidence(self, X: Array, codes: Array, waveforms: Array) -> list[HeldOut]:
        """Calibrate on a subject's first trial of each class, and score any others."""
        first = np.unique(codes, return_index=True)[1]
        if len(first) == len(X):
            return self._unseen_class_evidence(X, codes, waveforms)
        later = _thin(np.setdiff1d(np.arange(len(X)), first))
        decoder = self._decoder(self._summarize(X[first], codes[first]), waveforms)
        return [(band_evidence(self._filter(X[later]), decoder), codes[later])]

    def _unseen_class_evidence(self, X: Array, codes: Array, waveforms: Array) -> list[HeldOut]:
        """With one trial per class, score each by a decoder that knows only other classes."""
        banded, order, held_out = self._filter(X), np.argsort(self.frequencies_[codes]), []
        n_folds = min(len(X), _MAX_CLASS_FOLDS)
        for probes in (order[start::n_folds] for start in range(n_folds)):
            rest = self._summarize(np.delete(X, probes, axis=0), np.delete(codes, probes))
            evidence = band_evidence(banded[:, probes], self._decoder(rest, waveforms))
            held_out.append((evidence, codes[probes]))
        return held_out

    def _band_scores(self, banded: Array) -> Array:
        decoder = Decoder(self.filters_, self.templates_, self.gains_)
        return (band_evidence if self.calibrated_ else self._stranger_evidence)(banded, decoder)

    def _stranger_evidence(self, banded: Array, decoder: Decoder) -> Array:
        """Log-likelihood ratios in each band, under three guesses at a stranger's response.

        It is the sources' response; or it has their shape, at any strength; or, as for FBCCA, it
        has any topography and phase too.
        """
        locked = band_correlations(banded, decoder)
        free = np.concatenate([np.maximum(locked, 0), canonical_correlations(banded, self.bases_)])
        known = locked * decoder.gains[:, np.newaxis, np.newaxis]
        return np.concatenate([known, free**2 * self._n_independent_samples() / 2])

    def _to_logits(self, scores: Array) -> Array:
        return scores


def _thin(rows: Array) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _N_PROBES), dtype=int)]
