import os
from pathlib import Path

import pytest

# Test processes run side by side, draw on no screen, and never ask a hub for weights.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "Agg"
os.environ["HF_HUB_OFFLINE"] = "1"


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real recordings; see docs/development.md for its layout."""
    folder = os.environ.get("SKEEG_DATA")
    if not folder:
        pytest.skip("needs real recordings: set SKEEG_DATA to their folder")
    return Path(folder).resolve()
