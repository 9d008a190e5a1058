"""The equations of docs/transfer-cca.md, written out slowly, and simulated trials for them."""

import functools

import numpy as np
from scipy import linalg, optimize, special, stats

from skeeg.datasets import make_ssvep
from skeeg.ssvep import TransferCCA
from skeeg.ssvep._transfer_state import unpack
from tests.ssvep import literal

SFREQ, N_TIMES, K, EDGES, H = 200, 120, 5, (6, 14), 2
TIMES = np.arange(N_TIMES) / SFREQ
BAND_WEIGHTS = np.array([1.25, 2**-1.25 + 0.25]) / (1.5 + 2**-1.25)


@functools.cache
def simulate():
    data = make_ssvep(3, n_classes=K, n_channels=5, duration=0.6, sfreq=SFREQ, random_state=3)
    data.X[41] *= 2.5
    data.hertz = np.array(list(data.frequencies.values()))
    # The stated phases are those of 0.1 s before the window.
    data.early = np.array(list(data.phases.values())) + 2 * np.pi * data.hertz * 0.1
    data.make = lambda: TransferCCA(
        SFREQ,
        data.hertz,
        data.early,
        bands=[(low, 90) for low in EDGES],
        n_harmonics=H,
        line_freq=None,
    )
    data.source = data.make().fit(data.X[:40], data.y[:40], data.subjects[:40])
    data.mine = data.source.adapt(data.X[40:52], data.y[40:52])
    return data


def banded(data, x, b):
    """Eq. 1."""
    return literal.band(x, EDGES[b])


def sines(data, k, phase=0.0):
    angles = [h * (2 * np.pi * data.hertz[k] * TIMES + phase) for h in range(1, H + 1)]
    return np.array([wave(angle) for angle in angles for wave in (np.sin, np.cos)])


def projector(rows):
    return linalg.pinv(rows) @ rows


def leading(scatter, covariance):
    """Eq. 8: filters, eigenvalues less the fourth, and the share of each that this leaves."""
    values, vectors = linalg.eigh(scatter, covariance)
    return vectors[:, :-4:-1].T, values[:-4:-1] - values[-4], 1 - values[-4] / values[:-4:-1]


def slow_band(data, X, y, b, delay, waves):
    """Eq. 2 to 10 for one band."""
    power = np.array([sum((banded(data, x, c) ** 2).sum(axis=1) for c in (0, 1)) for x in X])
    w = np.minimum(1, 2 / (power / np.median(power, axis=0)).mean(axis=1)) ** 2
    Z, n = np.array([banded(data, x, b) for x in X]), np.bincount(y, w)
    means = np.array([np.average(Z[y == k], 0, w[y == k]) for k in range(K)])
    C = sum(wi * z @ z.T for wi, z in zip(w, Z, strict=True))
    C = 0.999 * C + 0.001 * np.diag(C.diagonal())

    values, trends = linalg.eigh(np.exp(-(np.subtract.outer(data.hertz, data.hertz) ** 2) / 50))
    trends = (trends * np.sqrt(values))[:, values > 0.01 * values[-1]]
    phases, R = data.early - 2 * np.pi * data.hertz * delay, []
    for k in range(K):
        rows = sines(data, k, phases[k]) / np.sqrt([[1], [1], [2], [2]])
        R.append(
            np.kron(
                trends[k, :, None], banded(data, np.vstack([rows, rows * np.exp(-TIMES / 0.1)]), b)
            )
        )
    R = np.concatenate([R / linalg.norm(R), waves[b]], axis=1)
    target = sum(n[k] * means[k] @ R[k].T for k in range(K))
    A = target @ linalg.inv(
        sum(n[k] * R[k] @ R[k].T for k in range(K)) + 0.25 / K * np.eye(R.shape[1])
    )
    fit, P, m = A @ R, [projector(banded(data, sines(data, k), b)) for k in range(K)], 3 / 0.6
    scatter = A @ target.T
    for k, left in enumerate(means - fit):
        scatter += n[k] ** 2 / (n[k] + m) * left @ P[k] @ left.T
    W, explained, share = leading(scatter, C)

    scale, templates = np.sqrt(share / share[0])[:, None], []
    for k, left in enumerate(means - fit):
        kept = n[k] / (n[k] + m) * left @ P[k] + n[k] / (n[k] + 8) * (left - left @ P[k])
        templates.append(scale * W @ (fit[k] + kept))
    wrong = [(k, j) for k in range(K) for j in range(K) if j != k]
    squares = [literal.corr(scale * W @ means[k], templates[j]) ** 2 for k, j in wrong]
    chance = np.average(squares, weights=[n[k] for k, _ in wrong])
    Q = [projector(literal.centered(sines(data, k))) for k in range(K)]
    free = leading(sum(wi * z @ Q[k] @ z.T for wi, z, k in zip(w, Z, y, strict=True)), C)
    return C, W, scale, templates, BAND_WEIGHTS[b] * explained[0] / chance, chance, free, Q


def slow_scores(data, bands, x):
    """Eq. 12 to 14: the phase-locked, phase-free and FBCCA scores, and the novelty."""
    locked, free, fbcca, divergence = np.zeros(K), np.zeros(K), np.zeros(K), 0
    for b, (C, W, scale, templates, gain, _, (V, explained, _), Q) in enumerate(bands):
        z = banded(data, x, b)
        G = 0.8 * C + 0.2 * z @ z.T / np.trace(linalg.solve(C, z @ z.T)) * len(C)
        u, v = (
            linalg.solve(A.T @ linalg.solve(G, A), A.T @ linalg.solve(G, z))
            for A in (C @ W.T, C @ V.T)
        )
        values = linalg.eigvalsh(z @ z.T, C)[1:-1]
        divergence -= np.log(0.8 + 0.2 * values / values.mean()).sum() / 2
        for k in range(K):
            locked[k] += gain * literal.corr(scale * u, templates[k])
            shares = (v @ Q[k] * v).sum(axis=1) / (v**2).sum(axis=1)
            free[k] += BAND_WEIGHTS[b] * np.average(shares, weights=np.sqrt(explained))
            fbcca[k] += (
                BAND_WEIGHTS[b]
                * literal.cca(literal.band(x, EDGES[b]), literal.centered(sines(data, k)))[0] ** 2
            )
    locked /= sum(band[4] * np.sqrt(band[5]) for band in bands)
    return np.column_stack([locked, np.sqrt(free), np.sqrt(fbcca), np.full(K, np.log(divergence))])


def fast_scores(model, X):
    return model._setup().trial_scores(X, *(unpack("decoder", each) for each in model._decoders_))


def fisher(calibration, pair):
    """Fisher's weights for two scores, none negative, and zero for the others."""
    _, cov, rise = calibration
    root, weights = linalg.sqrtm(cov[np.ix_(pair, pair)]), np.zeros(5)
    weights[pair] = optimize.nnls(root, linalg.solve(root, rise[pair]))[0]
    return weights


def omega(calibration, free_weight=0.6):
    """Eq. 17."""
    weights = fisher(calibration, [0, 1]) + free_weight * fisher(calibration, [2, 3])
    return weights / np.sqrt(weights @ calibration.covariance @ weights)


def locking(calibration):
    """Eq. 20."""
    _, cov, rise = calibration
    pairs = fisher(calibration, [0, 1]), fisher(calibration, [2, 3])
    locked, free = (w @ rise / np.sqrt(w @ cov @ w) if w.any() else 0 for w in pairs)
    return min(1, locked / max(free, 1))


def ratio(z, mean, variance):
    """Eq. 18."""
    z = np.maximum(z, -mean / variance)
    return stats.norm.pdf(z, mean, np.sqrt(1 + variance)) / stats.norm.pdf(z)


def slow_ratios(calibration, scores, *, novelty, unverified=False, bonus=0.0, share=1.0):
    """Eq. 19, for a ``share`` of the window as in eq. 26."""
    baseline, cov, rise = calibration
    weights, deviations, root = omega(calibration), np.sqrt(cov.diagonal()), np.sqrt(share)
    off, d = root * scores - baseline, weights @ rise - weights[0] * bonus
    ratios = ratio(off @ weights, root * d, share * d**2 / 9)
    if unverified:
        locked = ratio(off[..., 0] / deviations[0], root * max(d, 2), 4 * share)
        ratios = (10 * ratios + locked) / 11
    unusual = (scores[..., 4] + np.log(share) - baseline[:, 4]) / deviations[4]
    fallback = 0.02 + novelty * 0.7 * special.expit(2 * (unusual - 2.5))
    vague = ratio(off[..., 3] / deviations[3], 2 * root, 4 * share)
    return (1 - fallback) * ratios + fallback * vague


def slow_response(calibration, scores):
    """Eq. 23, for one trial."""
    weights = omega(calibration, 1 - locking(calibration))
    z, n = (scores - calibration.baseline) @ weights, len(scores)
    z = z - np.maximum((z.sum() - z) / n, 0)
    z = z / np.maximum(np.sqrt((z @ z - z**2) / n) / 1.2, 1)
    d = max(weights @ calibration.separation, 2)
    return ratio(z, d, d**2 / 9).mean()


def calibration_of(model):
    return unpack("subject", model._subject_).calibration
