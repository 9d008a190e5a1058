"""A Speller learns from selections without labels."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from skeeg import persistence
from skeeg.decision import Speller, group_flashes
from skeeg.decision._labelling import joint_evidence, score_evidence, symbol_probabilities
from skeeg.erp import HDCA
from skeeg.recipes import make_erp_decoder
from tests.decision.simulated import SYMBOLS, WAVE, Matched, spelling

DATA = spelling(8, 10, 2.0)
NOISE = spelling(40, 10, 0.0, seed=1)


def together(letters):
    return joint_evidence(np.concatenate([r.flashes for r in letters]), [r.lit for r in letters])


def from_means(letters):
    return np.concatenate([together([row]) for row in letters])


def assert_learned(call, data, symbols):
    """The classifier got every flash that follows no target, with its label."""
    is_target = np.char.count(data.shown, np.asarray(symbols)[data.ids]) > 0
    kept = np.r_[True, ~is_target[:-1] | (np.diff(data.ids) > 0)]
    assert_array_equal(call.X, data.X[kept])
    assert_array_equal(call.y, is_target[kept])


def test_selections_that_are_unclear_alone_are_clear_together():
    data = spelling(20, 10, 1.5, seed=4)
    alone, joint = (
        np.mean(SYMBOLS[f(data.letters).argmax(1)] == data.y) for f in (from_means, together)
    )
    assert alone <= 0.7 < 0.9 <= joint


@pytest.mark.parametrize("design", ["lines", "groups", "single"])
def test_mean_differences_find_the_symbol_whatever_the_mixing_and_artefacts(design):
    data, rng = spelling(10, 16, 3.0, design=design), np.random.default_rng(0)
    X = (np.eye(3) + 1) * [[1], [30], [1e3]] @ data.X
    X += 1e4 * rng.normal(size=(len(X), 3, 1))
    X[::29] += 1e5 * WAVE[:, ::-1]
    evidence = from_means(group_flashes(X * 1e-6, data.ids, data.shown))
    assert np.mean(SYMBOLS[evidence.argmax(axis=1)] == data.y) >= 0.9


def test_noise_gives_no_evidence():
    by_score = [score_evidence(np.tensordot(r.flashes, WAVE, 2), r.lit) for r in NOISE.letters]
    for evidence in (np.stack(by_score), from_means(NOISE.letters)):
        attended = symbol_probabilities(evidence).sum(axis=1)
        assert attended.mean() < 0.45
        assert np.mean(attended > 0.8) <= 0.05
    assert_allclose(symbol_probabilities(np.log([[4.0, 2.0]])), [[0.5, 0.25]])


@pytest.mark.parametrize("method", ["fit", "adapt", "partial_fit"])
def test_the_inferred_labels_are_the_true_ones(method):
    source = Speller(Matched()).fit(DATA.letters, DATA.y)
    new = spelling(4, 14, 2.0, seed=2)
    labelled = getattr(copy.deepcopy(source), method)(new.letters, new.y)
    speller = getattr(source, method)(new.letters)
    assert_learned(speller.estimator_.log_[-1], new, new.y)
    assert_allclose(speller._score_moments_, labelled._score_moments_, rtol=0.01, atol=0.5)


@pytest.mark.parametrize("subjects", [None, np.arange(8) // 4])
def test_from_nothing_with_a_classifier_that_must_learn(subjects):
    speller, test = (
        Speller(HDCA()).fit(DATA.letters, subjects=subjects),
        spelling(20, 6, 2.0, seed=3),
    )
    assert_array_equal(speller.predict(DATA.letters), DATA.y)
    assert speller.score(test.letters, test.y) >= 0.95


def test_a_start_is_made_even_from_one_unclear_selection():
    noise = spelling(1, 10, 0.0)
    call = Speller(Matched()).fit(noise.letters).estimator_.log_[0]
    assert_learned(call, noise, SYMBOLS[from_means(noise.letters).argmax(axis=1)])


def test_a_classifier_that_is_wrong_for_the_new_subject_is_overruled():
    new = spelling(3, 12, -3.0)
    source = Speller(Matched()).fit(DATA.letters, DATA.y)
    assert_learned(source.partial_fit(new.letters).estimator_.log_[-1], new, new.y)


def test_one_clear_selection_among_unclear_ones_is_calibrated():
    data = spelling(3, 16, [0.0, 3.0, 0.0], seed=1)
    speller, test = Speller(Matched(gain=0.01), 0.9).fit(data.letters), spelling(10, 8, 3.0, seed=2)
    assert len(speller.estimator_.log_[0].y) <= 128
    assert np.isfinite(speller.stopping_point(test.letters)).all()


def test_noise_teaches_nothing():
    source = Speller(Matched()).fit(DATA.letters, DATA.y)
    with pytest.warns(UserWarning, match="No selection shows a clear response"):
        adapted = source.adapt(NOISE.letters[:3])
    assert_array_equal(adapted.predict_proba(DATA.letters), source.predict_proba(DATA.letters))

    for row in NOISE.letters:
        adapted.partial_fit(row)
    assert len(adapted.estimator_.log_) <= 3
    mixed = source.adapt(np.r_[NOISE.letters[:3], DATA.letters])
    assert_learned(mixed.estimator_.log_[0], DATA, DATA.y)


def test_the_first_selections_are_labelled_again_together_and_then_dropped():
    data, weights = spelling(10, 6, 2.5), np.arange(1.0, 11)
    speller = Speller(Matched())
    for count in range(1, 11):
        speller.partial_fit(data.letters[count - 1], sample_weight=weights[count - 1 : count])
        assert len(speller._early_selections_) == (count if count < 8 else 0)
        if count in (2, 8):
            batch = Speller(Matched()).fit(data.letters[:count], sample_weight=weights[:count])
            assert_array_equal(speller.estimator_.log_[0].y, batch.estimator_.log_[0].y)
            assert_array_equal(speller._score_moments_, batch._score_moments_)
    assert len(speller.estimator_.log_) == 3


def test_a_kept_selection_that_comes_again_counts_once():
    speller = Speller(Matched()).fit(DATA.letters[:2]).partial_fit(DATA.letters[:3])
    once = Speller(Matched()).fit(DATA.letters[:3])
    assert_array_equal(speller.predict_proba(DATA.letters), once.predict_proba(DATA.letters))


def test_labels_or_another_subject_end_the_start():
    start = Speller(Matched()).fit(DATA.letters[:2])
    assert not start.adapt(DATA.letters[2:4])._early_selections_
    assert not start.partial_fit(DATA.letters[2:3], DATA.y[2:3])._early_selections_
    assert not start.fit(DATA.letters[:2], subjects=[1, 2])._early_selections_
    assert not start.fit(DATA.letters[:2], DATA.y[:2])._early_selections_


def test_during_the_start_an_undecided_selection_also_uses_its_mean_responses():
    speller, letters = Speller(Matched(), 0.9).fit(DATA.letters[:2]), spelling(8, 3).letters
    later = copy.copy(speller)
    later._early_selections_ = ()
    stops = ~np.isnan(speller.stopping_point(letters))
    by_score = np.stack([score_evidence(np.tensordot(r.flashes, WAVE, 2), r.lit) for r in letters])
    by_means = np.stack([together([*DATA.letters[:2], row])[-1] for row in letters])
    whole = softmax((by_score + 2 * by_means) / 3, axis=1)
    assert 0 < stops.sum() < 8
    assert_allclose(speller.predict_proba(letters)[stops], later.predict_proba(letters)[stops])
    assert_allclose(speller.predict_proba(letters)[~stops], whole[~stops])
    assert_allclose(speller.set_params(confidence=None).predict_proba(letters), whole)


@pytest.mark.parametrize("n_first", [1, 8])
def test_a_saved_speller_goes_on_learning(n_first, tmp_path):
    speller = Speller(make_erp_decoder(20), 0.9).fit(DATA.letters[:n_first])
    persistence.save(speller, tmp_path / "speller.skops")
    loaded, new = persistence.load(tmp_path / "speller.skops"), spelling(6, 10, 2.0, seed=7)
    before = speller.predict_proba(new.letters)
    after = speller.partial_fit(new.letters[:2]).predict_proba(new.letters)
    assert not np.allclose(after, before)
    assert_array_equal(loaded.partial_fit(new.letters[:2]).predict_proba(new.letters), after)
