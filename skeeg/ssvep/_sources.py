"""What TransferCCA learns from other subjects. Equations are in docs/transfer-cca.md."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import softmax

from skeeg._base.linalg import divide, gram, join, shrink, whitener
from skeeg._base.subset import select_trials
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import cross_products, unit_length
from skeeg.ssvep._estimation import Regression, Setup
from skeeg.ssvep._evidence import (
    SOURCE,
    Calibration,
    calibrate,
    first_calibration,
    flicker_log_ratio,
    fuse,
    log_ratios,
    score_moments,
)
from skeeg.ssvep._templates import Decoder, Sums, usual_power_weights
from skeeg.ssvep._waveforms import delayed, shared_waves

_N_FOLDS, _MAX_HELD_OUT, _N_PROBES = 5, 10, 100
_MAX_LAG, _USUAL_LAG, _LAG_COST = 0.12, 0.01, 6.0  # s, s, and nats
_N_FIRST_WAVES, _N_FIRST_STEPS, _FIRST_PRIOR = 4, 20, 0.3
_MAX_FIRST_VALUES = 2**22
# Fewer trials without labels say nothing of a lag or a spatial filter.
MIN_UNLABELLED_TRIALS = 8


class Sources(NamedTuple):
    """The subject-independent model."""

    decoder: Decoder
    waves: Array  # (n_bands, n_classes, n_waves, n_times)
    delay: float
    # From subjects who were held out. None if there was only one.
    calibration: Calibration | None


def learn_sources(setup: Setup, X: Array, members: Array, subjects: list[Array]) -> Sources:
    """Pool the subjects, whose trials are at the given positions, reading one at a time."""
    sines, members = setup.sines(), members.copy()
    plain = Regression(setup, sines)

    def sums_of(rows: Array) -> Sums:
        return setup.sums(select_trials(X, rows), members[rows]).normalized()

    def pooled(sums: Sums, waves: list[Array]) -> Sources:
        shared = shared_waves(waves)
        fit = Regression(setup, np.concatenate([sines, shared], axis=2)).fit(sums, coherence)
        return Sources(fit.decoder, shared, fit.delay, None)

    total, waves, coherence = None, [], np.zeros(len(plain.search.delays))
    for rows in subjects:
        power = setup.power(select_trials(X, rows))
        weights = usual_power_weights(power, np.median(power, axis=0))
        members[rows] *= weights[:, np.newaxis]
        sums = sums_of(rows)
        fit = plain.fit(sums)
        share = min(1.0, sums.counts.sum() / np.isfinite(setup.hertz).sum())
        waves.append(np.sqrt(share) * fit.waves)
        coherence += share * fit.coherence
        total = sums if total is None else total.plus(sums)
    assert total is not None

    scores, probes = [], []
    held_out = _spread(np.arange(len(subjects)), _MAX_HELD_OUT)
    for fold in np.array_split(held_out, min(len(held_out), _N_FOLDS)):
        rest = total
        for index in fold:
            rest = rest.plus(sums_of(subjects[index]), -1.0)
        decoder = pooled(
            rest, [each for index, each in enumerate(waves) if index not in fold]
        ).decoder
        probes.append(np.concatenate([_spread(subjects[index], _N_PROBES) for index in fold]))
        scores.append(setup.trial_scores(select_trials(X, probes[-1]), None, decoder))
    joined = np.concatenate(scores)
    moments = score_moments(joined, members[np.concatenate(probes)], setup.hertz)
    calibration = calibrate(moments, first_calibration(joined, setup.hertz))
    return pooled(total, waves)._replace(calibration=calibration)


def lag_evidence(
    setup: Setup, sources: Sources, X: Array, codes: Array | None, weights: Array
) -> Array:
    """The log-likelihood of each lag of a subject's response behind the sources' (eq. 21)."""
    decoder, n_times = sources.decoder, X.shape[-1]
    reach = min(int(_MAX_LAG * setup.sfreq), n_times // 2)
    lags, size = np.arange(-reach, reach + 1), fft.next_fast_len(n_times + reach, real=True)
    templates = fft.rfft(decoder.templates, size).conj() * decoder.gains.reshape(-1, 1, 1, 1)
    probes = _spread(np.arange(len(X)), _N_PROBES)
    X = select_trials(X, probes)

    scores = np.repeat(setup.trial_scores(X, None, decoder)[np.newaxis], len(lags), axis=0)
    mixture = fuse(sources.calibration or first_calibration(scores[0], setup.hertz))
    for rows in setup.parts(X):
        components = decoder.filters[:, np.newaxis] @ setup.filter(X[rows])
        spectra = fft.rfft(unit_length(join(components)).reshape(components.shape), size)
        by_lag = fft.irfft(np.einsum("bnrf,bkrf->nkf", spectra, templates), size)[..., lags]
        scores[:, rows, :, SOURCE] = np.moveaxis(by_lag / np.sqrt(1 - np.abs(lags) / n_times), 2, 0)
    ratios = log_ratios(scores, mixture, setup.hertz)
    if codes is None:
        # As likely as not, a trial without a label has no response.
        evidence = np.logaddexp(0, flicker_log_ratio(ratios, setup.hertz))
        # Some class fits it at some lag by chance, so no one trial may decide.
        gain = evidence - evidence[[reach]]
        return np.minimum(gain, _LAG_COST / 3) @ weights[probes]
    return ratios[:, np.arange(len(probes)), codes[probes]] @ weights[probes]


def best_lag(evidence: Array, sfreq: float) -> int:
    """The most probable lag in samples. Zero needs the least evidence."""
    lags = np.arange(len(evidence)) - len(evidence) // 2
    cost = np.minimum(0.5 * (lags / sfreq / _USUAL_LAG) ** 2, _LAG_COST)
    return int(lags[np.argmax(evidence - cost)])


def delay_sources(setup: Setup, sources: Sources, lag: int) -> Sources:
    """The model of sources who respond ``lag`` samples later."""
    if lag == 0:
        return sources
    templates, waves = (
        delayed(rows, lag, setup.hertz, setup.n_harmonics, setup.sfreq)
        for rows in (sources.decoder.templates, sources.waves)
    )
    templates = unit_length(join(templates)).reshape(templates.shape)
    decoder = sources.decoder._replace(templates=templates)
    return Sources(decoder, waves, sources.delay + lag / setup.sfreq, sources.calibration)


def relabel_by_waves(setup: Setup, sources: Sources, X: Array, labels: Array) -> Array:
    """Improve guessed labels by fitting only spatial filters to the sources' waveforms (eq. 25).

    The sources' filters may not suit a new subject at all, and so few parameters can be learned
    from labels that are mostly wrong. Of many trials, only some are relabelled.
    """
    waves, flickers = sources.waves[:, :, -_N_FIRST_WAVES:], np.isfinite(setup.hertz)
    affordable = _MAX_FIRST_VALUES // (waves[..., 0].size * X.shape[1])
    probes = _spread(np.arange(len(X)), min(_N_PROBES, max(MIN_UNLABELLED_TRIALS, affordable)))
    if len(probes) < MIN_UNLABELLED_TRIALS or flickers.sum() < 2 or not waves.any():
        return labels
    X, parts = select_trials(X, probes), []
    covariance = np.zeros((len(waves), X.shape[1], X.shape[1]))
    for rows in setup.parts(X):
        banded = setup.filter(X[rows])
        covariance += gram(banded).sum(axis=1)
        parts.append(cross_products(banded, waves[:, flickers]))
    white = whitener(shrink(covariance, setup.shrinkage))
    products = white.mT[:, np.newaxis, np.newaxis] @ np.concatenate(parts, axis=1)
    products = divide(products, np.sqrt(np.mean(products**2, axis=(1, 2, 3, 4), keepdims=True)))
    products = np.moveaxis(products, 0, 2).reshape(len(probes), flickers.sum(), -1)

    guess = start = divide(labels[probes][:, flickers], labels[probes].sum(axis=1, keepdims=True))
    for _ in range(_N_FIRST_STEPS):
        votes = np.einsum("nk,nkf->nf", guess - guess.mean(axis=1, keepdims=True), products)
        z = np.einsum("nf,nkf->nk", votes.sum(axis=0) - votes, products)
        z = divide(z - z.mean(axis=1, keepdims=True), z.std())
        strength = max(0.0, np.mean(np.sum(guess * z, axis=1)))
        guess = softmax(strength * z + _FIRST_PRIOR * np.log(start + 1e-12), axis=1)
    improved = np.zeros_like(labels)
    improved[np.ix_(probes, flickers)] = guess
    return improved


def _spread(values: Array, most: int) -> Array:
    """At most so many values, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most), dtype=int)]
