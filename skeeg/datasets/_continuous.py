"""Filter continuous RSVP recordings and cut them into trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import resample_poly
from sklearn.utils import Bunch

from skeeg._base.messages import warn
from skeeg._base.params import check_real
from skeeg._base.typing import Array
from skeeg.datasets._bunch import make_bunch
from skeeg.datasets._files import Folder
from skeeg.datasets._store import Part, join_parts

Band = tuple[float | None, float | None] | None

# On a grid this fine, the nearest sample is at most a quarter of a millisecond away.
_FINE_RATE = 2000
# MNE's filters stop at 1.25 times their edge, which puts this one at the Nyquist frequency.
_ANTI_ALIAS = 0.4


@dataclass(frozen=True)
class Epoching:
    """How trials are made from a recording. Times are in seconds from an image's onset."""

    tmin: float
    tmax: float
    band: Band
    baseline: bool
    sfreq: float

    def __post_init__(self) -> None:
        check_real("sfreq", self.sfreq, strict=True)
        check_real("tmin", self.tmin, low=-np.inf)
        check_real("tmax", self.tmax, low=self.tmin + 2 / self.sfreq)
        if self.band is None:
            return
        if np.array(self.band, dtype=object).shape != (2,):
            raise ValueError(f"band must be (low, high) in Hz, or None; got {self.band!r}.")
        low, high = self.band
        if low is not None:
            check_real("The low edge of band", low, high=self.sfreq * _ANTI_ALIAS, strict=True)
        if high is not None:
            check_real("The high edge of band", high, low=low or 0, strict=True)

    @property
    def times(self) -> Array:
        """The time of each sample of a trial; ``tmax`` itself is left out."""
        first, stop = round(self.tmin * self.sfreq), round(self.tmax * self.sfreq)
        return np.arange(first, stop) / self.sfreq

    def events(
        self, path: Path, onsets: Array, labels: Array, n_samples: int, rate: float
    ) -> pd.DataFrame:
        """Tabulate the events whose windows lie inside the recording. ``onsets`` are samples."""
        first, last = self.times[[0, -1]] * rate
        inside = (onsets + first >= 0) & (onsets + last <= n_samples - 1)
        if not inside.any():
            raise ValueError(
                f"No window from {self.tmin:g} to {self.tmax:g} s fits inside the "
                f"{n_samples / rate:g} s of {path}. Check tmin and tmax, which are in seconds."
            )
        if not inside.all():
            warn(
                f"Dropped {(~inside).sum()} of {len(inside)} trials of {path}: their windows reach "
                "outside the recording."
            )
        return pd.DataFrame({"label": labels[inside].astype(int), "onset": onsets[inside] / rate})

    def cut(self, signals: Array, onsets: Array, rate: float) -> Array:
        """Make (n_trials, n_channels, n_times) of (n_channels, n_samples); onsets in seconds."""
        filtered = self._filter(signals.astype(np.float64), rate)
        # Resampling the recording would move onsets to the new grid. A finer grid keeps them.
        up = min(Fraction(self.sfreq / rate).limit_denominator().numerator, -(-_FINE_RATE // rate))
        positions = np.rint((onsets[:, None] + self.times) * rate * up).astype(np.intp)
        before = self.times < 0
        trials = np.empty((len(onsets), len(signals), len(self.times)), np.float32)
        for channel, signal in enumerate(filtered):
            offset = signal.mean()
            fine = resample_poly(signal - offset, int(up), 1, padtype="edge") + offset
            windows = fine[positions]
            if self.baseline and before.any():
                windows -= windows[:, before].mean(axis=1, keepdims=True)
            trials[:, channel] = windows
        return trials

    def _filter(self, signals: Array, rate: float) -> Array:
        from mne.filter import filter_data

        low, high = (None, None) if self.band is None else self.band
        if self.sfreq < rate:
            high = min(high or np.inf, self.sfreq * _ANTI_ALIAS)
        if low is None and high is None:
            return signals
        return filter_data(signals, rate, low, high, copy=False, verbose=False)

    def gather(
        self, parts: Sequence[Part], names: Sequence[str], picks: list[int], cache: Folder | None
    ) -> Bunch:
        """Read all parts, which hold the ``picks`` of ``names``, into a loader's Bunch."""
        X, table = join_parts(parts, (len(picks), len(self.times)), cache, (self, picks))
        return make_bunch(
            X,
            table["label"],
            table["subject"],
            table["block"],
            tasks=table.get("task"),
            sfreq=self.sfreq,
            ch_names=[names[pick] for pick in picks],
            onsets=np.rint((table["onset"].to_numpy() + self.times[0]) * self.sfreq).astype(int),
            times=self.times,
        )
