"""Learning in place, through a TransferPipeline."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator

from skeeg.datasets import make_rsvp
from skeeg.erp import TransferLDA
from skeeg.preprocessing import ChannelScaler
from skeeg.recipes import make_erp_decoder
from skeeg.transfer import TransferPipeline

DATA = make_rsvp(3, n_blocks=1, n_trials=150, sfreq=32, target_rate=0.2, random_state=0)
NEW = DATA.subjects == 3
X, Y = DATA.X[NEW], DATA.y[NEW]


def as_epochs(X, order=slice(None)):
    info = mne.create_info(list(DATA.ch_names)[order], DATA.sfreq, "eeg")
    return mne.EpochsArray(X[:, order], info, verbose=False)


def fitted(model):
    return model.fit(DATA.X[~NEW], DATA.y[~NEW], subjects=DATA.subjects[~NEW])


@pytest.mark.parametrize("n_trials", [1, 150])
@pytest.mark.parametrize("make", [TransferLDA, lambda: make_erp_decoder(32)], ids=["lda", "steps"])
def test_a_model_of_arrays_matches_channels_by_name_once_it_has_learned_from_epochs(make, n_trials):
    model = fitted(make()).partial_fit(as_epochs(X[:n_trials]), Y[:n_trials])
    assert_allclose(model.predict_proba(as_epochs(X, np.s_[::-1])), model.predict_proba(X))


def test_a_call_that_fails_leaves_no_channel_names():
    model = fitted(make_erp_decoder(32))
    with pytest.raises(ValueError, match="not among the fitted classes"):
        model.partial_fit(as_epochs(X), Y + 7)
    assert model["resample"].ch_names_ is None


def test_a_frozen_step_stays_as_it_is():
    scaler = ChannelScaler(forgetting=0.1).fit(X)
    gains = scaler.matrix_.copy()
    model = TransferPipeline([("scale", FrozenEstimator(scaler)), ("lda", TransferLDA())])
    assert_array_equal(model.fit(X, Y).partial_fit(2 * X, Y)["scale"].matrix_, gains)
