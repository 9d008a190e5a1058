"""Turn TransferCCA's scores into likelihood ratios. Equations are in docs/transfer-cca.md.

Scores are (n_trials, n_classes, N_SCORES), and memberships (n_trials, n_classes).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logsumexp

from skeeg._base.linalg import divide
from skeeg._base.typing import Array

# Templates of the subject and of the sources; power at the harmonics through the subject's filters
# and through FBCCA's; and how unusual the trial's covariance is.
LOCKED, SOURCE, FREE, FBCCA, NOVELTY = range(N_SCORES := 5)

_BASELINE_TRIALS, _COVARIANCE_SCORES = 10.0, 4.0
_SEPARATION_TRIALS = np.array([0.5, 2.0, 0.5, 1.0, 1.0])
_FIRST_SEPARATION = 2.0
_FREE_WEIGHT = 0.6
_STRENGTH_SPREAD = 1 / 3
# The mean and variance of a standardized score whose strength is unknown.
_VAGUE = (2.0, 4.0)
_FALLBACK, _NOVEL_FALLBACK, _NOVEL_DEVIATIONS = 0.02, 0.7, 2.5
_UNVERIFIED, _GUESSED_STRENGTH = 0.1, 4.0
_MIN_STRENGTH, _MAX_SCATTER = 2.0, 1.2


class Calibration(NamedTuple):
    """How the scores are distributed (eq. 16)."""

    baseline: Array  # (n_classes, N_SCORES), the mean for a class that is not attended
    covariance: Array  # (N_SCORES, N_SCORES), around that
    separation: Array  # (N_SCORES,), the rise for the class that is attended


class Mixture(NamedTuple):
    """Explanations of a trial, each with one standardized score (eq. 17). The last is FBCCA."""

    weights: Array  # (n_explanations, N_SCORES)
    offsets: Array  # (n_classes, n_explanations)
    means: Array  # (n_explanations,), for the class that is attended
    variances: Array  # (n_explanations,), beyond one
    shares: Array  # (n_explanations,)
    novelty: Array  # the mean and deviation of that score


def score_moments(scores: Array, members: Array, hertz: Array) -> Array:
    """Sum the products of (scores, 1) for wrong and for right classes (eq. 15).

    The result is (2, n_classes, N_SCORES + 1, N_SCORES + 1).
    """
    flickers = np.isfinite(hertz)
    # A class at the attended frequency is no fair sample of the phase-free scores' baseline.
    differs = (hertz[:, np.newaxis] != hertz) & flickers
    if not differs.any():
        differs = ~np.eye(len(hertz), dtype=bool)
    weights = np.stack([members @ differs, members * flickers]).mT[..., np.newaxis]
    extended = np.concatenate([scores, np.ones_like(scores[..., :1])], axis=-1).swapaxes(0, 1)
    return (weights * extended).mT @ extended


def first_calibration(scores: Array, hertz: Array) -> Calibration:
    """A guess from scores without labels, for when no subject has been held out."""
    baseline = np.zeros(N_SCORES)
    values = scores[:, np.isfinite(hertz), FBCCA]
    baseline[FBCCA] = np.median(values)
    deviations = _usual_deviations(baseline)
    # Scores under the median are seldom those of the attended class.
    below = values[values < baseline[FBCCA]] - baseline[FBCCA]
    scatter = below @ below + _COVARIANCE_SCORES * deviations[FBCCA] ** 2
    deviations[FBCCA] = np.sqrt(scatter / (len(below) + _COVARIANCE_SCORES))
    separation = np.zeros(N_SCORES)
    separation[FBCCA] = _FIRST_SEPARATION * deviations[FBCCA]
    separation[SOURCE] = _FIRST_SEPARATION * scores[..., SOURCE].any()
    return Calibration(np.tile(baseline, (len(hertz), 1)), np.diag(deviations**2), separation)


def calibrate(moments: Array, prior: Calibration) -> Calibration:
    """Estimate the scores' distribution from their moments (eq. 16)."""
    counts, totals = moments[..., -1, -1:], moments[..., -1, :-1]
    n_wrong, n_right = counts.sum(axis=(1, 2))
    if not n_wrong > 0:
        return prior
    # The prior counts as one trial, for the scores that it knows.
    n_prior = np.isin(range(N_SCORES), [SOURCE, FBCCA]) * np.count_nonzero(counts[0])
    prior_mean = np.average(prior.baseline, axis=0, weights=counts[0, :, 0])
    mean = (totals[0].sum(axis=0) + n_prior * prior_mean) / (n_wrong + n_prior)
    expected = mean + prior.baseline - prior_mean
    baseline = (totals[0] + _BASELINE_TRIALS * expected) / (counts[0] + _BASELINE_TRIALS)
    # Only phase-free scores favour some classes, as the background's power varies with frequency.
    common = [LOCKED, SOURCE, NOVELTY]
    baseline[:, common] = mean[common]

    mixed = totals[0].T @ baseline
    scatter = moments[0, :, :-1, :-1].sum(axis=0) - mixed - mixed.T
    scatter += (counts[0] * baseline).T @ baseline
    usual = np.diag(_usual_deviations(mean) ** 2)
    known = np.ix_([SOURCE, FBCCA], [SOURCE, FBCCA])
    usual[known] = prior.covariance[known]
    covariance = (scatter + _COVARIANCE_SCORES * usual) / (n_wrong + _COVARIANCE_SCORES)
    rise = np.sum(totals[1] - counts[1] * baseline, axis=0) + _SEPARATION_TRIALS * prior.separation
    return Calibration(baseline, covariance, rise / (n_right + _SEPARATION_TRIALS))


def phase_locking(calibration: Calibration) -> float:
    """How far phase-locked scores separate the classes, against phase-free ones (eq. 20)."""
    locked, free = (
        _discriminant(calibration, kind) @ calibration.separation
        for kind in ([LOCKED, SOURCE], [FREE, FBCCA])
    )
    return float(min(1.0, locked / max(free, 1.0)))


def fuse(
    calibration: Calibration,
    *,
    unverified: bool = False,
    use_novelty: bool = False,
    overstated: float = 0.0,
    free_weight: float | None = None,
) -> Mixture:
    """Weigh the scores (eq. 17).

    ``unverified`` templates were never tested on other trials. The rise of the phase-locked score
    is ``overstated`` by so much, which favours it in the weights but must not add confidence.
    """
    baseline, covariance, separation = calibration
    locked = _discriminant(calibration, [LOCKED, SOURCE])
    free = _discriminant(calibration, [FREE, FBCCA])
    free_weight = _FREE_WEIGHT if free_weight is None else free_weight
    both = (locked @ separation) * locked + free_weight * (free @ separation) * free
    weights = np.stack([both, *np.eye(N_SCORES)[[LOCKED, FBCCA]]])
    weights = divide(
        weights, np.sqrt(np.sum(weights @ covariance * weights, axis=1, keepdims=True))
    )
    strength = max(0.0, weights[0] @ separation - weights[0, LOCKED] * overstated)
    return Mixture(
        weights,
        baseline @ weights.T,
        np.array([strength, max(strength, _VAGUE[0]), _VAGUE[0]]),
        np.array([(_STRENGTH_SPREAD * strength) ** 2, _VAGUE[1], _VAGUE[1]]),
        np.array([1.0, _UNVERIFIED * unverified, 0.0]) / (1 + _UNVERIFIED * unverified),
        np.array(
            [baseline[0, NOVELTY] if use_novelty else np.inf, np.sqrt(covariance[NOVELTY, NOVELTY])]
        ),
    )


def shorten(mixture: Mixture, share: float) -> Mixture:
    """The mixture for a ``share`` of the window: correlations by chance grow as it shrinks."""
    return mixture._replace(
        weights=mixture.weights * np.sqrt(share),
        means=mixture.means * np.sqrt(share),
        variances=mixture.variances * share,
        novelty=mixture.novelty - [np.log(share), 0],
    )


def log_ratios(scores: Array, mixture: Mixture, hertz: Array) -> Array:
    """The log-likelihood ratio of each class against no response (eq. 18 and 19)."""
    weights, offsets, means, variances, shares, (usual, deviation) = mixture
    ratios = _normal_log_ratio(scores @ weights.T - offsets, means, variances)
    novel = expit(2 * ((scores[..., NOVELTY] - usual) / deviation - _NOVEL_DEVIATIONS))
    fallback = _FALLBACK + _NOVEL_FALLBACK * novel
    shares = shares * (1 - fallback[..., np.newaxis])
    shares[..., -1] = fallback
    with np.errstate(divide="ignore"):
        mixed = np.logaddexp.reduce(ratios + np.log(shares), axis=-1)
    return np.where(np.isfinite(hertz), mixed, 0.0)


def self_labelled_factor(mixture: Mixture) -> float:
    """How far to trust log-ratios that were calibrated on the decoder's guesses alone (eq. 19).

    The best of several noise scores looks like a weak response, so a low separation says little.
    """
    strength = mixture.means[0]
    return float(strength**2 / (strength**2 + _GUESSED_STRENGTH**2))


def flicker_log_ratio(ratios: Array, hertz: Array) -> Array:
    """The log-likelihood ratio of some response against none, for each trial."""
    flickers = np.isfinite(hertz)
    return logsumexp(ratios[..., flickers], axis=-1) - np.log(flickers.sum())


def response_evidence(scores: Array, calibration: Calibration, hertz: Array) -> Array:
    """A cautious log-likelihood ratio of some response against none, for each trial (eq. 23)."""
    # Any rhythm raises phase-free scores, so they count only as far as templates fail.
    mixture = fuse(calibration, free_weight=1 - phase_locking(calibration))
    z = scores @ mixture.weights[0] - mixture.offsets[:, 0]
    # Other noise than the calibration's can raise or scatter the scores of all classes at once.
    others = (hertz[:, np.newaxis] != hertz) & np.isfinite(hertz)
    z = z - np.maximum(z @ others.T / (others.sum(axis=1) + 1), 0)
    scatter = np.sqrt(z**2 @ others.T / (others.sum(axis=1) + 1))
    z = z / np.maximum(scatter / _MAX_SCATTER, 1)
    # A response that is allowed to be weak enough would be found in any noise.
    strength = max(mixture.means[0], _MIN_STRENGTH)
    return flicker_log_ratio(
        _normal_log_ratio(z, strength, (_STRENGTH_SPREAD * strength) ** 2), hertz
    )


def _normal_log_ratio(z: Array, mean: Array | float, variance: Array | float) -> Array:
    """The log of N(z; mean, 1 + variance) / N(z; 0, 1), kept from rising as z falls (eq. 18)."""
    z = np.maximum(z, -divide(mean, np.asarray(variance)))
    return (z**2 - (z - mean) ** 2 / (1 + variance) - np.log1p(variance)) / 2


def _usual_deviations(baseline: Array) -> Array:
    """A guess at the deviation of each score. The phase-free ones vary with their mean."""
    return np.maximum([1.0, 1.0, 0.2 * baseline[FREE], 0.12 * baseline[FBCCA], 0.1], 1e-6)


def _discriminant(calibration: Calibration, used: list[int]) -> Array:
    """Fisher's weights for some scores, none negative, scaled to give a variance of one."""
    _, covariance, separation = calibration
    part = covariance[np.ix_(used, used)]
    root = np.linalg.cholesky(part + 1e-6 * np.diag(part.diagonal()))
    weights = np.zeros(N_SCORES)
    weights[used] = nnls(root.T, np.linalg.solve(root, separation[used]))[0]
    return divide(weights, np.sqrt(weights @ covariance @ weights))
