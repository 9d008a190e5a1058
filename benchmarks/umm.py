"""Unsupervised mean-difference maximisation (Sosulski and Tangermann 2023), as a baseline.

Written from the published description, and not checked against the authors' code. For each
symbol, take the difference between the mean of its flashes and that of the others, and choose the
symbol whose difference has the largest Mahalanobis length. The covariance is that of all flashes
so far, block-Toeplitz and shrunk. The means of earlier selections are averaged in, each weighted
by the confidence of its decision.
"""

import numpy as np
from scipy import linalg
from sklearn.covariance import ledoit_wolf


def block_toeplitz_covariance(X: np.ndarray) -> np.ndarray:
    """Average the shrunk covariance along its block diagonals, with a linear taper."""
    n_flashes, n_channels, n_times = X.shape
    flat = X.swapaxes(1, 2).reshape(n_flashes, -1)
    scale = flat.std(axis=0)
    covariance = ledoit_wolf(flat / scale)[0] * np.outer(scale, scale)
    blocks = covariance.reshape(n_times, n_channels, n_times, n_channels)
    by_lag = np.stack([np.trace(blocks, lag, 0, 2) for lag in range(1 - n_times, n_times)])
    lags = np.arange(n_times) - np.arange(n_times)[:, np.newaxis] + n_times - 1
    return (by_lag / n_times)[lags].swapaxes(1, 2).reshape(covariance.shape)


def spell(flashes: list[np.ndarray], lit: list[np.ndarray]) -> np.ndarray:
    """Decide each selection in turn. ``lit`` has a (n_flashes, n_symbols) table for each."""
    chosen, earlier, total = [], 0.0, 0.0
    for count, (X, table) in enumerate(zip(flashes, lit, strict=True), start=1):
        covariance = block_toeplitz_covariance(np.concatenate(flashes[:count]))
        contrasts = table / table.sum(axis=0) - ~table / (~table).sum(axis=0)
        differences = contrasts.T @ X.swapaxes(1, 2).reshape(len(X), -1)
        pooled = (earlier + differences) / (total + 1)
        lengths = np.vecdot(pooled, linalg.solve(covariance, pooled.T, assume_a="pos").T)
        order = np.argsort(lengths)
        margin = (lengths[order[-1]] - lengths[order[-2]]) / lengths[order[:-1]].std()
        confidence = min(margin, 1.0)
        earlier, total = earlier + confidence * differences[order[-1]], total + confidence
        chosen.append(order[-1])
    return np.array(chosen)
