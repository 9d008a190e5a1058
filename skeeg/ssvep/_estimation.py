"""The steps from trials to TransferCCA's sums, decoders and scores (docs/transfer-cca.md)."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skeeg._base.linalg import divide, gram, join, orthonormal_rows, shrink, whitener
from skeeg._base.memory import batches
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import (
    canonical_correlations,
    cross_products,
    discount_subharmonics,
    unit_length,
)
from skeeg.ssvep._evidence import FBCCA, FREE, LOCKED, N_SCORES, NOVELTY, SOURCE
from skeeg.ssvep._templates import (
    Components,
    Decoder,
    Sums,
    band_gains,
    blend_templates,
    harmonic_scatter,
    leading_components,
    locked_scores,
    regress,
    subject_scores,
)
from skeeg.ssvep._waveforms import PhaseSearch, frequency_trends, sine_loadings, sine_rows

_WAVES_PER_SOURCE = 2
_TRUSTED_SHARE = 0.15


@dataclass(frozen=True)
class Setup:
    """The stimuli and the filter bank, and what they make of trials, a batch at a time."""

    filter: Callable[[Array], Array]  # eq. 1
    sfreq: float
    hertz: Array  # (n_classes,), NaN for rest
    phases: Array
    bases: Array  # (n_classes, 2 * n_harmonics, n_times), orthonormal
    unshared: dict[int, Array]  # from unshared_bases
    n_samples: float  # that are independent, in one trial
    band_weights: Array
    n_components: int
    shrinkage: float

    @property
    def n_harmonics(self) -> int:
        """The number of harmonics."""
        return self.bases.shape[1] // 2

    def sines(self) -> Array:
        """The filtered sine rows of each class."""
        return self.filter(
            sine_rows(self.hertz, self.n_harmonics, self.bases.shape[-1], self.sfreq)
        )

    def parts(self, X: Array) -> Iterator[slice]:
        """Slices of trials that are small enough to filter at once."""
        per_channel = X.shape[2] + X.shape[1] + self.bases.shape[0] * self.bases.shape[1]
        return batches(len(X), 4 * len(self.band_weights) * X.shape[1] * per_channel)

    def power(self, X: Array) -> Array:
        """The power of each trial and channel, over all bands."""
        parts = [np.square(self.filter(X[rows])).sum(axis=(0, 3)) for rows in self.parts(X)]
        return np.concatenate(parts)

    def sums(self, X: Array, members: Array) -> Sums:
        """Sum trials, given their weight in each class as (n_trials, n_classes) (eq. 3)."""
        flickering = members * np.isfinite(self.hertz)
        responses = np.zeros((members.shape[1], *X.shape[1:]))
        products, harmonic = np.zeros((2, len(self.band_weights), X.shape[1], X.shape[1]))
        for rows in self.parts(X):
            trials = np.asarray(X[rows], dtype=np.float64)
            banded = self.filter(trials)
            products += np.tensordot(members[rows].sum(axis=1), gram(banded), (0, 1))
            chosen = np.flatnonzero(flickering[rows].any(axis=0))
            weights = flickering[rows][:, chosen]
            responses[chosen] += np.tensordot(weights.T, trials, 1)
            if chosen.size:
                inside = cross_products(banded, self.bases[chosen])
                inside = (inside * np.sqrt(weights)[..., np.newaxis, np.newaxis]).swapaxes(1, 3)
                harmonic += gram(inside.reshape(*harmonic.shape[:2], -1))
        return Sums(responses, flickering.sum(axis=0), products, harmonic)

    def fbcca_scores(self, banded: Array) -> Array:
        """The one score that needs no decoder, as (n_trials, n_classes) (eq. 14)."""
        # Classes at one frequency have the same references.
        first, same = _distinct(self.hertz.tobytes())
        by_band = canonical_correlations(banded, self.bases[first])[..., same]
        if self.unshared:
            by_band = discount_subharmonics(by_band, banded, self.unshared, self.n_samples)
        return np.sqrt(np.square(by_band).transpose(1, 2, 0) @ self.band_weights)

    def decoder_scores(
        self, banded: Array, subject: Decoder | None, sources: Decoder | None
    ) -> Array:
        """The other scores, as (n_trials, n_classes, N_SCORES) (eq. 13 and 14)."""
        scores = np.zeros((banded.shape[1], len(self.hertz), N_SCORES))
        if sources is not None:
            scores[..., SOURCE] = locked_scores(sources.filters[:, np.newaxis] @ banded, sources)
        if subject is not None:
            locked, free, novelty = subject_scores(banded, subject, self.bases, self.band_weights)
            scores[..., LOCKED], scores[..., FREE] = locked, free
            scores[..., NOVELTY] = novelty[:, np.newaxis]
        return scores

    def trial_scores(
        self, X: Array, subject: Decoder | None, sources: Decoder | None, *, cca: bool = True
    ) -> Array:
        """All scores of any number of unfiltered trials. Without ``cca``, FBCCA's is zero."""
        scores = np.empty((len(X), len(self.hertz), N_SCORES))
        for rows in self.parts(X):
            banded = self.filter(X[rows])
            scores[rows] = self.decoder_scores(banded, subject, sources)
            if cca:
                scores[rows, :, FBCCA] = self.fbcca_scores(banded)
        return scores


class Fit(NamedTuple):
    """A decoder, and what was found on the way to it."""

    decoder: Decoder
    coherence: Array
    delay: float
    source_trust: float
    waves: Array  # (n_bands, n_waves, n_classes, n_times), for other subjects to learn from


class Regression:
    """Fit decoders to sums, with one set of waveforms."""

    def __init__(self, setup: Setup, rows: Array, expected_delay: float = 0.0) -> None:
        self.setup, self.rows, self.overlaps = setup, rows, gram(rows)
        self.search = PhaseSearch(setup.hertz, setup.phases, expected_delay)
        self.trends = frequency_trends(setup.hertz)
        self.n_sines, self.seconds = 2 * setup.n_harmonics, rows.shape[-1] / setup.sfreq

    @functools.cached_property
    def _orthonormal_sines(self) -> Array:
        return orthonormal_rows(self.rows[:, :, : self.n_sines])

    def fit(self, sums: Sums, coherence: Array | None = None) -> Fit:
        """Find the phases, unless their ``coherence`` is given, then the filters and templates."""
        setup, counts = self.setup, np.maximum(sums.counts, 0)
        white = whitener(shrink(sums.products, setup.shrinkage))
        responses = np.empty((len(white), *sums.responses.shape))
        for classes in setup.parts(sums.responses):
            responses[:, classes] = setup.filter(sums.responses[classes])
        products = white.mT[:, np.newaxis] @ (responses @ self.rows.mT)
        if coherence is None:
            coherence = self.search.coherence(products[..., : self.n_sines])
        best = self.search.best(coherence)

        solve = functools.partial(self._locked, products, counts, self.search.phases[best])
        coefficients, locked = solve(1.0)
        trust = self._source_trust(products, counts, locked)
        if trust < 1 and self.rows.shape[2] > 2 * self.n_sines:
            coefficients, locked = solve(trust)
        patterns, explained, _ = locked
        free = leading_components(white.mT @ sums.harmonic_products @ white, setup.n_components)
        # A template holds its component's amplitude already, so only its noise needs a discount.
        both = np.stack([locked.reliability, free.explained])
        strengths = np.sqrt(divide(both, both[..., :1]))

        means = (patterns @ white.mT)[:, np.newaxis] @ responses
        means = divide(means, counts[:, np.newaxis, np.newaxis])
        fit = patterns[:, np.newaxis] @ coefficients @ self.rows
        templates = blend_templates(means, fit, self._orthonormal_sines, counts, self.seconds)
        scale = strengths[0, :, np.newaxis, :, np.newaxis]
        templates = templates * scale * np.isfinite(setup.hertz)[:, np.newaxis, np.newaxis]
        templates = unit_length(join(templates)).reshape(templates.shape)
        gains = band_gains(scale * means, templates, counts, setup.band_weights * explained[:, 0])
        decoder = Decoder(white, np.stack([patterns, free.patterns]), strengths, templates, gains)
        waves = _source_waves(means, counts, explained)
        return Fit(decoder, coherence, float(self.search.delays[best]), trust, waves)

    def _locked(
        self, products: Array, counts: Array, phases: Array, trust: float
    ) -> tuple[Array, Components]:
        """The coefficients of the rows, and the phase-locked components."""
        n_bands, n_classes, n_rows, _ = self.rows.shape
        sines = sine_loadings(self.trends, phases, self.setup.n_harmonics)
        _, n_regressors, end = sines.shape
        power = np.sum(sines.mT @ sines * self.overlaps[..., :end, :end], axis=(1, 2, 3))
        loadings = np.zeros((n_bands, n_classes, n_regressors + n_rows - end, n_rows))
        loadings[..., :n_regressors, :end] = np.multiply.outer(divide(1.0, np.sqrt(power)), sines)
        loadings[..., n_regressors:, end:] = trust * np.eye(n_rows - end)
        coefficients, scatter = regress(products, self.overlaps, loadings, counts)
        scatter += harmonic_scatter(
            products, self.overlaps, coefficients, counts, self.n_sines, self.seconds
        )
        return coefficients, leading_components(scatter, self.setup.n_components)

    def _source_trust(self, products: Array, counts: Array, locked: Components) -> float:
        """Judge the sources by how much of the response their two leading waveforms explain."""
        if self.rows.shape[2] == 2 * self.n_sines:
            return 0.0
        leading = locked.patterns[:, np.newaxis, :1] @ products
        power = counts @ np.diagonal(self.overlaps, axis1=-2, axis2=-1)[..., -2:]
        theirs = divide(leading[:, :, 0, -2:].sum(axis=1) ** 2, power).sum(axis=1)
        weights = self.setup.band_weights
        share = divide(weights @ theirs, weights @ locked.explained[:, 0])
        return min(1.0, float(share) / _TRUSTED_SHARE) ** 2


@functools.lru_cache(maxsize=8)
def _distinct(hertz: bytes) -> tuple[Array, Array]:
    """The first class at each frequency, and each class's position among those."""
    return np.unique(np.frombuffer(hertz), return_index=True, return_inverse=True)[1:]


def _source_waves(means: Array, counts: Array, explained: Array) -> Array:
    """A subject's leading components, each weighted by the share of it that is response."""
    waves = (means * np.sqrt(counts)[:, np.newaxis, np.newaxis]).swapaxes(1, 2)
    power = np.square(waves).sum(axis=(2, 3))
    weighted = waves * divide(np.sqrt(explained), power)[..., np.newaxis, np.newaxis]
    return weighted[:, :_WAVES_PER_SOURCE].copy()
