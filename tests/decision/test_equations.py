"""A Speller against the steps of its page, written out slowly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, stats
from scipy.special import log_softmax, softmax

from skeeg.decision import Speller
from skeeg.decision._evidence import evidence_terms, score_moments, update_moments
from skeeg.decision._flashes import Flashes, is_learnable
from skeeg.decision._labelling import (
    contradicts,
    in_noise_units,
    joint_evidence,
    response_evidence,
    score_evidence,
    whiten_flashes,
)
from skeeg.decision._training import label
from tests.decision.simulated import SYMBOLS, WAVE, Matched, spelling

DATA = spelling(6, 2, echo=0.5, design="groups")
SCORES = np.tensordot(DATA.X, WAVE, 2).reshape(6, 16)
CODES = np.searchsorted(SYMBOLS, DATA.y)


def responses(lit):
    sizes, last = np.zeros(lit.shape), {}
    for t, k in np.argwhere(lit):
        sizes[t, k], last[k] = 1 - np.exp(-(t - last[k]) / 2) if k in last else 1, t
    return sizes


def terms_written_out():
    """Steps 2 and 3, as (n_selections, n_flashes, n_symbols, n_weights)."""
    r = np.array([responses(row.lit) for row in DATA.letters])
    attended = r[np.arange(6), :, CODES]
    gain, baseline = np.polyfit(attended.ravel(), SCORES.ravel(), 1)
    deviation = np.std(SCORES - gain * attended)
    z, d, terms = (SCORES - baseline) / deviation, gain / deviation, np.zeros((*r.shape, 9))
    for i, t, k in np.ndindex(r.shape):
        m = d * r[i, :, k]
        none, partial, full = stats.norm.logpdf(z[i, t], [0, m[t], d * (m[t] > 0)])
        terms[i, t, k, :3] = partial - none, full - partial, m[t] ** 2 / 2
        for j in range(1, min(t, 2) + 1):
            u = t - j
            terms[i, t, k, 3 * j : 3 * j + 3] = m[t] * z[i, u], m[u] * z[i, t], m[t] * m[u]
    return terms


def test_the_sum_and_its_weights():
    terms = terms_written_out()
    parts = np.stack([p.sum(axis=1) for n in (1, 2, 4, 8) for p in np.split(terms, n, axis=1)])

    def loss(w):
        fit = log_softmax(parts @ w, axis=-1)[:, np.arange(6), CODES].sum() / 4
        steps = np.r_[np.log(w[0] / 0.85), w[1:] / w[0]] / [0.3, 0.5, 0.3, *[0.1, 0.1, 0.2] * 2]
        return steps @ steps / 2 - fit

    best = optimize.minimize(loss, np.eye(9)[0], bounds=[(0.1, 3)] + [(-3, 3)] * 8).x
    speller = Speller(Matched()).fit(DATA.letters, DATA.y)
    assert_allclose(speller._evidence_weights_, best, atol=1e-3)
    expected = softmax(terms.sum(axis=1) @ speller._evidence_weights_, axis=1)
    assert_allclose(speller.predict_proba(DATA.letters), expected)


def test_a_speller_of_several_subjects_weighs_their_pooled_scores():
    """The scores of ``Matched`` do not depend on its fit, so only the calibration could differ."""
    together = Speller(Matched()).fit(DATA.letters, DATA.y)
    pooled = Speller(Matched()).fit(DATA.letters, DATA.y, np.arange(6) // 2)
    assert_allclose(pooled.predict_proba(DATA.letters), together.predict_proba(DATA.letters))


def test_a_label_has_prior_odds_of_twenty():
    leads = np.log(20 * 4) + np.array([-0.01, 0.01])
    assert contradicts(np.outer(leads, [0, 1, 0, 0]), np.zeros(2, int)).tolist() == [False, True]


def test_score_evidence_is_the_integral_over_a_positive_effect():
    row = spelling(1, 40, 0.4).letters[0]
    scores = np.tensordot(row.flashes, WAVE, 2)
    for r, value in zip(responses(row.lit).T, score_evidence(3 * scores + 5, row.lit), strict=True):
        x, s = r - r.mean(), (scores - scores.mean()) / scores.std()
        ratio = integrate.quad(
            lambda d, x=x, s=s: np.exp(d * x @ s - d**2 * x @ x / 2) * stats.halfnorm.pdf(d), 0, 3
        )[0]
        assert value == pytest.approx(np.log(ratio), abs=0.1, rel=0.03)


def test_score_evidence_of_a_short_selection_is_that_of_a_g_prior():
    lit = DATA.letters[0].lit
    x = responses(lit) - responses(lit).mean(axis=0)
    scores, g = SCORES[0] - SCORES[0].mean(), np.sum(x**2, axis=0)
    r = np.array([stats.pearsonr(column, scores)[0] for column in x.T])
    two_sided = (1 + g) ** 7 / (1 + g * (1 - r**2)) ** 7.5  # Zellner's, for 16 flashes
    positive = 2 * stats.norm.cdf(r * np.sqrt(15 * g / (1 + g)))
    assert_allclose(score_evidence(scores, lit), np.log(two_sided * positive))


def test_response_evidence_is_a_ratio_of_the_densities_of_all_flashes():
    rng = np.random.default_rng(0)
    X, contrasts, mean = rng.normal(size=(9, 4)), rng.normal(size=(9, 3)), rng.normal(size=4)
    expected = [
        stats.multivariate_normal(cov=np.eye(9) + 0.3 * np.outer(c, c))
        .logpdf((X - np.outer(c, mean)).T)
        .sum()
        - stats.norm.logpdf(X).sum()
        for c in contrasts.T
    ]
    sizes = np.square(contrasts).sum(axis=0)
    assert_allclose(response_evidence(contrasts.T @ X, sizes, mean, 0.3, 4), expected)


def test_each_selection_is_judged_by_the_response_in_the_others():
    data = spelling(3, 24, 5.0)
    white, n_values = in_noise_units(whiten_flashes(data.X))
    X, r = white.reshape(3, 192, -1), np.array([responses(row.lit) for row in data.letters])
    r -= r.mean(axis=1, keepdims=True)
    others = np.concatenate([r[i][:, data.y[i] == SYMBOLS][:, 0] for i in (0, 1)])
    precision = n_values / 3 + others @ others
    mean, variance = others @ white[:384] / precision, 1 / precision + 0.2 * 3 / n_values
    expected = response_evidence(r[2].T @ X[2], np.sum(r[2] ** 2, axis=0), mean, variance, n_values)

    lit, from_scores = [row.lit for row in data.letters], np.tile(np.linspace(0, 1, 16), (3, 1))
    assert_allclose(joint_evidence(data.X, lit)[2], expected, atol=1e-3)
    both = joint_evidence(data.X, lit, from_scores)
    saturation = 1 + np.sum(r[2] ** 2) / 16 / 40
    assert_allclose(both[2], (from_scores[2] + expected / 2) / saturation, atol=0.01)


@pytest.mark.parametrize("n_flashes", [30, 400])
def test_noise_units_are_those_of_white_noise(n_flashes):
    noise = np.random.default_rng(0).normal(size=(n_flashes, 60))
    white, n_values = in_noise_units(7 * np.pad(noise, ((0, 0), (0, 20))))
    assert n_values == pytest.approx(60, rel=0.15)
    assert_allclose(white[:, :60], noise, rtol=0.1)


def test_flashes_are_whitened_over_channels_then_times_then_both():
    """Compared by the products of flashes, which no rotation of the values changes."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(41, 3, 20)).cumsum(axis=2) + 5 * rng.normal(size=(3, 20))
    X[7] *= 10
    waves = X @ np.cos(np.pi * np.outer(np.arange(20) + 0.5, np.arange(1, 12)) / 20)
    waves -= np.median(waves, axis=0)
    power = np.sum(waves**2, axis=2)
    for wave, relative in zip(waves, power / np.median(power, axis=0), strict=True):
        wave /= np.sqrt(max(relative.mean() / 2, 1))
    waves -= waves.mean(axis=0)
    for shrinkage in (0.001, 0, 0):
        C = sum(wave @ wave.T for wave in waves)
        C += shrinkage * (np.diag(C.diagonal()) - C)
        waves = (linalg.inv(linalg.sqrtm(C)) @ waves).mT
    flat = waves.reshape(41, -1)
    C = flat.T @ flat + np.sum(flat**2) / 41 * np.eye(33)
    white = whiten_flashes(X)
    assert_allclose(white @ white.T, flat @ linalg.solve(C, flat.T), atol=1e-8)


@pytest.mark.parametrize(("n_flashes", "kept"), [(100, 1), (2000, 0.25)])
def test_the_moments_remember_500_flashes(n_flashes, kept):
    moments = np.full((3, 3), n_flashes)
    assert_allclose(update_moments(moments, np.eye(3)), kept * moments + np.eye(3))


def test_a_classifier_whose_scores_never_varied_gives_no_evidence():
    lit = DATA.letters[0].lit
    moments = score_moments(np.zeros(16), lit, np.eye(16)[0])
    assert not evidence_terms(SCORES[0], lit, moments).any()


def test_learning_needs_two_flashes_of_each_kind():
    assert [is_learnable(np.eye(2)[kinds]) for kinds in ([0, 0, 0, 1], [0, 0, 1, 1])] == [0, 1]


def test_only_the_chosen_selections_have_shares():
    lit, chosen = [row.lit for row in DATA.letters], np.arange(6) < 2
    shares = label(Flashes(DATA.X, None, lit, {}), CODES, None).shares(chosen)
    assert_allclose(shares.sum(axis=1), np.repeat(chosen, 16))
