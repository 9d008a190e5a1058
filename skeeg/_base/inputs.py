"""Input checks: every estimator passes its trials through :func:`check_trials`."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from sklearn.exceptions import NotFittedError

from skeeg._base.epochs import Layout
from skeeg._base.messages import Origin, get_origin
from skeeg._base.params import check_real, same_rate
from skeeg._base.trials import Trials, epochs_in, read_trials
from skeeg._base.typing import Array, TrialsLike
from skeeg._base.values import check_values, rebuild

Purpose = Literal["fit", "adapt", "update", "predict"]

# Training trials beyond this size are not copied to rebuild channels: a few failures weigh little
# among so many.
_MAX_REBUILT_BYTES = 2**28


class Checked(NamedTuple):
    """Trials that have passed the checks, as they were given."""

    data: Array
    failed: Array  # (n_trials, n_channels)
    origin: Origin


def check_trials(
    estimator: Any,
    X: TrialsLike,
    stage: Purpose,
    *,
    dtype: DTypeLike | None = np.float64,
    before_values: Callable[[Array], None] | None = None,
) -> Array:
    """Return ``X`` as a checked array, which may be the caller's: never write to it.

    ``"fit"`` forgets any earlier fit and records ``trial_shape_``, ``n_features_in_``, ``sfreq_``
    and what Epochs say of their samples; the other stages hold ``X`` against those. ``"fit"`` and
    ``"adapt"`` (called on the new object) also record each channel's usual signal, from which
    channels that fail in some trials are rebuilt. ``"update"`` records only what the first Epochs
    say, if the model has seen none, and ``"predict"`` nothing.
    ``dtype=None`` leaves the array as it is, so that a memory map stays on disk.
    ``before_values`` may refuse the array by its shape, before any time is spent reading it.

    The class attributes of :class:`~skeeg._base.estimators.EEGEstimator` say what the estimator
    accepts.
    """
    data = rebuilt_trials(estimator, inspect_trials(estimator, X, stage, before_values), stage)
    return data if dtype is None else data.astype(dtype, copy=False)


def rebuilt_trials(estimator: Any, checked: Checked, stage: Purpose) -> Array:
    """The checked trials, or a copy in which failed channels are rebuilt."""
    if stage == "fit" and checked.data.nbytes > _MAX_REBUILT_BYTES:
        return checked.data
    return rebuild(estimator, checked.data, checked.failed)


def inspect_trials(
    estimator: Any,
    X: TrialsLike,
    stage: Purpose,
    before_values: Callable[[Array], None] | None = None,
) -> Checked:
    """Do the checks of :func:`check_trials`, but leave failed channels as they are."""
    if stage == "fit":
        forget_fit(estimator)
        trials = read_trials(X)
    else:
        check_fitted(estimator)
        trials = read_trials(X, _fitted_layout(estimator) if epochs_in(X) else None)
    data, origin = _check_array(estimator, trials.data), get_origin(trials.data)

    if stage == "fit":
        estimator.sfreq_ = _resolve_sfreq(estimator, trials.layout.sfreq)
        estimator.trial_shape_ = data.shape[1:]
        estimator.n_features_in_ = data.shape[1]
        estimator.ch_names_ = None
    else:
        _check_shape(estimator, trials, origin)
    if stage in ("fit", "adapt") or (stage == "update" and estimator.ch_names_ is None):
        _record_layout(estimator, trials.layout)
    if before_values:
        before_values(data)
    origin = origin or Origin(estimator.trial_shape_, data.shape[1:], estimator.ch_names_, False)
    return Checked(data, *check_values(estimator, data, stage, origin))


def note_layout(step: Any, X: TrialsLike) -> TrialsLike:
    """Let a step that does not adapt learn the calibration's channel names, times and processing.

    Return what the step is to transform in place of ``X``, so that it warns of nothing twice.
    """
    if not hasattr(step, "trial_shape_") or not epochs_in(X):
        return X
    trials = read_trials(X, _fitted_layout(step))
    _check_shape(step, trials, None)
    _record_layout(step, trials.layout)
    return X.with_eeg(trials.data) if hasattr(X, "with_eeg") else trials.data


def check_fitted(estimator: Any) -> None:
    """Raise NotFittedError unless ``fit`` has run to its end. Cheap enough for online use."""
    if not estimator.__sklearn_is_fitted__():
        raise NotFittedError(
            f"This {type(estimator).__name__} instance is not fitted yet. Call 'fit' first."
        )


def forget_fit(estimator: Any) -> None:
    """Delete everything learned (``public_`` and ``_private_``), so that none shows through."""
    for name in [name for name in vars(estimator) if name.endswith("_") and name[:2] != "__"]:
        delattr(estimator, name)


def _check_array(estimator: Any, data: Array) -> Array:
    if data.dtype.kind not in "fiub":
        raise ValueError(
            f"X must hold real numbers; got dtype {data.dtype}. "
            + ("Complex data not supported. " if data.dtype.kind == "c" else "")
            + "Convert it to float."
        )
    if data.ndim not in estimator._input_ndims:
        hint = (
            " Reshape your data: X[np.newaxis] for one trial, X[:, np.newaxis] for one channel."
            if data.ndim == 2
            else " Reshape your data, or remove the step that changed its axes."
        )
        raise ValueError(
            f"{type(estimator).__name__} expects X of shape (n_trials, n_channels, n_times); "
            f"got {data.shape}.{hint}"
        )
    if data.size == 0 or data.shape[-1] < 2:
        raise ValueError(
            f"X of shape {data.shape} is too small: pass a minimum of 1 trial, 1 channel and "
            "2 samples, as (n_trials, n_channels, n_times)."
        )
    return data


def _resolve_sfreq(estimator: Any, recorded: float | None) -> float | None:
    stated = getattr(estimator, "sfreq", None)
    if stated is None:
        if recorded is None and estimator._needs_sfreq:
            raise ValueError(
                f"{type(estimator).__name__} needs the sampling rate. Pass sfreq=... in Hz, or "
                "give it mne.Epochs (inside a Pipeline only the first step sees those)."
            )
        return recorded
    stated = check_real("sfreq", stated, strict=True)
    if recorded is not None and not same_rate(stated, recorded):
        raise ValueError(
            f"sfreq={stated:.10g} conflicts with the Epochs' sampling rate of {recorded:.10g} Hz. "
            f"Leave sfreq out, or call epochs.resample({stated:.10g})."
        )
    return stated


def _fitted_layout(estimator: Any) -> Layout:
    # Models fitted on arrays, or by release 0.1.0, know only some of this.
    return Layout(
        ch_names=estimator.ch_names_,
        n_channels=estimator.trial_shape_[-2],
        sfreq=estimator.sfreq_,
        tmin=getattr(estimator, "_tmin_", None),
        n_times=estimator.trial_shape_[-1],
        processing=getattr(estimator, "_processing_", None),
        keeps_tail=estimator._any_length and not getattr(estimator, "_crops_epochs_", False),
    )


def _record_layout(estimator: Any, layout: Layout) -> None:
    if layout.ch_names:
        estimator.ch_names_, estimator._tmin_ = layout.ch_names, layout.tmin
        estimator._processing_ = layout.processing
        estimator.sfreq_ = estimator.sfreq_ or layout.sfreq


def _check_shape(estimator: Any, trials: Trials, origin: Origin | None) -> None:
    expected, given = tuple(estimator.trial_shape_), trials.data.shape[1:]
    if given == expected or (estimator._any_length and given[:-1] == expected[:-1]):
        return
    name = type(estimator).__name__
    if origin and origin.given_shape != tuple(origin.fitted_shape):
        name, expected, given = "The Pipeline", tuple(origin.fitted_shape), origin.given_shape

    if given == expected[::-1]:
        remedy = "Put time last, with X.swapaxes(1, 2)"
    elif given[:-1] != expected[:-1]:
        remedy = f"Pass the same {expected[-2]} channels, as (n_trials, n_channels, n_times)"
    elif trials.layout.sfreq:
        start = getattr(estimator, "_tmin_", trials.layout.tmin)
        stop = start + (expected[-1] - 1) / trials.layout.sfreq
        remedy = f"Make Epochs of {expected[-1]} samples, with tmin={start:.6g}, tmax={stop:.6g}"
    elif given[-1] > expected[-1]:
        remedy = f"Cut the trials to the same {expected[-1]} samples"
    else:
        remedy = f"Pass longer trials, of the same {expected[-1]} samples"
    raise ValueError(
        f"{name} was fitted on trials of shape {expected}, but got {given}. {remedy}, or refit."
    )
