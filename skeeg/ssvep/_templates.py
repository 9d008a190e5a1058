"""Spatial filters and templates by regression on waveforms, and the evidence that they give."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from skeeg._base.linalg import divide, join, shrink, whitener
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import unit_length

# With this many trials per class, a subject's own mean trial counts as much as its fit.
_OWN_TRIALS = 6
_RIDGE = 0.25
# Trials count in full up to this many times the usual power, as in ChannelScaler.
_MAX_POWER = 2.0

# The evidence of each band for trials that played no part in the fit, and their classes.
HeldOut = tuple[Array, Array]


class Summary(NamedTuple):
    """What is needed of a subject's filtered trials, each with its ``trial_weights``."""

    means: Array  # (n_bands, n_classes, n_channels, n_times)
    counts: Array  # (n_classes,)
    products: Array  # (n_bands, n_channels, n_channels), summed over trials

    @property
    def quiet_means(self) -> Array:
        """The means, turned down where a class has nothing but loud trials."""
        return self.means * np.sqrt(np.minimum(self.counts, 1))[:, np.newaxis, np.newaxis]


class Decoder(NamedTuple):
    """A matched filter in each band."""

    filters: Array  # (n_bands, n_components, n_channels)
    templates: Array  # (n_bands, n_classes, n_components, n_times), of unit length
    gains: Array  # (n_bands,), from a correlation to a log-likelihood ratio


def trial_weights(power: Array) -> Array:
    """Weigh loud trials down, given the power of each as (n_trials, n_channels).

    Else one artefact would rule the covariance, and with it every filter. Even at the usual power
    it would fill the quiet directions that the filters use, so the weight falls with the square.
    """
    usual = np.median(power, axis=0)
    loudness = divide(power, usual).sum(axis=1) / max(1, np.count_nonzero(usual))
    return (_MAX_POWER / np.maximum(loudness, _MAX_POWER)) ** 2


def pool_subjects(subjects: list[Summary]) -> Summary:
    """Take several subjects for one, each at the same power."""
    power = np.array([np.trace(each.products[0]) for each in subjects])
    sizes = np.array([each.counts.sum() for each in subjects])
    gains = divide(sizes, power)
    means = sum(g * each.quiet_means for g, each in zip(np.sqrt(gains), subjects, strict=True))
    products = np.tensordot(divide(1.0, power), [each.products for each in subjects], 1)
    counts = np.sum([each.counts for each in subjects], axis=0)
    return Summary(np.asarray(means) / len(subjects), counts, products * sizes.mean())


def fit_decoder(subject: Summary, waveforms: Array, n_components: int, shrinkage: float) -> Decoder:
    """Regress the mean trials on the waveforms, and keep the components that they explain best."""
    counts = subject.counts[:, np.newaxis]
    means, weighted = join(subject.means.swapaxes(1, 2)), join(waveforms * (counts / counts.mean()))
    overlap, products = weighted @ join(waveforms).mT, means @ weighted.mT
    ridge = _RIDGE / counts.sum() * np.eye(overlap.shape[-1])
    mixing = np.linalg.solve(overlap + ridge, products.mT).mT

    white = whitener(shrink(subject.products, shrinkage))
    explained, vectors = np.linalg.eigh(white.mT @ mixing @ products.mT @ white * counts.mean())
    # Noise alone explains some too, the more with more channels: about as much as the next one.
    floor = explained[:, [-n_components - 1]] if n_components < explained.shape[1] else 0
    explained = np.maximum(explained[:, ::-1][:, :n_components] - floor, 0)
    filters = (white @ vectors[..., ::-1][..., :n_components]).mT
    filters = filters * np.sqrt(divide(explained, explained[:, :1]))[..., np.newaxis]

    own = filters[:, np.newaxis] @ subject.means
    fit = (
        (filters @ mixing @ join(waveforms))
        .reshape(len(own), -1, *waveforms.shape[2:])
        .swapaxes(1, 2)
    )
    # What all classes share, such as the response to the flicker's start, rests on all trials.
    shared = np.average(own - fit, axis=1, weights=subject.counts, keepdims=True)
    rest = _trust(counts)[..., np.newaxis] * (own - fit - shared)
    templates = unit_length(join(fit + _trust(counts.sum()) * shared + rest))

    # A correlation r with a response of strength s has the log-likelihood ratio s r / var(r). The
    # variance by chance is that of the subject's mean trials with the wrong templates.
    correlations = unit_length(join(own)) @ templates.mT
    wrong = (counts > 0) & ~np.eye(len(counts), dtype=bool)
    chance = np.mean(correlations[:, wrong] ** 2, axis=1)
    return Decoder(filters, templates.reshape(own.shape), divide(np.sqrt(explained[:, 0]), chance))


def _trust(n_trials: Array) -> Array:
    return n_trials / (n_trials + _OWN_TRIALS)


def band_correlations(banded: Array, decoder: Decoder) -> Array:
    """The correlation with each class's template, as (n_bands, n_trials, n_classes)."""
    return unit_length(join(decoder.filters[:, np.newaxis] @ banded)) @ join(decoder.templates).mT


def band_evidence(banded: Array, decoder: Decoder) -> Array:
    """The log-likelihood ratio of each class, as (n_bands, n_trials, n_classes)."""
    return band_correlations(banded, decoder) * decoder.gains[:, np.newaxis, np.newaxis]


def fit_band_weights(held_out: list[HeldOut], default: Array) -> Array:
    """The weights under which held-out evidence best predicts its labels, kept near ``default``."""
    evidence = np.concatenate([each for each, _ in held_out], axis=1).transpose(1, 2, 0)
    truth = np.eye(evidence.shape[1])[np.concatenate([codes for _, codes in held_out])]

    def loss(logs: Array) -> tuple[float, Array]:
        # The first value scales all bands, and is freer than those that scale one each.
        weights = default * np.exp(logs[0] + logs[1:])
        log_probabilities = log_softmax(evidence @ weights, axis=1)
        slope = np.einsum("nk,nkb->b", np.exp(log_probabilities) - truth, evidence) * weights
        pull = logs * np.r_[1, np.full(len(default), 4)]
        return logs @ pull / 2 - np.sum(truth * log_probabilities), np.r_[slope.sum(), slope] + pull

    bounds = [(-5, 5)] * (len(default) + 1)
    logs = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds, tol=1e-12).x
    return default * np.exp(logs[0] + logs[1:])
