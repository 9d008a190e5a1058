"""TransferCCA's lag, and its learning without labels, against docs/transfer-cca.md."""

import copy
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

from skeeg.ssvep import _sources
from skeeg.ssvep._estimation import Regression
from skeeg.ssvep._evidence import Calibration, response_evidence
from skeeg.ssvep._sources import best_lag, lag_evidence, relabel_by_waves
from skeeg.ssvep._subject import _Batch, _broad_evidence
from skeeg.ssvep._transfer_state import unpack
from tests.ssvep.literal_transfer_cca import (
    N_TIMES,
    SFREQ,
    K,
    banded,
    calibration_of,
    fast_scores,
    simulate,
    slow_ratios,
    slow_response,
)


@pytest.fixture
def data():
    return simulate()


def lagged_ratios(data, X, lag):
    """Eq. 19 for the sources' decoder, with its templates ``lag`` samples later."""
    model, scores = data.source, fast_scores(data.source, X)
    shift, scores[..., 1] = np.eye(N_TIMES, k=lag), 0
    for i, k, b in np.ndindex(len(X), K, 2):
        u = model.filters_[b] @ banded(data, X[i], b)
        match = np.sum(u * (model.templates_[b, k] @ shift)) / linalg.norm(u)
        scores[i, k, 1] += model.gains_[b] * match / np.sqrt(1 - abs(lag) / N_TIMES)
    return slow_ratios(unpack("sources", model._sources_).calibration, scores, novelty=False)


@pytest.mark.parametrize("lag", [-24, -3, 0, 5])
def test_the_evidence_of_a_lag_is_that_of_its_equation(data, lag):
    """Eq. 21, with and without labels."""
    X, y, weights = np.roll(data.X[:6], 5, axis=-1), data.y[:6], np.linspace(0.5, 2, 6)
    known = data.source._setup(), unpack("sources", data.source._sources_), X
    ratios, at_zero = lagged_ratios(data, X, lag), lagged_ratios(data, X, 0)
    expected = weights @ np.log(ratios[np.arange(6), y])
    assert lag_evidence(*known, y, weights)[24 + lag] == pytest.approx(expected, abs=0.01)
    gains = np.log((1 + ratios.mean(axis=1)) / (1 + at_zero.mean(axis=1)))
    expected = weights @ np.minimum(gains, 2)
    assert lag_evidence(*known, None, weights)[24 + lag] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("lag", "cost"), [(2, 0.5), (-4, 2.0), (20, 6.0)])
def test_a_lag_needs_more_evidence_than_it_costs(lag, cost):
    """Eq. 21."""
    found = [best_lag((cost + more) * (np.arange(-24, 25) == lag), SFREQ) for more in (-0.01, 0.01)]
    assert found == [0, lag]


def test_the_evidence_of_a_response_is_that_of_its_equation():
    """Eq. 23, where the templates do half as well as the phase-free scores."""
    scores = np.random.default_rng(0).normal(1, 2, size=(6, 4, 5))
    for strength in (1, 4):
        separation = strength * np.array([0.5, 0, 0, 1, 0])
        calibration = Calibration(np.full((4, 5), 0.2), np.eye(5), separation)
        found = response_evidence(scores, calibration, np.arange(8.0, 12))
        assert_allclose(found, np.log([slow_response(calibration, e) for e in scores]), atol=1e-4)


def test_a_stream_without_labels_is_summed_as_its_equations_say(data):
    """Eq. 22 and 24, on trials with responses of every strength from none to full."""
    model = copy.deepcopy(data.mine).set_params(forgetting=0.1)
    rng, shares, history = np.random.default_rng(0), np.linspace(0.05, 0.95, 19), 0
    outcomes = set()
    for trial, size in zip(data.X[45:], np.resize([0, 1, 1, 0.7, 0.5], 15), strict=True):
        noise = linalg.orth(rng.normal(size=(N_TIMES, N_TIMES)))
        x = 0.7 * (size * trial + np.sqrt(1 - size**2) * trial @ noise)
        before, calibration = model._subject_["sums"], calibration_of(model)
        scores = fast_scores(model, x[np.newaxis])[0]
        evidence = slow_response(calibration, scores)
        history = 0.95 * history + np.log(shares * evidence + 1 - shares)
        share = max(shares[history.argmax()], 0.7)
        responds = share * evidence / (share * evidence + 1 - share)
        cubed = slow_ratios(calibration, scores, novelty=False) ** 3
        is_learned = responds > 0.3 and history.max() > 3
        members = is_learned * 1.5 * responds * cubed / cubed.sum()
        outcomes.add("left out" if not is_learned else "sure" if responds > 0.99 else "unsure")

        after = model.partial_fit(x[np.newaxis], sample_weight=[1.5])._subject_["sums"]
        kept = 0.9 ** members.sum()
        assert_allclose(after["counts"], kept * before["counts"] + members, atol=1e-4)
        expected = kept * before["responses"] + np.multiply.outer(members, x)
        assert_allclose(after["responses"], expected, atol=1e-4 * np.abs(x).max())
    assert outcomes == {"left out", "sure", "unsure"}


def test_the_first_steps_are_those_of_their_equation(data):
    """Eq. 25."""
    X, sources = data.X[:20], unpack("sources", data.source._sources_)
    hints = np.random.default_rng(0).normal(size=(len(X), K)) + 2 * np.eye(K)[data.y[:20]]
    start = special.softmax(hints, axis=1)
    by_band = []
    for b in (0, 1):
        Z = [banded(data, x, b) for x in X]
        C = sum(z @ z.T for z in Z)
        white = linalg.inv(linalg.sqrtm(0.999 * C + 0.001 * np.diag(C.diagonal())))
        products = np.array([[white @ z @ V[-4:].T for V in sources.waves[b]] for z in Z])
        by_band.append(products.reshape(len(X), K, -1) / np.sqrt(np.mean(products**2)))
    x, q = np.concatenate(by_band, axis=-1), start
    for _ in range(20):
        votes = [(q[j] - 1 / K) @ x[j] for j in range(len(X))]
        z = np.array([x[i] @ (sum(votes) - votes[i]) for i in range(len(X))])
        z = (z - z.mean(axis=1, keepdims=True)) / z.std()
        q = np.exp(max(0, np.sum(q * z) / len(X)) * z) * start**0.3
        q /= q.sum(axis=1, keepdims=True)
    assert np.abs(q - start**0.3 / np.sum(start**0.3, axis=1, keepdims=True)).max() > 0.3
    assert_allclose(relabel_by_waves(data.source._setup(), sources, X, start), q, atol=1e-6)


def test_the_evidence_of_responses_must_not_rest_on_one_band():
    hertz, likelihood = np.array([9.0, 10.0, 11.0, 15.0]), np.array([[5.0], [4.0], [3.0], [1.0]])
    assert _broad_evidence(np.eye(4), likelihood, hertz) == 1


@pytest.mark.parametrize("nats", [3.9, 4.1])
def test_a_batch_is_learned_from_if_it_then_shows_four_nats(data, nats, monkeypatch):
    monkeypatch.setattr("skeeg.ssvep._subject._broad_evidence", lambda *_: nats)
    monkeypatch.setattr(_Batch, "_history", lambda *_: np.zeros(19))
    assert data.source.adapt(data.X[:10]).calibrated_ == (nats > 4)


def test_a_lag_is_sought_from_the_eighth_trial_without_labels(data):
    X = data.X[:12]
    with mock.patch("skeeg.ssvep._transfer_cca.best_lag", wraps=best_lag) as spy:
        model = data.source.adapt(X[:7])
        assert model.calibrated_
        assert not spy.called
        model.partial_fit(X[7:])
        assert spy.called


@pytest.mark.parametrize(("n_trials", "n_splits"), [(10, 10), (20, 12)])
def test_labelled_trials_are_held_out_in_up_to_twelve_folds(data, n_trials, n_splits):
    with mock.patch.object(Regression, "fit", autospec=True, side_effect=Regression.fit) as spy:
        data.make().fit(data.X[:n_trials], data.y[:n_trials])
    assert spy.call_count == n_splits + 1


def test_the_first_steps_relabel_a_hundred_trials_at_most(data):
    sources, X = unpack("sources", data.source._sources_), np.tile(data.X, (2, 1, 1))
    labels = relabel_by_waves(data.source._setup(), sources, X, np.full((len(X), K), 1 / K))
    assert np.count_nonzero(labels.any(axis=1)) == 100


def test_a_source_with_less_than_a_trial_per_class_counts_for_less(data):
    """Eq. 11, for a source with two of the five classes."""
    X, y = data.X[:22], data.y[:22]
    with mock.patch.object(_sources, "shared_waves", wraps=_sources.shared_waves) as spy:
        setup = data.make().fit(X, y, np.arange(22) // 20)._setup()
    alone = Regression(setup, setup.sines()).fit(setup.sums(X[20:], np.eye(K)[y[20:]]))
    found = spy.call_args.args[0][1]
    assert_allclose(np.abs(found), np.sqrt(2 / K) * np.abs(alone.waves), atol=1e-8)
