import copy
import pickle

import mne
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

from skeeg import persistence
from skeeg.datasets import make_ssvep
from skeeg.decision import DynamicStopping
from skeeg.decision._windows import memo_of
from skeeg.metrics import information_transfer_rate, make_itr_scorer
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.preprocessing import Bandpass, Resample
from skeeg.recipes import make_ssvep_decoder
from skeeg.ssvep import ETRCA, FBCCA
from skeeg.transfer import SubjectTransfer, TargetOnly
from tests.decision.simulated import Ideal, drifting

DURATIONS = [0.1, 0.2, 0.3, 0.5, 0.8]
X, Y = drifting(200)
SSVEP = make_ssvep(3, n_blocks=3, n_classes=4, sfreq=100, random_state=0)
STIMULI = {name: SSVEP[name] for name in ("sfreq", "frequencies", "phases")}


def ideal(confidence=0.9, estimator=None):
    return DynamicStopping(estimator or Ideal(), DURATIONS, confidence, sfreq=100).fit(X, Y)


def literal(trial, confidence):
    """The rule, for one trial and sample by sample."""
    outcome = None
    for n_times in range(1, trial.shape[-1] + 1):
        if n_times / 100 in DURATIONS:
            p = softmax(0.4 * trial[:, :n_times].sum(axis=1))
            if p.max() >= confidence or n_times == 80:
                return p, n_times / 100
            outcome = p, np.nan
    return outcome


@pytest.mark.parametrize("n_times", [10, 29, 30, 79, 80, 100])
@pytest.mark.parametrize("confidence", [0.6, 0.999])
def test_it_stops_at_the_first_duration_that_is_sure(n_times, confidence):
    model, trials = ideal(confidence), X[..., :n_times]
    probabilities, seconds = zip(*(literal(trial, confidence) for trial in trials), strict=True)
    assert_allclose(model.predict_proba(trials), probabilities)
    assert_array_equal(model.stopping_point(trials), seconds)
    assert_array_equal(model.predict(trials), np.argmax(probabilities, axis=1))


@pytest.mark.parametrize("confidence", [0.8, 0.9, 0.99])
def test_calibrated_probabilities_keep_the_error_rate(confidence):
    trials, y = drifting(3000, seed=1)
    model = ideal().set_params(confidence=confidence)
    early = model.stopping_point(trials) < 0.8
    assert early.mean() > 0.5
    assert np.mean(model.predict(trials[early]) != y[early]) <= 1 - confidence


def test_confidence_is_reached_at_equality_but_never_at_one():
    reached = ideal(0.01).predict_proba(X[:1]).max()
    assert ideal(reached).stopping_point(X[:1]) == 0.1
    assert_array_equal(ideal(1).stopping_point(X * 1000), 0.8)


def test_no_sample_after_the_decision_affects_it():
    model = DynamicStopping(make_ssvep_decoder(**STIMULI), np.arange(2, 11) / 10)
    model.fit(SSVEP.X[:8], SSVEP.y[:8])
    trials = SSVEP.X[8:24].copy()
    before, seconds = model.predict_proba(trials), model.stopping_point(trials)
    assert len(set(seconds)) > 1
    for trial, stop in zip(trials, seconds, strict=True):
        trial[:, round(stop * 100) :] = 1e4
    assert_array_equal(model.predict_proba(trials), before)
    assert_array_equal(model.stopping_point(trials), seconds)


def test_a_growing_window_scores_each_duration_once(monkeypatch):
    model, lengths, score = ideal(1), [], Ideal.predict_proba
    state = pickle.dumps(model)
    expected = {n: model.predict_proba(X[:2, :, :n])[:1] for n in range(10, 100, 7)}
    monkeypatch.setattr(
        Ideal, "predict_proba", lambda self, X: lengths.append(X.shape[-1]) or score(self, X)
    )
    for n_times, probabilities in [*expected.items(), (94, expected[94])]:
        assert_allclose(model.predict_proba(X[:1, :, :n_times]), probabilities)
    assert lengths == [10, 20, 30, 50, 80]
    assert pickle.dumps(model) == state


def test_a_live_window_is_never_answered_from_other_samples_or_an_older_model():
    model, buffer = ideal(1), X[:1].copy()
    model.predict(buffer)
    buffer[0, :, 45:] = X[1, :, 45:]
    assert_allclose(model.predict_proba(buffer)[0], literal(buffer[0], 2)[0])
    assert_allclose(model.predict_proba(buffer[..., :25])[0], literal(buffer[0, :, :25], 2)[0])

    model = DynamicStopping(ETRCA(100), [0.3, 0.6]).fit(SSVEP.X[:12], SSVEP.y[:12])
    model.predict(SSVEP.X[:1])
    model.fit(SSVEP.X[12:24], SSVEP.y[12:24])
    assert_allclose(model.predict_proba(SSVEP.X[:1]), model.predict_proba(SSVEP.X[:2])[:1])


class Shortens(Ideal):
    def _shortened(self, n_times, *partners):
        short = Ideal().fit(X[..., :n_times])
        short.made_from = [each.log_[0].X.shape[-1] for each in (self, *partners)]
        return short


def test_a_classifier_that_shortens_is_fitted_five_times_at_most():
    durations = np.arange(2, 16) / 15
    few, each = (DynamicStopping(c(), durations, sfreq=100).fit(X, Y) for c in (Shortens, Ideal))
    assert few.fitted_lengths_.tolist() == [20, 33, 60, 100]
    assert len(each.estimators_) == 14
    assert_array_equal(few.predict_proba(X), each.predict_proba(X))
    made_from = [memo_of(few).estimator_for(n_times).made_from for n_times in (13, 33, 40, 67)]
    assert made_from == [[20, 33], [33, 60], [60, 100], [100]]
    assert len(few.partial_fit(X[..., :19], Y).estimators_[0].log_) == 1
    assert len(few.set_params(durations=np.arange(2, 101) / 100).fit(X, Y).estimators_) == 4


def test_with_few_durations_each_is_decided_by_its_fit_alone():
    decoder, (trials, y) = make_ssvep_decoder(**STIMULI), (SSVEP.X[:12], SSVEP.y[:12])
    model = DynamicStopping(decoder, [0.3, 0.4, 0.6, 0.8, 1.0], confidence=1).fit(trials, y)
    expected = decoder.fit(trials[..., :40], y).predict_proba(SSVEP.X[..., :40])
    assert_allclose(model.predict_proba(SSVEP.X[..., :40]), expected)


def test_with_a_rest_class_it_declines_to_choose():
    data = make_ssvep(1, n_blocks=8, n_classes=4, sfreq=100, snr=1.0, random_state=0)
    y = np.array(["a", "b", "c", "rest"])[data.y]
    frequencies = dict(zip("abc", data.frequencies.values(), strict=False)) | {"rest": None}
    trials = np.random.default_rng(0).normal(size=data.X.shape) * data.X.std()
    trials[y != "rest"] += data.X[y != "rest"]
    model = DynamicStopping(make_ssvep_decoder(100, frequencies), np.arange(3, 11) / 10)
    predicted = model.fit(trials[:16], y[:16]).predict(trials[16:])
    assert_array_equal(predicted, y[16:])


def test_the_default_decoder_learns_without_labels():
    fast = DynamicStopping(make_ssvep_decoder(**STIMULI, n_bands=1), np.arange(3, 11) / 10)
    new = SSVEP.subjects == 3
    source = copy.copy(fast).fit(SSVEP.X[~new], SSVEP.y[~new], SSVEP.subjects[~new])
    trials, y = SSVEP.X[new], SSVEP.y[new]
    online = copy.deepcopy(source)
    for trial in trials:
        online.partial_fit(trial[np.newaxis])
    for learned in (source.adapt(trials), online, fast.fit(trials)):
        assert learned.score(trials, y) >= 0.9
        assert learned.stopping_point(trials).mean() < source.stopping_point(trials).mean()


def test_durations_are_sorted_and_rounded_to_samples():
    model = DynamicStopping(Ideal(), [0.5, 0.198, 0.201, 0.5], sfreq=100).fit(X, Y)
    assert model.durations_.tolist() == [0.198, 0.5]
    assert [each.log_[0].X.shape[-1] for each in model.estimators_] == [20, 50]


def test_metadata_reach_every_classifier_without_the_trials_of_weight_zero():
    weights, subjects = np.arange(200) % 3, np.arange(200) // 50
    model = ideal().fit(X, Y, subjects, sample_weight=weights)
    later = model.adapt(X, Y, sample_weight=weights).partial_fit(X, Y, sample_weight=weights)
    for fitted, adapted in zip(model.estimators_, later.estimators_, strict=True):
        assert_array_equal(fitted.log_[0].subjects, subjects[weights > 0])
        for call in (*fitted.log_, *adapted.log_):
            assert_array_equal(call.weights, weights[weights > 0])
            assert_array_equal(call.y, Y[weights > 0])
            assert_array_equal(call.X, X[weights > 0, :, : call.X.shape[-1]])


@pytest.mark.parametrize("method", ["fit", "adapt", "partial_fit"])
def test_without_labels_the_longest_window_labels_the_others(method):
    trials = X / 3
    p = softmax(0.4 * trials[..., :80].sum(axis=-1), axis=1)
    sure = p.max(axis=1) >= 0.9
    assert 0.2 < sure.mean() < 0.9
    *shorter, longest = (each.log_[-1] for each in getattr(ideal(), method)(trials).estimators_)
    assert longest.y is None
    assert len(longest.X) == 200
    for call in shorter:
        assert_array_equal(call.y, p[sure].argmax(axis=1))
        assert_array_equal(call.X[..., :10], trials[sure, :, :10])


def test_unsure_trials_give_no_labels():
    assert all(each.log_[0].y is None for each in ideal().adapt(X / 100).estimators_)
    assert [len(each.log_) for each in ideal().partial_fit(X / 100).estimators_] == [1, 1, 1, 1, 2]


def test_partial_fit_updates_the_windows_that_a_trial_fills():
    model = DynamicStopping(Ideal(), DURATIONS, sfreq=100).partial_fit(X, Y)
    assert model.partial_fit(X[:1, :, :30], Y[:1]) is model
    assert [len(each.log_) for each in model.estimators_] == [2, 2, 2, 1, 1]


def test_a_failed_partial_fit_changes_nothing():
    model = ideal()
    model.estimators_[-1].partial_fit = None
    with pytest.raises(TypeError):
        model.partial_fit(X, Y)
    assert [len(each.log_) for each in model.estimators_] == [1] * 5


def test_it_has_only_the_stages_of_its_classifier():
    model = DynamicStopping(ETRCA(100), DURATIONS)
    assert not hasattr(model, "adapt")
    assert not hasattr(model, "partial_fit")
    source = DynamicStopping(TargetOnly(ETRCA(100)), DURATIONS).fit(SSVEP.X[12:], SSVEP.y[12:])
    adapted, direct = (
        source.adapt(SSVEP.X[:12], SSVEP.y[:12]),
        model.fit(SSVEP.X[:12], SSVEP.y[:12]),
    )
    assert_allclose(adapted.predict_proba(SSVEP.X), direct.predict_proba(SSVEP.X))


def flatten(trials):
    return trials.reshape(len(trials), -1)


@pytest.mark.parametrize(
    "make",
    [
        lambda sfreq: CalibratedClassifierCV(ETRCA(sfreq, n_bands=1), cv=3),
        lambda sfreq: make_pipeline(Bandpass(5, 20, sfreq), Resample(50, sfreq), ETRCA(50)),
        lambda sfreq: make_pipeline(FunctionTransformer(flatten), LogisticRegression()),
    ],
)
def test_any_classifier_on_epochs_equals_itself_on_arrays(make):
    info = mne.create_info(SSVEP.ch_names, 100, "eeg")
    epochs = mne.EpochsArray(SSVEP.X, info, verbose=False)
    model = DynamicStopping(make(None), [0.6, 0.8], 1).fit(epochs, SSVEP.y)
    for duration, n_times in ((0.6, 60), (0.8, 80)):
        trials = SSVEP.X[..., :n_times]
        expected = make(100).fit(trials, SSVEP.y).predict_proba(trials)
        shuffled = epochs.copy().crop(tmax=duration).reorder_channels(SSVEP.ch_names[::-1])
        assert_allclose(model.predict_proba(shuffled), expected, atol=1e-9)


@pytest.mark.parametrize("routing", [False, True])
def test_under_subject_transfer_evaluate_and_a_search(routing, tmp_path):
    fast = DynamicStopping(make_ssvep_decoder(**STIMULI, n_bands=1), [0.2, 0.4, 1.0])
    scorer, new = make_itr_scorer(pause=0.5), SSVEP.subjects == 3
    first, rest = new & (SSVEP.blocks == 1), new & (SSVEP.blocks > 1)
    mine = copy.copy(fast).fit(SSVEP.X[~new], SSVEP.y[~new], SSVEP.subjects[~new])
    mine = mine.adapt(SSVEP.X[first], SSVEP.y[first])
    seconds, accuracy = mine.stopping_point(SSVEP.X[rest]), mine.score(SSVEP.X[rest], SSVEP.y[rest])
    expected = information_transfer_rate(accuracy, 4, seconds.mean() + 0.5)
    assert seconds.mean() < 1

    both = SubjectTransfer(fast, "last")
    fold = list(CalibrationSplit().split(SSVEP.X, SSVEP.y, SSVEP.groups))[-1:]
    with sklearn.config_context(enable_metadata_routing=routing):
        table = evaluate(
            both, SSVEP.X, SSVEP.y, cv=fold, groups=SSVEP.groups, scoring=scorer, verbose=False
        )
        search = GridSearchCV(both, {"estimator__confidence": [0.9, 1]}, cv=fold, scoring=scorer)
        search.fit(SSVEP.X, SSVEP.y, subjects=SSVEP.subjects)
    assert table.score[0] == search.best_score_ == pytest.approx(expected)

    persistence.save(search, tmp_path / "search.skops")
    loaded = persistence.load(tmp_path / "search.skops")
    assert loaded.score(SSVEP.X, SSVEP.y) == scorer(search, SSVEP.X, SSVEP.y)


def test_a_search_inside_gets_the_groups():
    search = GridSearchCV(ETRCA(100), {"n_bands": [1]}, cv=LeaveOneGroupOut())
    model = DynamicStopping(search, [0.5]).fit(SSVEP.X, SSVEP.y, groups=SSVEP.groups)
    assert model.estimators_[0].n_splits_ == 3


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"durations": []}, "list of seconds"),
        ({"durations": 0.5}, "list of seconds"),
        ({"durations": [0.01, 0.5]}, "Each duration"),
        ({"durations": [50, 100]}, "longest duration, 100 s.*minimum of 10000"),
        ({"confidence": 90}, "confidence"),
        ({"confidence": 0}, "confidence"),
        ({"sfreq": None}, "needs the sampling rate"),
        ({"estimator": LinearSVC()}, "CalibratedClassifierCV"),
        ({"estimator": FrozenEstimator(FBCCA(100, [8, 9, 10, 11]).fit(X, Y))}, "freeze that"),
        ({"estimator": FBCCA(250, [8, 9, 10, 11])}, "sfreq=250.*100 Hz"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        ideal().set_params(**params).fit(X, Y)


def test_bad_trials_are_refused():
    with pytest.raises(ValueError, match=r"9 samples.*shortest duration, 0\.1 s"):
        ideal().predict(X[..., :9])
    with pytest.raises(ValueError, match=r"79 samples.*longest"):
        ideal().adapt(X[..., :79], Y)
    with pytest.raises(ValueError, match="same 4 channels"):
        ideal().predict(X[:, :3])
    with pytest.raises(ValueError, match="subjects has 199"):
        ideal().fit(X, Y, Y[1:])
