"""Exact values in the corners of the ERP decoder that its equations leave aside."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeeg.erp import TransferLDA
from skeeg.erp._covariance import Separable
from skeeg.erp._discriminant import spatial_filters
from skeeg.erp._sums import Sums, add_trials, effective_weights
from skeeg.erp._unlabelled import _is_time_locked
from skeeg.preprocessing import ChannelScaler
from tests.erp.test_equations import record


def test_an_earlier_calibration_counts_as_500_trials_that_fade():
    (X, y), (later, labels) = record(2, 50, 0), record(2, 150, 1)
    labels[:20] = 1
    old = TransferLDA(forgetting=0.002).fit(X, y)
    del old._sums_
    model = copy.deepcopy(old).partial_fit(later, labels)
    sums, earlier = Sums(*model._sums_), 500 * 0.998**150
    new = model._model(sums).discriminant(sums.guess, sums.guess_counts)
    share = sums.counts.sum() / (sums.counts.sum() + earlier)
    assert_allclose(model.coef_, share * new.coef + (1 - share) * old.coef_)
    assert_allclose(model.intercept_, share * new.intercept + (1 - share) * old.intercept_)
    counts = sums.stated + earlier * old.prior_
    assert_allclose(model.prior_, counts / counts.sum())


def test_without_a_rate_short_trials_are_taken_for_32_hz():
    sources, calibration = record(2, 50, 0), record(2, 50, 1, latency=6)
    unknown, known = (
        TransferLDA(sfreq=rate).fit(*sources).adapt(*calibration) for rate in (None, 32)
    )
    assert_allclose(unknown.coef_, known.coef_)


def test_the_sources_are_trusted_until_there_are_labels():
    X, y = record(2, 100, 0)
    model = TransferLDA(sfreq=32).fit(X, y, subjects=np.arange(100) % 2).partial_fit(X[:3])
    assert (model.source_trust_, model.source_lag_) == (1, 0)


def test_time_locking_is_judged_over_an_eighth_of_a_long_trial():
    X, coef = np.random.default_rng(0).normal(size=(400, 1, 64)), np.zeros((1, 1, 64))
    X[..., 38] *= 5
    coef[..., 30] = 1
    sums = add_trials(Sums.empty(2, 1, 64), X, np.full(400, 2), np.ones(400), np.ones(1, bool))
    assert not _is_time_locked(coef, X, np.ones(400), sums)


def test_effective_weights_sum_to_the_trials_that_a_mean_is_worth():
    found = effective_weights(np.array([0, 0, 1, 1]), np.array([1, 3, 0.5, 1]))
    assert_allclose(found, [0.4, 1.2, 0.5, 1])


@pytest.mark.parametrize(("weights", "power"), [([1, 1, 1, 1], 6.5), ([1, 1, 1, 4], 16)])
def test_the_scalers_gain_is_a_weighted_median(weights, power):
    X = np.arange(1.0, 5)[:, None, None] * [[1, -1]]
    assert_allclose(ChannelScaler().fit(X, sample_weight=weights).matrix_, power**-0.5)
    assert_allclose(ChannelScaler().fit(X[:2]).partial_fit(X[:2] * 4).matrix_, 2.5**-0.5 / 2)


@pytest.mark.filterwarnings("error")
def test_balanced_training_trials_contradict_no_prior():
    model = TransferLDA(prior=0.1).fit(record(2, 50, 0)[0], np.arange(50) % 2)
    assert_allclose(model.prior_, [0.9, 0.1])


def test_long_trials_get_fewer_components():
    patterns = np.random.default_rng(0).normal(size=(2, 8, 512))
    noise = SimpleNamespace(separable=Separable(np.eye(8), np.eye(512)))
    assert spatial_filters(patterns, noise, 16).shape == (4, 8)
