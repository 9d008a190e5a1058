"""What estimators share that go on learning one subject, batch by batch."""

from typing import Any

from skeeg._base.inputs import Purpose
from skeeg._base.params import check_real
from skeeg._base.trials import count_trials
from skeeg._base.typing import TrialsLike

# Fewer trials say too little about a subject's channels.
FEW_TRIALS = 20


def check_forgetting(forgetting: Any) -> float:
    """Return ``forgetting`` as a float from 0 to below 1, or raise."""
    if check_real("forgetting", forgetting, high=1) == 1:
        raise ValueError("forgetting must be below 1. 0.001 remembers about 1,000 trials.")
    return float(forgetting)


def forget_channels(estimator: Any) -> None:
    """Drop the unit and the channels' usual amplitudes, which a new subject need not share."""
    estimator.amplitude_ = None
    vars(estimator).pop("_channel_ranges_", None)


def update_stage(estimator: Any, X: TrialsLike) -> Purpose:
    """The stage for ``check_trials``: a subject's first sizeable batch records their channels."""
    is_first = estimator.amplitude_ is None and count_trials(X) >= FEW_TRIALS
    return "adapt" if is_first else "update"
