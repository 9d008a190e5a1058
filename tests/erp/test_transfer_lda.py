"""The default ERP decoder with labels: sources that do not fit, weights, and the class prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from skeeg.datasets import make_rsvp
from skeeg.erp import TransferLDA
from skeeg.erp._sums import Sums
from skeeg.preprocessing import ChannelScaler
from skeeg.recipes import make_erp_decoder
from tests.erp.conftest import study

pytestmark = pytest.mark.filterwarnings("error")


def alone(case, n_trials=300):
    return make_erp_decoder(32).fit(case.X[:n_trials], case.y[:n_trials])


def test_sources_and_calibration_both_help(healthy):
    few, many = (healthy.source.adapt(healthy.X[:n], healthy.y[:n]) for n in (100, 600))
    assert 0.65 < healthy.auc(healthy.source) < healthy.auc(few) < healthy.auc(many)
    assert healthy.auc(few) > healthy.auc(alone(healthy, 100)) + 0.02
    assert few["lda"].source_trust_ > 0.8


@pytest.mark.parametrize("delay", [-0.094, 0.094])
def test_a_trigger_delay_is_found_and_does_no_harm(healthy, delay):
    late = study(trigger_delay=(0, 0, 0, 0, delay))
    timely, mine = (case.source.adapt(case.X[:300], case.y[:300]) for case in (healthy, late))
    assert mine["lda"].source_lag_ - timely["lda"].source_lag_ == pytest.approx(delay, abs=0.025)
    assert mine["lda"].source_trust_ > 0.8
    assert late.auc(mine) > late.auc(alone(late)) - 0.01


def test_the_delay_is_not_given_in_seconds_without_a_rate(healthy):
    model = TransferLDA().fit(healthy.X[:300], healthy.y[:300])
    assert np.isnan(model.adapt(healthy.X[300:], healthy.y[300:]).source_lag_)


@pytest.mark.parametrize("fault", ["no response", "another response", "other channels"])
def test_sources_that_do_not_fit_are_not_trusted(healthy, fault):
    X, y, subjects = healthy.sources.values()
    if fault == "no response":
        source = study(snr=(0, 0, 0, 0, 1.5)).source
    else:
        X = -X[..., ::-1] if fault == "another response" else X[:, ::-1]
        source = make_erp_decoder(32).fit(X, y, subjects=subjects)
    mine = source.adapt(healthy.X, healthy.y)
    assert healthy.auc(mine) > healthy.auc(alone(healthy, 600)) - 0.01
    assert fault == "other channels" or mine["lda"].source_trust_ < 0.2


def test_shrinkage_protects_many_channels_whose_contact_changes():
    data = make_rsvp(
        1, n_channels=64, sfreq=32, target_rate=0.12, contact_noise=0.3, random_state=0
    )
    scores = []
    for shrinkage in (0.001, 0.05):
        model = TransferLDA(shrinkage=shrinkage).fit(data.X[:250], data.y[:250])
        scores.append(roc_auc_score(data.y[250:], model.decision_function(data.X[250:])))
    assert scores[1] > scores[0] + 0.02


@pytest.mark.parametrize("dropout", [(1, 1, 0, 0, 0), (0, 0, 0, 0, 0.4), (0, 0, 0, 0, 1)])
def test_a_channel_that_fails_in_some_subjects_or_trials(healthy, dropout):
    with pytest.warns(UserWarning, match="Flat channels"):  # noqa: PT031
        case = study.__wrapped__(dropout=dropout)
        found = [case.auc(case.source), case.auc(case.source.adapt(case.X, case.y))]
    expected = [
        healthy.auc(healthy.source),
        healthy.auc(healthy.source.adapt(healthy.X, healthy.y)),
    ]
    assert_allclose(found, expected, atol=0.06)


def test_weights_up_to_one_are_fractions_of_a_trial(healthy):
    X, y, subjects = (each[::4] for each in healthy.sources.values())
    halves = np.random.default_rng(0).integers(0, 3, len(y))
    rows = np.repeat(np.arange(len(y)), halves)
    # Trial 0 is in both whole, so that neither set of weights is scaled up.
    halves[0], rows = 2, np.r_[0, rows[rows > 0]]
    weights = np.where(rows, 0.5, 1)
    weighted = make_erp_decoder(32).fit(X, y, subjects=subjects, sample_weight=halves / 2)
    split = make_erp_decoder(32).fit(
        X[rows], y[rows], subjects=subjects[rows], sample_weight=weights
    )
    assert_allclose(*(m.decision_function(healthy.test) for m in (weighted, split)), atol=1e-6)

    X, y, weights, rows = healthy.X, healthy.y, weights[rows < 600], rows[rows < 600]
    for labels, again in [(y, y[rows]), (None, None)]:
        pair = (
            weighted.adapt(X, labels, sample_weight=halves[:600] / 2),
            split.adapt(X[rows], again, sample_weight=weights),
        )
        assert_allclose(*(m.decision_function(healthy.test) for m in pair), atol=1e-6)


def test_large_weights_are_not_taken_for_more_data(healthy):
    plain = TransferLDA(prior=0.5).fit(healthy.X, healthy.y)
    balanced = TransferLDA().fit(healthy.X, healthy.y, sample_weight=np.where(healthy.y, 88, 12))
    assert_allclose(balanced.predict_proba(healthy.test), plain.predict_proba(healthy.test))
    uneven = TransferLDA().fit(healthy.X[:4], [0, 0, 1, 1], sample_weight=[1, 3, 0.5, 1])
    assert_allclose(Sums(*uneven._sums_).counts, [16 / 10, 1.5, 0])


def test_weights_that_are_shares_of_a_whole_count_as_trials(healthy):
    shares = TransferLDA().fit(healthy.X, healthy.y, sample_weight=np.full(600, 1 / 600))
    assert_allclose(shares.coef_, TransferLDA().fit(healthy.X, healthy.y).coef_, atol=1e-10)


def test_a_source_without_targets_is_left_out(healthy):
    X, y, subjects = healthy.sources.values()
    keep, others = (subjects != 1) | (y == 0), subjects != 1
    with pytest.warns(UserWarning, match=r"subjects \[1\] lack some classes"):
        model = make_erp_decoder(32).fit(X[keep], y[keep], subjects=subjects[keep])
    expected = make_erp_decoder(32).fit(X[others], y[others], subjects=subjects[others])
    assert_allclose(model.predict_proba(healthy.test), expected.predict_proba(healthy.test))


def test_the_prior_only_shifts_the_log_odds(healthy):
    counted, even = (TransferLDA(prior=prior).fit(healthy.X, healthy.y) for prior in (None, 0.5))
    assert_allclose(counted.prior_, [0.88, 0.12])
    shift = counted.decision_function(healthy.test) - even.decision_function(healthy.test)
    assert_allclose(shift, np.log(0.12 / 0.88))


@pytest.mark.parametrize(
    "prior", [0.0, 1.5, [0.5, 0.6], "uniform", {}, {2: 0.1}, {0: 0.5, 1: 0.1}, {1: "rare"}]
)
def test_a_bad_prior_is_refused(healthy, prior):
    with pytest.raises(ValueError, match="prior must be"):
        TransferLDA(prior=prior).fit(healthy.X, healthy.y)


@pytest.mark.parametrize("names", [(2, 1), ("distractor", "Target")])
def test_the_prior_names_the_target(healthy, names):
    y, (other, target) = np.array(names)[healthy.y], names
    expected = (
        make_erp_decoder(32, prior=1 / 6).fit(healthy.X, healthy.y).predict_proba(healthy.test)
    )
    with pytest.warns(UserWarning, match=f"pass prior={{{target!r}: 0.1667}}"):
        make_erp_decoder(32, prior=1 / 6).fit(healthy.X, y)
    for prior in ({target: 1 / 6}, {other: 5 / 6, target: 1 / 6}):
        model = make_erp_decoder(32, prior=prior).fit(healthy.X, y)
        assert_allclose(model.predict_proba(healthy.test)[:, ::-1], expected, atol=1e-8)


def test_the_joint_scaler_keeps_the_proportions_between_channels():
    wave = np.array([[1.0, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
    scaler = ChannelScaler(joint=True).fit(np.array([wave, wave]))
    sizes = np.array([[1, 1.2, 1.9], [3, 4, 5], [1, 1, 4]])
    expected = [[1, 1.2, 1.9], np.array([3, 4, 5]) * np.sqrt(2) / 4, [1, 1, 2]]
    assert_allclose(scaler.transform(sizes[..., None] * wave)[..., 0], expected)


def test_simulated_faults_change_nothing_else():
    options = {"n_subjects": 2, "n_blocks": 2, "n_trials": 40, "sfreq": 50, "random_state": 0}
    clean = make_rsvp(**options)
    noise = make_rsvp(**options, snr=0).X
    for fault in ("trigger_delay", "trigger_jitter", "dropout", "contact_noise"):
        faulty = make_rsvp(**options, **{fault: [0.1, 0]})
        assert_array_equal(faulty.X[80:], clean.X[80:])
        assert_array_equal(faulty.y, clean.y)
        assert not np.allclose(faulty.X[:80], clean.X[:80])
    late = make_rsvp(**options, trigger_delay=0.1).X - noise
    assert_allclose(late[..., 5:], (clean.X - noise)[..., :-5], atol=1e-9)
    with pytest.raises(ValueError, match="one for each of 2 subjects"):
        make_rsvp(**options, dropout=[0.1])
