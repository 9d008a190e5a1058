"""``evaluate`` tells when ``target="last"`` would not be the subject whom a fold tests."""

import warnings

import pytest
from sklearn.model_selection import LeaveOneGroupOut

from skeeg.datasets import make_ssvep
from skeeg.ensemble import ScoreFusion
from skeeg.model_selection import CalibrationSplit, evaluate
from skeeg.ssvep import ECCA
from skeeg.transfer import SubjectTransfer, TargetOnly

DATA = make_ssvep(3, n_blocks=2, n_classes=3, sfreq=64, random_state=0)
METHOD = SubjectTransfer(TargetOnly(ECCA(64, DATA.frequencies)), "last")


def run(method=METHOD, **options):
    evaluate({"mine": method}, DATA.X, DATA.y, groups=DATA.groups, verbose=False, **options)


@pytest.mark.parametrize("method", [METHOD, ScoreFusion([("a", METHOD)])], ids=["alone", "inside"])
def test_a_protocol_without_calibration(method):
    with pytest.warns(UserWarning, match=r"folds \[0, 1, 2\].*\['mine'\] adapt to another subject"):
        run(method, cv=LeaveOneGroupOut())


def test_a_calibration_without_weight():
    with pytest.warns(UserWarning, match=r"folds \[1\]"):
        run(cv=CalibrationSplit(), sample_weight=(DATA.subjects != 2) | (DATA.blocks != 1))


def test_a_calibration_draws_no_warning():
    with warnings.catch_warnings(action="error", category=UserWarning):
        run(cv=CalibrationSplit(rotate=True))
