"""Gaussian-process covariances as users make them, and brute force to hold them to."""

import numpy as np


def kernel(kind, a, b, length):
    gaps = np.reshape(a, (len(a), 1, -1)) - np.reshape(b, (1, len(b), -1))
    distance = np.sqrt((gaps**2).sum(-1)) / length
    if kind == "rbf":
        return np.exp(-0.5 * distance**2)
    if kind == "matern":
        return (1 + 5**0.5 * distance + 5 / 3 * distance**2) * np.exp(-(5**0.5) * distance)
    return np.exp(-0.125 * (np.sin(np.pi * gaps / 0.8) ** 2).sum(-1) / length**2)


def line(count, length, dtype=float):
    points = np.linspace(0, 1, count, dtype=dtype)
    return kernel("rbf", points, points, length)


def posterior(kind, seen, new, length, noise):
    factor = np.linalg.cholesky(kernel(kind, seen, seen, length) + noise * np.eye(len(seen)))
    half = np.linalg.solve(factor, kernel(kind, seen, new, length))
    return kernel(kind, new, new, length) - half.T @ half


def random_problem(seed):
    """A prior or a posterior in 1 to 3 inputs, with a jitter, in a box or rising along the first input."""
    rng = np.random.default_rng(seed)
    kind, inputs = ("rbf", "matern", "periodic")[seed % 3], rng.integers(1, 4)
    count, length = rng.integers(10, 60), rng.uniform(0.15, 0.6) * inputs**1.5
    points = rng.random((count, inputs))
    points = points[np.argsort(points[:, 0])]
    monotone = rng.random() < 0.3
    if monotone or (inputs == 1 and rng.random() < 0.5):
        points = np.linspace(points[0], points[-1], count)
    cov = kernel(kind, points, points, length)
    if rng.random() < 0.4:
        cov = posterior(kind, rng.random((4, inputs)), points, length, rng.choice([1e-10, 1e-4]))
    cov = cov + rng.choice([0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4]) * np.eye(count)
    if monotone:
        D = np.diff(np.eye(count), axis=0)
        trend = np.append(0, np.sqrt(np.diag(D @ cov @ D.T)).cumsum())
        return {"mu": trend * rng.choice([0, 0.5, 1]), "Sigma": cov, "D": D, "lower": 0}
    sd = np.sqrt(np.diag(cov).max())
    bounds = [{"lower": 0}, {"upper": 0.5 * sd}, {"lower": -sd, "upper": 1.5 * sd}][rng.integers(3)]
    return {"mu": np.zeros(count) + rng.choice([0, 0, -0.5, 0.1]) * sd, "Sigma": cov} | bounds


def brute_force(mu, Sigma, lower=-np.inf, upper=np.inf, D=None, count=200_000):
    """The log-probability, its standard error, and the untruncated draws that fell inside."""
    values, vectors = np.linalg.eigh(np.asarray(Sigma, float))
    x = (
        mu
        + np.random.default_rng(0).standard_normal((count, len(values))) @ (vectors * values.clip(0) ** 0.5).T
    )
    rows = x if D is None else x @ D.T
    inside = x[((rows >= lower) & (rows <= upper)).all(axis=1)]
    share = max(len(inside), 0.5) / count
    return np.log(share), np.sqrt((1 - share + 1 / count) / (share * count)), inside
