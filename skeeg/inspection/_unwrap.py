"""Find the network inside a composition, and the trials as that network receives them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skeeg._base.meta import ClassifierWrapper
from skeeg._base.typing import Array, TrialsLike
from skeeg.ensemble import ScoreFusion

Steps = tuple[Callable[[TrialsLike], TrialsLike], ...]


class Inner(NamedTuple):
    """A fitted network, and the transformations that come before it."""

    network: Any
    steps: Steps

    def batches(self, X: TrialsLike) -> Iterator[tuple[Any, ...]]:
        """The arguments of the network's torch module, batch by batch."""
        for step in self.steps:
            X = step(X)
        return self.network._input_batches(X)


def unwrap(estimator: Any) -> Inner:
    """The one network in a fitted estimator, Pipeline, search, wrapper or fusion."""
    check_is_fitted(estimator)
    found = list(_networks(estimator, ()))
    if not found:
        raise ValueError(f"This {type(estimator).__name__} holds no network of skeeg.nn.")
    if len(found) > 1:
        raise ValueError(
            f"This {type(estimator).__name__} holds {len(found)} networks. Pass one of them, such "
            "as fusion.named_estimators_[name]."
        )
    return found[0]


def _networks(estimator: Any, steps: Steps) -> Iterator[Inner]:
    if isinstance(estimator, FrozenEstimator):
        yield from _networks(estimator.estimator, steps)
    elif hasattr(estimator, "best_estimator_"):
        yield from _networks(estimator.best_estimator_, steps)
    elif isinstance(estimator, Pipeline):
        for _, step in estimator.steps:
            yield from _networks(step, steps)
            steps += (step.transform,) if hasattr(step, "transform") else ()
    elif isinstance(estimator, ScoreFusion):
        for member in estimator.named_estimators_.values():
            yield from _networks(member, steps)
    elif isinstance(estimator, ClassifierWrapper):
        estimator._require_adapted("estimator_")
        yield from _networks(estimator.estimator_, (*steps, estimator._inner_input))
    elif hasattr(estimator, "_input_batches"):
        yield Inner(estimator, steps)


def class_weights(scores: Array, classes: Array, target: Any) -> Array:
    """Weights that turn (n_trials, n_classes) scores into the target's lead over the mean class.

    A score by itself means nothing, since a shift of all scores changes no prediction.
    """
    labels = classes.tolist()
    if target is None:
        codes = scores.argmax(axis=1)
    elif np.ndim(target) == 0 and target in labels:
        codes = np.full(len(scores), labels.index(target))
    else:
        raise ValueError(f"target must be one of the classes {labels}, or None; got {target!r}.")
    return np.eye(len(labels))[codes] - 1 / len(labels)
