"""HCANN (Ji et al., 2024)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from skeeg._base.params import check_real
from skeeg.nn import modules
from skeeg.nn._core import Auto, Batch, NetClassifier, Recipe, plain_loss


@dataclass(kw_only=True, eq=False, repr=False)
class HCANN(NetClassifier):
    """Temporal convolutions that alternate with attention among the electrodes.

    The first pool leaves a quarter of the samples. The kernels and the second pool keep their
    duration at any ``sfreq``; without one, 256 Hz is assumed.

    Parameters
    ----------
    n_filters : int, default=8
        The maps of the first half. The second has twice as many.
    n_early_layers : int, default=6
        The attention blocks after the first pool.
    n_late_layers : int, default=4
        The attention blocks after the second pool.
    dropout : float, default=0.25
        The dropout throughout.
    norm_penalty : float, default=0.0
        The weight in the loss of the sum of the L2 norms of all weight tensors. The authors' 0.1
        drives the weights to zero before a short training has learned anything.
    sfreq, scaling, max_epochs, batch_size, lr, weight_decay, balance, patience : optional
        As in :class:`NetClassifier`.
    validation_fraction, device, mixed_precision, callbacks, random_state, verbose : optional
        As in :class:`NetClassifier`.

    Attributes
    ----------
    classes_, module_, history_, recipe_, module_params_
        As in :class:`NetClassifier`.

    Notes
    -----
    Verified: the layers, the loss and the optimiser are the authors'. Our choices: the rate of 256
    Hz for their sizes, pooling to a length that the heads divide, faster batch norm statistics,
    residual branches that start small, and a short recipe. The authors train for 10,000 epochs with
    ``dropout=0.5, norm_penalty=0.1``, at a learning rate that rises from 0.001 to 0.00625.

    References
    ----------
    Ji et al. (2024). A novel hybrid decoding neural network for EEG signal representation. Pattern
    Recognition 155, 110726.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.nn import HCANN
    >>> X, y = np.random.default_rng(0).normal(size=(20, 4, 64)), np.arange(20) % 2
    >>> HCANN(sfreq=64, n_filters=2, max_epochs=1).fit(X, y).predict_proba(X).shape
    (20, 2)
    """

    module = modules.HCANN
    _recipe = Recipe(n_steps=180, fit={"optimizer": torch.optim.AdamW})

    lr: float | Auto = 4e-3
    weight_decay: float | Auto = 1e-3
    n_filters: int = 8
    n_early_layers: int = 6
    n_late_layers: int = 4
    dropout: float = 0.25
    norm_penalty: float = 0.0

    def _loss(self, module: modules.HCANN, batch: Batch) -> tuple[Tensor, Tensor]:
        loss, logits = plain_loss(module, batch)
        norms = [each.norm() for name, each in module.named_parameters() if name.endswith("weight")]
        penalty = check_real("norm_penalty", self.norm_penalty) * torch.stack(norms).sum()
        return loss + penalty, logits
