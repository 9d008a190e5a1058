"""CST-TVA and CST-TVA-DRTL (Luo et al., 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from torch import Tensor, nn

from skeeg._base.params import check_real
from skeeg.nn import modules
from skeeg.nn._core import (
    LAST_LAYER,
    Auto,
    Balance,
    Batch,
    Data,
    Inputs,
    NetClassifier,
    Recipe,
    Scaling,
    Stage,
    Values,
    constant,
    cosine_decay,
)
from skeeg.nn._core.building import module_arguments
from skeeg.nn._core.data import frozen_outputs
from skeeg.nn._papers.shared import calibrate
from skeeg.nn.modules._layers import Views
from skeeg.nn.modules._papers.cst_extractors import N_MAPS
from skeeg.nn.modules._papers.cst_tva import TargetHead

_RECIPE = Recipe(
    n_steps=300,
    n_epochs=(5, 100),
    paper={
        # The paper allows up to 1,000 epochs, and does not say when it stops.
        "max_epochs": 1000,
        "patience": 20,
        "batch_size": 64,
        "lr": 1e-4,
        "schedule": constant,
        "weight_decay": 0.0,
        "balance": "oversample",
        "scaling": "channel",
        "dropout": 0.5,
        "whiten": False,
    },
    ours={"balance": "undersample", "scaling": "trial", "whiten": True},
    small={"lr": 1e-3, "schedule": cosine_decay, "weight_decay": 0.03},
    adapt=LAST_LAYER,
)


@dataclass(kw_only=True, eq=False, repr=False)
class CSTTVA(NetClassifier):
    """A cross-scale Transformer over the signals, beside triple-view attention over their wavelets.

    The paper gives it eight xDAWN components; see :func:`skeeg.recipes.make_cst_tva_drtl`.

    Parameters
    ----------
    recipe : {"auto", "paper"}, default="auto"
        What the "auto" parameters stand for: training that reaches the paper's at 8,000 distinct
        trials an epoch, or the paper's network and training at any size. ``balance`` and
        ``scaling`` are "auto" here too. The paper oversamples and scales no trial by itself, so
        "paper" gives "oversample" and "channel"; "auto" gives "undersample" and "trial".
    dropout : float or "auto", default="auto"
        The authors' code has 0.5.
    whiten : bool or "auto", default="auto"
        Whether to decorrelate the channels with their covariance in the training trials.
        The paper does not; ``recipe="auto"`` does.
    n_scales : int, default=3
        The number of kernel lengths, S. Each is half the one before, from half a trial.
    n_heads : int, default=2
        The number of attention heads.
    n_features : int, default=512
        The size of the encoder's code, L.
    wavelet : str, default="cmor1.5-1.0"
        A continuous wavelet of PyWavelets.
    wavelet_frequencies : sequence of float, optional
        In Hz. By default, 19 from 2 to 30, or to 0.45 times ``sfreq`` if that is less.
    views : {"both", "temporal", "spectral"}, default="both"
        "temporal" is the paper's CST alone, and "spectral" its TVA alone.
    adaptive_weights : bool, default=True
        Whether each scale is weighted over time (eq. 2-3). Without, CST is the paper's MSF.
    triple_view : bool, default=True
        Whether the wavelet images are gated (eq. 10-13). Without, TVA is the paper's SVF.
    sfreq, scaling, max_epochs, batch_size, lr, weight_decay, balance, patience : optional
        As in :class:`NetClassifier`.
    validation_fraction, device, mixed_precision, callbacks, random_state, verbose : optional
        As in :class:`NetClassifier`.

    Attributes
    ----------
    classes_, module_, history_, recipe_, module_params_
        As in :class:`NetClassifier`.

    References
    ----------
    Luo et al. (2024). A cross-scale Transformer and triple-view attention based domain-rectified
    transfer learning for EEG classification in RSVP tasks. IEEE Transactions on Neural Systems and
    Rehabilitation Engineering 32.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.nn import CSTTVA
    >>> X, y = np.random.default_rng(0).normal(size=(20, 4, 64)), np.arange(20) % 2
    >>> CSTTVA(sfreq=64, max_epochs=1).fit(X, y).transform(X).shape
    (20, 512)
    """

    module = modules.CSTTVA
    _needs_sfreq = True
    _recipe = _RECIPE

    lr: float | Auto = "auto"
    weight_decay: float | Auto = "auto"
    recipe: Literal["auto", "paper"] = "auto"
    dropout: float | Auto = "auto"
    whiten: bool | Auto = "auto"
    scaling: Scaling | Auto = "auto"
    balance: Balance | Auto = "auto"
    n_scales: int = 3
    n_heads: int = 2
    n_features: int = 512
    wavelet: str = "cmor1.5-1.0"
    wavelet_frequencies: Sequence[float] | None = None
    views: Views = "both"
    adaptive_weights: bool = True
    triple_view: bool = True

    def _fit(self, data: Data, stage: Stage) -> None:
        calibrate(self, data, stage)
        self._train(data, stage)


@dataclass(kw_only=True, eq=False, repr=False)
class CSTTVADRTL(CSTTVA):
    """CST-TVA with domain-rectified transfer learning.

    ``fit`` learns one code that is specific to the ``subjects`` and one invariant (eq. 17-20).
    ``adapt`` tunes the encoder of the first, and the classifier, to a new subject. Unless
    ``recipe="paper"``, that encoder then reads the temporal maps alone; the invariant one still
    reads both views.

    Parameters
    ----------
    recipe, dropout, whiten, n_scales, n_heads, n_features, wavelet, wavelet_frequencies : optional
        The recipe and the sizes, as in :class:`CSTTVA`.
    views, adaptive_weights, triple_view : optional
        The ablations, as in :class:`CSTTVA`.
    domain_weight : float or "auto", default="auto"
        The weight of the domain classifier's loss (eq. 18). The paper's is 1.
    adversarial_weight : float or "auto", default="auto"
        The weight of the discriminator's reversed gradient (eq. 19). The paper's is 1.
    rectify : bool, default=True
        Whether a linear layer and an ELU follow the sum of the codes (eq. 16).
    sfreq, scaling, max_epochs, batch_size, lr, weight_decay, balance, patience : optional
        As in :class:`NetClassifier`.
    validation_fraction, device, mixed_precision, callbacks, random_state, verbose : optional
        As in :class:`NetClassifier`.

    Attributes
    ----------
    classes_, module_, history_, recipe_, module_params_
        As in :class:`NetClassifier`.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg.nn import CSTTVADRTL
    >>> X, y = np.random.default_rng(0).normal(size=(40, 4, 64)), np.arange(40) % 2
    >>> subjects = np.arange(20) // 10
    >>> source = CSTTVADRTL(sfreq=64, max_epochs=1).fit(X[:20], y[:20], subjects=subjects)
    >>> source.adapt(X[20:30], y[20:30], max_epochs=2).predict(X[30:]).shape
    (10,)
    """

    module = modules.CSTTVADRTL
    _recipe = replace(
        _RECIPE,
        paper={**_RECIPE.paper, "domain_weight": 1.0, "adversarial_weight": 1.0},
        # At a short run's higher rate, a full reversal makes the discriminator's loss explode.
        small={**_RECIPE.small, "domain_weight": 0.1, "adversarial_weight": 0.01},
        adapt={"batch_size": 512, "lr": 3e-3, "weight_decay": 0.1},
        paper_adapt={"max_epochs": 200, "validation_fraction": 0.25},
    )

    domain_weight: float | Auto = "auto"
    adversarial_weight: float | Auto = "auto"
    rectify: bool = True

    def _prepare(self, data: Data, offered: Values) -> dict[str, Any]:
        for name in ("domain_weight", "adversarial_weight"):
            check_real(name, offered[name])
        self.n_domains_ = int(data.subjects.max()) + 1
        extra = {"n_domains": self.n_domains_, "rectify": self.rectify}
        return module_arguments(modules.CSTTVA, offered, extra)

    def _loss(self, module: modules.CSTTVADRTL, batch: Batch) -> tuple[Tensor, Tensor]:
        reversal = self.recipe_["adversarial_weight"]
        task, domain, adversary = module.all_logits(batch.inputs[0], reversal)
        loss = (
            batch.cross_entropy(task)
            + self.recipe_["domain_weight"] * nn.functional.cross_entropy(domain, batch.subjects)
            + nn.functional.cross_entropy(adversary, batch.subjects)
        )
        return loss, task

    def _adapt(self, data: Data, stage: Stage) -> None:
        module, head = self.module_, TargetHead(self.module_)
        n_maps = None
        # Magnitudes have lost the phase of an evoked response, and a few targets overfit them.
        if stage.moves_weights and len(module.extractors) == 2 and self.recipe != "paper":
            head.drop_spectral_maps()
            n_maps = N_MAPS

        def frozen(x: Tensor) -> Inputs:
            maps = module.extract(x)
            return maps[:, :n_maps].mT, module.encoder(maps)

        module.rectifier.requires_grad_(False)
        self._train(data, stage, head, frozen_outputs(frozen, self._feed(data), data, stage.device))
        module.rectifier.requires_grad_(True)
