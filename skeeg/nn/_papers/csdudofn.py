"""CSDuDoFN (Deng, Ji, Wang and Zhou)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from skeeg._base.filters import Design, filter_bank
from skeeg._base.linalg import class_means
from skeeg._base.mains import LineFreq
from skeeg._base.mains_search import choose_mains
from skeeg._base.params import check_option, check_real
from skeeg._base.stimuli import resolve_frequencies, resolve_phases
from skeeg._base.stimulus_checks import check_responses, check_stimuli, stimuli_checked
from skeeg._base.typing import Array, Frequencies, PerClass, TrialsLike
from skeeg.nn import modules
from skeeg.nn._core import (
    Auto,
    Balance,
    Batch,
    Data,
    Feed,
    Inputs,
    NetClassifier,
    Recipe,
    Scaler,
    Stage,
    Values,
    step_decay,
)
from skeeg.nn._core.scaling import centered, inverse_spread
from skeeg.nn.modules._layers import band_matrices, network_bands
from skeeg.ssvep import MLST


@dataclass(kw_only=True, eq=False, repr=False)
class CSDuDoFN(NetClassifier):
    """The cross-subject dual-domain fusion network, for SSVEP from one trial per class.

    It reads each trial twice: as a filter bank, and mapped onto the sine references by its
    subject's :class:`~skeeg.ssvep.MLST` matrices. Both domains and their fusion share the later
    layers, and the prediction is the sum of their logits. Training minimises the mean of four
    cross-entropies (eq. 5), with the learning rate multiplied by 0.8 every 20 epochs. Unlike
    in the authors' release, the first layer starts as a plain mean, not from random weights.

    It predicts only after ``adapt``, which estimates the new subject's matrices and trains nothing.
    :func:`skeeg.recipes.make_os_ssvep` is the paper's whole method.

    Parameters
    ----------
    frequencies : mapping, sequence or "labels"
        Each label's flicker frequency in Hz.
    phases : mapping or sequence
        Each label's phase in radians.
    n_bands : int, optional
        The number of bands, as in :class:`~skeeg.ssvep.FBCCA`; by default three. MLST reads the
        first.
    line_freq : "auto", float or None, default="auto"
        The mains hum to remove, as in :class:`skeeg.ssvep.FBCCA`.
    n_harmonics : int, default=4
        The harmonics in the references of MLST.
    domains : {"both", "original", "mlst"}, default="both"
        The inputs to use, for the ablations of the paper's Table II.
    n_filters : int, default=120
        The number of feature maps.
    dropout : float, default=0.1
        The share of whole maps dropped after layers 2 and 3.
    final_dropout : float, default=0.95
        The same after layer 4.
    label_smoothing : float, default=0.01
        The share of the target probability that each loss spreads over the wrong classes.
    sfreq, scaling, max_epochs, batch_size, lr, weight_decay, balance, patience : optional
        As in :class:`NetClassifier`.
    validation_fraction, device, mixed_precision, callbacks, random_state, verbose : optional
        As in :class:`NetClassifier`.

    Attributes
    ----------
    classes_, module_, history_, recipe_, module_params_
        As in :class:`NetClassifier`.
    source_matrices_ : ndarray of shape (n_subjects, n_classes, 2 * n_harmonics, n_channels)
        The MLST matrices of the sources.
    matrices_ : ndarray of shape (n_classes, 2 * n_harmonics, n_channels)
        Those of the new subject.
    bands_, mains_
        As in :class:`~skeeg.ssvep.FBCCA`.

    References
    ----------
    Deng, Ji, Wang and Zhou. Cross-subject dual-domain fusion network with task-related and
    task-discriminant component analysis enhancing one-shot SSVEP classification.

    Examples
    --------
    >>> from skeeg.datasets import make_ssvep
    >>> from skeeg.nn import CSDuDoFN
    >>> data = make_ssvep(n_blocks=2, duration=0.5, random_state=0)
    >>> new = data.subjects == 4
    >>> stimuli = dict(sfreq=data.sfreq, frequencies=data.frequencies, phases=data.phases)
    >>> source = CSDuDoFN(**stimuli, max_epochs=1)
    >>> source = source.fit(data.X[~new], data.y[~new], subjects=data.subjects[~new])
    >>> source.adapt(data.X[new][:12], data.y[new][:12]).predict(data.X[new][12:]).shape
    (12,)
    """

    module = modules.CSDuDoFN
    _recipe = Recipe(n_steps=2000, n_epochs=(30, 100), fit={"schedule": step_decay(0.8, 20)})
    _needs_sfreq = True

    max_epochs: int | Auto = 100
    batch_size: int | Auto = 32
    lr: float | Auto = 2e-4
    weight_decay: float | Auto = 0.01
    balance: Balance | Auto = "none"
    validation_fraction: float | Auto | None = 0.0
    frequencies: Frequencies | None = None
    phases: PerClass | None = None
    n_bands: int | None = None
    line_freq: LineFreq = "auto"
    n_harmonics: int = 4
    domains: Literal["both", "original", "mlst"] = "both"
    n_filters: int = 120
    dropout: float = 0.1
    final_dropout: float = 0.95
    label_smoothing: float = 0.01

    def _prepare(self, data: Data, offered: Values) -> dict[str, Any]:
        check_real("label_smoothing", self.label_smoothing, high=0.5)
        check_option("scaling", self.scaling, ("trial",))
        self.frequencies_ = resolve_frequencies(self.frequencies, self.classes_, self.sfreq_)
        self.phases_ = resolve_phases(self.phases, self.classes_, needed_by="CSDuDoFN")
        check_stimuli(self, data.eeg, data.codes, self.frequencies_, self.phases_)
        self.bands_ = network_bands(self.sfreq_, self.n_bands, None, float(self.frequencies_.min()))
        self.mains_ = choose_mains(self.line_freq, self.sfreq_, data.eeg, self.frequencies_)
        parts = (
            data.part(np.flatnonzero(data.subjects == each)) for each in np.unique(data.subjects)
        )
        self.source_matrices_ = np.stack([self._mlst(part) for part in parts])
        return super()._prepare(data, {**offered, "n_bands": max(1, len(self.bands_))})

    def _mlst(self, data: Data) -> Array:
        """One subject's matrices. A class without trials takes that of the nearest frequency."""
        hertz, present = self.frequencies_, np.unique(data.codes)
        codes = present[np.abs(hertz[:, None] - hertz[present]).argmin(axis=1)]
        codes[present] = present
        # MLST reads only the mean trials, and filtering commutes with the mean.
        means = class_means(data.eeg, data.codes, len(hertz), data.weights)[codes]
        mlst = MLST(self.sfreq_, hertz, self.phases_, n_harmonics=self.n_harmonics, line_freq=None)
        with stimuli_checked():
            mlst.fit(self._filter(means, n_bands=1)[:, 0], np.arange(len(hertz)))
        return mlst.matrix_[codes]

    def _design(self, n_bands: int | None = None) -> Design:
        mains = getattr(self, "mains_", ())  # a model of release 0.1.0 removes no hum
        return Design(self.bands_[:n_bands], self.sfreq_, centered=True, mains=mains)

    def _filter(self, eeg: Array, n_bands: int | None = None) -> Array:
        """Centred bands, as (n_trials, n_bands, n_channels, n_times)."""
        bands = filter_bank(eeg, self._design(n_bands))
        bands[:, :, self.flat_channels_] = 0
        return bands.swapaxes(0, 1)

    def _scaler(self) -> nn.Module:
        self._require_adapted("matrices_")
        return _BothDomains(self)

    def _feed(self, data: Data) -> Feed:
        matrices = self.source_matrices_ if data.call == "fit" else self.matrices_[np.newaxis]
        return lambda rows: _inputs(
            *map(torch.from_numpy, (self._filter(data.eeg[rows]), matrices[data.subjects[rows]]))
        )

    def _loss(self, module: modules.CSDuDoFN, batch: Batch) -> tuple[Tensor, Tensor]:
        paths = module.path_logits(*batch.inputs)
        logits, n_classes = paths.sum(0), paths.shape[-1]
        # torch spreads its smoothing over the right class too.
        smoothing = self.label_smoothing * n_classes / (n_classes - 1)
        losses = [batch.cross_entropy(each, smoothing) for each in (logits, *paths)]
        return sum(losses[1:], losses[0]) / len(losses), logits

    def _adapt(self, data: Data, stage: Stage) -> None:
        check_responses(self, data.eeg, data.codes, self.frequencies_)
        self.matrices_ = self._mlst(data)

    def _input_batches(self, X: TrialsLike) -> Iterator[Inputs]:
        self._require_adapted("matrices_")
        return super()._input_batches(X)


class _BothDomains(Scaler):
    """What ``_feed`` computes for the new subject, with the filters as matrices."""

    filters: Tensor
    matrices: Tensor

    def __init__(self, net: CSDuDoFN) -> None:
        super().__init__(net)
        self.gain.fill_(1)[net.flat_channels_] = 0
        filters = band_matrices(net._design(), net.trial_shape_[-1])
        self.register_buffer("filters", torch.tensor(filters))
        self.register_buffer("matrices", torch.tensor(net.matrices_))

    def forward(self, x: Tensor) -> Inputs:
        bands = torch.einsum("nct,bts->nbcs", centered(x) * self.gain, self.filters)
        return _inputs(bands, self.matrices[None])


def _inputs(bands: Tensor, matrices: Tensor) -> Inputs:
    """Z-score the bands, and fold the z-scoring of each MLST row into its matrix."""
    gains, first, rows = inverse_spread(bands), bands[:, 0], matrices.flatten(1, 2)
    covariance = first @ first.mT / first.shape[2]
    power = (rows @ covariance * rows).sum(2, keepdim=True)
    spreads = covariance.diagonal(dim1=1, dim2=2).sqrt()[:, None]
    maps = rows * spreads * power.masked_fill(power <= 0, torch.inf).rsqrt()
    return bands * gains, maps.unflatten(1, matrices.shape[1:3])
