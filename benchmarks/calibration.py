"""Simulation-based calibration (Talts et al. 2018): `python -m benchmarks.calibration [SIMULATIONS [WORD]]`.

Parameters come from the prior and data from the model, so each true value's rank among the posterior
draws must be uniform. WORD picks the models whose name holds it.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.types import Array, Rng

from .measure import print_header, print_row
from .workloads import matern

SIMULATIONS = 2500  # then a bias of 0.1 sd is five standard errors
DRAWS = 99
ROWS, OUTCOMES, ETA = 40, 3, 3.0
PRIORS = {"beta_loc": 0, "beta_scale": 0.6}
NUTS: dict[str, Any] = {
    "method": "nuts",
    "chains": 1,
    "warmup": 200,
    "draws": DRAWS,
    "thin": 3,
    "progress": False,
}
GIBBS = NUTS | {"method": "gibbs", "warmup": 100, "thin": 8, "cores": 1}
_KINDS = ["binary", "ordinal", "continuous", "censored"]
Simulation = tuple[ts.Fit, Array]


def lkj(rng: Rng, size: int, eta: float) -> Array:
    """The correlation of a Wishart matrix. `2 * eta` must be whole."""
    factor = rng.normal(size=(size, int(size - 1 + 2 * eta)))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T


def _truth(rng: Rng, unit_sigma: bool = False) -> tuple[Array, Array, Array, Array]:
    """The covariates, the locations, the covariance, and the parameters in the order of Fit.draws."""
    X = np.column_stack([np.ones(ROWS), np.arange(ROWS) % 2 - 0.5])
    beta = rng.normal(0, PRIORS["beta_scale"], (2, OUTCOMES))
    Omega, sigma = (
        lkj(rng, OUTCOMES, ETA),
        np.ones(OUTCOMES) if unit_sigma else np.abs(rng.normal(size=OUTCOMES)),
    )
    parameters = [beta.ravel(), sigma[: 0 if unit_sigma else None], Omega[np.triu_indices(OUTCOMES, 1)]]
    return X, X @ beta, Omega * np.outer(sigma, sigma), np.concatenate(parameters)


def _probit(how: dict[str, Any], rng: Rng) -> Simulation:
    X, mu, cov, truth = _truth(rng, unit_sigma=True)
    y = np.where(rng.random(mu.shape) < 0.1, np.nan, ts.rvs_rows(mu, cov, seed=rng) > 0)
    return ts.fit_probit(y, X, priors=PRIORS | {"lkj_eta": ETA}, seed=rng, **how), truth


def _censored(how: dict[str, Any], rng: Rng) -> Simulation:
    X, mu, cov, truth = _truth(rng)
    y, missing = ts.rvs_rows(mu, cov, seed=rng), rng.random(mu.shape) < 0.1
    # Each cell has its own detection limit, so that no outcome is censored throughout.
    limit = rng.normal(-1, 1, mu.shape)
    lower, upper = (
        np.where(missing | (y < limit), -np.inf, y),
        np.where(missing, np.inf, np.maximum(y, limit)),
    )
    priors = PRIORS | {"lkj_eta": ETA, "sigma_scale": 1}
    return ts.fit_censored(lower, upper, X, priors=priors, seed=rng, **how), truth


def _truncated(how: dict[str, Any], rng: Rng) -> Simulation:
    X, mu, cov, truth = _truth(rng)
    box: dict[str, Any] = {"lower": [-1, -1, -np.inf], "upper": [np.inf, np.inf, 1]}
    priors = PRIORS | {"lkj_eta": ETA, "sigma_scale": 1}
    return ts.fit_truncated(
        ts.rvs_rows(mu, cov, **box, seed=rng), X, **box, priors=priors, points=64, seed=rng, **how
    ), truth


def _constrained(how: dict[str, Any], region: dict[str, Any], rng: Rng) -> Simulation:
    X, sigma = rng.normal(size=(10, 3)), abs(rng.normal())
    beta = ts.TruncatedMVN(0, PRIORS["beta_scale"] ** 2, **region).rvs(seed=rng)
    y, priors = rng.normal(X @ beta, sigma), PRIORS | {"sigma_scale": 1}
    return ts.fit_constrained_regression(y, X, **region, priors=priors, seed=rng, **how), np.append(
        beta, sigma
    )


def _column(kind: str, latent: Array, cutpoints: Array, rng: Rng, missing: float = 0.1) -> pd.Series:
    limit = rng.normal(-1, 1, len(latent))
    cells = {
        "binary": latent > 0,
        "continuous": latent,
        "ordinal": pd.Categorical(np.searchsorted(cutpoints, latent), range(4), ordered=True),
        "censored": [f"<{bound}" if value < bound else str(value) for value, bound in zip(latent, limit)],
    }[kind]
    return pd.Series(cells).mask(rng.random(len(latent)) < missing)


def _regression(kinds: list[str], is_long: bool, rng: Rng) -> Simulation:
    count, has_sigma = len(kinds), np.isin(kinds, ("continuous", "censored"))
    x, beta = (
        rng.normal(size=(ROWS, count if is_long else 1)),
        rng.normal(0, 0.6, (2, 1 if is_long else count)),
    )
    Omega, sigma = lkj(rng, count, ETA), np.where(has_sigma, np.abs(rng.normal(size=count)), 1)
    cuts = np.abs(rng.normal(size=(1 if is_long else count, 2))).cumsum(axis=1)
    latent = beta[0] + x * beta[1] + rng.multivariate_normal(np.zeros(count), Omega, ROWS) * sigma
    priors = PRIORS | {"lkj_eta": ETA} | ({"sigma_scale": 1} if has_sigma.any() else {})
    how: dict[str, Any] = GIBBS | {
        "seed": rng,
        "priors": priors | ({"cutpoint_scale": 1} if "ordinal" in kinds else {}),
    }
    if is_long:
        table = pd.DataFrame(
            {"y": _column(kinds[0], latent.ravel(), np.append(0, cuts), rng), "x": x.ravel()}
        )
        table["id"], table["visit"] = np.indices(x.shape).reshape(2, -1)
        table = table[rng.random(len(table)) < 0.9]
        fit = ts.fit_regression("y ~ x", table, subject="id", occasion="visit", kinds=kinds[0], **how)
    else:
        columns = {f"y{k}": _column(kinds[k], latent[:, k], np.append(0, cuts[k]), rng) for k in range(count)}
        fit = ts.fit_regression(f"{' + '.join(columns)} ~ x", columns | {"x": x[:, 0]}, kinds=kinds, **how)
    free = cuts[np.equal(kinds[: len(cuts)], "ordinal")]
    return fit, np.concatenate(
        [beta.ravel(), sigma[has_sigma], Omega[np.triu_indices(count, 1)], free.ravel()]
    )


def _equations(is_selection: bool, rng: Rng) -> Simulation:
    """A binary outcome that decides where another is seen, or that is its covariate."""
    x, z = rng.normal(size=(2, ROWS))
    first, second = rng.normal(0, 0.6, (2, 2))
    sigma = abs(rng.normal())
    Omega = lkj(rng, 2, ETA)
    errors = rng.multivariate_normal([0, 0], Omega, ROWS).T
    chosen = first[0] + first[1] * z + errors[0] > 0
    covariate = x if is_selection else chosen
    y = second[0] + second[1] * covariate + sigma * errors[1]
    if is_selection and not chosen.any():  # a rule on the data alone leaves the ranks uniform
        return _equations(is_selection, rng)
    table = {"chosen": chosen * 1, "y": np.where(chosen | (not is_selection), y, np.nan), "x": x, "z": z}
    formulas = ["chosen ~ z", "y ~ x" if is_selection else "y ~ chosen"]
    how: dict[str, Any] = GIBBS | {"priors": PRIORS | {"lkj_eta": ETA, "sigma_scale": 1}, "seed": rng}
    fit = ts.fit_regression(formulas, table, **how)
    return fit, np.array([first[0], second[0], first[1], second[1], sigma, Omega[0, 1]])


def _weighted(outcomes: int, rng: Rng) -> Simulation:
    """Each row is split in two, with weights that are no whole numbers."""
    beta = rng.normal(0, 0.6, outcomes)
    Omega = lkj(rng, outcomes, ETA)
    y = np.tile(rng.multivariate_normal(beta, Omega, ROWS) > 0, (2, 1))
    share = rng.random(ROWS)
    weights = np.append(share, 1 - share)
    how: dict[str, Any] = GIBBS | {"thin": 2, "priors": PRIORS | {"lkj_eta": ETA}, "seed": rng}
    fit = ts.fit_probit(y, weights=weights, **how)
    return fit, np.append(beta, Omega[np.triu_indices(outcomes, 1)])


def _groups(kinds: list[str], right: str, rng: Rng) -> Simulation:
    """`right` has (1 | a), (x | a), or (1 | a/b). Each of a's five levels has two of b's."""
    count = len(kinds)
    table = pd.DataFrame({"x": rng.normal(1, 1, ROWS), "a": np.arange(ROWS) % 5, "b": np.arange(ROWS) % 2})
    X = np.column_stack([np.ones(ROWS), table["x"]])
    has_sigma = np.isin(kinds, ("continuous", "censored"))
    beta = rng.normal(0, 0.6, (2, count))
    sigma = np.where(has_sigma, np.abs(rng.normal(size=count)), 1)
    Omega = lkj(rng, count, ETA)
    cuts = np.abs(rng.normal(size=(count, 2))).cumsum(axis=1)
    latent = X @ beta + rng.multivariate_normal(np.zeros(count), Omega, ROWS) * sigma
    truth = [
        beta.ravel(),
        sigma[has_sigma],
        Omega[np.triu_indices(count, 1)],
        *cuts[np.equal(kinds, "ordinal")],
    ]
    priors = PRIORS | {"lkj_eta": ETA} | ({"sigma_scale": 1} if has_sigma.any() else {})
    priors |= {"cutpoint_scale": 1} if "ordinal" in kinds else {}
    terms = 2 if "x" in right else 1
    groups = {"a": table["a"]} | ({"a:b": table["a"] * 2 + table["b"]} if "/" in right else {})
    for name, level in groups.items():
        sds = np.abs(rng.normal(size=terms * count))
        cor = lkj(rng, len(sds), 2.0)
        effects = rng.multivariate_normal(0 * sds, cor, level.max() + 1) * sds
        latent += np.einsum("nt,ntk->nk", X[:, :terms], effects.reshape(-1, terms, count)[level])
        truth += [sds, cor[np.triu_indices(len(sds), 1)]]
        priors |= {f"sd_{name}_scale": 1, f"cor_{name}_eta": 2}
    for k, kind in enumerate(kinds):
        table[f"y{k}"] = _column(kind, latent[:, k], np.append(0, cuts[k]), rng)
    left = " + ".join(f"y{k}" for k in range(count))
    how: dict[str, Any] = GIBBS | {"priors": priors, "seed": rng}
    return ts.fit_regression(f"{left} ~ x + {right}", table, kinds=kinds, **how), np.concatenate(truth)


def _visit_effects(right: str, table: pd.DataFrame, rng: Rng) -> tuple[Array, list[Array], dict[str, Any]]:
    """The groups' share of each visit's mean, their true sds and correlations, and their priors."""
    shares = np.zeros(len(table))
    truth = []
    priors: dict[str, Any] = {}
    for term, name in re.findall(r"\((\w) \| (\w+)\)", right):
        terms = np.column_stack([np.ones(len(table)), table["x"]])[:, : 1 + (term == "x")]
        sds = np.abs(rng.normal(size=terms.shape[1]))
        cor = lkj(rng, len(sds), 2.0)
        effects = rng.multivariate_normal(0 * sds, cor, table[name].max() + 1) * sds
        shares += (terms * effects[table[name]]).sum(axis=1)
        truth += [sds, cor[np.triu_indices(len(sds), 1)]]
        priors |= {f"sd_{name}_scale": 1, f"cor_{name}_eta": 2}
    return shares, truth, priors


def _series(kind: str, correlation: str, rng: Rng, groups: str = "") -> Simulation:
    """Ten subjects at five times, of which some are absent. Their usual gap is nearly always 1.

    `groups` may have terms for `id`, for `site`, which lies above it, and for `rater`, which crosses it.
    """
    times = np.array([0, 1, 2, 3, 6])
    x = rng.normal(size=(10, len(times)))
    beta = rng.normal(0, 0.6, 2)
    sigma = np.abs(rng.normal(size=1 * (kind == "censored")))
    cuts = np.abs(rng.normal(size=2 * (kind == "ordinal"))).cumsum()
    share = rng.beta(2, 2, 1 * (correlation != "independent"))
    rho = -1 + 2 * share if correlation == "ar1" else -0.25 + 1.25 * share
    gaps = np.abs(times[:, None] - times)
    Omega = rho.sum() ** (gaps if correlation == "ar1" else gaps > 0)
    latent = beta[0] + beta[1] * x + sigma.prod() * rng.multivariate_normal(0 * times, Omega, len(x))
    table = pd.DataFrame({"x": x.ravel(), "id": np.repeat(range(len(x)), len(times))})
    table = table.assign(time=np.tile(times, len(x)), site=table["id"] % 3, rater=table.index % 4)
    shares, of_groups, priors = _visit_effects(groups, table, rng)
    table["y"] = _column(kind, latent.ravel() + shares, np.append(0, cuts), rng)
    priors |= PRIORS | dict.fromkeys(["sigma_scale"][: len(sigma)] + ["cutpoint_scale"][: len(cuts)], 1)
    how: dict[str, Any] = GIBBS | {"priors": priors | ({"rho_eta": 2} if len(rho) else {}), "seed": rng}
    fit = ts.fit_regression(
        f"y ~ x{groups}", table, subject="id", occasion="time", correlation=correlation, kinds=kind, **how
    )
    if "rho_at_gap" in fit.names:  # a rule on the data alone leaves the ranks uniform
        return _series(kind, correlation, rng, groups)
    return fit, np.concatenate([beta, sigma, rho, cuts, *of_groups])


def _factors(kinds: list[str], count: int, rng: Rng) -> Simulation:
    """The loadings are not identified, so the correlations of the first four outcomes stand in for them."""
    size = len(kinds)
    has_sigma = np.isin(kinds, ("continuous", "censored"))
    scale = stats.invwishart(count + 4, 3 * 0.7**2 * np.eye(count)).rvs(random_state=rng)
    w = stats.multivariate_t(shape=scale, df=6).rvs(size, random_state=rng).reshape(size, count)
    loadings = w / np.sqrt(1 + np.square(w).sum(axis=1, keepdims=True))
    Omega = np.where(np.eye(size), 1, loadings @ loadings.T)
    x = rng.normal(size=(ROWS, 1))
    beta = rng.normal(0, 0.6, (2, size))
    sigma = np.where(has_sigma, np.abs(rng.normal(size=size)), 1)
    cuts = np.abs(rng.normal(size=(size, 2))).cumsum(axis=1)
    latent = beta[0] + x * beta[1] + rng.multivariate_normal(np.zeros(size), Omega, ROWS) * sigma
    table = {f"y{k}": _column(kinds[k], latent[:, k], np.append(0, cuts[k]), rng) for k in range(size)}
    priors = PRIORS | {"sigma_scale": 1, "cutpoint_scale": 1}
    how: dict[str, Any] = GIBBS | {"priors": priors, "seed": rng}
    fit = ts.fit_regression("~ x", table | {"x": x[:, 0]}, outcomes="y*", factors=count, kinds=kinds, **how)
    i, j = np.triu_indices(4, 1)
    is_kept = [not name.startswith("loadings") for name in fit.names]
    fit.draws = np.concatenate([fit.draws[..., is_kept], fit["Omega"][..., i, j]], axis=-1)
    return fit, np.concatenate(
        [beta.ravel(), sigma[has_sigma], *cuts[np.equal(kinds, "ordinal")], Omega[i, j]]
    )


def _counts(form: str, rng: Rng) -> Simulation:
    """A Poisson, a negative binomial and a logit, with some cells missing."""
    X, mu, Omega, truth = _truth(rng, unit_sigma=True)
    phi = rng.normal() ** -2
    shares = special.ndtr(rng.multivariate_normal(np.zeros(OUTCOMES), Omega, ROWS)).T
    means = np.exp(mu.T)
    table = pd.DataFrame({"a": stats.poisson.ppf(shares[0], means[0])})
    table["b"] = stats.nbinom.ppf(shares[1], phi, phi / (phi + means[1]))
    table["c"] = 1.0 * (1 - shares[2] < special.expit(mu[:, 2]))
    table = table.mask(rng.random(table.shape) < 0.1).assign(x=X[:, 1])
    priors = PRIORS | {"lkj_eta": ETA, "dispersion_scale": 1}
    formula = "poisson(a) + negative_binomial(b) + binary(c, link='logit') ~ x"
    fit = ts.fit_regression(formula, table, priors=priors, form=form, seed=rng, **NUTS)
    return fit, np.insert(truth, 2 * OUTCOMES, phi)


def _scaled(kinds: list[str], rng: Rng) -> Simulation:
    """The log sd has a slope on z."""
    count = len(kinds)
    has_sigma = np.isin(kinds, ("continuous", "censored"))
    x, z = rng.normal(size=(2, ROWS, 1))
    beta, slopes = rng.normal(0, 0.6, (2, count)), rng.normal(0, 0.4, count)
    Omega, sigma = lkj(rng, count, ETA), np.where(has_sigma, np.abs(rng.normal(size=count)), 1)
    cuts = np.abs(rng.normal(size=(count, 2))).cumsum(axis=1)
    errors = rng.multivariate_normal(np.zeros(count), Omega, ROWS) * sigma * np.exp(z * slopes)
    latent = beta[0] + x * beta[1] + errors
    table = {f"y{k}": _column(kinds[k], latent[:, k], np.append(0, cuts[k]), rng) for k in range(count)}
    priors = PRIORS | {"lkj_eta": ETA, "sigma_scale": 1, "cutpoint_scale": 1, "scale_beta_scale": 0.4}
    how: dict[str, Any] = NUTS | {"priors": priors, "kinds": kinds, "form": "latent", "seed": rng}
    fit = ts.fit_regression("~ x", table | {"x": x[:, 0], "z": z[:, 0]}, outcomes="y*", scale="~ z", **how)
    free = cuts[np.equal(kinds, "ordinal")]
    return fit, np.concatenate(
        [beta.ravel(), slopes, sigma[has_sigma], Omega[np.triu_indices(count, 1)], *free]
    )


_FIELD_PRIORS = {"sd_gp_scale": 1, "range_gp_loc": -1, "range_gp_scale": 0.6}


def _true_field(smoothness: float, rng: Rng) -> tuple[Array, Array, list[float]]:
    """For forty rows at thirty sites: their places, the field there, and its sd and range.

    The truth is Vecchia's approximation too, by way of `vecchia`.
    """
    points = rng.random((30, 2))
    site = np.arange(ROWS) % len(points)
    sd, reach = abs(rng.normal()), np.exp(rng.normal(-1, 0.6))
    precision = ts.vecchia(points, lambda some: matern(some, reach, smoothness) + 1e-6 * np.eye(len(some)), 6)
    field = np.linalg.solve(np.linalg.cholesky(precision.toarray()).T, rng.normal(size=len(points)))
    return points[site], sd * field[site], [sd, reach]


def _lone_count(kind: str, rate: float, right: str, rng: Rng) -> Simulation:
    """With an offset about log(rate). Each row is split in two, with weights that are no whole numbers."""
    places, field, of_field = _true_field(1.5, rng)
    table = pd.DataFrame({"x": rng.normal(size=ROWS), "east": places[:, 0], "north": places[:, 1]})
    table = table.assign(a=table.index % 5, b=table.index % 17, trials=1 + table.index % 4)
    table["exposure"] = rate * rng.uniform(0.5, 2, ROWS)
    effects, of_groups, priors = _visit_effects(right, table, rng)
    beta = rng.normal(0, 0.6, 2)
    means = table["exposure"] * np.exp(beta[0] + beta[1] * table["x"] + effects + field * ("gp" in right))
    phi = rng.normal(0, 0.5, 1 * (kind == "negative_binomial")) ** -2
    if kind == "logit":
        left = "binomial(y, trials, link='logit')"
        table["y"] = rng.binomial(table["trials"], means / (1 + means))
    else:
        left = f"{kind}(y)"
        table["y"] = rng.poisson(rng.gamma(phi, means / phi) if len(phi) else means)
    if table["y"].max() > 1e9:  # a rule on the data alone leaves the ranks uniform
        return _lone_count(kind, rate, right, rng)
    priors |= (
        PRIORS | (_FIELD_PRIORS if "gp" in right else {}) | ({"dispersion_scale": 0.5} if len(phi) else {})
    )
    share = rng.random(ROWS)
    how: dict[str, Any] = GIBBS | {
        "priors": priors,
        "thin": 16,
        "weights": np.append(share, 1 - share),
        "seed": rng,
    }
    fit = ts.fit_regression(f"{left} ~ x + offset(log(exposure)){right}", pd.concat([table, table]), **how)
    return fit, np.concatenate([beta, phi, *of_groups, of_field * ("gp" in right)])


def _field(kind: str, smoothness: float, rng: Rng) -> Simulation:
    places, field, of_field = _true_field(smoothness, rng)
    x = rng.normal(size=ROWS)
    beta = rng.normal(0, 0.6, 2)
    sigma = np.abs(rng.normal(size=1 * (kind in ("continuous", "censored"))))
    cuts = np.abs(rng.normal(size=2 * (kind == "ordinal"))).cumsum()
    latent = beta[0] + beta[1] * x + field + sigma.prod() * rng.normal(size=ROWS)
    y = _column(kind, latent, np.append(0, cuts), rng, missing=0)
    table = {"y": y, "x": x, "east": places[:, 0], "north": places[:, 1]}
    priors = PRIORS | _FIELD_PRIORS
    priors |= dict.fromkeys(["sigma_scale"][: len(sigma)] + ["cutpoint_scale"][: len(cuts)], 1)
    formula = f"y ~ x + gp(east, north, smoothness={smoothness}, neighbours=6)"
    how: dict[str, Any] = GIBBS | {"priors": priors, "thin": 16, "seed": rng}
    return ts.fit_regression(formula, table, kinds=kind, **how), np.concatenate([beta, sigma, cuts, of_field])


def _choice(rng: Rng) -> Simulation:
    root = rng.normal(size=(4, int(2 + 2 * ETA)))
    root *= np.sqrt(3 / np.square(root - root.mean(axis=0)).sum())
    slope, levels, price = rng.normal(0, 0.6), rng.normal(0, 0.6, 4), rng.normal(size=(ROWS, 4))
    offered = rng.random(price.shape) < 0.85
    offered[:, 1] = True
    utility = np.where(
        offered, levels + slope * price + rng.normal(size=(ROWS, root.shape[1])) @ root.T, -np.inf
    )
    table = pd.DataFrame(
        {"price": price.ravel(), "chose": (utility == utility.max(axis=1, keepdims=True)).ravel()}
    )
    table["id"], table["brand"] = np.indices(price.shape).reshape(2, -1)
    how: dict[str, Any] = GIBBS | {"priors": {"beta_scale": 0.6, "lkj_eta": ETA}, "seed": rng}
    fit = ts.fit_choice("chose ~ price", table[offered.ravel()], subject="id", alternative="brand", **how)
    gaps = root[1:] - root[0]
    sigma = np.linalg.norm(gaps, axis=1)
    Omega = gaps @ gaps.T / np.outer(sigma, sigma)
    return fit, np.concatenate([[slope], levels[1:] - levels[0], sigma, Omega[np.triu_indices(3, 1)]])


MODELS: dict[str, Callable[[Rng], Simulation]] = {
    "fit_probit, gibbs": partial(_probit, GIBBS),
    "fit_censored, gibbs": partial(_censored, GIBBS),
    "fit_truncated, gibbs": partial(_truncated, GIBBS | {"thin": 3, "warmup": 100}),
    "fit_constrained_regression, gibbs, ordered": partial(_constrained, GIBBS, ts.ordered(3)),
    "fit_constrained_regression, gibbs, simplex": partial(_constrained, GIBBS, ts.simplex(3)),
    **{
        f"fit_regression, gibbs, {kind}": partial(_regression, [kind] * 2, False)
        for kind in ("binary", "ordinal", "continuous", "censored")
    },
    "fit_regression, gibbs, all four kinds": partial(
        _regression, ["binary", "ordinal", "continuous", "censored"], False
    ),
    "fit_regression, gibbs, long ordinal": partial(_regression, ["ordinal"] * 3, True),
    "fit_regression, gibbs, selection": partial(_equations, True),
    "fit_regression, gibbs, treatment": partial(_equations, False),
    "fit_probit, gibbs, one weighted outcome": partial(_weighted, 1),
    "fit_probit, gibbs, weighted and integrated": partial(_weighted, 2),
    "groups, gibbs, binary with slopes": partial(_groups, ["binary"], "(x | a)"),
    "groups, gibbs, nested ordinal": partial(_groups, ["ordinal"], "(1 | a/b)"),
    "groups, gibbs, binary and censored": partial(_groups, ["binary", "censored"], "(1 | a)"),
    "structures, gibbs, ar1, binary": partial(_series, "binary", "ar1"),
    "structures, gibbs, ar1, censored": partial(_series, "censored", "ar1"),
    "structures, gibbs, exchangeable, ordinal": partial(_series, "ordinal", "exchangeable"),
    "structures, gibbs, independent, censored": partial(_series, "censored", "independent"),
    "series with groups, gibbs, ar1, binary": partial(_series, "binary", "ar1", groups=" + (x | id)"),
    "series with groups, gibbs, ar1, censored": partial(
        _series, "censored", "ar1", groups=" + (1 | id) + (1 | site) + (x | rater)"
    ),
    "series with groups, gibbs, exchangeable, ordinal": partial(
        _series, "ordinal", "exchangeable", groups=" + (x | site) + (1 | rater)"
    ),
    "series with groups, gibbs, independent, censored": partial(
        _series, "censored", "independent", groups=" + (x | id)"
    ),
    "structures, gibbs, two factors": partial(_factors, _KINDS, 2),
    "structures, gibbs, one factor of twelve outcomes": partial(_factors, _KINDS + ["binary"] * 8, 1),
    **{
        f"field, gibbs, {kind}": partial(_field, kind, smoothness)
        for kind, smoothness in zip(_KINDS, (1.5, 0.5, 2.5, 1.5))
    },
    **{
        f"lone count, gibbs, {kind} near {rate}, {name}": partial(_lone_count, kind, rate, right)
        for kind, rate in (
            ("poisson", 1),
            ("poisson", 200),
            ("negative_binomial", 1),
            ("negative_binomial", 200),
            ("logit", 1),
        )
        for name, right in (("groups", " + (x | a) + (1 | b)"), ("field", " + gp(east, north, neighbours=6)"))
    },
    "fit_choice, gibbs": _choice,
    **{
        f"{name}, nuts, {form}": partial(simulate, NUTS | {"form": form})
        for name, simulate in (("fit_probit", _probit), ("fit_censored", _censored))
        for form in ("integrated", "latent")
    },
    "counts, nuts, latent": partial(_counts, "latent"),
    "scale, nuts, latent": partial(_scaled, ["binary", "ordinal", "censored"]),
    "fit_truncated, nuts": partial(_truncated, NUTS),
    "fit_constrained_regression, nuts": partial(_constrained, NUTS, ts.ordered(3)),
}


def least_p(found: Array) -> float:
    """Of each parameter's test that its ranks are uniform."""
    return min(stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue for column in found.T)


def biases(found: Array) -> tuple[Array, float]:
    """Each parameter's bias in posterior sds, from the normal scores of its ranks; and the standard error.

    This sees a shift in far fewer simulations than the test of uniform ranks does.
    """
    scores = -special.ndtri((found + 0.5) / (DRAWS + 1))
    return scores.mean(axis=0), float(scores.std() / np.sqrt(len(scores)))


def ranks(model: str, seed: int, shift: float = 0.0) -> Array:
    """`shift` biases the draws of the first parameter by so many sds, to show that a check can fail."""
    with collecting_warnings():  # 99 draws always warn of a low ESS
        fit, truth = MODELS[model](np.random.default_rng([seed, *model.encode()]))
    draws = fit.draws[0].copy()
    draws[:, 0] += shift * draws[:, 0].std()
    return (draws < truth).sum(axis=0)


def main(simulations: int, word: str) -> None:
    print_header(
        "model",
        "simulations",
        "parameters",
        "largest bias",
        "its error",
        "least p, Bonferroni",
        "90% intervals cover",
    )
    with ProcessPoolExecutor() as pool:
        for model in (name for name in MODELS if word in name):
            found = np.array(list(pool.map(partial(ranks, model), range(simulations), chunksize=10)))
            bias, error = biases(found)
            least = min(1.0, least_p(found) * found.shape[1])
            cover = float(((found >= 5) & (found < 95)).mean())
            print_row(model, simulations, found.shape[1], np.abs(bias).max(), error, least, cover)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else SIMULATIONS, "".join(sys.argv[2:]))
