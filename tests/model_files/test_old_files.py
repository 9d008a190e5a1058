"""Files from earlier releases. If one fails, mend the code: users hold files like it."""

import copy
import functools
import lzma
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.utils import Bunch

from skeeg.persistence import load, save
from tests.contract.cases import all_cases
from tests.model_files.write import ROOT, adapted, outputs, read_split, summarize

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore:HSLT cannot place"),
]

CASES = {case.name: case for case in all_cases()}
TRUSTED = ["tests.settings.networks.linear_network"]
DECODERS = ("TransferLDA", "TransferCCA", "make_erp_decoder", "make_ssvep_decoder")
# Their second stage may improve on the release's. So may that of any network.
ADAPTS_ANEW = (*DECODERS, "ChannelScaler", "make_os_ssvep", "make_cst_tva_drtl")


def label(path):
    return f"{path.parent.name}-{path.name}"


def assert_close(output, expected):
    if expected.dtype.kind in "fc":
        assert_allclose(output, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())
    else:
        assert_array_equal(output, expected)


@pytest.mark.parametrize("path", sorted(ROOT.glob("format-*/*.skops")), ids=label)
def test_it_still_predicts_the_same(path):
    with np.load(path.with_suffix(".npz")) as stored:
        X, expected = stored["X"].astype(np.float64), stored["output"]
    output = summarize(CASES[path.stem].output(load(path, trusted=TRUSTED), X))
    assert_allclose(output, expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max())


def test_every_estimator_has_a_file():
    kept = {path.name.partition(".")[0] for path in ROOT.glob("*/*.npz")}
    assert not CASES.keys() - kept, "run python -m tests.model_files.write NAME"


@functools.cache
def open_old(path):
    """The models in a pickle or a model file by stage, with their trials and their outputs."""
    name, stage, _ = path.name.split(".")
    if stage == "pickle":
        models = pickle.loads(lzma.decompress(path.read_bytes()))
    else:
        models = {stage: load(path, trusted=TRUSTED)}
    with np.load(path.with_name(f"{name}.outputs.npz")) as stored:
        _, calibration, test = read_split(path.parent, name, stored["data"])
        expected = {"source": {}, "adapted": {}}
        for key in set(stored) - {"data"}:
            stage, method = key.split(".")
            expected[stage][method] = stored[key]
    return Bunch(name=name, models=models, calibration=calibration, test=test, expected=expected)


@pytest.fixture(params=sorted([*ROOT.glob("*/*.*.skops"), *ROOT.glob("*/*.xz")]), ids=label)
def old(request):
    return open_old(request.param)


def assert_outputs(model, old, stage):
    found = outputs(model, old.test.X)
    for method, expected in old.expected[stage].items():
        assert_close(found[method], expected)


def assert_usable(model, old):
    """Every method gives finite values, and the labels are as often right as the release's."""
    found, expected = outputs(model, old.test.X), old.expected["adapted"] or old.expected["source"]
    assert found.keys() >= expected.keys()
    assert all(np.isfinite(output).all() for output in found.values())
    if old.name == "make_ssvep_decoder-alone":
        # Its three test trials are too noisy for two different fits to agree on.
        assert model.score(old.calibration.X, old.calibration.y) > 0.6
    elif old.name.startswith(DECODERS):
        truth = summarize(old.test.y)
        assert np.mean(found["predict"] == truth) >= np.mean(expected["predict"] == truth) - 0.34


def test_outputs_are_those_of_the_release(old):
    for stage, model in old.models.items():
        assert_outputs(model, old, stage)
        if is_classifier(model) and old.expected[stage]:
            right = old.expected[stage]["predict"] == old.test.y
            assert model.score(old.test.X, old.test.y) == pytest.approx(right.mean())


def test_parameters_and_a_second_save(old, tmp_path):
    for stage, model in old.models.items():
        assert repr(clone(model)) == repr(model)
        assert clone(model).get_params().keys() == model.get_params().keys()
        assert_outputs(pickle.loads(pickle.dumps(model)), old, stage)
    save(model, tmp_path / "again.skops", trusted=TRUSTED)
    assert_outputs(load(tmp_path / "again.skops", trusted=TRUSTED), old, stage)


def test_an_old_ssvep_decoder_adapts_with_the_band_weights_of_a_new_one():
    old = open_old(ROOT / "0.1.0" / "TransferCCA.pickle.xz")
    model, (X, y) = old.models["source"], (old.calibration.X, old.calibration.y)
    assert_allclose(model.adapt(X, y).band_weights_, clone(model).fit(X, y).band_weights_)


def test_it_goes_on_learning(old):
    for stage, model in old.models.items():
        if hasattr(model, "adapt"):
            mine = adapted(model, old.calibration)
            assert_usable(mine, old)
            is_fixed = not hasattr(model, "module_") and not old.name.startswith(ADAPTS_ANEW)
            if stage == "source" and is_fixed:
                assert_outputs(mine, old, "adapted")
        if hasattr(model, "partial_fit") and old.name.startswith(DECODERS):
            assert_usable(model.adapt(old.calibration.X), old)
            for labels in (old.calibration.y, None):
                assert_usable(copy.deepcopy(model).partial_fit(old.calibration.X, labels), old)
        assert_outputs(model, old, stage)
