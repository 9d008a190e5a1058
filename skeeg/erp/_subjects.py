"""What is known of each subject's evoked responses, and what several say of the next."""

from typing import NamedTuple

import numpy as np

from skeeg._base.linalg import class_means
from skeeg._base.typing import Array
from skeeg.erp._covariance import Separable, denoise, posterior_mean, separable_noise, smooth_prior


class Subject(NamedTuple):
    """One subject's centred trials, summed up."""

    origin: Array  # the mean of the class means
    effects: Array  # each class mean less the origin
    counts: Array
    noise: Separable

    @property
    def uncertainty(self) -> Array:
        """The variance of each effect, in units of the noise."""
        return (np.eye(len(self.counts)) - 1 / len(self.counts)) ** 2 @ (1 / self.counts)


def summarize(X: Array, codes: Array) -> Subject:
    """Sum up centred trials that hold every class."""
    counts = np.bincount(codes)
    means = class_means(X, codes, len(counts))
    origin = means.mean(axis=0)
    return Subject(origin, means - origin, counts, separable_noise(residuals_of(X, means, codes)))


def residuals_of(X: Array, means: Array, codes: Array) -> Array:
    """Each trial less its class mean."""
    # Lone trials have no scatter about their class; the trials themselves stand in.
    return X - means[codes] if len(X) > len(means) else X


def mean_noise(subjects: list[Subject]) -> Separable:
    """The noise covariance of the average subject."""
    return Separable(
        *(np.mean(factors, axis=0) for factors in zip(*(s.noise for s in subjects), strict=True))
    )


def stable_mean(effects: Array, noise: Separable, level: float) -> Array:
    """The mean over subjects, less the noise, of which each holds ``level`` times ``noise``."""
    mean, level = effects.mean(axis=0), level / len(effects)
    prior = smooth_prior(denoise(mean / np.sqrt(len(mean)), noise, level))
    return posterior_mean(mean, prior, noise, np.full(len(mean), level))


def deviations(effects: Array) -> Array:
    """Patterns whose outer products sum to the covariance of a new subject's effects.

    Beside the ways in which the sources differ, the whole response may be larger, or later.
    """
    n_subjects, n_classes = effects.shape[:2]
    mean = effects.mean(axis=0)
    larger, later = np.sqrt(0.1 + 1 / n_subjects) * mean, np.sqrt(0.5) * np.gradient(mean, axis=-1)
    return np.stack([*(effects - mean) / np.sqrt(n_subjects), larger, later]) / np.sqrt(n_classes)
