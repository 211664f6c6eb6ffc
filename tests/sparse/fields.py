import numpy as np
from scipy import sparse, special


def scattered(count, seed=0):
    return np.random.default_rng(seed).random((count, 2))


def chain(size, rho):
    """The precision of a stationary autoregression with unit variance."""
    side, diagonal = np.full(size - 1, -rho, float), np.r_[1, np.full(size - 2, 1 + rho**2), 1]
    return sparse.diags_array([side, diagonal, side], offsets=[-1, 0, 1]) / (1 - rho**2)


def chain_exactly(size, rho, lower, upper, nodes=200):
    """The log-probability of a common interval, and every site's mean and sd, by a transfer matrix."""
    x, weights = special.roots_legendre(nodes)
    x, weights = lower + (upper - lower) * (x + 1) / 2, weights * (upper - lower) / 2
    step = (
        np.exp(-0.5 * (x - rho * x[:, None]) ** 2 / (1 - rho**2))
        / np.sqrt(2 * np.pi * (1 - rho**2))
        * weights
    )
    forward, backward, total = [np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi) * weights], [np.ones(nodes)], 0.0
    for _ in range(size - 1):
        total += np.log(forward[-1].sum())
        forward.append(forward[-1] / forward[-1].sum() @ step)
        backward.append(step @ backward[-1] / backward[-1].sum())
    law = np.array(forward) * backward[::-1]
    law /= law.sum(axis=1, keepdims=True)
    return total + np.log(forward[-1].sum()), law @ x, np.sqrt(law @ x**2 - (law @ x) ** 2)
