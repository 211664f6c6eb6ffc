"""The library's formulas in arbitrary precision, written as plainly as possible."""

from functools import cache

import mpmath as mp
import numpy as np
from scipy import special

mp.mp.dps = 70
STEP = mp.mpf(10) ** -28


def precise(value):
    return np.vectorize(mp.mpf, otypes=[object])(np.array(value, float))


def mass(a, b):
    return mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)


@cache
def lower_quantile(p):
    x = mp.mpf(special.ndtri_exp(float(mp.log(p))))
    for _ in range(4):
        x -= (mp.ncdf(x) - p) / mp.npdf(x)
    return x


def transform(z, mu, L, lb, ub):
    """A cell with equal bounds is observed."""
    white, out, log_weight = [], [], 0
    for k in range(len(mu)):
        centre = mu[k] + sum(L[k, j] * white[j] for j in range(k))
        a, b = (lb[k] - centre) / L[k, k], (ub[k] - centre) / L[k, k]
        if a == b:
            white.append(a)
            out.append(lb[k])
            log_weight += mp.log(mp.npdf(a) / L[k, k])
            continue
        below, above = mp.ncdf(a) + mp.ncdf(z[k]) * mass(a, b), mp.ncdf(-b) + mp.ncdf(-z[k]) * mass(a, b)
        white.append(lower_quantile(below) if below < above else -lower_quantile(above))
        out.append(centre + L[k, k] * white[k])
        log_weight += mp.log(mass(a, b))
    return np.array([*out, log_weight])


def free_elements(given):
    """The finite elements of the arguments, but for those above the diagonal of L."""
    for name, value in given.items():
        for index in np.ndindex(np.shape(value)):
            if np.isfinite(np.array(value)[index]) and not (name == "L" and index[1] > index[0]):
                yield name, index


def derivatives(function, given, skip=lambda name, index: False):
    """The function's value, and its derivative in each free element."""
    arguments = {name: precise(value) for name, value in given.items()}
    value, slopes = function(**arguments), {}
    for name, index in free_elements(given):
        if skip(name, index):
            continue
        moved = arguments[name].copy()
        moved[index] += STEP
        slopes[name, index] = np.array((function(**arguments | {name: moved}) - value) / STEP, dtype=float)
    return np.array(value, dtype=float), slopes


def log_rectangle(mu, L, lb, ub):
    """By quadrature on panels that shrink towards the peak and towards each cliff."""
    with mp.workdps(30):
        mu, L, lb, ub = map(precise, (mu, L, lb, ub))
        a, b = (lb[0] - mu[0]) / L[0, 0], (ub[0] - mu[0]) / L[0, 0]
        rho, sd = L[1, 0] / mp.hypot(*L[1]), mp.hypot(*L[1])
        peak = min(max(rho * min(max(0, (lb[1] - mu[1]) / sd), (ub[1] - mu[1]) / sd), a), b)

        def integrand(x):
            centre = mu[1] + L[1, 0] * x
            return mp.npdf(x) * mass((lb[1] - centre) / L[1, 1], (ub[1] - centre) / L[1, 1])

        marks = [peak] + [(end - mu[1]) / L[1, 0] for end in (lb[1], ub[1]) if mp.isfinite(end) and L[1, 0]]
        offsets = [0] + [sign * mp.mpf(3) ** power for power in range(-14, 4) for sign in (1, -1)]
        edges = sorted({min(max(m + o, a, peak - 12), b, peak + 12) for m in marks for o in offsets})
        top = integrand(peak)
        return float(
            mp.log(top * mp.quad(lambda x: integrand(x) / top, edges, method="gauss-legendre", maxdegree=3))
        )


def assert_close(found, expected, tolerance, note=""):
    """Relative, or absolute below 1."""
    assert abs(found - expected) <= tolerance * max(1, abs(expected)), f"{note}: {found} for {expected}"


def assert_gradient_matches_differences(stan, function, element, tolerance=2e-6, skip=(), **given):
    points = given.pop("points", 32)
    _, gradient = stan(function, element, points, **given)
    assert all(np.isfinite(part).all() for part in gradient.values())
    for name, index in free_elements({name: value for name, value in given.items() if name not in skip}):
        ends = []
        for step in (1e-5, -1e-5):
            moved = np.array(given[name], float)
            moved[index] += step
            ends.append(stan(function, element, points, **given | {name: moved})[0])
        noise = 1e-10 * abs(ends[0])
        assert_close(gradient[name][index], (ends[0] - ends[1]) / 2e-5, tolerance + noise, f"{name}{index}")
