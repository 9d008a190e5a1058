"""The default ERP decoder without labels, and batch by batch."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from skeeg.erp import TransferLDA
from skeeg.persistence import load, save
from skeeg.preprocessing import ChannelScaler
from skeeg.recipes import make_erp_decoder
from tests.erp.conftest import study

pytestmark = pytest.mark.filterwarnings("error")


def streamed(model, X, y=None, size=100):
    model = copy.deepcopy(model)
    for start in range(0, len(X), size):
        rows = slice(start, start + size)
        model.partial_fit(X[rows], None if y is None else y[rows])
    return model


def test_unlabelled_trials_help_in_any_order(healthy):
    before = pickle.dumps(healthy.source)
    mine = healthy.source.adapt(healthy.X)
    assert pickle.dumps(healthy.source) == before
    assert healthy.auc(mine) > healthy.auc(healthy.source) + 0.015
    assert mine.predict_proba(healthy.test)[:, 1].mean() == pytest.approx(0.12, abs=0.03)
    by_class = healthy.source.adapt(healthy.X[np.argsort(healthy.y)])
    assert_allclose(
        by_class.predict_proba(healthy.test), mine.predict_proba(healthy.test), atol=1e-6
    )


def test_more_rounds_do_no_harm_and_the_model_does_not_grow(healthy):
    once = streamed(healthy.source, healthy.X, size=200)
    often = streamed(once, np.tile(healthy.X, (5, 1, 1)), size=600)
    assert healthy.auc(often) > max(healthy.auc(once) - 0.01, healthy.auc(healthy.source))
    assert len(pickle.dumps(often)) < 1.01 * len(pickle.dumps(once))


def test_noise_teaches_nothing(healthy):
    noise = np.random.default_rng(0).normal(0, healthy.X.std(), healthy.X.shape)
    mine = healthy.source.adapt(healthy.X, healthy.y)
    with pytest.warns(UserWarning, match="do not correlate"):
        fooled = healthy.source.adapt(noise)
    uneven = healthy.test * np.logspace(0, 2, 8)[:, np.newaxis]
    assert_allclose(fooled.predict_proba(uneven), healthy.source.predict_proba(uneven))
    with pytest.warns(UserWarning, match="do not correlate"):
        fooled = copy.deepcopy(mine).partial_fit(noise)
    assert healthy.auc(fooled) == pytest.approx(healthy.auc(mine), abs=0.002)


@pytest.mark.parametrize("run", ["rest", "non-targets"])
def test_a_run_without_targets_does_no_harm(healthy, run):
    X = study(snr=(1.5, 1.5, 1.5, 1.5, 0)).X if run == "rest" else healthy.X[healthy.y == 0]
    mine = healthy.source.adapt(healthy.X[:300], healthy.y[:300])
    assert healthy.auc(healthy.source.adapt(X)) > healthy.auc(healthy.source) - 0.02
    assert healthy.auc(copy.deepcopy(mine).partial_fit(X)) > healthy.auc(mine) - 0.02


@pytest.mark.parametrize("with_sources", [False, True])
def test_batches_with_labels_give_what_all_at_once_gives(healthy, with_sources):
    X, y = healthy.X, healthy.y
    if with_sources:
        whole, parts = healthy.source.adapt(X, y), streamed(healthy.source, X, y)
    else:
        whole, parts = make_erp_decoder(32).fit(X, y), streamed(make_erp_decoder(32), X, y)
    assert_allclose(parts["lda"].prior_, whole["lda"].prior_)
    assert_allclose(parts.predict_proba(healthy.test), whole.predict_proba(healthy.test), atol=0.08)


@pytest.mark.parametrize("labelled", [False, True])
def test_trial_by_trial_from_the_first_in_another_unit(healthy, labelled):
    model, scores = copy.deepcopy(healthy.source), []
    for rows in np.split(np.arange(125), [*range(1, 25), 40, 60, 90]):
        model.partial_fit(1e-6 * healthy.X[rows], healthy.y[rows] if labelled else None)
        if rows[0] in (0, 22, 40, 90):
            scores.append(
                roc_auc_score(healthy.truth, model.decision_function(1e-6 * healthy.test))
            )
    assert scores[0] == pytest.approx(healthy.auc(healthy.source))
    assert min(scores) > scores[0] - 0.02
    assert model["lda"].cross_subject_share_ == pytest.approx(0 if labelled else 0.25)


def test_forgetting_follows_a_change(healthy):
    scores = []
    for forgetting in (0, 0.01):
        model = make_erp_decoder(32, forgetting=forgetting).fit(-healthy.X, healthy.y)
        scores.append(healthy.auc(streamed(model, healthy.X[:300], healthy.y[:300])))
    assert scores[0] < 0.5 < 0.75 < scores[1]


def test_unlabelled_trials_never_erase_the_calibration(healthy):
    mine = make_erp_decoder(32, forgetting=0.005).fit(healthy.X, healthy.y)
    later = streamed(mine, np.tile(healthy.X, (5, 1, 1)), size=600)
    assert healthy.auc(later) > healthy.auc(mine) - 0.03


def test_a_class_that_does_not_occur_is_not_forgotten(healthy):
    mine, others = make_erp_decoder(32, forgetting=0.02).fit(healthy.X, healthy.y), healthy.y == 0
    later = streamed(mine, np.tile(healthy.X[others], (4, 1, 1)), np.zeros(2112, int), size=528)
    assert healthy.auc(later) > 0.7


def test_the_scaler_settles_unless_it_forgets():
    X = np.tile([1.0, -1.0], (50, 2, 2))
    model = ChannelScaler().fit(X).partial_fit(4 * X)
    assert_allclose(model.matrix_, 0.5)
    assert_allclose(model.partial_fit(4 * X).matrix_, 0.5)
    model.set_params(forgetting=0.5).partial_fit(8 * X[:1])
    assert_allclose(model.matrix_, 0.25)


@pytest.mark.parametrize("stage", ["source", "adapted"])
def test_a_failed_call_changes_nothing(healthy, stage):
    model = copy.deepcopy(healthy.source) if stage == "source" else healthy.source.adapt(healthy.X)
    before = model.predict_proba(healthy.test), [vars(step).keys() - () for step in model]
    with pytest.raises(ValueError, match="not among the fitted classes"):
        model.partial_fit(5 * healthy.X[:30], np.full(30, 7))
    assert_array_equal(model.predict_proba(healthy.test), before[0])
    assert [set(vars(step)) for step in model] == before[1]
    with pytest.raises(ValueError, match="forgetting must be below 1"):
        model.set_params(lda__forgetting=1).partial_fit(healthy.X[:30])


def test_a_saved_model_goes_on_learning(healthy, tmp_path):
    model = healthy.source.adapt(healthy.X[:300])
    save(model, tmp_path / "model.skops")
    both = [each.partial_fit(healthy.X[300:]) for each in (load(tmp_path / "model.skops"), model)]
    assert_allclose(*(each.predict_proba(healthy.test) for each in both))


def test_a_calibration_without_sums_fades_as_labels_come(healthy):
    """Release 0.1.0 stored no sums."""
    model = TransferLDA().fit(healthy.X[:60], healthy.y[:60])
    for name in ("_sums_", "_source_shares_", "mean_alignment_"):
        delattr(model, name)
    expected, before = model.predict_proba(healthy.test), healthy.auc(model)
    assert_allclose(model.partial_fit(healthy.X[60:61]).predict_proba(healthy.test), expected)
    assert healthy.auc(model.partial_fit(healthy.X[61:], healthy.y[61:])) > before + 0.03


def test_adapting_again_starts_from_the_sources(healthy):
    other = healthy.source.adapt(healthy.sources.X[:300], healthy.sources.y[:300])
    for y in (healthy.y, None):
        both = other.adapt(healthy.X, y), healthy.source.adapt(healthy.X, y)
        assert_allclose(*(each.predict_proba(healthy.test) for each in both))
