"""Domain-adversarial training (Ganin and Lempitsky, 2015)."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from skeeg._base.params import check_real
from skeeg.nn import modules
from skeeg.nn._baselines.transfer_scheme import TransferScheme
from skeeg.nn._core import Batch, Data, Recipe, Stage, Values


@dataclass(kw_only=True, eq=False, repr=False)
class DANN(TransferScheme):
    """Domain-adversarial training of a backbone, for subject-invariant features.

    In ``fit``, each of the ``subjects`` is a domain. A second head classifies the domain, and
    its gradient reaches the backbone reversed, with a weight that rises as
    ``2 / (1 + exp(-10 p)) - 1`` over the progress p of training. ``adapt`` then tunes the whole
    backbone on the new subject's labelled trials. For just a source and a target domain, give
    ``fit`` the trials of both under two ids.

    Parameters
    ----------
    backbone : network estimator, optional
        An unfitted network of :mod:`skeeg.nn`, or any module in a :class:`NetClassifier`. By
        default, :class:`EEGNet`. Only its architecture is used; scaling, loss and training follow
        the parameters here.
    adversarial_weight : float, default=1.0
        The weight that the reversed gradient rises to.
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
    Verified against third-party reproductions only: the reversal, its schedule, the domain head and
    the optimiser. Pre-training and labelled fine-tuning are as in the CST-TVA-DRTL paper, which
    gives no more detail. Our choices: the default backbone, one domain a subject, and the recipe of
    ``adapt``. Unlabelled trials are not used.

    References
    ----------
    Ganin and Lempitsky (2015). Unsupervised domain adaptation by backpropagation. Proceedings of
    the 32nd International Conference on Machine Learning, 1180-1189.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.nn import PPNN, DANN
    >>> X, y = np.random.default_rng(0).normal(size=(40, 4, 64)), np.arange(40) % 2
    >>> source = DANN(PPNN(), sfreq=64, max_epochs=1)
    >>> source = source.fit(X[:20], y[:20], subjects=np.arange(20) // 10)
    >>> source.adapt(X[20:30], y[20:30], max_epochs=2).predict(X[30:]).shape
    (10,)
    """

    module = modules.DANN
    _recipe = Recipe(adapt={"max_epochs": 30, "lr": 5e-4})

    adversarial_weight: float = 1.0

    def _prepare(self, data: Data, offered: Values) -> dict[str, Any]:
        self.n_domains_ = int(data.subjects.max()) + 1
        return super()._prepare(data, offered) | {"n_domains": self.n_domains_}

    def _loss(self, module: modules.DANN, batch: Batch) -> tuple[Tensor, Tensor]:
        features = module.features(*batch.inputs)
        logits = module.classifier(features)
        loss = batch.cross_entropy(logits)
        weight = check_real("adversarial_weight", self.adversarial_weight)
        # The domain head's batch norm needs two trials.
        if self.n_domains_ > 1 and len(features) > 1:
            domains = module.domain_logits(features, weight * math.tanh(5 * batch.progress))
            loss = loss + nn.functional.cross_entropy(domains, batch.subjects)
        return loss, logits

    def _adapt(self, data: Data, stage: Stage) -> None:
        self._train(data, stage, self.module_.backbone)
