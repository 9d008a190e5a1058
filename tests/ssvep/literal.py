"""The SSVEP methods written out slowly, one trial, band and class at a time."""

import numpy as np
from scipy import linalg, signal

SFREQ, EDGES = 200, (6, 14)


def centered(x):
    return x - x.mean(axis=-1, keepdims=True)


def band(x, low):
    sos = signal.cheby1(4, 0.5, [low, 90], "bandpass", fs=SFREQ, output="sos")
    return centered(signal.sosfiltfilt(sos, x)) if len(x) else x


def sines(hertz, phase, n_times):
    angle = 2 * np.pi * hertz * np.arange(n_times) / SFREQ + phase
    return centered(np.array([wave(h * angle) for h in range(1, 6) for wave in (np.sin, np.cos)]))


def corr(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def q(r):
    return np.sign(r) * r**2


def cca(a, b):
    """The first canonical correlation, and its weights, through QR decompositions."""
    (qa, ra), (qb, rb) = linalg.qr(a.T, mode="economic"), linalg.qr(b.T, mode="economic")
    left, values, right = linalg.svd(qa.T @ qb)
    return values[0], linalg.solve(ra, left[:, 0]), linalg.solve(rb, right[0])


def neighbours(k, size, n_classes):
    first = min(max(k - size // 2, 0), n_classes - size)
    return range(first, first + size)


def fused(method, data, X, y, X_test):
    """``method(trials by class, references, lower edge)`` returns ``score(trial, class)``."""
    Y = [sines(data.frequencies[k], data.phases[k], X.shape[-1]) for k in data.frequencies]
    weights, scores = [m**-1.25 + 0.25 for m in (1, 2)], []
    for low in EDGES:
        score = method([band(X[y == k], low) for k in range(len(Y))], Y, low)
        scores.append([[score(x, k) for k in range(len(Y))] for x in band(X_test, low)])
    return np.average(scores, axis=0, weights=weights)


def fbcca(trials, Y, low):
    return lambda x, k: cca(x, Y[k])[0] ** 2


def itcca(trials, Y, low):
    return lambda x, k: cca(x, trials[k].mean(axis=0))[0] ** 2


def ecca(trials, Y, low):
    def score(x, k):
        mean = trials[k].mean(axis=0)
        filters = cca(x, mean)[1], cca(x, Y[k])[1], cca(mean, Y[k])[1]
        return cca(x, Y[k])[0] ** 2 + sum(q(corr(u @ x, u @ mean)) for u in filters)

    return score


def trca(trials, Y, low, ensemble=False, size=1):
    S = [
        sum(a @ b.T for i, a in enumerate(own) for j, b in enumerate(own) if i != j)
        for own in trials
    ]
    Q = [sum(a @ a.T for a in own) for own in trials]
    groups = [neighbours(k, size, len(Y)) for k in range(len(Y))]
    W = np.array(
        [linalg.eigh(sum(S[j] for j in g), sum(Q[j] for j in g))[1][:, -1] for g in groups]
    )

    def score(x, k):
        filters = W if ensemble else W[[k]]
        return q(corr(filters @ x, filters @ trials[k].mean(axis=0)))

    return score


def tdca(trials, Y, low):
    def augmented(x, k):
        shifted = np.vstack([np.pad(x[:, d:], [(0, 0), (0, d)]) for d in range(6)])
        return np.hstack([shifted, shifted @ linalg.pinv(Y[k]) @ Y[k]])

    by_class = [np.array([augmented(x, k) for x in own]) for k, own in enumerate(trials)]
    means, grand = [own.mean(axis=0) for own in by_class], np.concatenate(by_class).mean(axis=0)
    between = sum(
        len(own) * (m - grand) @ (m - grand).T for own, m in zip(by_class, means, strict=True)
    )
    within = sum((x - m) @ (x - m).T for own, m in zip(by_class, means, strict=True) for x in own)
    W = linalg.eigh(between, 0.99 * within + 0.01 * np.diag(np.diag(within)))[1][:, -8:].T

    def filtered(joined):
        return np.hstack([centered(half) for half in np.hsplit(W @ joined, 2)])

    return lambda x, k: q(corr(filtered(augmented(x, k)), filtered(means[k])))


def mscca(trials, Y, low):
    means = [own.mean(axis=0) for own in trials]

    def score(x, k):
        group = neighbours(k, 3, len(Y))
        _, u, v = cca(np.hstack([means[j] for j in group]), np.hstack([Y[j] for j in group]))
        return q(corr(u @ x, v @ Y[k])) + q(corr(u @ x, u @ means[k]))

    return score


def stcca(trials, Y, low, data):
    sources = []
    for subject in (1, 2, 3):
        own = data.subjects == subject
        means = [band(data.X[own & (data.y == k)], low).mean(axis=0) for k in range(len(Y))]
        sources.append(cca(np.hstack(means), np.hstack(Y))[1] @ np.array(means))
    seen = [k for k, own in enumerate(trials) if len(own)]
    joined = np.hstack([trials[k].mean(axis=0) for k in seen])
    _, u, v = cca(joined, np.hstack([Y[k] for k in seen]))
    weights = linalg.lstsq(np.array([z[seen].ravel() for z in sources]).T, u @ joined)[0]
    templates = np.tensordot(weights, sources, 1)
    return lambda x, k: q(corr(u @ x, v @ Y[k])) + q(corr(u @ x, templates[k]))
