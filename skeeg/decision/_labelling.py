"""Infer the attended symbol of selections that have no label.

The evidence here is a log Bayes factor of each symbol against none being attended. It needs no
calibration, and a poor classifier cannot make it certain.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from scipy.special import log_ndtr, softmax

from skeeg._base.linalg import divide, gram, join, shrink, whitener
from skeeg._base.typing import Array
from skeeg.decision._evidence import expected_responses

# An evoked response is slow: this many cosines over the epoch hold nearly all of it.
_N_COSINES = 12
# The squared d' that a full response typically has, if its shape is known.
_TYPICAL_SEPARATION = 3.0
# How much a subject's response varies between selections, as a share of that.
_VARIATION = 0.2
# The selections are labelled in turn, at first softly, so that no early guess leads the others.
_TEMPERATURES = (8, 8, 6, 4, 3, 2, 1.5, 1, 1)
# Symbols beside the attended one evoke a response too, which no number of rounds averages out. So
# evidence counts by half in a selection with about this many full responses.
_SATURATION = 40.0
# The odds, before any evidence, that a label is right. Users do attend to the wrong symbol.
_LABEL_ODDS = 20.0


def score_evidence(scores: Array, lit: Array) -> Array:
    """How far each symbol's flashes score above the others, by a one-sided g-prior."""
    contrasts = _contrasts(lit)
    sizes = np.square(contrasts).sum(axis=0)
    centred = scores - scores.mean()
    correlations = divide(centred @ contrasts, np.sqrt(centred @ centred * sizes))
    explained = correlations**2 * sizes / (1 + sizes)
    freedom = len(scores) - 1
    two_sided = -(freedom * np.log1p(-explained) + np.log1p(sizes)) / 2
    return two_sided + np.log(2) + log_ndtr(np.sign(correlations) * np.sqrt(freedom * explained))


def joint_evidence(X: Array, lit: Sequence[Array], from_scores: Array | None = None) -> Array:
    """The evidence for each symbol in one subject's selections, as (n_selections, n_symbols).

    The attended symbols all evoke about the same response, whose shape is unknown. Each selection
    is judged given the response that the others suggest (mean-field inference). For a single one,
    that is the length of the mean difference, as in Sosulski and Tangermann (2023).
    """
    white, n_values = in_noise_units(whiten_flashes(X))
    contrasts = list(map(_contrasts, lit))
    parts = np.split(white, np.cumsum(list(map(len, lit)))[:-1])
    sums = np.stack([c.T @ part for c, part in zip(contrasts, parts, strict=True)])
    sizes = np.stack([np.square(c).sum(axis=0) for c in contrasts])
    prior_precision = n_values / _TYPICAL_SEPARATION

    evidence = np.zeros(sizes.shape)
    shares, counts = np.zeros((len(lit), white.shape[1])), np.zeros(len(lit))
    for temperature in _TEMPERATURES:
        for row in range(len(lit)):
            precision = prior_precision + counts.sum() - counts[row]
            response = (shares.sum(axis=0) - shares[row]) / precision
            variance = 1 / precision + _VARIATION / prior_precision
            evidence[row] = response_evidence(sums[row], sizes[row], response, variance, n_values)
            if from_scores is not None:  # both see the same response, and the means less exactly
                both = from_scores[row] + evidence[row] / 2
                evidence[row] = both / (1 + sizes[row].mean() / _SATURATION)
            probabilities = softmax(evidence[row] / temperature)
            shares[row], counts[row] = probabilities @ sums[row], probabilities @ sizes[row]
    return evidence


def response_evidence(
    sums: Array, sizes: Array, mean: Array, variance: float, n_values: float
) -> Array:
    """The evidence for a Gaussian response in white noise, given each symbol's contrast sums."""
    fit = variance * np.square(sums).sum(axis=1) + 2 * sums @ mean - sizes * (mean @ mean)
    return (fit / (1 + sizes * variance) - n_values * np.log1p(sizes * variance)) / 2


def whiten_flashes(X: Array) -> Array:
    """One subject's flashes as slow waves, white over channels and time: (n_flashes, n_values)."""
    waves = dct(X - X[..., :1].astype(np.float64), norm="ortho")[..., 1:_N_COSINES]
    waves = waves.reshape(len(X), -1, waves.shape[-1])
    waves -= np.median(waves, axis=0)
    # High-amplitude flashes are scaled down, or one artefact would decide the symbol.
    power = np.square(waves).sum(axis=-1, keepdims=True)
    relative = divide(power, np.median(power, axis=0)).mean(axis=1, keepdims=True)
    waves /= np.sqrt(np.maximum(relative / 2, 1))
    waves -= waves.mean(axis=0)
    waves = whitener(shrink(gram(waves).sum(axis=0), 0.001)).T @ waves
    waves = waves @ whitener(gram(waves.mT).sum(axis=0))
    flat = join(whitener(gram(waves).sum(axis=0)).T @ waves)
    # Blinks, rhythms and the responses to nearby symbols tie channels to times. So the full
    # covariance is used too, and the separable one counts as one flash for each value.
    left, values, _ = np.linalg.svd(flat, full_matrices=False)
    return left * divide(values, np.sqrt(values**2 + values @ values / len(flat)))


def in_noise_units(white: Array) -> tuple[Array, float]:
    """Scale the flashes to match white noise of variance 1, and count its independent values.

    Whitening is never exact. In true white noise, a flash's squared length and the squared product
    of two flashes both average the number of values.
    """
    lengths, n_flashes = np.square(white).sum(axis=1), len(white)
    products = np.square(gram(white.T)).sum() - lengths @ lengths
    if products <= 0:
        return np.zeros(white.shape), 1.0
    scale = lengths.sum() * (n_flashes - 1) / products
    return white * np.sqrt(scale), scale * lengths.mean()


def symbol_probabilities(evidence: Array) -> Array:
    """The probability of each symbol, by rows. What is missing from 1 is that none was attended."""
    logs = np.pad(evidence - np.log(evidence.shape[1]), ((0, 0), (0, 1)))
    return softmax(logs, axis=1)[:, :-1]


def contradicts(evidence: Array, codes: Array) -> Array:
    """Whether another symbol was more probably attended than the labelled one, by rows."""
    lead = evidence.max(axis=1) - evidence[np.arange(len(codes)), codes]
    return lead > np.log(_LABEL_ODDS * evidence.shape[1])


def _contrasts(lit: Array) -> Array:
    """The weights that compare each symbol's flashes with the rest, as (n_flashes, n_symbols)."""
    responses = expected_responses(lit)
    return responses - responses.mean(axis=0)
