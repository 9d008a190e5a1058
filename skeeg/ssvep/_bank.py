"""The base of the SSVEP classifiers: filter into bands, score each band, average the bands."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from skeeg._base.estimators import EEGClassifier, all_or_nothing
from skeeg._base.filters import Bands, Design, choose_bands, filter_bank
from skeeg._base.inputs import check_trials
from skeeg._base.labels import encode_labels
from skeeg._base.mains import LineFreq, Mains
from skeeg._base.mains_search import choose_mains
from skeeg._base.memory import batches
from skeeg._base.params import check_flag, check_int
from skeeg._base.stimuli import (
    references,
    resolve_frequencies,
    resolve_harmonics,
    resolve_phases,
    stated_classes,
    without_hum,
)
from skeeg._base.stimulus_checks import check_stimuli
from skeeg._base.typing import Array, Frequencies, PerClass, TrialsLike
from skeeg.ssvep._rest import rest_threshold
from skeeg.ssvep._window_start import phases_at

BandEdges = Sequence[tuple[float, float]]

_REST_FOLDS = 3


def signed_square(correlation: Array) -> Array:
    """Square, keeping the sign."""
    return correlation * np.abs(correlation)


def require_repeats(name: str, classes: Array, codes: Array) -> None:
    """Raise unless every class has two trials to compare."""
    if single := classes[np.bincount(codes) < 2].tolist():
        raise ValueError(
            f"{name} needs at least two trials per class, but the classes {single} have one. "
            f"Record more, or make artificial ones with SAME({name}(...), ...)."
        )


# They are the same in every fold, and much of the time that a quick method takes to fit.
@functools.lru_cache(maxsize=4)
def _cached_references(
    stimuli: bytes, n_harmonics: int, n_times: int, sfreq: float, mains: Mains, keep_rank: bool
) -> Array:
    frequencies, phases = np.frombuffer(stimuli).reshape(2, -1)
    sines = references(frequencies, phases, n_harmonics, n_times, sfreq)
    return without_hum(sines, mains, sfreq, keep_rank=keep_rank)


class FilterBankClassifier(EEGClassifier):
    """Subclasses learn from, and score, centred trials of shape (n_bands, n_trials, ...)."""

    _needs_sfreq = True
    _unit_free = True
    _screens_noise = True
    _needs_frequencies: ClassVar[bool] = True
    _needs_phases: ClassVar[bool] = False
    _needs_labels: ClassVar[bool] = True
    _allows_rest: ClassVar[bool] = False
    # Whether classes are told apart by frequency alone, with nothing learned from the trials.
    _phase_blind: ClassVar[bool] = False
    # Whether the stated phases play no part in the scores.
    _ignores_phases: ClassVar[bool] = False

    # Methods that square inside their band score have no such parameter.
    squared = False
    n_harmonics: int | None
    # A model saved by 0.1.0 has none of these.
    mains_: Mains = ()
    rest_score_: float | None = None
    window_start_: float = 0.0

    def __init__(
        self,
        sfreq: float | None = None,
        frequencies: Frequencies | None = None,
        phases: PerClass | None = None,
        *,
        n_bands: int | None = None,
        bands: BandEdges | None = None,
        line_freq: LineFreq = "auto",
    ) -> None:
        self.sfreq = sfreq
        self.frequencies = frequencies
        self.phases = phases
        self.n_bands = n_bands
        self.bands = bands
        self.line_freq = line_freq

    def _learn(self, X: Array, codes: Array) -> None:
        """Learn from checked, unfiltered trials."""

    @abstractmethod
    def _band_scores(self, banded: Array) -> Array:
        """Score filtered trials, as (n_bands, n_trials, n_classes)."""

    @all_or_nothing
    def fit(self, X: TrialsLike, y: ArrayLike) -> Self:
        """Fit the classifier.

        Parameters
        ----------
        X : array of shape (n_trials, n_channels, n_times), or mne.Epochs
            The trials. Methods that learn templates need them cut at one fixed delay from the
            start of the flicker.
        y : array of shape (n_trials,)
            Their labels.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        return self._fit(X, y)

    def _fit(self, X: TrialsLike, y: ArrayLike | None) -> Self:
        data, codes = self._start_fit(X, y, dtype=None if self._phase_blind else np.float64)
        self._learn(data, codes)
        if self.frequencies is not None and np.isnan(self.frequencies_).any():
            self._learn_rest(data, codes)
        return self

    def _learn_rest(self, X: Array, codes: Array) -> None:
        """Set the score of rest, from held-out trials if every class can spare some."""
        if codes.min() < 0:
            raise ValueError(
                "Telling rest from flicker takes labelled trials of both. Pass y, use "
                "make_ssvep_decoder, or leave the class with a frequency of None out."
            )
        can_split = not self._phase_blind and np.bincount(codes).min() >= _REST_FOLDS
        scores = self._score_trials(X)
        if can_split:
            folds = np.argsort(np.argsort(codes, kind="stable")) % _REST_FOLDS
            for test in folds == np.arange(_REST_FOLDS)[:, np.newaxis]:
                model = copy.copy(self)
                model._learn(X[~test], codes[~test])
                scores[test] = model._score_trials(X[test])
        held_out = bool(can_split) or self._phase_blind
        self.rest_score_ = rest_threshold(
            scores, codes, np.isnan(self.frequencies_), held_out=held_out
        )

    def _start_fit(
        self, X: TrialsLike, y: ArrayLike | None, *, dtype: DTypeLike | None = np.float64
    ) -> tuple[Array, Array]:
        """Check the input, and set up the stimuli and the filters. Return the trials and codes.

        Without labels, every code is -1.
        """
        check_flag("squared", self.squared)
        data = check_trials(self, X, "fit", dtype=dtype)
        if y is None and not self._needs_labels:
            self.classes_, codes = stated_classes(self.frequencies), np.full(len(data), -1)
        else:
            self.classes_, codes = encode_labels(y, len(data))
        hertz = lowest = rest = None
        if self._needs_frequencies or self.frequencies is not None:
            hertz = self.frequencies_ = resolve_frequencies(
                self.frequencies, self.classes_, self.sfreq_, allow_rest=self._allows_rest
            )
            lowest, rest = float(np.nanmin(hertz)), np.isnan(hertz)
        needed_by = type(self).__name__ if self._needs_phases else ""
        self.phases_ = resolve_phases(self.phases, self.classes_, needed_by=needed_by, rest=rest)
        self.mains_ = choose_mains(self.line_freq, self.sfreq_, data, hertz, codes)

        n_bands = None if self.n_bands is None else check_int("n_bands", self.n_bands, low=0)
        self.bands_: Bands = ()
        if n_bands != 0 or self.bands is not None:
            self.bands_ = choose_bands(self.sfreq_, n_bands or None, self.bands, lowest)
            if lowest is not None:
                self._check_bands_hold_stimuli()
        self.band_weights_ = band_weights(max(1, len(self.bands_)))
        if hertz is not None:
            phases = None if self._ignores_phases else self.phases_
            check_stimuli(self, data, codes, hertz, phases, phase_blind=self._phase_blind)
        return data, codes

    def _check_bands_hold_stimuli(self) -> None:
        hertz = self.frequencies_[np.isfinite(self.frequencies_)]
        n_harmonics = resolve_harmonics(getattr(self, "n_harmonics", None), hertz, self.sfreq_)
        harmonics = np.outer(hertz, np.arange(1, n_harmonics + 1))
        passed = [(low <= harmonics) & (harmonics <= high) for low, high in self.bands_]
        if missed := hertz[~np.any(passed, axis=(0, 2))].tolist():
            raise ValueError(
                f"The bands {list(self.bands_)} pass neither the stimuli at {missed} Hz nor their "
                "harmonics. Pass bands=[(low, high), ...] that do, or n_bands=0 for no filter."
            )

    def _filter(self, X: Array) -> Array:
        """Split into centred bands without hum: (..., n_times) to (n_bands, ..., n_times)."""
        return filter_bank(X, Design(self.bands_, self.sfreq_, centered=True, mains=self.mains_))

    def _references(self) -> Array:
        """Centred sine references without hum, as (n_classes, 2 * n_harmonics, n_times)."""
        n_harmonics = resolve_harmonics(self.n_harmonics, self.frequencies_, self.sfreq_)
        n_times = self.trial_shape_[-1]
        phases = phases_at(self.window_start_, self.frequencies_, self.phases_)
        stimuli = np.stack([self.frequencies_, phases]).tobytes()
        return _cached_references(
            stimuli, n_harmonics, n_times, self.sfreq_, self.mains_, self._phase_blind
        ).copy()

    def _class_scores(self, X: TrialsLike) -> Array:
        scores = self._score_trials(check_trials(self, X, "predict", dtype=None))
        if self.rest_score_ is not None:
            scores[:, np.isnan(self.frequencies_)] = self.rest_score_
        return scores

    def _score_trials(self, data: Array) -> Array:
        n_trials, n_channels, n_times = data.shape
        n_bands, n_classes = len(self.band_weights_), len(self.classes_)
        scores = np.empty((n_trials, n_classes))
        for rows in batches(n_trials, n_bands * n_channels * (n_times + n_classes * n_channels)):
            banded = self._filter(data[rows])
            if self.flat_channels_:
                banded[:, :, self.flat_channels_] = 0
            by_band = self._band_scores(banded)
            by_band = signed_square(by_band) if self.squared else by_band
            scores[rows] = by_band.transpose(1, 2, 0) @ self.band_weights_
        return scores

    def _n_independent_samples(self) -> float:
        """Twice the widest bandwidth, times the length of a trial."""
        low, high = self.bands_[0] if self.bands_ else (0.0, min(90.0, self.sfreq_ / 2))
        return 2 * (high - low) * self.trial_shape_[-1] / self.sfreq_

    def _to_logits(self, scores: Array) -> Array:
        # In white noise, a log-likelihood ratio is half the squared correlation for each sample.
        if "squared" in vars(self) and not self.squared:
            scores = signed_square(scores)
        return scores * self._n_independent_samples() / 2


def band_weights(n_bands: int) -> Array:
    """FBCCA's weight for each band, scaled to sum to one."""
    weights = np.arange(1, n_bands + 1) ** -1.25 + 0.25
    return weights / weights.sum()
