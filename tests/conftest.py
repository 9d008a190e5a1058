import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real recordings; see docs/development.md for its layout."""
    folder = os.environ.get("SKEEG_DATA")
    if not folder:
        pytest.skip("needs real recordings: set SKEEG_DATA to their folder")
    return Path(folder)
