"""Files from earlier releases. If one fails, mend the code: users hold files like it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeeg.persistence import load
from skeeg.persistence._file import FORMAT
from tests.contract.cases import all_cases
from tests.model_files.write import ROOT, summarize

CASES = {case.name: case for case in all_cases()}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("*/*.skops")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_it_still_predicts_the_same(path):
    with np.load(path.with_suffix(".npz")) as stored:
        X, expected = stored["X"].astype(np.float64), stored["output"]
    model = load(path, trusted=["tests.settings.networks.linear_network"])
    output = summarize(CASES[path.stem].output(model, X))
    assert_allclose(output, expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max())


def test_every_estimator_has_a_file():
    kept = {path.stem for path in ROOT.glob(f"format-{FORMAT}/*.skops")}
    assert not CASES.keys() - kept, "run python -m tests.model_files.write"
