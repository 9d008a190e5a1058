"""The waveforms that TransferCCA regresses responses on. Equations are in docs/transfer-cca.md.

Each class has the same rows, as (n_bands, n_classes, n_rows, n_times): a sine and a cosine of each
harmonic, the same dying away, and then any waveforms of the sources.
"""

import numpy as np
from scipy.signal import hilbert

from skeeg._base.linalg import center, divide, gram, join
from skeeg._base.stimuli import references
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import unit_length

_ONSET = 0.1  # s
_SMOOTHNESS, _MIN_TREND = 5.0, 0.01  # Hz; share of the largest eigenvalue
_MAX_SOURCE_WAVES = 40
_DELAYS = np.arange(-500, 101) / 100  # s
_USUAL_DELAY, _FAR_COST, _COST_PER_SECOND, _UNIT_COST = 0.15, 3.0, 0.05, 2.0


def sine_rows(hertz: Array, n_harmonics: int, n_times: int, sfreq: float) -> Array:
    """The unfiltered sines at phase zero, and the same dying away (eq. 4)."""
    sines = references(hertz, np.zeros(len(hertz)), n_harmonics, n_times, sfreq)
    return np.hstack([sines, sines * np.exp(-np.arange(n_times) / (_ONSET * sfreq))])


def frequency_trends(hertz: Array) -> Array:
    """Smooth functions of frequency, as (n_classes, n_trends). Their products give eq. 6."""
    likeness = np.exp(-0.5 * ((hertz[:, np.newaxis] - hertz) / _SMOOTHNESS) ** 2)
    power, trends = np.linalg.eigh(np.nan_to_num(likeness))
    kept = power > _MIN_TREND * power[-1]
    return trends[:, kept] * np.sqrt(power[kept])


def sine_loadings(trends: Array, phases: Array, n_harmonics: int) -> Array:
    """Combine each class's sine rows into regressors that all classes share (eq. 6).

    The result is (n_classes, n_regressors, 4 * n_harmonics).
    """
    orders = np.arange(1, n_harmonics + 1)
    turns = np.exp(1j * np.outer(phases, orders)) / np.sqrt(orders)
    rotations = np.array([[turns.real, turns.imag], [-turns.imag, turns.real]])
    blocks = np.einsum("ijkh,hg,ab->kahibgj", rotations, np.eye(n_harmonics), np.eye(2))
    blocks = blocks.reshape(len(phases), 1, 4 * n_harmonics, 4 * n_harmonics)
    return (trends[..., np.newaxis, np.newaxis] * blocks).reshape(len(phases), -1, 4 * n_harmonics)


class PhaseSearch:
    """The candidates for each class's phase in the window: every delay, in every likely unit."""

    def __init__(self, hertz: Array, stated: Array, expected_delay: float) -> None:
        largest = np.abs(stated).max()
        units = [1.0]
        if 0 < largest <= 2:
            units += [np.pi, 2 * np.pi] if largest <= 1 else [np.pi]
        elif largest > 2 * np.pi:
            units += [np.pi / 180]
        lags = 2 * np.pi * np.outer(_DELAYS, np.nan_to_num(hertz))
        self.phases = np.concatenate([unit * stated - lags for unit in units])
        self.delays = np.tile(_DELAYS, len(units))
        self._turns = np.exp(1j * self.phases)
        distance = np.abs(self.delays - expected_delay)
        self._cost = np.minimum(0.5 * (distance / _USUAL_DELAY) ** 2, _FAR_COST)
        self._cost += _COST_PER_SECOND * distance
        # Round numbers, such as 0.5 or 90, are seldom radians.
        is_round = np.allclose(20 * stated, np.round(20 * stated))
        self._cost[len(_DELAYS) :] += -_UNIT_COST if is_round else _UNIT_COST

    def coherence(self, products: Array) -> Array:
        """How well each candidate aligns the classes at the first two harmonics (eq. 5).

        ``products`` is of the whitened class sums with the sines, (n_bands, n_classes, n_channels,
        2 * n_harmonics).
        """
        total = np.zeros(len(self.phases))
        for index in range(min(2, products.shape[-1] // 2)):
            pair = products[min(index, len(products) - 1), ..., 2 * index : 2 * index + 2]
            amplitudes = pair[..., 0] + 1j * pair[..., 1]
            inner = amplitudes.conj() @ amplitudes.T
            if power := inner.trace().real / amplitudes.shape[1]:
                alike = np.linalg.solve(inner + power * np.eye(len(inner)), inner)
                turns = self._turns ** (index + 1)
                total += np.sum(turns @ alike * turns.conj(), axis=1).real
        return total

    def best(self, coherence: Array) -> int:
        """The most probable candidate."""
        return int(np.argmax(coherence - self._cost))


def shared_waves(by_subject: list[Array]) -> Array:
    """The principal components of the subjects' waves, less the power of their noise (eq. 11).

    Waves are (n_bands, n_waves, n_classes, n_times), and the result is rows. Each wave enters a
    quarter cycle later too, so that any shift in phase can be fitted.
    """
    bands = []
    for band in zip(*by_subject, strict=True):
        waves = np.concatenate(band)
        flat = join(np.concatenate([waves, hilbert(waves).imag]))
        power, vectors = np.linalg.eigh(gram(flat))
        shared = divide(np.maximum(power - np.median(power), 0), power)
        weights = (vectors * np.sqrt(shared))[:, -min(_MAX_SOURCE_WAVES, len(waves)) :]
        kept = unit_length((weights.T @ flat).ravel())
        bands.append(kept.reshape(-1, *waves.shape[1:]).swapaxes(0, 1))
    return np.stack(bands)


def delayed(rows: Array, lag: int, hertz: Array, n_harmonics: int, sfreq: float) -> Array:
    """Delay rows by ``lag`` samples. Their harmonics go on beyond the window; the rest does not."""
    n_times = rows.shape[-1]
    sines, later = (
        references(hertz, -2 * np.pi * hertz * each / sfreq, n_harmonics, n_times, sfreq)
        for each in (0, lag)
    )
    amplitudes = rows @ np.linalg.pinv(sines, rtol=0.01)
    source = np.arange(n_times) - lag
    rest = (rows - amplitudes @ sines).take(source, axis=-1, mode="clip")
    return center(amplitudes @ later + rest * ((source >= 0) & (source < n_times)))
