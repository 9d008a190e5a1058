import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from mne.decoding import Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from skeeg import persistence
from skeeg.decision import Speller, group_flashes
from skeeg.decision._evidence import INDEPENDENT
from skeeg.erp import HDCA
from skeeg.metrics import information_transfer_rate, make_itr_scorer
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.preprocessing import TrialScaler
from skeeg.recipes import make_erp_decoder
from skeeg.transfer import SubjectTransfer, TargetOnly
from tests.decision.simulated import SYMBOLS, WAVE, Matched, spelling

DATA = spelling(12)
SUBJECTS = np.arange(12) // 4


def exact(confidence=None):
    """A speller of true log-odds, for flashes with d' = 1.5 and a quarter of them targets."""
    log_odds = Matched(1.5, np.log(1 / 3) - 1.5**2 / 2)
    return Speller(log_odds, confidence, n_splits=0).fit(DATA.letters, DATA.y)


def bayes(selection, prior=1.0):
    """The posterior after each flash, from the density of the whole epochs."""
    logs, course = np.log(np.ones(16) * prior), []
    for flash, lit in zip(selection.flashes, selection.lit, strict=True):
        logs = logs - [np.sum((flash - 1.5 * WAVE * is_lit) ** 2) / 2 for is_lit in lit]
        course.append(softmax(logs))
    return np.array(course)


@pytest.mark.parametrize("design", ["lines", "groups", "single"])
def test_it_is_bayes_rule_for_independent_flashes(design):
    data = spelling(6, n_rounds=3, design=design, seed=1)
    keep = np.arange(len(data.ids)) % (len(data.ids) // 6) < 4 + 5 * data.ids
    letters = group_flashes(data.X[keep], data.ids[keep], data.shown[keep])
    prior = np.random.default_rng(0).dirichlet(np.full(16, 3), size=6)
    courses = list(map(bayes, letters, prior))
    assert_allclose(exact().predict_proba(letters, prior), [course[-1] for course in courses])
    assert_array_equal(exact().stopping_point(letters), list(map(len, courses)))

    sure = [np.flatnonzero(course.max(axis=1) >= 0.6) for course in courses]
    counts = [each[0] + 1 if len(each) else np.nan for each in sure]
    stops = [
        course[each[0] if len(each) else -1] for course, each in zip(courses, sure, strict=True)
    ]
    assert 0 < np.isnan(counts).sum() < 6
    assert_array_equal(exact(0.6).stopping_point(letters, prior), counts)
    assert_allclose(exact(0.6).predict_proba(letters, prior=prior), stops)
    assert_array_equal(exact(0.6).predict(letters, prior), SYMBOLS[np.argmax(stops, axis=1)])


def test_no_flash_after_the_decision_affects_it():
    speller = Speller(HDCA(), 0.95).fit(DATA.letters, DATA.y)
    counts = speller.stopping_point(DATA.letters)
    keep = np.arange(len(DATA.X)) % 64 < np.nan_to_num(counts, nan=64)[DATA.ids]
    short = group_flashes(DATA.X[keep], DATA.ids[keep], DATA.shown[keep])
    assert keep.mean() < 0.8
    assert_allclose(speller.predict_proba(short), speller.predict_proba(DATA.letters))
    assert_array_equal(speller.stopping_point(short), counts)
    assert np.isnan(
        speller.set_params(confidence=1).stopping_point(spelling(2, 8, 9).letters)
    ).all()


def test_every_form_of_prior():
    prior = dict(zip(SYMBOLS[::-1], range(16), strict=True))
    letters = spelling(2, 1).letters
    expected = exact().predict_proba(letters, np.arange(16)[::-1] / 120)
    assert_array_equal(expected[:, -1], 0)
    numbers = list(range(16))[::-1]
    tables = pd.Series(prior), pd.DataFrame([prior] * 2)
    for each in (prior, [prior], [prior, prior], numbers, [numbers, numbers], *tables):
        assert_allclose(exact().predict_proba(letters, each), expected)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (np.ones(15), r"shape \(16,\) or \(12, 16\)"),
        (np.r_[-0.5, np.ones(15)], "not logarithms"),
        (np.r_[np.inf, np.ones(15)], "finite"),
        (np.zeros(16), "all zero"),
        (np.outer(np.arange(12), np.ones(16)), "all zero"),
        ({"A": 1.0}, r"no entry for the symbols \['B'"),
    ],
)
def test_bad_priors_are_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        exact().predict_proba(DATA.letters, prior)


def test_the_scale_and_offset_of_the_scores_do_not_matter():
    data = spelling(10, 2, design="groups")
    plain, other = (Speller(m).fit(data.letters, data.y) for m in (Matched(), Matched(40, -7)))
    assert_allclose(other.predict_proba(data.letters), plain.predict_proba(data.letters), 1e-4)


def test_overlapping_flashes_are_calibrated():
    train, test = (spelling(n, 3, echo=0.9, design="groups", seed=n) for n in (80, 400))
    speller = Speller(Matched()).fit(train.letters, train.y)
    p = speller.predict_proba(test.letters)
    assert p.max(axis=1).mean() == pytest.approx(speller.score(test.letters, test.y), abs=0.05)
    speller._evidence_weights_ = INDEPENDENT
    naive = speller.predict_proba(test.letters)
    assert log_loss(test.y, p) < 0.9 * log_loss(test.y, naive)


@pytest.mark.parametrize("repeat", [0.0, 1.0])
def test_the_response_to_a_second_target_in_a_row_is_learned(repeat):
    train, test = (spelling(n, 3, repeat=repeat, seed=n) for n in (80, 400))
    speller = Speller(Matched()).fit(train.letters, train.y)
    fitted = log_loss(test.y, speller.predict_proba(test.letters))
    plain = log_loss(test.y, exact().predict_proba(test.letters))  # Bayes' rule if repeat is 1
    assert fitted < (1.05 if repeat else 0.9) * plain


def test_an_overfitted_classifier_keeps_the_error_rate():
    lda, test = make_pipeline(Vectorizer(), LinearDiscriminantAnalysis()), spelling(60, 20, seed=9)
    errors = []
    for n_splits in (3, 0):
        stops, wrong = [], []
        for train in (spelling(5, 4, seed=seed) for seed in range(5)):
            speller = Speller(lda, 0.9, n_splits=n_splits).fit(train.letters, train.y)
            stops.extend(~np.isnan(speller.stopping_point(test.letters)))
            wrong.extend(speller.predict(test.letters) != test.y)
        assert np.mean(stops) > 0.5
        errors.append(np.mean(wrong, where=stops))
    assert errors[0] <= 0.1 < errors[1]


def test_a_wrong_label_does_not_flatten_the_probabilities():
    data = spelling(8, 8, 2.5)
    y = np.r_[SYMBOLS[[np.flatnonzero(data.y[0] == SYMBOLS)[0] - 5]], data.y[1:]]
    spoiled, clean = Speller(Matched()).fit(data.letters, y), Speller(Matched())
    clean.fit(data.letters[1:], y[1:])
    assert_allclose(spoiled._score_moments_, clean._score_moments_)
    assert_allclose(spoiled._evidence_weights_, clean._evidence_weights_, atol=1e-6)


def test_one_artefact_does_not_decide():
    data = spelling(6, 20, seed=6)
    speller = Speller(Matched()).fit(DATA.letters, DATA.y)
    data.X[np.flatnonzero(~data.is_target)[::120]] += 1000 * WAVE
    assert_array_equal(speller.predict(group_flashes(data.X, data.ids, data.shown)), data.y)


def test_subjects_who_differ_in_strength_are_calibrated_each_for_themselves():
    data = spelling(90, 3, np.repeat([0.1, 1.0, 3.0], 30))
    source = Speller(Matched()).fit(data.letters, data.y, np.arange(90) // 30)
    assert source._evidence_weights_[0] < source._subject_weights_[0] - 0.1
    for strength in (0.8, 2.0):
        new = spelling(330, 2, strength, seed=4)
        updated = copy.deepcopy(source)
        for start in range(0, 330, 30):
            updated.partial_fit(new.letters[start : start + 30], new.y[start : start + 30])
        for mine in (source.adapt(new.letters[:150], new.y[:150]), updated):
            assert_array_equal(mine._evidence_weights_, source._subject_weights_)
            claimed = mine.predict_proba(new.letters).max(axis=1).mean()
            assert claimed == pytest.approx(mine.score(new.letters, new.y), abs=0.07)


def test_the_classifier_gets_each_flash_with_its_label_and_metadata():
    weights = np.arange(12) % 3
    speller = Speller(Matched()).fit(DATA.letters, "".join(DATA.y), SUBJECTS, sample_weight=weights)
    later = speller.adapt(DATA.letters, DATA.y, sample_weight=weights)
    later.partial_fit(DATA.letters, DATA.y, sample_weight=weights)
    kept = weights[DATA.ids] > 0
    assert_array_equal(speller.classes_, SYMBOLS)
    assert_array_equal(speller.estimator_.log_[0].subjects, SUBJECTS[DATA.ids][kept])
    assert speller._score_moments_[0, 0] == weights[DATA.ids].sum()
    for call in (*speller.estimator_.log_, *later.estimator_.log_):
        assert_array_equal(call.X, DATA.X[kept])
        assert_array_equal(call.y, DATA.is_target[kept])
        assert_array_equal(call.weights, weights[DATA.ids][kept])


@pytest.mark.parametrize(
    ("n_letters", "subjects", "unit"), [(8, np.arange(8) // 2, 128), (4, None, 64), (1, None, 1)]
)
def test_calibration_holds_out_subjects_or_selections_or_flashes(n_letters, subjects, unit):
    seen = []

    class Spy(Matched):
        def decision_function(self, X):
            trained = np.isin(DATA.X[: 64 * n_letters, 0, 0], self.log_[0].X[:, 0, 0])
            assert_array_equal(X, DATA.X[: 64 * n_letters][~trained])
            seen.append(len(X))
            return super().decision_function(X)

    Speller(Spy()).fit(DATA.letters[:n_letters], DATA.y[:n_letters], subjects)
    assert len(seen) == 3
    assert sum(seen) == 64 * n_letters
    assert not np.any(np.array(seen) % unit)


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(Vectorizer(), LinearSVC()),
        make_pipeline(Vectorizer(), RandomForestClassifier(20, random_state=0)),
        FrozenEstimator(HDCA().fit(DATA.X, DATA.is_target.astype(int))),
    ],
    ids=["scores", "probabilities", "frozen"],
)
def test_any_classifier(estimator):
    data = spelling(9, 8, 2.5)
    assert_array_equal(
        cross_val_predict(Speller(estimator), data.letters, data.y, cv=KFold(3)), data.y
    )


def test_a_classifier_that_must_adapt_first():
    data = spelling(8, 8, 2.5, seed=5)
    source = Speller(TargetOnly(HDCA())).fit(DATA.letters, DATA.y)
    assert not hasattr(source, "partial_fit")
    assert not hasattr(Speller(HDCA()), "adapt")
    direct, mine = Speller(HDCA()).fit(data.letters, data.y), source.adapt(data.letters, data.y)
    assert_allclose(mine._evidence_weights_, direct._evidence_weights_)
    assert_allclose(mine.predict_proba(DATA.letters), direct.predict_proba(DATA.letters))
    assert_array_equal(source.adapt(data.letters).predict(data.letters), data.y)


@pytest.mark.parametrize("routing", [False, True])
def test_under_subject_transfer_evaluate_and_a_search(routing, tmp_path):
    speller, scorer = Speller(make_erp_decoder(20), 0.9), make_itr_scorer(flash_interval=0.1)
    mine = copy.copy(speller).fit(DATA.letters[:8], DATA.y[:8], SUBJECTS[:8])
    mine = mine.adapt(DATA.letters[8:9], DATA.y[8:9])
    counts = np.nan_to_num(mine.stopping_point(DATA.letters[9:]), nan=64)
    accuracy = mine.score(DATA.letters[9:], DATA.y[9:])
    expected = information_transfer_rate(accuracy, 16, 0.1 * counts.mean())

    both, groups = SubjectTransfer(speller, "last"), np.column_stack([SUBJECTS, np.arange(12) % 4])
    fold = list(CalibrationSplit().split(DATA.letters, DATA.y, groups))[-1:]
    with sklearn.config_context(enable_metadata_routing=routing):
        table = evaluate(
            both,
            DATA.letters,
            DATA.y,
            cv=fold,
            groups=groups,
            scoring=scorer,
            cache=tmp_path,
            verbose=False,
        )
        search = GridSearchCV(both, {"estimator__confidence": [0.9]}, cv=fold, scoring=scorer)
        search.fit(DATA.letters, DATA.y, subjects=SUBJECTS)
    assert table.score[0] == search.best_score_ == pytest.approx(expected)

    persistence.save(search, tmp_path / "search.skops")
    loaded = persistence.load(tmp_path / "search.skops")
    assert_array_equal(loaded.predict_proba(DATA.letters), search.predict_proba(DATA.letters))


def test_a_failed_partial_fit_changes_nothing():
    speller = Speller(Matched()).partial_fit(DATA.letters, DATA.y)
    other = group_flashes(DATA.X, DATA.ids, np.char.add(DATA.shown, "?"))
    before = pickle.dumps(speller)
    with pytest.raises(ValueError, match=r"\['!'\] were never shown"):
        speller.partial_fit(other, ["!"] * 12)
    assert pickle.dumps(speller) == before


@pytest.mark.parametrize(
    ("speller", "X", "y", "message"),
    [
        (Speller(Matched()), DATA.X, DATA.is_target, "group_flashes"),
        (Speller(Matched()), DATA.letters, DATA.is_target, "not a label per flash"),
        (Speller(Matched()), DATA.letters[:0], [], "one or more selections"),
        (Speller(Matched()), group_flashes(DATA.X[:2], [1, 2], "AA"), "AA", "one class"),
        (Speller(Matched(), 99), DATA.letters, DATA.y, "confidence"),
        (Speller(Matched(), n_splits=1), DATA.letters, DATA.y, "n_splits"),
        (Speller(Vectorizer()), DATA.letters, DATA.y, "neither"),
    ],
)
def test_bad_input_is_refused(speller, X, y, message):
    with pytest.raises(ValueError, match=message):
        speller.fit(X, y)


def test_scores_are_log_probabilities_and_one_column_for_two_symbols():
    assert_allclose(
        softmax(exact().decision_function(DATA.letters), 1), exact().predict_proba(DATA.letters)
    )
    pair = group_flashes(DATA.X, DATA.ids, np.where(DATA.is_target == DATA.ids % 2, 8.5, 9.25))
    y = np.where(np.arange(12) % 2, 8.5, 9.25)
    speller = Speller(Matched()).fit(pair, y)
    assert_array_equal(speller.predict(pair), y)
    assert_array_equal(speller.decision_function(pair) > 0, y == 9.25)


def test_labels_may_be_a_column():
    with pytest.warns(UserWarning, match="column-vector"):
        speller = Speller(Matched()).fit(DATA.letters, DATA.y[:, np.newaxis])
    assert_array_equal(speller.estimator_.log_[0].y, DATA.is_target)


@pytest.mark.filterwarnings("error")
def test_a_change_of_unit_is_left_to_the_classifier():
    speller = Speller(make_pipeline(TrialScaler(), HDCA())).fit(DATA.letters, DATA.y)
    volts = group_flashes(DATA.X * 1e-6, DATA.ids, DATA.shown)
    assert_allclose(speller.predict_proba(volts), speller.predict_proba(DATA.letters))


def test_a_selection_with_one_target_flash_updates_the_calibration_and_old_flashes_fade():
    speller, data = Speller(Matched()).fit(DATA.letters, DATA.y), spelling(1, 1, design="single")
    kept = speller._score_moments_ * 500 / len(DATA.X)
    new = np.stack([np.ones(16), data.is_target, np.tensordot(data.X, WAVE, 2)])
    assert_allclose(speller.partial_fit(data.letters, data.y)._score_moments_, kept + new @ new.T)
