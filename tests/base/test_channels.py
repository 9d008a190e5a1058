import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from skeeg._base.channels import (
    channel_moments,
    outlying_channels,
    positive_median,
    rebuild_channels,
)
from skeeg._base.linalg import channel_covariance, inverse_root
from skeeg.datasets import make_rsvp, make_ssvep
from skeeg.erp import HDCA
from skeeg.preprocessing import XDAWN, Bandpass, EuclideanAlignment, Resample
from skeeg.recipes import make_erp_decoder
from skeeg.ssvep import ETRCA


def test_positive_median_skips_zeros():
    values = np.array([[0, 5, 1, 2.0], [0, 0, 4, 2], [0, 0, 0, 0], [9, 1, 3, 2]])
    assert_array_equal(positive_median(values), [2, 3, 0, 2.5])


def test_a_channel_is_judged_against_its_usual_range_and_the_rest_of_its_trial():
    usual = np.array([1.0, 100, 1, 1, 1])
    factors = np.ones((5, 5))
    factors[1], factors[2, 0], factors[3, 1], factors[4, 2:4] = 1e3, 9, 0.005, (7, 0)
    assert np.argwhere(outlying_channels(factors * usual, usual)).tolist() == [[2, 0], [3, 1]]


@pytest.mark.parametrize("hum", [0, 100])
def test_rebuilding_is_the_regression_between_the_channels_eeg(hum):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4, 200))
    X[:, 2] = 0.5 * X[:, 0] - 2 * X[:, 3] + 30
    # Hum in another spatial pattern would pull a plain regression far off.
    wave = np.sin(2 * np.pi * 50 * np.arange(200) / 200 + rng.uniform(0, 7, (60, 1, 1)))
    failed = np.zeros((60, 4), dtype=bool)
    moments = channel_moments(X + hum * wave * np.array([[1], [1], [1], [1]]), failed)
    failed[5, 2] = True
    railed = np.where(failed[..., None], 1e6, X)
    rebuilt = rebuild_channels(railed, failed, *moments)
    assert np.std(rebuilt[5, 2] - X[5, 2]) < 0.1 * X[5, 2].std()
    assert rebuilt[5, 2].mean() == pytest.approx(30, abs=0.1)
    assert_array_equal(rebuilt[~failed], X[~failed])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, rng: 0 * x + 187500, "Flat channels"),
        (lambda x, rng: 1e-5 * x, "usual amplitude"),
        (lambda x, rng: x + 30 * x.std() * rng.normal(size=x.shape), "usual amplitude"),
        (lambda x, rng: x + 3 * x.std() * rng.normal(size=x.shape), "noisy"),
        (lambda x, rng: np.where(np.arange(x.shape[-1]) > 100, 187500, x), "usual amplitude"),
    ],
    ids=["rail", "filtered rail", "loose", "noisy", "rail from mid-trial"],
)
def test_decoding_survives_a_failed_channel(spoil, message):
    data = make_ssvep(n_subjects=1, n_blocks=10, snr=0.6, random_state=0)
    model, X, y = ETRCA(data.sfreq).fit(data.X[:48], data.y[:48]), data.X[48:].copy(), data.y[48:]
    clean = model.score(X, y)
    X[1:, 6] = spoil(X[1:, 6], np.random.default_rng(0))
    with pytest.warns(UserWarning, match=rf"{message}.*\[6\], in 71 of 72"):
        assert model.score(X, y) >= clean - 0.05 > 0.7


@pytest.mark.parametrize(
    "make",
    [
        make_erp_decoder,
        lambda sfreq: make_pipeline(Bandpass(sfreq=sfreq), Resample(32, sfreq), XDAWN(), HDCA()),
    ],
    ids=["default decoder", "plain Pipeline"],
)
def test_a_pipeline_says_it_once_and_at_the_users_line(make):
    data = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0)
    X = data.X.copy()
    X[:20, 3] = 1
    model = make(data.sfreq)
    for call in (lambda: model.fit(X, data.y), lambda: model.predict(X)):
        with pytest.warns(UserWarning, match="in 20 of 250") as caught:
            call()
        assert [each.filename for each in caught] == [__file__]


def test_a_transformer_rebuilds_alike_in_every_batch():
    data = make_rsvp(n_subjects=1, n_blocks=3, random_state=0)
    xdawn, X = XDAWN().fit(data.X, data.y), data.X.copy()
    X[::7, 2] = 0
    with pytest.warns(UserWarning, match="Flat channels"):
        whole, last = xdawn.transform(X), xdawn.transform(X[749:])
    assert_allclose(whole[749:], last)


def test_a_large_training_set_is_not_copied_to_rebuild_a_channel(monkeypatch):
    X = make_rsvp(n_subjects=1, n_blocks=1, sfreq=64, random_state=0).X.copy()
    X[:100, 3] = 0
    as_given = inverse_root(channel_covariance(X))
    with pytest.warns(UserWarning, match="Flat channels"):
        assert not np.allclose(EuclideanAlignment().fit(X).matrix_, as_given)
    monkeypatch.setattr("skeeg._base.inputs._MAX_REBUILT_BYTES", X.nbytes - 1)
    with pytest.warns(UserWarning, match="Flat channels"):
        assert_allclose(EuclideanAlignment().fit(X).matrix_, as_given)
