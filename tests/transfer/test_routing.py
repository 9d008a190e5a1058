"""Subject ids, weights and groups arrive, row for row, or a warning says where they do not."""

from typing import ClassVar

import numpy as np
import pytest
import sklearn
from imblearn import FunctionSampler
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    LeaveOneGroupOut,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline, make_union

from skeeg.ensemble import ScoreFusion
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.transfer import SubjectTransfer, TargetOnly, TransferPipeline

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SUBJECTS, BLOCKS = np.indices((4, 3, 4)).reshape(3, -1)[:2] + 1
GROUPS, Y = np.column_stack([SUBJECTS, BLOCKS]), np.arange(48) % 2
WEIGHTS = np.random.default_rng(0).uniform(1, 2, 48)
# Each trial holds its own position.
X = np.arange(48.0)[:, None, None] * np.ones((1, 2))
LAST_SUBJECT = [(np.arange(40), np.arange(40, 48))]
FITS = []


class Plain(ClassifierMixin, TransformerMixin, BaseEstimator):
    def __init__(self, knob=0):
        self.knob = knob

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def adapt(self, X, y=None):
        return self

    def transform(self, X):
        return X[:, 0] if self.knob == "flat" else X

    def predict_proba(self, X):
        odd = 0.2 + X.reshape(len(X), -1)[:, 0] % 2 / 2
        return np.column_stack([1 - odd, odd])

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class Unrequested(Plain):
    def fit(self, X, y, subjects=None, sample_weight=None):
        FITS.append((X.reshape(len(X), -1)[:, 0].astype(int), subjects, sample_weight))
        return super().fit(X, y)


class Spy(Unrequested):
    __metadata_request__fit: ClassVar = {"subjects": True, "sample_weight": True}
    __metadata_request__score: ClassVar = {"sample_weight": True}


class Opaque(Plain):
    """A wrapper that passes nothing on."""

    def __init__(self, estimator):
        self.estimator = estimator

    def fit(self, X, y):
        clone(self.estimator).fit(X, y)
        return super().fit(X, y)


class ForeignSearch(Plain):
    """A search of another library, which knows nothing of metadata routing."""

    def __init__(self, estimator, cv):
        self.estimator = estimator
        self.cv = cv

    def fit(self, X, y, groups=None, **params):
        assert self.cv.get_n_splits(X, y, groups) > 1
        self.best_estimator_ = clone(self.estimator).fit(X, y, **params)
        return super().fit(X, y)


@pytest.fixture(autouse=True, params=[False, True], ids=["routing off", "routing on"])
def routing(request):
    FITS.clear()
    with sklearn.config_context(enable_metadata_routing=request.param):
        yield


def run(model, cv=LAST_SUBJECT, **options):
    return evaluate(model, X, Y, cv=cv, groups=GROUPS, verbose=False, **options)


def search(model, grid=None, cv=2):
    return GridSearchCV(model, grid or {}, cv=cv, error_score="raise")


def voting(*members):
    return VotingClassifier([(f"m{i}", member) for i, member in enumerate(members)], voting="soft")


def steps(first, last, kind=Pipeline):
    return kind([("first", first), ("last", last)])


COMPOSITIONS = {
    "alone": Spy(),
    "pipelines": make_pipeline(Spy(), "passthrough", make_pipeline(Plain(), Spy())),
    "voting": voting(Spy(), make_pipeline(Spy(), Spy())),
    "voting as a step": steps(Spy(), voting(Spy(), Spy()), TransferPipeline),
    "stacking": StackingClassifier([("a", Spy())], DummyClassifier(), cv=2),
    "one-vs-rest": OneVsRestClassifier(Spy()),
    "calibrated": CalibratedClassifierCV(Spy(), cv=2),
    "calibrated by group": CalibratedClassifierCV(Spy(), cv=LeaveOneGroupOut()),
    "tuned threshold": TunedThresholdClassifierCV(Spy(), cv=LeaveOneGroupOut()),
    "fixed threshold": FixedThresholdClassifier(Spy()),
    "union": make_pipeline(make_union(Spy("flat"), Plain("flat")), Spy()),
    "imbalanced-learn": make_sampling_pipeline(Spy(), Spy()),
    "search": search(Spy(), {"knob": [0, 1]}),
    "search by group as a step": make_pipeline(Spy(), search(Spy(), cv=LeaveOneGroupOut())),
    "search of a search": search(search(Spy(), cv=LeaveOneGroupOut()), cv=LeaveOneGroupOut()),
    "search of voting": search(voting(Spy()), cv=LeaveOneGroupOut()),
    "foreign search": ForeignSearch(Spy(), LeaveOneGroupOut()),
    "swapped in": search(steps("passthrough", Plain()), {"first": ["passthrough", Spy()]}),
    "swapped out": search(steps(Spy(), Spy()), {"first": ["passthrough", Plain(), Spy()]}),
    "swapped for voting": search(steps(None, Spy(), TransferPipeline), {"last": [voting(Spy())]}),
    "swapped at random": RandomizedSearchCV(
        steps(None, Plain()), [{"last": [Spy()]}, {"last__knob": [1]}], n_iter=2, cv=2
    ),
    "fusion": ScoreFusion([("a", voting(Spy())), ("b", search(Spy(), cv=LeaveOneGroupOut()))]),
}
# Here a classifier or a scorer has no use for weights.
UNWEIGHTED = ("tuned threshold", "swapped in", "swapped at random", "swapped for voting")
UNWEIGHTED += ("search of voting",) * sklearn.__version__.startswith("1.7.")


@pytest.mark.parametrize("two_stage", [False, True])
@pytest.mark.parametrize("name", COMPOSITIONS)
def test_subject_ids_arrive(name, two_stage):
    model = COMPOSITIONS[name]
    run(SubjectTransfer(model, "last") if two_stage else model)
    assert FITS
    for rows, subjects, _ in FITS:
        assert_array_equal(subjects, SUBJECTS[rows])


@pytest.mark.parametrize("name", [name for name in COMPOSITIONS if name not in UNWEIGHTED])
def test_weights_arrive(name):
    weights = np.where(np.arange(48) == 5, 0, WEIGHTS)
    run(COMPOSITIONS[name], sample_weight=weights)
    assert FITS
    for rows, subjects, given in FITS:
        assert 5 not in rows
        assert_array_equal(given, weights[rows])
        assert_array_equal(subjects, SUBJECTS[rows])


@pytest.mark.parametrize(
    "model",
    [
        Opaque(Spy()),
        make_sampling_pipeline(
            FunctionSampler(func=lambda X, y: (X[2:], y[2:]), validate=False), Spy()
        ),
        search(CalibratedClassifierCV(Spy(), cv=2), {"estimator": [Spy(), Plain()]}),
        voting(Unrequested()),
    ],
    ids=["opaque", "sampler", "swapped inside a wrapper", "unrequested"],
)
def test_ids_that_cannot_arrive_draw_a_warning(model):
    with pytest.warns(UserWarning, match="subject ids cannot reach (Spy|Unrequested)"):
        assert run(model).score.tolist() == [1]
    run(model, cv=[(np.arange(12), np.arange(12, 24))])  # one subject has no need of them


def test_an_estimator_need_not_request_the_ids_but_may_decline_them():
    run(make_pipeline(Spy(), Unrequested()))
    assert all(subjects is not None for _, subjects, _ in FITS)
    with sklearn.config_context(enable_metadata_routing=True):
        run(make_pipeline(Spy().set_fit_request(subjects=False)))
    assert FITS[-1][1] is None


def test_weights_that_cannot_arrive_draw_a_warning():
    with pytest.warns(UserWarning, match="sample_weight cannot reach Plain"):
        run(make_pipeline(Spy(), Plain()), sample_weight=WEIGHTS)
    run(Plain(), sample_weight=SUBJECTS != 2)


def trained_on(column):
    return [sorted(set(column[rows].tolist())) for rows, _, _ in FITS]


def test_a_search_in_the_first_stage_leaves_out_each_source():
    model = SubjectTransfer(search(Spy(), cv=LeaveOneGroupOut()), "last")
    model.fit(X, Y, subjects=SUBJECTS)
    model.fit(X, Y, subjects=[("lab", number) for number in SUBJECTS])
    run(model)
    assert trained_on(SUBJECTS) == [[2, 3], [1, 3], [1, 2], [1, 2, 3]] * 3


def test_a_search_on_one_subject_leaves_out_each_block():
    inner = search(Spy(), cv=LeaveOneGroupOut())
    fold = [(np.arange(44), np.arange(44, 48))]
    run(SubjectTransfer(make_pipeline(Plain(), TargetOnly(inner)), "last"), cv=fold)
    run(inner, cv=[(np.arange(8), np.arange(8, 12))])
    assert trained_on(BLOCKS) == [[2], [1], [1, 2]] * 2


def test_a_search_of_both_stages_gets_the_blocks():
    inner = search(SubjectTransfer(Spy(), "last"), cv=CalibrationSplit(1))
    with pytest.warns(UserWarning, match="adapt to another subject"):  # 4 has no calibration
        run(make_pipeline(Plain(), inner), cv=[(np.arange(36), np.arange(36, 48))])
    assert trained_on(SUBJECTS) == [[2, 3], [1, 3], [1, 2]]  # the refit is shared


def test_a_search_is_left_as_it_was_given():
    inner = clone(COMPOSITIONS["swapped in"])
    TransferPipeline([("search", inner)]).fit(X, Y, subjects=SUBJECTS)
    assert type(inner.estimator) is Pipeline
    assert_array_equal(FITS[0][1], SUBJECTS[FITS[0][0]])
