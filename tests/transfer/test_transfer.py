import mne
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skeeg.datasets import make_ssvep
from skeeg.ensemble import ScoreFusion
from skeeg.model_selection import CalibrationSplit
from skeeg.preprocessing import XDAWN, EuclideanAlignment
from skeeg.recipes import make_os_ssvep
from skeeg.ssvep import ETRCA, StCCA
from skeeg.transfer import SubjectTransfer, TargetOnly, TransferPipeline, adapt

DATA = make_ssvep(3, n_classes=4, n_channels=4, sfreq=64, snr=0.6, random_state=0)
STIMULI = {name: DATA[name] for name in ("sfreq", "frequencies", "phases")}
X, Y, IDS = DATA.X, DATA.y, np.array(["ann", "bo", "cy"])[DATA.subjects - 1]
NEW = IDS == "bo"


def count_fits(monkeypatch, cls):
    calls, fit = [], cls.fit

    def counting(self, X, y, subjects=None):
        calls.append(sorted(set(subjects)))
        return fit(self, X, y, subjects)

    monkeypatch.setattr(cls, "fit", counting)
    return calls


def test_adapt_passes_calibration_trials_down_a_pipeline():
    source = make_pipeline(
        XDAWN(1), "passthrough", EuclideanAlignment(), TargetOnly(ETRCA(64))
    ).fit(X, Y)
    mine = adapt(source, X[NEW], Y[NEW], n_bands=1)
    components = source[0].transform(X[NEW])
    aligned = EuclideanAlignment().fit_transform(components)
    expected = ETRCA(64, n_bands=1).fit(aligned, Y[NEW]).decision_function(aligned)
    assert_allclose(mine.decision_function(X[NEW]), expected)
    assert mine[0] is not source[0]
    assert not hasattr(source[-1], "estimator_")
    with pytest.raises(ValueError, match="names no part"):
        adapt(source, X[NEW], Y[NEW], xdawn__n_components=2)


@pytest.mark.parametrize(
    "model", [ETRCA(64), make_pipeline(ETRCA(64)), ScoreFusion([("a", ETRCA(64))])]
)
def test_calibration_is_never_ignored_silently(model):
    with pytest.raises(ValueError, match="TargetOnly"):
        adapt(model.fit(X, Y), X[NEW], Y[NEW])


def test_target_only_names_a_missing_class():
    with pytest.raises(ValueError, match=r"lack the classes \[2\]"):
        TargetOnly(ETRCA(64)).fit(X, Y).adapt(X[Y != 2], Y[Y != 2])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("container", ["array", "epochs"])
def test_subject_transfer_equals_the_two_stages_by_hand(routing, container):
    model = TransferPipeline([("align", EuclideanAlignment()), ("stcca", StCCA(**STIMULI))])
    expected = []
    for new in (name == IDS for name in ("ann", "bo", "cy")):
        source = clone(model).fit(X[~new], Y[~new], subjects=IDS[~new])
        expected.append(source.adapt(X[new][:4], Y[new][:4]).score(X[new][4:], Y[new][4:]))

    trials = (
        X
        if container == "array"
        else mne.EpochsArray(X, mne.create_info(4, 64, "eeg"), verbose=False)
    )
    plain = SubjectTransfer(make_pipeline(*(step for _, step in model.steps)), target="last")
    ids = (
        {"params": {"subjects": IDS, "groups": DATA.groups}}
        if routing
        else {"params": {"subjects": IDS}, "groups": DATA.groups}
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = cross_val_score(
            plain, trials, Y, cv=CalibrationSplit(1), error_score="raise", **ids
        )
    assert_array_equal(scores, expected)


def test_memory_trains_each_set_of_sources_once(tmp_path, monkeypatch):
    model = make_os_ssvep(**STIMULI, n_bands=2, random_state=0).set_params(
        net__n_filters=4, net__max_epochs=1
    )
    calls = count_fits(monkeypatch, type(model.get_params()["net"]))
    scores = cross_val_score(
        SubjectTransfer(model, target="last", memory=tmp_path),
        X,
        Y,
        groups=DATA.groups,
        cv=CalibrationSplit(n_blocks=1, rotate=True),
        params={"subjects": IDS},
        error_score="raise",
    )
    assert calls == [["bo", "cy"], ["ann", "cy"], ["ann", "bo"]]
    assert len(scores) == 12
    assert scores.mean() > 0.4


def test_a_search_over_the_second_stage_leaves_a_frozen_source_alone(monkeypatch):
    source = TargetOnly(ETRCA(64)).fit(X[~NEW], Y[~NEW])
    calls = count_fits(monkeypatch, TargetOnly)
    grid = {"adapt_params": [{"n_bands": 1}, {"n_bands": 2}]}
    search = GridSearchCV(
        SubjectTransfer(FrozenEstimator(source)), grid, cv=2, scoring="neg_log_loss"
    ).fit(X[NEW], Y[NEW])
    assert not calls
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert not hasattr(source, "estimator_")


@pytest.mark.parametrize(
    ("target", "subjects", "message"),
    [
        (None, IDS, "needs a target"),
        ("di", IDS, r"'di' has no training trials.*'ann'"),
        ("last", None, "subjects=ids"),
        ("last", ["ann"] * len(Y), "no sources"),
        ("last", DATA.groups, "one id per trial"),
        ("last", IDS[1:], "48 trials, but subjects has 47"),
    ],
)
def test_subject_transfer_refuses_to_guess(target, subjects, message):
    with pytest.raises(ValueError, match=message):
        SubjectTransfer(StCCA(**STIMULI), target=target).fit(X, Y, subjects=subjects)


def test_a_pipeline_may_have_every_step_switched_off():
    assert TransferPipeline([("align", "passthrough")]).fit(X, Y).transform(X) is X
