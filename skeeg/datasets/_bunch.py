"""The one shape in which loaders and simulators return their data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from skeeg._base.typing import TrialsLike


def make_bunch(
    X: TrialsLike,
    y: ArrayLike,
    subjects: ArrayLike,
    blocks: ArrayLike,
    *,
    sfreq: float,
    ch_names: Sequence[str],
    tasks: ArrayLike | None = None,
    **extra: Any,
) -> Bunch:
    """Gather trials and their per-trial columns, and build ``groups`` for the cross-validators."""
    columns = {"subject": np.asarray(subjects), "block": np.asarray(blocks)}
    if tasks is not None:
        columns["task"] = extra["tasks"] = np.asarray(tasks)
    return Bunch(
        X=X,
        y=np.asarray(y),
        subjects=columns["subject"],
        blocks=columns["block"],
        groups=pd.DataFrame(columns),
        sfreq=float(sfreq),
        ch_names=list(ch_names),
        **extra,
    )
