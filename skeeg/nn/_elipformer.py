"""ELIPformer (Li et al.)."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from skeeg._base.params import check_int, check_option, check_real
from skeeg._base.typing import Array
from skeeg.nn import modules
from skeeg.nn._base import is_auto
from skeeg.nn._data import Data, Feed, Inputs, cached
from skeeg.nn._paper_net import PaperNet
from skeeg.nn._parameters import Auto, network
from skeeg.nn._training import Batch, Stage, cosine_decay, step_decay
from skeeg.nn.modules._elipformer import CrossAttention, Modalities, triplet_loss
from skeeg.nn.modules._network import check_flag

# Under this balanced accuracy, CLIP's decisions are too near chance to be all that images give.
_USEFUL_DECISIONS = 0.6


@network
class ELIPformer(PaperNet):
    """A Transformer that decodes a new RSVP task from the EEG, the images and a text prompt.

    It takes the output of :class:`PromptEncoder`. The first stage of ``fit`` minimises the EEG loss
    (eq. 8), and the second the sum of the classification, triplet and EEG losses (eq. 11). The
    shared training parameters are those of the second stage.

    The paper's ablations are ``modalities="eeg"`` (M1), ``cross_attention=None`` after
    ``PromptEncoder(semantic_embedding=False)`` (M2), ``modalities="image"`` (M3) and
    ``cross_attention="plain"`` (M4). The defaults are M5.

    Parameters
    ----------
    {parameters}
    recipe : {"auto", "paper"}, default="auto"
        What the "auto" parameters stand for: the paper's values, scaled down if there are fewer
        trials than the paper had, or the paper's values at any size.
    dropout : float or "auto", default="auto"
        The paper's is 0.2.
    pretrain_epochs : int or "auto", default="auto"
        The most epochs of the first stage. The paper has 30, and 50 in the second.
    pretrain_batch_size : int, default=64
        The most trials in a step of the first stage.
    width : int, default=128
        The size of a token. Image tokens of another size pass through a trained linear layer.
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
    shuffle_images : bool or "auto", default="auto"
        In training, show each trial another trial's image, with its own zero-shot decision in the
        class token. The network then cannot learn what the training task's targets look like,
        which misleads it in other tasks. "auto" does so if there are two classes and the
        decisions tell them apart. False is the paper's text, and better within one task.
    triplet_weight, eeg_weight : float, default=1.0
        The weights of the triplet loss and the EEG loss in the second stage.
    margin : float, default=0.5
        The margin of the triplet loss.

    Attributes
    ----------
    {attributes}
    shuffle_images_ : bool
        Whether the images were shuffled.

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

    pretrain_epochs: int | Auto = "auto"
    pretrain_batch_size: int = 64
    width: int = 128
    slice_length: int = 5
    n_heads: int = 4
    n_cross_layers: int = 2
    mean_mask: bool = True
    modalities: Modalities = "both"
    cross_attention: CrossAttention = "bidirectional"
    shuffle_images: bool | Auto = "auto"
    triplet_weight: float = 1.0
    eeg_weight: float = 1.0
    margin: float = 0.5

    def _paper_recipe(self) -> dict[str, Any]:
        training = {"max_epochs": 50, "batch_size": 1024, "lr": 1e-3, "weight_decay": 0.01}
        return {**training, "pretrain_epochs": 30, "dropout": 0.2}

    def _small_recipe(self, n_trials: int) -> dict[str, Any]:
        # As many steps in an epoch as the paper took, in batches that still give class means.
        return {"batch_size": max(64, n_trials // 16)}

    def _prepare(self, data: Data) -> None:
        self.token_shape_ = None
        if check_option("modalities", self.modalities, ("both", "eeg", "image")) != "eeg":
            self.token_shape_ = _tokens(data).shape[1:]
        self.shuffle_images_ = self._shuffles(data)

    def _shuffles(self, data: Data) -> bool:
        auto = is_auto(self.shuffle_images)
        wanted = auto or check_flag("shuffle_images", self.shuffle_images)
        if not wanted or self.modalities == "eeg":
            return False
        if not auto and data.X.decisions is None:
            raise ValueError("shuffle_images=True needs PromptEncoder(semantic_embedding=True).")
        if not auto or data.X.decisions is None or len(self.classes_) != 2:
            return not auto
        decisions = data.X.decisions[data.X.token_index]
        rates = np.bincount(data.codes, decisions) / np.bincount(data.codes)
        if (accuracy := (1 + abs(rates[1] - rates[0])) / 2) < _USEFUL_DECISIONS:
            warnings.warn(
                f"CLIP's zero-shot decisions have a balanced accuracy of only {accuracy:.0%} here, "
                "so ELIPformer learns what these targets look like, which will not carry over to "
                "another task. Try another prompt, or pass shuffle_images=False.",
                stacklevel=5,
            )
        return bool(accuracy >= _USEFUL_DECISIONS)

    def _offered(self) -> dict[str, Any]:
        image_width = self.token_shape_[1] if self.token_shape_ else None
        return {**super()._offered(), "image_width": image_width}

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

    def _fit(self, data: Data, stage: Stage) -> None:
        first, second = self._stages(stage)
        feed = self._feed(data)
        if self.shuffle_images_:
            feed, first, second = _with_decisions(feed, data), _shuffled(first), _shuffled(second)
        feed = cached(feed, data)
        self._train(data, first, feed=feed)
        if first.max_epochs and self.modalities == "both":
            _start_from_eeg_classifier(self.module_)
        self._train(data, second, feed=feed)

    def _stages(self, stage: Stage) -> tuple[Stage, Stage]:
        triplet_weight = check_real("triplet_weight", self.triplet_weight)
        eeg_weight = check_real("eeg_weight", self.eeg_weight)
        margin = check_real("margin", self.margin)
        n_epochs = self.pretrain_epochs
        if is_auto(n_epochs):
            n_epochs = self._auto_recipe(stage.epoch_size)["pretrain_epochs"]
        self.recipe_["pretrain_epochs"] = n_epochs = check_int("pretrain_epochs", n_epochs, low=0)

        def overall_loss(module: modules.ELIPformer, batch: Batch) -> tuple[Tensor, Tensor]:
            features = module.features(*batch.inputs)
            logits = module.classifier(features)
            triplet = triplet_weight * triplet_loss(features, batch.y, margin)
            eeg = eeg_weight * batch.cross_entropy(module.eeg_logits(features))
            return batch.cross_entropy(logits) + triplet + eeg, logits

        first = replace(
            stage,
            name="pretrain",
            max_epochs=n_epochs,
            batch_size=check_int("pretrain_batch_size", self.pretrain_batch_size),
            schedule=step_decay(0.8, 10),
        )
        follows_paper = self._follows_paper(stage.epoch_size)
        second = replace(stage, schedule=step_decay(0.8, 20) if follows_paper else cosine_decay)
        if self.modalities != "both":
            return first, second
        first = replace(first, loss=_eeg_loss, valid_logits=_eeg_logits)
        return first, replace(second, loss=overall_loss)


def _tokens(data: Data) -> Array:
    tokens = getattr(data.X, "tokens", None)
    if tokens is None:
        raise ValueError(
            "ELIPformer needs encoded images. Make X with pair_with_images(eeg, images, "
            "prompt=...), and use make_pipeline(PromptEncoder(), ELIPformer()). For EEG alone, "
            "pass modalities='eeg'."
        )
    return tokens


def _with_decisions(feed: Feed, data: Data) -> Feed:
    """Add each trial's decision, and its image's class token under the opposite one."""

    def extended(rows: Array) -> tuple[Any, ...]:
        index = data.X.token_index[rows]
        return *feed(rows), data.X.decisions[index], data.X.opposite_tokens[index]

    return extended


def _shuffled(stage: Stage) -> Stage:
    """The stage for such a feed: images are shuffled in training, but not in validation."""
    logits = stage.valid_logits or (lambda module, inputs: module(*inputs))
    return replace(
        stage,
        loss=lambda module, batch: stage.loss(module, replace(batch, inputs=swap(*batch.inputs))),
        valid_logits=lambda module, inputs: logits(module, inputs[:2]),
    )


def swap(eeg: Tensor, tokens: Tensor, decisions: Tensor, opposite: Tensor) -> Inputs:
    """Give each trial of a shuffled batch the image of its neighbour, but its own decision."""
    swapped, differs = tokens.roll(1, 0), decisions != decisions.roll(1, 0)
    swapped[differs, 0] = opposite.roll(1, 0)[differs]
    return eeg, swapped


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
