import functools
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
import psutil
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.exceptions import FitFailedWarning
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skeeg
from skeeg._base.fingerprint import fingerprint
from skeeg.datasets import make_rsvp, make_ssvep
from skeeg.erp import HDCA
from skeeg.model_selection import CalibrationSplit, CrossTaskSplit, evaluate
from skeeg.model_selection._jobs import Runs
from skeeg.preprocessing import EuclideanAlignment
from skeeg.ssvep import ETRCA, StCCA
from skeeg.transfer import SubjectTransfer
from tests.probes import Probe, Travelling, logged, toy_study

run = functools.partial(evaluate, verbose=False)
LOSO = LeaveOneGroupOut()


def scores(results):
    return results.drop(columns=["fit_time", "predict_time"])


@pytest.fixture(scope="module")
def rsvp():
    return make_rsvp(3, n_blocks=2, n_trials=60, sfreq=32, target_rate=0.2, random_state=0)


@pytest.mark.parametrize("routing", [False, True])
def test_scores_equal_cross_validate_with_subjects_passed(rsvp, routing):
    model, scoring = make_pipeline(EuclideanAlignment(), HDCA()), ["roc_auc", "neg_log_loss"]
    params = {"euclideanalignment__subjects": rsvp.subjects}
    expected = cross_validate(
        model, rsvp.X, rsvp.y, cv=LOSO, groups=rsvp.subjects, scoring=scoring, params=params
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        results = run({1: model}, rsvp.X, rsvp.y, cv=LOSO, groups=rsvp.groups, scoring=scoring)
    assert results.columns.tolist()[3:] == [*scoring, "fit_time", "predict_time"]
    assert results.iloc[:, :3].to_numpy().tolist() == [["1", 1, 0], ["1", 2, 1], ["1", 3, 2]]
    for name in scoring:
        assert_array_equal(results[name], expected[f"test_{name}"])


def test_shared_pretraining_changes_no_score():
    data = make_ssvep(3, n_blocks=3, n_classes=4, duration=0.3, snr=0.1, random_state=0)
    model = SubjectTransfer(StCCA(data.sfreq, data.frequencies, data.phases), target="last")
    protocol = {
        "cv": CalibrationSplit(1, rotate=True),
        "groups": data.groups,
        "scoring": "neg_log_loss",
    }
    expected = cross_validate(model, data.X, data.y, params={"subjects": data.subjects}, **protocol)
    assert_array_equal(run(model, data.X, data.y, **protocol).neg_log_loss, expected["test_score"])
    assert model.memory is None


def test_a_fold_of_several_subjects_has_a_row_for_each(rsvp):
    groups = rsvp.groups.assign(task=np.where(rsvp.subjects == 1, "car", "plane"))
    results = run(HDCA(), rsvp.X, rsvp.y, cv=CrossTaskSplit(), groups=groups)
    assert results[["subject", "fold", "train_task", "task"]].to_numpy().tolist() == [
        [2, 0, "car", "plane"],
        [3, 0, "car", "plane"],
        [1, 1, "plane", "car"],
    ]
    own = {subject: rsvp.subjects == subject for subject in (1, 3)}
    model = HDCA().fit(rsvp.X[own[1]], rsvp.y[own[1]])
    assert results.score[1] == model.score(rsvp.X[own[3]], rsvp.y[own[3]])


def test_epochs_text_ids_and_a_search_by_group(rsvp, tmp_path):
    epochs = mne.EpochsArray(rsvp.X, mne.create_info(rsvp.ch_names, 32, "eeg"), verbose=False)
    names = np.array(["", "c", "a", "b"])[rsvp.subjects]
    search = GridSearchCV(HDCA(), {"n_windows": [4]}, cv=GroupKFold(2))
    results = run(search, epochs, rsvp.y, cv=LOSO, groups=names.tolist(), cache=tmp_path)
    expected = cross_validate(HDCA(n_windows=4), rsvp.X, rsvp.y, cv=LOSO, groups=names)
    assert results.subject.tolist() == ["a", "b", "c"]
    assert_allclose(results.score, expected["test_score"])


def test_without_groups_and_with_progress(rsvp, capsys):
    results = evaluate(HDCA(), rsvp.X, rsvp.y, cv=3)
    assert_array_equal(results.score, cross_validate(HDCA(), rsvp.X, rsvp.y, cv=3)["test_score"])
    assert "3/3" in capsys.readouterr().err


def two_stage_methods(log):
    return {
        shift: SubjectTransfer(Probe(log), target="last", adapt_params={"shift": shift})
        for shift in (0, 1)
    }


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_set_of_sources_is_pretrained_once(tmp_path, n_jobs):
    log, data = tmp_path / "log", toy_study(9)
    options = {"n_jobs": n_jobs, "cache": tmp_path / "cache", **data}
    results = run(two_stage_methods(log), **options | {"cv": CalibrationSplit(1, rotate=True)})
    assert len(results) == 2 * 9 * 3
    assert len(logged(log)) == 9
    run(two_stage_methods(log), **options | {"cv": CalibrationSplit(2)})
    assert len(logged(log)) == 9


def test_warnings_come_back_from_the_workers():
    with pytest.warns(UserWarning, match="sample_weight cannot reach Probe"):
        run(Probe(), **toy_study(), sample_weight=np.arange(96) + 1, n_jobs=2)


def test_a_failing_fold_is_reported_and_tried_again(tmp_path):
    methods = {"bad": Probe(tmp_path / "log", fail_without=2), "good": Probe()}
    for n_fits in (4, 5):
        with pytest.warns(FitFailedWarning, match=r"(?s)\{'bad': \[1\]\}.*no subject 2"):
            results = run(methods, **toy_study(), cache=tmp_path / "cache")
        assert len(logged(tmp_path / "log")) == n_fits
    assert results.error.dropna().to_dict() == {1: "RuntimeError: no subject 2"}
    assert np.flatnonzero(results.score.isna()).tolist() == [1]
    with pytest.raises(ValueError, match=r"(?s)Every fold failed.*no subject 9"):
        run(Probe(fail_without=9), **toy_study())


def test_a_fold_that_takes_its_process_down_loses_no_other():
    with pytest.warns(FitFailedWarning):
        results = run(Probe(fail_without=4, how="exit"), **toy_study(), n_jobs=2)
    assert results.error.notna().tolist() == [False, False, False, True]
    assert_array_equal(results.score[:3], run(Probe(), **toy_study()).score[:3])


def test_a_killed_run_resumes_with_nothing_lost(tmp_path):
    log, gate, cache = (tmp_path / name for name in ("log", "gate", "cache"))
    script = (
        "import sys; from skeeg.model_selection import evaluate; from tests.probes import *\n"
        "evaluate(Probe(sys.argv[1], gate=sys.argv[2]), **toy_study(), cache=sys.argv[3])"
    )
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", script, log, gate, cache], cwd=root) as process:
        wait_until(lambda: len(logged(log)) == 3 or process.poll() is not None)
        process.kill()
    gate.touch()
    resumed = run(Probe(str(log), gate=str(gate)), **toy_study(), cache=cache)
    assert len(logged(log)) == 3 + 2
    assert_frame_equal(scores(resumed), scores(run(Probe(), **toy_study())))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_cache_is_never_stale(tmp_path, monkeypatch):
    log, data = tmp_path / "log", toy_study()

    def n_fits(model=None, **changes):
        before = len(logged(log))
        run({"m": model or Probe(log)}, **data | changes, cache=tmp_path / "cache")
        return len(logged(log)) - before

    assert [n_fits(), n_fits(), n_fits(X=np.asfortranarray(data["X"]))] == [4, 0, 0]
    next((tmp_path / "cache").iterdir()).write_text('[{"sco')
    assert n_fits() == 1
    nudged = data["X"].copy()
    nudged[7, 1, 3] += 1e-9
    assert n_fits(X=nudged) == n_fits(y=data["y"][::-1]) == n_fits(Probe(log, shift=1)) == 4
    assert n_fits(scoring="accuracy") == n_fits(scoring=lambda *_: 1) == 4
    assert n_fits(scoring=lambda *_: 2) == 4
    assert n_fits(cv=GroupKFold(2)) == 2
    for library in (skeeg, np):
        monkeypatch.setattr(library, "__version__", "99")
        assert n_fits() == 4


def defined(source):
    namespace = {"__name__": "notebook"}
    exec(source, namespace)
    return namespace["thing"]


@pytest.mark.parametrize(
    "make",
    [
        lambda k: FunctionTransformer(lambda X: k * X),
        lambda k: functools.partial(np.roll, shift=k),
        lambda k: FrozenEstimator(
            ETRCA(250).fit(np.random.default_rng(k).random((4, 2, 50)), [0, 1] * 2)
        ),
        lambda k: np.random.RandomState(k),
        lambda k: [1, True][k - 1],
        lambda k: {"a", "b", k},
        lambda k: pd.DataFrame({"subject": ["a", str(k)]}),
        lambda k: defined(f"def thing(X): return X + {k}"),
        lambda k: defined(f"GAIN = {k}\ndef helper(): return GAIN\nthing = lambda: helper()"),
        lambda k: defined(f"class A:\n def fit(self): return {k}\nclass thing(A): pass")(),
        lambda k: defined(f"class thing:\n width = {k}"),
        lambda k: defined(f"import torch\nthing = torch.nn.PReLU(init={k})"),
    ],
)
def test_fingerprints_follow_content(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_a_changed_checkpoint_changes_the_fingerprint(tmp_path):
    encoder = skeeg.nn.PromptEncoder(pretrained=tmp_path / "clip.pt")
    keys = set()
    for content in ("old", "newer"):
        encoder.pretrained.write_text(content)
        keys.add(fingerprint(make_pipeline(encoder)))
    assert len(keys) == 2


def test_folds_survive_their_compression():
    for rows in ([], [0], [5, 6, 7, 0, 1, 1, 9, 8]):
        assert Runs.of(np.array(rows, dtype=int)).rows().tolist() == rows


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": []}, "dict of names"),
        ({"estimators": {1: Probe(), "1": Probe()}}, "not distinct"),
        ({"groups": [1, 2]}, "groups has 2 entries"),
        ({"scoring": "acuracy"}, "scoring"),
        ({"scoring": {"fold": "accuracy"}}, "Rename those scores"),
        ({"cv": iter([])}, "no folds"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        run(**{"estimators": Probe(), **toy_study(), **changes})


def test_a_dask_cluster_survives_the_death_of_a_worker(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    log, gate, arrivals = (tmp_path / name for name in ("log", "gate", "arrivals"))
    data = toy_study(6) | {"cv": CalibrationSplit(1, rotate=True)}
    methods = {"plain": Probe(log, gate=gate), **two_stage_methods(None)}

    def kill_a_busy_worker():
        try:
            # The third fit waits at the gate. Dask may have queued the fourth behind it.
            wait_until(lambda: len(logged(log)) >= 3)
            psutil.Process(logged(log)[-1]).kill()
        finally:
            gate.touch()

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        # Dask drops the copies of data that no task needs just then, by default every 2 s.
        dask.config.set({"distributed.scheduler.active-memory-manager.interval": "10ms"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
        ThreadPoolExecutor() as background,
    ):
        killing = background.submit(kill_a_busy_worker)
        results = run(methods, **data | {"X": Travelling(data["X"], arrivals)})
        killing.result()
        assert client.amm.running()
    assert len(logged(log)) > 6 * 3, "the interrupted fold ran again"
    assert 2 <= len(set(logged(arrivals))) == len(logged(arrivals)), "once to each worker"
    assert_frame_equal(scores(results), scores(run(methods, **data)))
