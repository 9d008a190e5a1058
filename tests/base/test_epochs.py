"""What MNE records of Epochs, and the advice of the messages, through the default ERP decoder."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skeeg._base.trials import count_trials, read_trials, take_trials
from skeeg.erp import HDCA
from skeeg.preprocessing import Bandpass, Resample, TrialScaler
from skeeg.recipes import make_erp_decoder

# skeeg's warnings point at their caller, which is this module.
pytestmark = pytest.mark.filterwarnings(f"error::UserWarning:{__name__}")

NAMES = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]
EVENTS = np.column_stack([256 + 64 * np.arange(90), np.zeros(90, int), np.arange(90) % 3 == 0])
Y = EVENTS[:, 2]


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("ERROR"):
        yield


def recording(sfreq=256.0):
    signal = np.random.default_rng(0).normal(size=(8, 6600)) * 1e-5
    raw = mne.io.RawArray(signal, mne.create_info(NAMES, sfreq, "eeg"))
    return raw.set_montage("standard_1020")


def cut(raw=None, tmin=0, tmax=255 / 256, baseline=None, preload=True, **params):
    raw = recording() if raw is None else raw
    return mne.Epochs(raw, EVENTS, None, tmin, tmax, baseline, preload=preload, **params)


@pytest.fixture(scope="module")
def decoder():
    with mne.use_log_level("ERROR"):
        return make_erp_decoder().fit(cut(), Y)


def with_projection(raw):
    return raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cut(recording().set_eeg_reference(["Cz", "Fz"])), "reference: re-referenced"),
        (lambda: cut(recording().set_eeg_reference(projection=True)), "reference: average"),
        (lambda: cut(with_projection(recording())), "projections: .*PCA"),
        (lambda: cut(recording().filter(2, None)), "high-pass edge in Hz: 2.0 against 0.0"),
        (lambda: cut(recording().filter(None, 10)), "low-pass edge in Hz: 10.0 against 128.0"),
        (lambda: cut(baseline=(0, 0.125)), r"baseline: \(0.0, 0.125\) against None"),
        (lambda: cut(detrend=1), "detrending order: 1 against None"),
    ],
)
def test_other_processing_is_named(decoder, make, message):
    epochs = make()
    with pytest.warns(UserWarning, match=message) as caught:
        decoder.predict(epochs)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match=f"others in X.*{message}"):
        make_erp_decoder().fit([cut(), epochs], np.tile(Y, 2))
    # Once a subject is calibrated that way, their later trials agree with the model.
    with pytest.warns(UserWarning, match=message) as caught:
        mine = decoder.adapt(epochs, Y)
    assert len(caught) == 1
    mine.predict(epochs)


def test_both_ways_to_an_average_reference_agree():
    model = HDCA().fit(cut(recording().set_eeg_reference("average")), Y)
    model.predict(cut(recording().set_eeg_reference(projection=True)))
    with pytest.warns(UserWarning, match="reference: as recorded against average"):
        model.predict(cut(recording().set_eeg_reference(projection=True), proj=False))


def test_the_fitted_baseline_is_subtracted_where_the_epochs_hold_it():
    corrected = cut(tmin=-0.25, baseline=(None, 0))
    model = HDCA().fit(corrected, Y)
    for other in (cut(tmin=-0.25), cut(tmin=-0.5, baseline=(None, 0))):
        assert_allclose(model.decision_function(other), model.decision_function(corrected))


def test_current_source_density_and_bipolar_channels_are_eeg():
    density = mne.preprocessing.compute_current_source_density(cut(), sphere=(0, 0, 0.04, 0.09))
    bipolar = cut(mne.set_bipolar_reference(recording(), NAMES[:4], NAMES[4:]))
    for epochs in (density, bipolar):
        assert_array_equal(read_trials(epochs).data, epochs.get_data())
    with pytest.warns(UserWarning, match="current source density against as recorded"):
        Bandpass().fit(cut()).transform(density)


def test_names_match_in_any_case(decoder):
    assert_array_equal(
        decoder.predict_proba(cut().rename_channels(str.upper)), decoder.predict_proba(cut())
    )


def test_a_model_of_arrays_takes_epochs_with_a_bad_channel():
    epochs = cut()
    source = make_erp_decoder(256).fit(epochs.get_data(), Y)
    epochs.info["bads"] = ["Cz"]
    with pytest.warns(UserWarning, match=r"\['Cz'\]"):
        mine = source.adapt(epochs, Y)
    reordered = epochs.copy().reorder_channels(NAMES[::-1])
    with pytest.warns(UserWarning, match=r"\['Cz'\]"):
        assert_array_equal(mine.predict_proba(reordered), mine.predict_proba(epochs))


def test_longer_epochs_are_cut_for_a_classifier_but_not_for_a_filter(decoder):
    longer = cut(tmax=1.25)
    assert_allclose(decoder.predict_proba(longer), decoder.predict_proba(cut()))
    assert Bandpass().fit(cut()).transform(longer).shape[-1] == len(longer.times)


def test_recordings_with_different_starts():
    assert_array_equal(
        read_trials([cut(tmin=-0.25), cut()]).data, np.tile(cut().get_data(), (2, 1, 1))
    )
    with pytest.warns(UserWarning, match="start at -0.25 s, but others in X at 0 s"):
        read_trials([cut(), cut(tmin=-0.25, tmax=191 / 256)])
    with pytest.raises(ValueError, match=r"differ in length. Cut them all from 0 to 0\.9961 s"):
        read_trials([cut(), cut(tmin=-0.5, tmax=0.75)])


def test_a_list_of_recordings_is_indexed_by_trial():
    parts, rows = [cut()[:30], cut()[30:]], np.array([3, 4, 80, 29, 30])
    assert count_trials(parts) == 90
    assert_array_equal(read_trials(take_trials(parts, rows)).data, cut().get_data()[rows])


@pytest.mark.parametrize(
    "model",
    [make_erp_decoder(256), make_pipeline(Resample(32, 256), TrialScaler(), HDCA())],
    ids=["default decoder", "plain Pipeline"],
)
def test_lengths_are_told_in_the_users_samples(model):
    X = cut(tmax=1).get_data()
    model.fit(X[..., :256], Y)
    with pytest.raises(ValueError, match=r"\(8, 256\), but got \(8, 257\).*the same 256 samples"):
        model.predict(X)
    with pytest.raises(ValueError, match="longer trials, of the same 256 samples"):
        model.predict(X[..., :128])
    with pytest.raises(ValueError, match=r"X\.swapaxes\(1, 2\)"):
        model.predict(X[..., :256].swapaxes(1, 2))


def test_the_advised_window_works():
    model = HDCA().fit(cut(tmin=-0.125), Y)
    with pytest.raises(ValueError, match=r"tmin=-0\.125, tmax=0\.996094"):
        model.predict(cut(tmin=-0.125, tmax=0.5))
    assert len(model.predict(cut(tmin=-0.125, tmax=0.996094))) == 90


def test_the_advised_rate_works(decoder):
    make_erp_decoder(256).fit(cut(recording(256.0004)), Y)
    epochs = cut(recording(256.1))
    with pytest.raises(ValueError, match=r"sfreq=256 conflicts.* 256\.1 Hz.*resample\(256\)"):
        make_erp_decoder(256).fit(epochs, Y)
    with pytest.raises(ValueError, match=r"256\.1 Hz.*fitted at 256 Hz.*resample\(256\)"):
        decoder.predict(epochs)
    make_erp_decoder().fit(epochs, Y)
    make_erp_decoder(256).fit(epochs.resample(256), Y)


def test_the_advice_on_dropped_epochs_works():
    raw = recording()
    raw[3, 256] = 1e-2
    epochs = cut(raw, preload=False, reject={"eeg": 1e-3})
    with (
        pytest.warns(UserWarning, match="dropped 1 of the 90"),
        pytest.raises(ValueError, match=r"89 trials, but y has 90.*drop_bad"),
    ):
        make_erp_decoder().fit(epochs, Y)
    epochs.drop_bad()
    assert len(make_erp_decoder().fit(epochs, epochs.events[:, 2]).predict(epochs)) == 89


def test_the_advice_on_gaps_and_units_works(decoder):
    X = cut().get_data()
    with pytest.warns(UserWarning, match="one unit.*TrialScaler as the first step"):
        decoder.predict(X * 1e6)
    scaled = make_pipeline(TrialScaler(), make_erp_decoder(256)).fit(X, Y)
    assert_allclose(scaled.predict_proba(X * 1e6), scaled.predict_proba(X), atol=1e-8)

    X[4, 1, 50:60] = np.nan
    with pytest.raises(ValueError, match=r"trial 4, channel Cz.*to zero"):
        decoder.predict(X)
    X[4, 1] = 0
    with pytest.warns(UserWarning, match=r"\['Cz'\], in 1 of 90"):
        assert np.isfinite(decoder.predict_proba(X)).all()


def test_a_failed_first_fit_leaves_the_decoder_unfitted():
    model = make_erp_decoder()
    with pytest.raises(ValueError, match="one class"):
        model.fit(cut(), 0 * Y)
    with pytest.raises(NotFittedError):
        model[0].transform(cut())
