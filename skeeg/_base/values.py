"""Check the values of trials: gaps, the unit, and channels that fail."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from skeeg._base.channels import (
    channel_moments,
    channel_precision,
    noisy_channels,
    outlying_channels,
    peak_to_peak,
    positive_median,
    rebuild_channels,
)
from skeeg._base.messages import Origin, warn
from skeeg._base.typing import Array

# Millivolts for volts is a factor of 1000; subjects and amplifiers differ by far less.
_UNIT_CHANGE = 500.0
# A channel that is off its amplitude, or noisy, in less than this share of the trials has
# ordinary artefacts, which need no warning.
_OFTEN_OUTLYING, _OFTEN_NOISY = 0.05, 0.5


def check_values(estimator: Any, data: Array, stage: str, origin: Origin) -> tuple[Array, Origin]:
    """Return which channels have failed in each trial, and ``origin`` with what was reported."""
    # The extremes reveal NaN, infinity, failed channels and the unit, with no copy of the data.
    ranges, learns = peak_to_peak(data), stage in ("fit", "adapt")
    names: Sequence[Any] = origin.ch_names or range(ranges.shape[1])
    _refuse_gaps(ranges, names)
    if stage != "fit":
        _check_unit(estimator, ranges)

    flat = ranges == 0
    flat[:, [] if stage == "fit" else estimator.flat_channels_] = False
    if learns:
        _record_amplitudes(estimator, ranges)
    failed, disturbed = _find_failures(estimator, data, ranges, stage)
    if (flat.any() or disturbed.any()) and not origin.faults_reported:
        origin = origin._replace(faults_reported=_report(ranges, flat, disturbed, names))

    if learns and estimator._may_rebuild:
        estimator._channel_offsets_, estimator._channel_covariance_ = channel_moments(data, failed)
        if estimator._screens_noise and not estimator._gain_free:
            estimator._channel_precision_ = channel_precision(data, failed)
    return failed, origin


def rebuild(estimator: Any, data: Array, failed: Array) -> Array:
    """Replace failed channels by their regression on the others, if the estimator knows one."""
    knows_one = hasattr(estimator, "_channel_covariance_")
    if not (failed.any() and knows_one and estimator._rebuilds_channels):
        return data
    return rebuild_channels(
        data, failed, estimator._channel_offsets_, estimator._channel_covariance_
    )


def _refuse_gaps(ranges: Array, names: Sequence[Any]) -> None:
    if not np.isfinite(ranges).all():
        bad = np.argwhere(~np.isfinite(ranges))
        raise ValueError(
            f"X contains NaN or infinity in {len(set(bad[:, 0]))} of {len(ranges)} trials, first "
            f"in trial {bad[0, 0]}, channel {names[bad[0, 1]]}. Drop those trials, interpolate the "
            "gaps, or set such a channel to zero throughout its trial."
        )


def _check_unit(estimator: Any, ranges: Array) -> None:
    if not estimator._unit_free and estimator.amplitude_ and ranges.any():
        ratio = _amplitude(ranges) / estimator.amplitude_
        if not 1 / _UNIT_CHANGE < ratio < _UNIT_CHANGE:
            warn(
                f"The amplitude of X is {ratio:.1e} times that which the model was fitted on. Use "
                "one unit (volts or microvolts) throughout, or fit with TrialScaler as the first "
                "step."
            )


def _record_amplitudes(estimator: Any, ranges: Array) -> None:
    if not ranges.any():
        raise ValueError(
            "Every channel of X is flat, so there is nothing to learn. Check the recording, and "
            "that volts were not rounded to integers."
        )
    estimator.flat_channels_ = np.flatnonzero(~ranges.any(axis=0)).tolist()
    estimator.amplitude_ = _amplitude(ranges)
    if estimator._may_rebuild:
        estimator._channel_ranges_ = positive_median(ranges.T)


def _amplitude(ranges: Array) -> float:
    return float(np.median(ranges[ranges > 0]))


def _find_failures(estimator: Any, data: Array, ranges: Array, stage: str) -> tuple[Array, Array]:
    """Mark each trial's failed channels, and those of them that are not flat and often fail."""
    failed = ranges == 0
    failed[:, estimator.flat_channels_] = False
    if stage == "fit":  # subjects differ in their gains, and are not told apart here
        judged = estimator._may_rebuild and not getattr(estimator, "_takes_subjects", False)
    else:
        judged = hasattr(estimator, "_channel_ranges_") and estimator._rebuilds_channels
    if not judged or estimator._gain_free:
        return failed, np.zeros_like(failed)

    outlying = outlying_channels(ranges, estimator._channel_ranges_)
    failed |= outlying
    often = outlying.mean(axis=0) >= _OFTEN_OUTLYING
    if stage in ("update", "predict") and hasattr(estimator, "_channel_precision_"):
        outlying |= noisy_channels(data, failed, estimator._channel_precision_)
        often |= outlying.mean(axis=0) >= _OFTEN_NOISY
    return failed | outlying, outlying & often


def _report(ranges: Array, flat: Array, disturbed: Array, names: Sequence[Any]) -> bool:
    """Warn once of all that is wrong, and return whether anything is."""
    is_empty = ranges.max(axis=1) == 0
    faults = {
        "Flat channels, or bad or absent ones, carry no signal": flat & ~is_empty[:, np.newaxis],
        "Channels that are noisy, or far off their usual amplitude, have failed": disturbed,
    }
    sentences = [
        f"{fault} and are ignored: {list(compress(names, marked.max(axis=0)))}, in "
        f"{np.count_nonzero(marked.any(axis=1))} of {len(ranges)} trials."
        for fault, marked in faults.items()
        if marked.any()
    ]
    if is_empty.any():
        sentences.append(
            f"Flat channels are all that is left in {is_empty.sum()} of {len(ranges)} trials, "
            f"first in trial {is_empty.argmax()}, so those tell nothing."
        )
    if sentences:
        warn(" ".join(sentences))
    return bool(sentences)
