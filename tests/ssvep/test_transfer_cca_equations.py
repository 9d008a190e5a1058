"""TransferCCA's templates, scores and probabilities against docs/transfer-cca.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

from skeeg.datasets import make_ssvep
from skeeg.ssvep._evidence import Calibration, calibrate, first_calibration, fuse, score_moments
from skeeg.ssvep._templates import _novelty
from skeeg.ssvep._transfer_state import unpack
from skeeg.ssvep._waveforms import PhaseSearch, delayed, shared_waves
from tests.ssvep import literal
from tests.ssvep.literal_transfer_cca import (
    N_TIMES,
    SFREQ,
    H,
    K,
    banded,
    calibration_of,
    fast_scores,
    locking,
    omega,
    simulate,
    slow_band,
    slow_ratios,
    slow_scores,
)


@pytest.fixture
def data():
    return simulate()


def test_the_scores_are_those_of_the_equations(data):
    model = data.mine
    assert abs(model.delay_) > 0.02  # else its sign would not be tested
    waves = model.source_trust_ * model.waveforms_[:, 4 * H :].swapaxes(1, 2)
    bands = [slow_band(data, data.X[40:52], data.y[40:52], b, model.delay_, waves) for b in (0, 1)]
    assert_allclose(np.abs(model.filters_), [np.abs(b[2] * b[1]) for b in bands], atol=1e-8)
    expected = [slow_scores(data, bands, x) for x in data.X[52:55]]
    assert_allclose(fast_scores(model, data.X[52:55])[..., [0, 2, 3, 4]], expected, atol=1e-6)


def test_the_probabilities_are_those_of_the_equations(data):
    X = data.X[30:]
    expected = slow_ratios(calibration_of(data.mine), fast_scores(data.mine, X), novelty=True)
    assert_allclose(data.mine.decision_function(X), np.log(expected), atol=1e-3)


def test_an_unseen_class_gets_a_bonus(data, monkeypatch):
    """Eq. 15."""
    one_shot = data.X[45:50], data.y[45:50]
    with_bonus = calibration_of(data.make().fit(*one_shot)).separation
    monkeypatch.setattr("skeeg.ssvep._subject._UNSEEN_CLASS_BONUS", 0)
    without = calibration_of(data.make().fit(*one_shot)).separation
    assert_allclose(with_bonus - without, [0.7 * 5 / 5.5, 0, 0, 0, 0], atol=1e-9)


@pytest.mark.parametrize("trust", [0, 1])
def test_trusted_sources_take_the_bonus_out_of_the_strength(data, trust, monkeypatch):
    """Eq. 17, and the share of eq. 19 that goes to templates that were never tested."""
    monkeypatch.setattr("skeeg.ssvep._estimation._TRUSTED_SHARE", 1e-9 if trust else 1e9)
    model, X = data.source.adapt(data.X[45:50], data.y[45:50]), data.X[50:]
    scores, options = fast_scores(model, X), {"novelty": True, "unverified": True}
    expected = slow_ratios(calibration_of(model), scores, bonus=0.7 * trust, **options)
    assert_allclose(model.decision_function(X), np.log(expected), atol=1e-3)


def test_a_self_labelled_model_is_less_sure(data):
    """Eq. 19."""
    model, X = data.make().fit(data.X[45:]), data.X[:10]
    calibration = calibration_of(model)
    d = omega(calibration) @ calibration.separation
    expected = np.log(slow_ratios(calibration, fast_scores(model, X), novelty=False))
    assert_allclose(model.decision_function(X), d**2 / (d**2 + 16) * expected, atol=1e-3)


def test_the_phase_locking_is_that_of_its_equation(data):
    """Eq. 20, on a recording with enough jitter to be neither locked nor free."""
    shape = {"n_classes": K, "n_channels": 5, "duration": 0.6, "sfreq": SFREQ}
    loose = make_ssvep(1, snr=2, trigger_jitter=0.02, random_state=0, **shape)
    model = data.make().fit(loose.X, loose.y)
    assert 0.05 < model.phase_locking_ < 0.95
    assert model.phase_locking_ == pytest.approx(locking(calibration_of(model)), abs=1e-4)


def test_a_shortened_model_averages_the_start_of_two_fits(data):
    """Eq. 26."""
    (X, y), probes, expected = (data.X[40:52], data.y[40:52]), data.X[52:, :, :70], 0
    nearest, longer = (data.make().fit(X[..., :n_times], y) for n_times in (90, N_TIMES))
    setup = data.make().fit(X[..., :70], y)._setup()
    for model in (nearest, longer):
        start = literal.centered(model.templates_[..., :70])
        start /= np.sqrt((start**2).sum(axis=(2, 3), keepdims=True))
        decoder = unpack("decoder", model._decoders_[0])._replace(templates=start)
        scores, share = setup.trial_scores(probes, decoder, None), 70 / model.trial_shape_[-1]
        expected += np.log(slow_ratios(calibration_of(model), scores, novelty=True, share=share))
    found = nearest._shortened(70, longer).decision_function(probes)
    assert_allclose(found, expected / 2, atol=1e-3)


def test_the_calibration_is_that_of_trials_held_out(data):
    """Eq. 15 and 16, for the scores that a model of one subject has."""
    X, y = data.X[45:55], data.y[45:55]
    scores, no_waves = [], np.zeros((2, K, 0, N_TIMES))
    for i in range(len(X)):
        rest = np.delete(X, i, axis=0), np.delete(y, i)
        delay = data.make().fit(*rest).delay_
        scores.append(
            slow_scores(data, [slow_band(data, *rest, b, delay, no_waves) for b in (0, 1)], X[i])
        )
    scores, wrong = np.array(scores)[..., :2], y[:, None] != np.arange(K)
    mean = scores[wrong].mean(axis=0)
    baseline = ((scores * wrong[..., None]).sum(axis=0) + 10 * mean) / (
        wrong.sum(axis=0)[:, None] + 10
    )
    baseline[:, 0] = mean[0]
    off = scores - baseline
    covariance = (off[wrong].T @ off[wrong] + 4 * np.diag([1, 0.2 * mean[1]]) ** 2) / (
        wrong.sum() + 4
    )
    found = unpack("subject", data.make().fit(X, y)._subject_).calibration
    assert_allclose(found.baseline[:, [0, 2]], baseline, atol=1e-6)
    assert_allclose(found.covariance[np.ix_([0, 2], [0, 2])], covariance, atol=1e-6)
    assert_allclose(found.separation[[0, 2]], off[~wrong].sum(axis=0) / 10.5, atol=1e-6)


def test_held_out_sources_are_not_in_the_fit_that_judges_them(data):
    """With labels that mean nothing, a fit that had seen the trials would still tell them apart."""
    noise = np.random.default_rng(0).normal(size=(20, 5, N_TIMES))
    model = data.make().fit(noise, np.arange(20) % K, np.arange(20) // 10)
    _, covariance, separation = unpack("sources", model._sources_).calibration
    assert separation[1] / np.sqrt(covariance[1, 1]) < 0.8


def test_the_coherence_is_that_of_its_equation(data):
    """Eq. 5."""
    products = np.random.default_rng(0).normal(size=(2, K, 3, 4))
    search, expected = PhaseSearch(data.hertz, data.early, 0.0), 0
    phases = data.early - 2 * np.pi * data.hertz * search.delays[520]
    for h in (1, 2):
        a = products[h - 1, ..., 2 * h - 2] + 1j * products[h - 1, ..., 2 * h - 1]
        N = sum(np.outer(each, each.conj()) for each in a)
        v = np.exp(-1j * h * phases) @ a
        expected += v.conj() @ linalg.solve(N + np.trace(N) / 3 * np.eye(3), v)
    assert search.coherence(products)[520] == pytest.approx(expected.real)


def test_the_sources_waveforms_are_those_of_their_equation():
    """Eq. 11, compared as a prior covariance, which has no arbitrary signs."""
    waves = np.random.default_rng(0).normal(size=(3, 1, 2, K, 20))
    flat = np.concatenate([waves, signal.hilbert(waves).imag]).reshape(12, -1)
    _, values, vectors = linalg.svd(flat, full_matrices=False)
    power = np.maximum(values**2 - np.median(values**2), 0)
    found = shared_waves(list(waves))[0].swapaxes(0, 1).reshape(6, -1)
    assert_allclose(found.T @ found, vectors.T * power @ vectors / power.sum(), atol=1e-10)


def test_sources_count_alike_in_any_unit(data):
    gains = np.where(data.subjects[:40] == 1, 30.0, 1.0)[:, None, None]
    model = data.make().fit(data.X[:40] * gains, data.y[:40], data.subjects[:40])
    assert_allclose(model.predict_proba(data.X), data.source.predict_proba(data.X), atol=1e-6)


def test_rest_is_a_wrong_class_for_every_flicker_and_has_no_moments():
    """Eq. 15."""
    moments = score_moments(np.ones((3, 3, 5)), np.eye(3), np.array([8, 9, np.nan]))
    assert_allclose(moments[..., -1, -1], [[2, 2, 0], [1, 1, 0]])


def test_the_usual_power_follows_a_subject_slowly(data):
    X, y = data.X[42:52], data.y[42:52]
    model = data.make().fit(X, y)
    before = model._subject_["usual_power"]
    after = model.partial_fit(1.5 * X, y)._subject_["usual_power"]
    assert_allclose(after, before * 2.25 ** (10 / 30))


def test_normalized_sums_are_those_of_trials_of_unit_power(data):
    setup, X, members = data.mine._setup(), data.X[:5], np.eye(K)
    power = np.mean([np.sum(banded(data, x, 0) ** 2) for x in X])
    expected = setup.sums(X / np.sqrt(power), members)
    for found, wanted in zip(setup.sums(X, members).normalized(), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-8)


def test_a_delay_moves_a_transient_later():
    pulse = np.eye(N_TIMES)[50].reshape(1, 1, -1)
    assert delayed(pulse, 7, np.array([10.0]), H, SFREQ).argmax() == 57


def test_an_advance_leaves_no_transient_beyond_the_window():
    pulse = np.eye(N_TIMES)[-1].reshape(1, 1, -1)
    assert np.flatnonzero(delayed(pulse, -7, np.array([10.0]), H, SFREQ) > 0.5).tolist() == [112]


def test_the_first_guess_at_the_calibration():
    """The prior of eq. 16, from the median of FBCCA's scores and the scatter below it."""
    scores = np.ones((1, 5, 5))
    scores[0, :, 3] = [0.2, 0.4, 0.5, 0.6, 0.9]
    baseline, covariance, separation = first_calibration(scores, np.arange(8.0, 13))
    variance = (0.3**2 + 0.1**2 + 4 * (0.12 * 0.5) ** 2) / 6
    assert_allclose([baseline[0, 3], covariance[3, 3]], [0.5, variance])
    assert_allclose(covariance.diagonal()[[0, 1, 4]], [1, 1, 0.01])
    assert_allclose(separation, [0, 2, 0, 2 * np.sqrt(variance), 0])


def test_the_prior_separation_counts_as_a_few_trials():
    """Eq. 16, after two trials in which no score rose."""
    moments = score_moments(np.zeros((2, 2, 5)), np.eye(2), np.array([8.0, 9.0]))
    found = calibrate(moments, Calibration(np.zeros((2, 5)), np.eye(5), np.ones(5)))
    worth = np.array([0.5, 2, 0.5, 1, 1])
    assert_allclose(found.separation, worth / (worth + 2))


@pytest.mark.parametrize(("bonus", "strength"), [(0.2, 0.3), (0.7, 0)])
def test_a_weak_strength_stays_weak_but_never_negative(bonus, strength):
    calibration = Calibration(np.zeros((2, 5)), np.eye(5), 0.5 * np.eye(5)[0])
    assert fuse(calibration, overstated=bonus).means[0] == pytest.approx(strength)


def test_one_repeated_class_is_enough_to_test_the_templates(data):
    assert_allclose(data.make().fit(data.X[45:51], data.y[45:51])._mixture_["shares"], [1, 0, 0])


def test_round_phases_are_taken_for_multiples_of_pi():
    search = PhaseSearch(np.array([8.0, 9.0]), np.array([0, 1.5]), 0.0)
    assert_allclose(search.phases[search.best(np.zeros(len(search.delays)))], [0, 1.5 * np.pi])


@pytest.mark.parametrize(("largest", "n_units"), [(0, 1), (1, 3), (2, 2), (2.5, 1), (90, 2)])
def test_only_units_in_which_the_phases_fit_a_cycle_are_tried(largest, n_units):
    search = PhaseSearch(np.array([8.0, 9.0]), np.array([0, largest]), 0.0)
    assert np.count_nonzero(search.delays == 0) == n_units


@pytest.mark.parametrize(("delay", "cost"), [(0.15, 0.5 + 0.0075), (-4, 3 + 0.2)])
def test_a_delay_needs_more_coherence_than_it_costs(delay, cost):
    """Eq. 5."""
    search = PhaseSearch(np.array([8.0, 9.0]), np.zeros(2), 0.0)
    found = [search.best((cost + more) * (search.delays == delay)) for more in (-0.001, 0.001)]
    assert search.delays[found].tolist() == [0, delay]


def test_the_trust_in_sources_is_the_square_of_their_share(data, monkeypatch):
    """Eq. 6."""
    trusts = []
    for needed in (2, 4):
        monkeypatch.setattr("skeeg.ssvep._estimation._TRUSTED_SHARE", needed)
        trusts.append(data.source.adapt(data.X[45:50], data.y[45:50]).source_trust_)
    assert trusts[0] / trusts[1] == pytest.approx(4)


def test_the_prior_baseline_counts_as_one_trial():
    """Eq. 16, after two trials that give each of three classes a score of zero."""
    moments = score_moments(np.zeros((2, 3, 5)), np.eye(3)[:2], np.arange(8.0, 11))
    found = calibrate(moments, Calibration(np.ones((3, 5)), np.eye(5), np.ones(5)))
    assert_allclose(found.baseline[:, :2], [[0, 3 / (3 + 4)]] * 3)


def test_the_novelty_of_three_channels_compares_the_two_largest_eigenvalues():
    """Eq. 14."""
    expected = np.log(-np.log(0.8 + 0.2 * np.array([0.5, 1.5])).sum())
    assert_allclose(_novelty(np.diag([0.0, 1, 3]).reshape(1, 1, 3, 3)), [expected])


def test_an_artefact_moves_the_usual_power_by_a_limited_step(data):
    model = data.make().fit(data.X[42:52], data.y[42:52])
    before = model._subject_["usual_power"]
    after = model.partial_fit(10 * data.X[52:53], data.y[52:53])._subject_["usual_power"]
    assert_allclose(after, before * 4 ** (1 / 21))
