"""ELIPformer (Li et al.)."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import torch
from torch import Tensor, nn

from skeeg._base.messages import warn
from skeeg._base.params import check_flag, check_int, check_option, check_real
from skeeg._base.typing import Array
from skeeg.nn import modules
from skeeg.nn._core import (
    Auto,
    Batch,
    Data,
    Feed,
    Inputs,
    NetClassifier,
    Stage,
    Values,
    cached,
    is_auto,
    plain_loss,
    step_decay,
)
from skeeg.nn._papers.image_noise import altered, decision_rates, with_decisions
from skeeg.nn._papers.shared import PAPER_WIDTH, TRANSFORMER, calibrate
from skeeg.nn.modules._papers.elipformer import (
    Combination,
    CrossAttention,
    Distance,
    Modalities,
    triplet_loss,
)

# Under this balanced accuracy, CLIP's decisions are too near chance to be all that images give.
_USEFUL_DECISIONS = 0.6


@dataclass(kw_only=True, eq=False, repr=False)
class ELIPformer(NetClassifier):
    """A Transformer that decodes a new RSVP task from the EEG, the images and a text prompt.

    It takes the output of :class:`PromptEncoder`. The first stage of ``fit`` minimises the EEG loss
    (eq. 8), and the second the sum of the classification, triplet and EEG losses (eq. 11). The
    shared training parameters are those of the second stage.

    The paper's ablations are ``modalities="eeg"`` (M1), ``cross_attention=None`` after
    ``PromptEncoder(semantic_embedding=False)`` (M2), ``modalities="image"`` (M3) and
    ``cross_attention="plain"`` (M4). M5 is ``recipe="paper"``. The default recipe adds a step
    of skeeg's, ``shuffle_images``.

    Parameters
    ----------
    recipe : {"auto", "paper"}, default="auto"
        What the "auto" parameters stand for: training that reaches the paper's at 8,000 distinct
        trials an epoch, or the paper's network and training at any size.
    dropout : float or "auto", default="auto"
        The authors' code has 0.2.
    whiten : bool or "auto", default="auto"
        Whether to decorrelate the channels with the training trials' covariance, which speeds up
        learning from few trials. The paper does not.
    pretrain_epochs : int or "auto", default="auto"
        The most epochs of the first stage. The paper has 30, and 50 in the second.
    pretrain_batch_size : int, default=64
        The most trials in a step of the first stage.
    width : int or "auto", default="auto"
        The size of a token; the paper's is 128. Image tokens of another size pass through a
        trained linear layer.
    slice_length : int, default=5
        The samples in an EEG token.
    n_heads : int, default=4
        The number of attention heads.
    n_cross_layers : int, default=2
        The number of layers in which the EEG and the image attend to each other.
    mean_mask : bool, default=True
        Whether attention ignores the scores below their row's mean.
    modalities : {"both", "eeg", "image"}, default="both"
        One alone is trained on the classification loss in both stages. "eeg" takes plain EEG too.
    cross_attention : {"bidirectional", "plain"} or None, default="bidirectional"
        With None, the image's class token is only set beside the EEG's features.
    combine_attention : {"auto", "sum", "mean"}, default="auto"
        How bidirectional attention joins its two terms. The paper sums them, as ``recipe="paper"``
        does. The authors' code averages them, as ``recipe="auto"`` does.
    shuffle_images : bool or "auto", default="auto"
        In training, show each trial another trial's image, but keep its zero-shot decision in the
        class token. The network then cannot learn what the training task's targets look like,
        which misleads it in other tasks. "auto" does so if there are two classes and the
        decisions tell them apart, but never under ``recipe="paper"``: neither the paper nor its
        code has this step. False is better within one task.
    label_correction : float or "auto", default="auto"
        In training, the chance that a wrong zero-shot decision is corrected. It shifts trust from
        the EEG, which is less reliable in a new task, to CLIP, which is not. "auto" is the authors'
        0.5 if the images are shuffled, and else 0.
    triplet_weight, eeg_weight : float, default=1.0
        The weights of the triplet loss and the EEG loss in the second stage.
    triplet_distance : {"auto", "squared", "euclidean"}, default="auto"
        "squared" is eq. 9, which ``recipe="paper"`` follows. "euclidean" is the authors' code,
        which ``recipe="auto"`` follows: plain distances, and the sum of each class's mean loss.
    margin : float, default=0.5
        The margin of the triplet loss.
    sfreq, scaling, max_epochs, batch_size, lr, weight_decay, balance, patience : optional
        As in :class:`NetClassifier`.
    validation_fraction, device, mixed_precision, callbacks, random_state, verbose : optional
        As in :class:`NetClassifier`.

    Attributes
    ----------
    classes_, module_, history_, recipe_, module_params_
        As in :class:`NetClassifier`.
    shuffle_images_ : bool
        Whether the images were shuffled.
    label_correction_ : float
        The chance of correction that was used.

    References
    ----------
    Li, Wei, Qiu, Zhang, Li and He. Integrating language-image prior into EEG decoding for
    cross-task zero-calibration RSVP-BCI.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skeeg.datasets import make_rsvp
    >>> from skeeg.nn import ELIPformer, PromptEncoder
    >>> data = make_rsvp(1, n_blocks=1, sfreq=32, tasks=["plane", "car"], images=True)
    >>> X, y, plane = data.X, data.y, data.tasks == "plane"
    >>> model = make_pipeline(PromptEncoder(), ELIPformer())
    >>> model.fit(X[plane], y[plane]).predict(X[~plane]).shape  # doctest: +SKIP
    (250,)
    >>> baseline = ELIPformer(modalities="eeg", width=16, pretrain_epochs=1, max_epochs=1)
    >>> baseline.fit(X[plane], y[plane]).predict(X[~plane]).shape
    (250,)
    """

    module = modules.ELIPformer
    _recipe = replace(
        TRANSFORMER,
        paper={
            "pretrain_epochs": 30,
            "max_epochs": 50,
            "batch_size": 1024,
            "lr": 1e-3,
            "schedule": step_decay(0.8, 20),
            "weight_decay": 0.01,
            "dropout": 0.2,
            "width": PAPER_WIDTH,
            "whiten": False,
            "combine_attention": "sum",
            "triplet_distance": "squared",
        },
        ours={**TRANSFORMER.ours, "combine_attention": "mean", "triplet_distance": "euclidean"},
        small={**TRANSFORMER.small, "pretrain_epochs": lambda known: known["n_epochs"] // 2},
    )

    lr: float | Auto = "auto"
    weight_decay: float | Auto = "auto"
    recipe: Literal["auto", "paper"] = "auto"
    dropout: float | Auto = "auto"
    whiten: bool | Auto = "auto"
    pretrain_epochs: int | Auto = "auto"
    pretrain_batch_size: int = 64
    width: int | Auto = "auto"
    slice_length: int = 5
    n_heads: int = 4
    n_cross_layers: int = 2
    mean_mask: bool = True
    modalities: Modalities = "both"
    cross_attention: CrossAttention = "bidirectional"
    combine_attention: Combination | Auto = "auto"
    shuffle_images: bool | Auto = "auto"
    label_correction: float | Auto = "auto"
    triplet_weight: float = 1.0
    eeg_weight: float = 1.0
    triplet_distance: Distance | Auto = "auto"
    margin: float = 0.5

    def to_torch(self) -> nn.Module:
        """Return a plain torch module as :meth:`NetClassifier.to_torch` does, for EEG alone.

        Returns
        -------
        module : torch.nn.Module
            The network of ``modalities="eeg"``. One that reads images raises a ValueError.
        """
        if getattr(self, "token_shape_", None) is not None:
            raise ValueError(
                "ELIPformer's input is more than the trials: it also reads the image tokens of "
                "PromptEncoder. Use module_, which takes scaled trials and those tokens, or fit "
                "with modalities='eeg'."
            )
        return super().to_torch()

    def _prepare(self, data: Data, offered: Values) -> dict[str, Any]:
        self.token_shape_ = None
        if check_option("modalities", self.modalities, ("both", "eeg", "image")) != "eeg":
            self.token_shape_ = _tokens(data).shape[1:]
        self.shuffle_images_, self.label_correction_ = self._alterations(data)
        image_width = self.token_shape_[1] if self.token_shape_ else None
        return super()._prepare(data, {**offered, "image_width": image_width})

    def _alterations(self, data: Data) -> tuple[bool, float]:
        """What ``shuffle_images`` and ``label_correction`` come to on these data."""
        if self.modalities == "eeg":
            return False, 0.0
        rates = decision_rates(data)
        shuffle, correction = self.shuffle_images, self.label_correction
        if is_auto(shuffle):
            shuffle = self.recipe != "paper" and rates is not None and _are_useful(rates)
        shuffle = check_flag("shuffle_images", shuffle)
        correction = 0.5 * shuffle if is_auto(correction) else correction
        correction = check_real("label_correction", correction, high=1)
        if rates is None and (shuffle or correction):
            raise ValueError(
                "shuffle_images and label_correction need two classes, and the decisions of "
                "PromptEncoder(semantic_embedding=True). Leave them at 'auto'."
            )
        return shuffle, correction

    def _feed(self, data: Data) -> Feed:
        eeg = super()._feed(data)
        if self.token_shape_ is None:
            return eeg
        tokens = _tokens(data)
        if tokens.shape[1:] != tuple(self.token_shape_):
            raise ValueError(
                f"ELIPformer was fitted on image tokens of shape {self.token_shape_}, but got "
                f"{tokens.shape[1:]}. Use the same PromptEncoder."
            )
        return lambda rows: (*eeg(rows), tokens[data.X.token_index[rows]])

    def _loss(self, module: modules.ELIPformer, batch: Batch) -> tuple[Tensor, Tensor]:
        if self.modalities != "both":
            return plain_loss(module, batch)
        features = module.features(*batch.inputs)
        logits = module.classifier(features)
        triplet = triplet_loss(features, batch.y, self.margin, self.recipe_["triplet_distance"])
        eeg = self.eeg_weight * batch.cross_entropy(module.eeg_logits(features))
        return batch.cross_entropy(logits) + self.triplet_weight * triplet + eeg, logits

    def _fit(self, data: Data, stage: Stage) -> None:
        for name in ("triplet_weight", "eeg_weight", "margin"):
            check_real(name, getattr(self, name))
        check_option("triplet_distance", self.recipe_["triplet_distance"], ("squared", "euclidean"))
        first, second = self._first_stage(stage), stage
        calibrate(self, data, stage)
        feed, rates = self._feed(data), decision_rates(data)
        if rates is not None and (self.shuffle_images_ or self.label_correction_):
            changes = self.shuffle_images_, self.label_correction_, int(rates.argmax())
            first, second = altered(first, *changes), altered(second, *changes)
            feed = with_decisions(feed, data)
        feed = cached(feed, data)
        self._train(data, first, feed=feed)
        if first.max_epochs and self.modalities == "both":
            _start_from_eeg_classifier(self.module_)
        self._train(data, second, feed=feed)

    def _first_stage(self, stage: Stage) -> Stage:
        first = replace(
            stage,
            name="pretrain",
            max_epochs=check_int("pretrain_epochs", self.recipe_["pretrain_epochs"], low=0),
            batch_size=check_int("pretrain_batch_size", self.pretrain_batch_size),
            schedule=step_decay(0.8, 10),
        )
        if self.modalities != "both":
            return first
        return replace(first, loss=_eeg_loss, valid_logits=_eeg_logits)


def _tokens(data: Data) -> Array:
    tokens = getattr(data.X, "tokens", None)
    if tokens is None:
        raise ValueError(
            "ELIPformer needs encoded images. Make X with pair_with_images(eeg, images, "
            "prompt=...), and use make_pipeline(PromptEncoder(), ELIPformer()). For EEG alone, "
            "pass modalities='eeg'."
        )
    return tokens


def _are_useful(rates: Array) -> bool:
    """Whether CLIP's decisions tell the classes apart. If not, say what follows from that."""
    if (accuracy := (1 + abs(rates[1] - rates[0])) / 2) < _USEFUL_DECISIONS:
        warn(
            f"CLIP's zero-shot decisions have a balanced accuracy of only {accuracy:.0%} here, so "
            "ELIPformer learns what these targets look like, which will not carry over to another "
            "task. Try another prompt, or pass shuffle_images=False."
        )
    return bool(accuracy >= _USEFUL_DECISIONS)


def _eeg_logits(module: modules.ELIPformer, inputs: Inputs) -> Tensor:
    return module.eeg_logits(module.features(*inputs))


def _eeg_loss(module: modules.ELIPformer, batch: Batch) -> tuple[Tensor, Tensor]:
    logits = _eeg_logits(module, batch.inputs)
    return batch.cross_entropy(logits), logits


@torch.no_grad()
def _start_from_eeg_classifier(module: modules.ELIPformer) -> None:
    """Let the second stage go on from the first one's decisions, not from a random last layer."""
    trained = module.eeg_classifier
    module.classifier.weight.zero_()[:, : trained.in_features] = trained.weight
    module.classifier.bias.copy_(trained.bias)
