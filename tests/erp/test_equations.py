"""TransferLDA equals the equations of docs/transfer-lda.md, written out slowly."""

import copy
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.utils import Bunch

from skeeg._base import memory
from skeeg.erp import TransferLDA
from skeeg.erp._sums import Sums, add_trials, forget
from skeeg.erp._unlabelled import _is_time_locked, resembles_eeg
from tests.erp import literal

GAMMA, N_COMPONENTS, SFREQ = 0.1, 2, 24.0
SHARES = {2: [0.88, 0.12], 3: [0.5, 0.3, 0.2]}


def record(n_classes, n_trials, seed, latency=4.0):
    """Three correlated channels with a drift, an offset, and a response that all classes share."""
    rng, times = np.random.default_rng(seed), np.arange(10)
    y = rng.permutation(
        np.repeat(range(n_classes), np.multiply(SHARES[n_classes], n_trials).round().astype(int))
    )
    waves = np.exp(-0.5 * (times - latency - np.arange(n_classes)[:, None]) ** 2)
    waves[0] *= 0.2
    maps = [[1.0, 0.2, -0.6], [1.6, 0.2, -1.0], [-0.8, 1.3, 0.1]][:n_classes] + rng.normal(
        0, 0.2, (n_classes, 3)
    )
    noise = rng.normal(size=(len(y), 3, 10))
    noise += 0.3 * noise.cumsum(axis=-1) + 0.9 * np.roll(noise, 1, axis=(1, 2))[:, :1]
    signal = 1.5 * maps[y, :, None] * waves[y, None] + np.outer([1, -1, 0.5], np.sin(times))
    return (noise + signal + 7) * rng.lognormal(0, 0.3, (3, 1)), y


@functools.cache
def fitted(n_classes, n_sources=3):
    parts = [record(n_classes, 50 * (1 + seed), seed) for seed in range(n_sources)]
    X, y = map(np.concatenate, zip(*parts, strict=True))
    subjects = np.repeat(range(n_sources), [len(labels) for _, labels in parts])
    model = TransferLDA(n_components=N_COMPONENTS, shrinkage=GAMMA, sfreq=SFREQ)
    sources = literal.sources_of(X, y, subjects, GAMMA)
    return Bunch(
        model=model.fit(X, y, subjects),
        sources=sources,
        independent=literal.cross_subject(X, y, subjects, sources, GAMMA, N_COMPONENTS),
        shares=np.bincount(y) / len(y),
        test=record(n_classes, 20, 99)[0],
    )


def subject(X, y, sources, shares, guess=None):
    sums = literal.sums(X, y, len(shares))
    return literal.subject(sums, sources, shares, GAMMA, N_COMPONENTS, SFREQ, guess)


def assert_predicts(model, X, scores, shares, atol=1e-7):
    assert_allclose(model.predict_proba(X), softmax(scores + np.log(shares), axis=1), atol=atol)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_subject_independent(n_classes):
    case = fitted(n_classes)
    assert_predicts(case.model, case.test, case.independent(case.test), case.shares)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_one_subject_alone(n_classes, monkeypatch):
    monkeypatch.setattr(memory, "_BATCH_BYTES", 8 * 120 * 17)
    (X, y), shares = record(n_classes, 100, 5), SHARES[n_classes]
    model = TransferLDA(n_components=N_COMPONENTS, shrinkage=GAMMA).fit(X, y)
    expected = subject(X, y, None, shares)
    assert_allclose(model.coef_, expected.coef, atol=1e-8)
    assert_allclose(model.intercept_, expected.intercept, atol=1e-8)
    assert_predicts(model, X, literal.scores(expected, X), shares)


@pytest.mark.parametrize(("n_classes", "n_sources"), [(2, 3), (3, 3), (2, 1)])
def test_adapted_to_a_later_response(n_classes, n_sources):
    case, (X, y) = fitted(n_classes, n_sources), record(n_classes, 50, 6, latency=5.5)
    mine, expected = case.model.adapt(X, y), subject(X, y, case.sources, SHARES[n_classes])
    assert_predicts(mine, case.test, literal.scores(expected, case.test), SHARES[n_classes])
    assert_allclose(
        [mine.source_lag_, mine.source_trust_], [expected.delay, expected.trust], atol=1e-8
    )
    assert mine.source_lag_ > 0


@pytest.mark.parametrize("n_classes", [2, 3])
def test_without_labels(n_classes):
    case, (X, _) = fitted(n_classes), record(n_classes, 300, 7)
    mean_alignment = case.model.mean_alignment_
    known = np.linalg.inv(mean_alignment.T @ mean_alignment)
    kept = X[[literal.resembles(x, known) for x in X]]
    y = np.full(len(kept), n_classes)
    fit = functools.partial(subject, kept, y, case.sources, case.shares)
    expected = literal.self_trained(literal.sums(kept, y, n_classes), kept, fit, case.shares)
    scores = 0.75 * literal.scores(expected, case.test) + 0.25 * case.independent(case.test)
    mine = case.model.adapt(X)
    assert Sums(*mine._sums_).guess_counts.any()
    assert_predicts(mine, case.test, scores, case.shares)


def test_unlabelled_trials_after_labelled_ones():
    case, (X, y) = fitted(2), record(2, 250, 8)
    mine, shares = case.model.adapt(X[:60], y[:60]), np.bincount(y[:60]) / 60
    known = literal.sums(X[:60], y[:60], 2).covariance
    kept = X[60:][[literal.resembles(x, known) for x in X[60:]]]
    trials, labels = np.concatenate([X[:60], kept]), np.r_[y[:60], np.full(len(kept), 2)]
    sums = literal.sums(trials, labels, 2)
    # Each batch's products over time are whitened as the trials up to it are.
    later = literal.centred(kept) - sums.m[2]
    sums.Q = literal.sums(X[:60], y[:60], 2).Q + sum((sums.A @ e).T @ (sums.A @ e) for e in later)
    fit = functools.partial(literal.subject, sums, case.sources, shares, GAMMA, N_COMPONENTS, SFREQ)
    expected = literal.self_trained(sums, kept, fit, shares)
    mine.partial_fit(X[60:])
    assert Sums(*mine._sums_).guess_counts.any()
    assert_predicts(mine, case.test, literal.scores(expected, case.test), shares)


def test_the_subject_takes_over_gradually():
    case, (X, y) = fitted(2), record(2, 50, 9)
    shares = (np.bincount(y) + 50 * case.shares) / 100
    share = (50 - 20) / 100 * (1 - 0.25 * 0.5)
    mine = literal.scores(subject(X, y, case.sources, shares), case.test)
    scores = share * mine + (1 - share) * case.independent(case.test)
    assert_predicts(copy.deepcopy(case.model).partial_fit(X, y), case.test, scores, shares)


def test_guesses_are_averaged_by_their_worth_up_to_a_limit():
    case, (X, _) = fitted(2), record(2, 1500, 10)
    mine = case.model.adapt(X[:500])
    first = Sums(*mine._sums_)
    second = Sums(*mine.partial_fit(X[500:600])._sums_)
    assert second.guess_counts.sum() == pytest.approx(0.3 * second.weight)
    assert np.linalg.norm(second.guess - first.guess) < 0.3 * np.linalg.norm(first.guess)
    assert Sums(*mine.partial_fit(X).partial_fit(X)._sums_).guess_counts.sum() == pytest.approx(600)


def test_the_two_checks_of_unlabelled_trials():
    rng, (X, y) = np.random.default_rng(0), record(2, 200, 11)
    sums = literal.sums(X, y, 2)
    mixed = X + rng.normal(size=X.shape) * rng.uniform(0, 4, (200, 1, 1))
    known = 0.2 * np.eye(3) + 0.8
    expected = [literal.resembles(x, known) for x in mixed]
    assert 20 < sum(expected) < 180
    assert_array_equal(resembles_eeg(mixed, known), expected)

    ours = add_trials(Sums.empty(2, 3, 10), X, y, np.ones(200), np.ones(3, bool))
    deviations = literal.centred(X) - np.average(sums.m, axis=0, weights=sums.n)
    coefs = rng.normal(size=(12, 1, 3, 10)) * (rng.random((12, 1, 1, 10)) < 0.3)
    expected = [literal.is_time_locked(coef, deviations) for coef in coefs]
    assert 0 < sum(expected) < 12
    assert [_is_time_locked(coef, X, np.ones(200), ours) for coef in coefs] == expected


@pytest.mark.parametrize("labelled", [True, False])
def test_forgetting_weighs_each_trial_by_its_age(labelled):
    (X, y), live = record(2, 50, 12), np.ones(3, bool)
    y[30:] = np.arange(20) % 2 if labelled else 2
    first = add_trials(Sums.empty(2, 3, 10), X[:30], y[:30], np.ones(30), live)
    aged, weights = forget(first._replace(guess_counts=np.ones(2)), y[30:], np.ones(20), 0.1)
    assert_allclose(aged.temporal, 0.9**20 * first.temporal)
    assert_allclose(aged.guess_counts, 0.9**20)
    found = add_trials(aged, X[30:], y[30:], weights, live)
    expected = add_trials(
        Sums.empty(2, 3, 10), X, y, 0.9 ** np.minimum(49 - np.arange(50), 20), live
    )
    assert_allclose(found.means, expected.means)
    assert_allclose(found.lagged, expected.lagged)
    assert_allclose(found.stated, found.counts[:2])
    assert found.weight == pytest.approx(expected.weight)
    assert_allclose(
        found.counts, expected.counts if labelled else [*first.counts[:2], weights.sum()]
    )
