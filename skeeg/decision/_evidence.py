"""From the score of each flash to the log-likelihood of each symbol, in two calibrated steps.

1. A score is a baseline, plus a gain times the flash's expected response, plus Gaussian noise.
   ``moments`` holds what that regression needs: the summed products of 1, response and score.
2. Each flash adds a weighted sum of terms to each symbol. The first is the log-likelihood ratio
   of step 1, and the others correct it, above all for the overlap of neighbouring flashes.

docs/decisions.md has the equations.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, logit

from skeeg._base.linalg import divide
from skeeg._base.typing import Array

# The time constant, in flashes, with which the response recovers after a target.
_RECOVERY = 2.0
_N_NEIGHBOURS = 2
# The weights for independent flashes whose response is always the same.
INDEPENDENT = np.r_[1.0, 1.0, np.zeros(1 + 3 * _N_NEIGHBOURS)]
# The weights before any data. The first is below 1 because errors repeat from round to round:
# symbols beside the attended one evoke a response too.
TYPICAL = np.r_[0.85, np.zeros(2 + 3 * _N_NEIGHBOURS)]
# Their standard deviations: of the first one's logarithm, and of each other as a share of it.
_SCALE_SPREAD = 0.3
_WEIGHT_SPREAD = np.r_[0.5, 0.3, [0.1, 0.1, 0.2] * _N_NEIGHBOURS]
# Stopping acts on partial sums, so the weights are fitted on selections cut into this many parts.
_N_PARTS = (1, 2, 4, 8)
# The most flashes that the moments remember, since the classifier changes as it learns.
_MEMORY = 500.0
# A score further than this many standard deviations outside the two means is an artefact.
_MAX_DEVIATION = 4.0
# The bounds of d', which keep the order of the symbols and the ratios finite.
_MIN_SEPARATION, _MAX_SEPARATION = 0.05, 10.0


def expected_responses(lit: Array) -> Array:
    """The size of each flash's response if each symbol is attended, from 0 to 1, shaped as ``lit``.

    A target that comes soon after another evokes a smaller response.
    """
    times = np.arange(len(lit))[:, np.newaxis]
    latest = np.maximum.accumulate(np.where(lit, times, -np.inf), axis=0)
    previous = np.vstack([np.full(lit.shape[1], -np.inf), latest[:-1]])
    return lit * -np.expm1((previous - times) / _RECOVERY)


def score_moments(scores: Array, lit: Array, probabilities: Array) -> Array:
    """The (3, 3) moments of one selection, in which each symbol has the given weight."""
    columns = np.broadcast_arrays(1.0, expected_responses(lit), scores[:, np.newaxis])
    values = np.stack(columns).reshape(3, -1)
    return values * np.tile(probabilities, len(lit)) @ values.T


def nominal_moments(target_share: float) -> Array:
    """The moments of a few flashes whose scores are true log-odds."""
    means = np.array([[1.0, 1.0], [0.0, 1.0], logit(target_share) + np.array([-1.0, 1.0])])
    return 5 * (means @ means.T + np.diag([0, 0, 4]))


def update_moments(moments: Array, new: Array) -> Array:
    """Add the moments of new flashes, and let the oldest fade."""
    return moments * min(1.0, _MEMORY / moments[0, 0]) + new


def evidence_terms(scores: Array, lit: Array, moments: Array) -> Array:
    """What each flash may add to each symbol, as (n_flashes, n_symbols, n_weights)."""
    z, separation = _standardize(scores, moments)
    z, mean = z[:, np.newaxis], separation * expected_responses(lit)
    terms = np.zeros((*lit.shape, len(TYPICAL)))
    terms[..., 0] = mean * (z - mean / 2)
    terms[..., 1] = lit * separation * (z - separation / 2) - terms[..., 0]
    terms[..., 2] = mean**2 / 2
    for lag in range(1, _N_NEIGHBOURS + 1):
        pairs = [mean[lag:] * z[:-lag], mean[:-lag] * z[lag:], mean[lag:] * mean[:-lag]]
        terms[lag:, :, 3 * lag : 3 * lag + 3] = np.stack(pairs, axis=-1)
    return terms


def count_to_stop(logs: Array, confidence: float | None) -> float:
    """After how many flashes a symbol reaches ``confidence``: NaN if never, and all for None."""
    if confidence is None:
        return len(logs)
    is_sure = (log_softmax(logs, axis=1).max(axis=1) >= np.log(confidence)) & (confidence < 1)
    return is_sure.argmax() + 1 if is_sure.any() else np.nan


def part_sums(terms: Array) -> Array:
    """The summed terms of a selection, and of its halves, quarters and eighths."""
    return np.stack([part.sum(axis=0) for n in _N_PARTS for part in np.array_split(terms, n)])


def fit_weights(parts: Sequence[Array], codes: Sequence[int]) -> Array:
    """The weights under which the ``part_sums`` of selections best predict their symbols."""
    terms = np.concatenate(parts)
    truth = np.eye(terms.shape[1])[np.repeat(codes, sum(_N_PARTS))]

    def weigh(steps: Array) -> Array:
        return TYPICAL[0] * np.exp(_SCALE_SPREAD * steps[0]) * np.r_[1, _WEIGHT_SPREAD * steps[1:]]

    def loss(steps: Array) -> tuple[float, Array]:
        weights = weigh(steps)
        logs = log_softmax(terms @ weights, axis=1)
        # Each flash appears once in every way of cutting, but is one observation.
        value = -np.sum(truth * logs) / len(_N_PARTS)
        slope = np.tensordot(np.exp(logs) - truth, terms, 2) / len(_N_PARTS)
        slope = np.r_[_SCALE_SPREAD * slope @ weights, weights[0] * _WEIGHT_SPREAD * slope[1:]]
        return value + steps @ steps / 2, slope + steps

    bounds = [(-20, 20)] * len(TYPICAL)
    return weigh(minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds, tol=1e-10).x)


def _standardize(scores: Array, moments: Array) -> tuple[Array, float]:
    """The scores in deviations of the noise above the baseline, and the d' of a full response."""
    means = moments[0, 1:] / moments[0, 0]
    (spread, product), (_, total) = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
    gain = float(divide(product, spread))
    deviation = max(np.sqrt(max(total - gain * product, 0.0)), gain / _MAX_SEPARATION)
    if not deviation:
        return np.zeros(len(scores)), 0.0
    separation = max(gain / deviation, _MIN_SEPARATION)
    z = (scores - means[1]) / deviation + separation * means[0]
    return np.clip(z, -_MAX_DEVIATION, separation + _MAX_DEVIATION), separation
