import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skeeg.datasets import make_ssvep
from skeeg.ensemble import ScoreFusion
from skeeg.ssvep import ETRCA, FBCCA

DATA = make_ssvep(3, n_classes=4, n_channels=4, sfreq=64, snr=0.6, random_state=0)
STIMULI = {name: DATA[name] for name in ("sfreq", "frequencies", "phases")}
X, Y = DATA.X, DATA.y
SCALINGS = {
    "unit": lambda s: s / np.linalg.norm(s, axis=1, keepdims=True),
    "minmax": lambda s: (s - s.min(axis=1, keepdims=True)) / np.ptp(s, axis=1, keepdims=True),
    None: lambda s: s,
}
MEMBERS = [("cca", FBCCA(**STIMULI)), ("trca", ETRCA(64))]


@pytest.mark.parametrize("scaling", SCALINGS)
def test_fusion_is_the_weighted_sum_of_scaled_scores(scaling):
    first, second = (SCALINGS[scaling](clone(m).fit(X, Y).decision_function(X)) for _, m in MEMBERS)
    fusion = ScoreFusion(MEMBERS, weights=[1, 0.5], scaling=scaling).fit(X, Y)
    assert_allclose(fusion.decision_function(X), first + 0.5 * second)


@pytest.mark.parametrize("scaling", ["unit", "minmax"])
def test_fusion_of_two_classes_keeps_graded_scores(scaling):
    X2, y2 = X[Y < 2], Y[Y < 2]
    members = [("cca", FBCCA(64, [DATA.frequencies[0], DATA.frequencies[1]])), MEMBERS[1]]
    margins = [clone(member).fit(X2, y2).decision_function(X2) for _, member in members]
    expected = sum(margin / np.sqrt(np.mean(margin**2)) for margin in margins)
    assert_allclose(
        ScoreFusion(members, scaling=scaling).fit(X2, y2).decision_function(X2), expected
    )


def test_fusion_members_are_searchable_and_can_be_dropped():
    fusion = clone(ScoreFusion(MEMBERS, scaling=None)).set_params(cca="drop", trca__n_bands=1)
    assert_allclose(
        fusion.fit(X, Y).decision_function(X), ETRCA(64, n_bands=1).fit(X, Y).decision_function(X)
    )


@pytest.mark.parametrize(
    "params",
    [
        {"weights": [1]},
        {"weights": [1, -1]},
        {"weights": [0, 0]},
        {"scaling": "z"},
        {"estimators": [ETRCA(64)]},
        {"estimators": MEMBERS[:1] * 2},
    ],
)
def test_a_bad_fusion_is_refused(params):
    with pytest.raises(ValueError, match=r"weight|scaling|estimators"):
        ScoreFusion(**{"estimators": MEMBERS} | params).fit(X, Y)
