"""Geweke's test of the sweeps for correlation structures, and their gradients against differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from tests.models.sweeps import ETA, MODELS, ROWS, regression_task_of
from tests.models.test_joint_distribution import assert_has_prior
from tmvn_stan._kernels.factors import outcomes as factor_outcomes
from tmvn_stan._kernels.series.arrays import ERROR
from tmvn_stan._kernels.series.density import log_posterior
from tmvn_stan._kernels.series.sweep import series_sweeps
from tmvn_stan._models.correlations.autoregressive import Autoregressive
from tmvn_stan._models.correlations.exchangeable import Exchangeable
from tmvn_stan._models.correlations.factors import Factors
from tmvn_stan._models.correlations.independent import Independent
from tmvn_stan._models.native.factor_chain import FactorGibbs
from tmvn_stan._models.native.series_chain import SeriesGibbs
from tmvn_stan._models.native.series_layout import series_model
from tmvn_stan._tables.outcomes.cells import Scales

pytestmark = pytest.mark.long

STEPS = 2400
RUN = 5  # a small sigma would hold one long chain for ages, so each run starts from the prior afresh
MIXED = MODELS["mixed"][0]
KEYS = ("beta_scale", "sigma_scale", "cutpoint_scale")
LONG = pytest.mark.long
SERIES = {
    "wide ar1": (MIXED, 1, Autoregressive(np.array([0, 1, 2.0, 4]), 1.0, True, ETA)),
    "wide exchangeable": (MIXED, 1, Exchangeable(4, ETA)),
    "uneven binary": (
        Scales.alike(4, binary=True),
        4,
        Autoregressive(np.array([0, 0.3, 2, 5]), 2.0, False, ETA),
    ),
    "long censored": (Scales.alike(3, binary=False), 3, Exchangeable(3, ETA)),
    "two independent variables": (*MODELS["two long variables"], Independent(4)),
}


def task_of(scales, X, latent, cutpoints, correlation, rng):
    task = regression_task_of(scales, X, latent, cutpoints, rng)
    return task._replace(model=replace(task.model, correlation=correlation))


def column_point(beta, loadings, sd, gaps, has_sigma):
    return np.concatenate([beta / sd, loadings / sd, np.log([sd] * has_sigma), np.log(gaps / sd)])


def short_step(rng):
    """Nothing is tuned here, and a small sigma needs short steps."""
    return 0.3 * 0.2 ** rng.random()


def series_state(name, rng, X, beta, sigma, rho, gaps):
    """A sampler for new data, and its chain at the parameters and the latent values that made them."""
    scales, occasions, correlation = SERIES[name]
    errors = rng.normal(size=(ROWS, len(scales.levels)))
    errors = errors @ np.linalg.cholesky(correlation.matrix({"rho": rho, "rho_at_gap": rho})).T
    latent = np.hstack([X @ each for each in beta]) + errors * np.repeat(sigma, occasions)
    cutpoints = np.append(0, gaps.cumsum()) if scales.sets else np.empty(0)
    sampler = SeriesGibbs(task_of(scales, X, latent, cutpoints, correlation, rng))
    chain = sampler.start(rng)
    own = sampler.plan.scales
    points = [
        column_point(beta[k], np.empty(0), sigma[k], gaps[: 2 * (own.levels[k] > 2)], int(own.has_sigma[k]))
        for k in range(len(beta))
    ]
    if not isinstance(correlation, Independent):
        points.append([special.logit((rho - correlation.least) / (1 - correlation.least))])
    chain.state.chain.point[:] = np.concatenate(points)
    chain.state.dynamics.steps[:] = short_step(rng)
    slots = series_model(sampler.plan, 1)[1]
    chain.state.chain.errors[:] = errors[slots.rows, slots.places]
    return sampler, chain


def series_prior(name, rng):
    scales, occasions, correlation = SERIES[name]
    has_sigma = scales.has_sigma[::occasions]
    least = getattr(correlation, "least", None)
    return (
        rng.normal(0.3, 0.7, (len(has_sigma), 2)),
        np.where(has_sigma, np.abs(rng.normal(size=len(has_sigma))), 1),
        0.0 if least is None else least + (1 - least) * rng.beta(ETA, ETA),
        np.abs(rng.normal(size=2 * len(scales.sets))),
    )


def flat(*parts):
    return np.concatenate([np.ravel(each) for each in parts])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "wide ar1" else [LONG]) for name in SERIES]
)
def test_the_series_sweep(name):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(ROWS, SERIES[name][1], 2))
    found = []
    for step in range(STEPS):
        if step % RUN == 0:
            point = series_prior(name, rng)
        sampler, chain = series_state(name, rng, X, *point)
        out = np.empty((10, sampler.width))
        sampler.advance(chain, out)
        last = {key: values[0, -1] for key, values in sampler.drawn(out).items()}
        point = last["beta"].T, last["sigma"], out[-1, -1], np.diff(last["cutpoints"])
        found.append(flat(*point))
    assert_has_prior(np.array(found), np.array([flat(*series_prior(name, rng)) for _ in range(30_000)]))


@LONG
@pytest.mark.parametrize("shift", [0, 40], ids=["near", "far in the tails"])
@pytest.mark.parametrize("name", SERIES)
def test_the_series_gradient(name, shift):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(ROWS, SERIES[name][1], 2))
    _, chain = series_state(name, rng, X, *series_prior(name, rng))
    model, state, _ = chain.state
    series_sweeps(rng, *chain.state, 0, np.empty((0, 0)), np.empty((0, 0)))
    held = log_posterior(state.point, np.True_, model, state)
    assert log_posterior(state.point, np.False_, model, state) == pytest.approx(held, abs=1e-8)
    np.testing.assert_allclose(state.by_slot[ERROR], state.errors, atol=1e-8)
    point = state.point + shift * np.eye(len(state.point))[0]
    values = [log_posterior(point + step, np.False_, model, state) for step in 1e-5 * np.eye(len(point))]
    others = [log_posterior(point - step, np.False_, model, state) for step in 1e-5 * np.eye(len(point))]
    log_posterior(point, np.False_, model, state)
    np.testing.assert_allclose(
        state.dynamics.gradient, np.subtract(values, others) / 2e-5, rtol=1e-4, atol=1e-4
    )


def factor_prior(count, is_relative, rng, precision):
    """Written from docs/mathematics.md."""
    w = rng.normal(size=(4, count)) @ np.linalg.inv(np.linalg.cholesky(precision))
    w /= np.sqrt(rng.chisquare(6, (4, 1)) / 6)
    unique = 1 / np.sqrt(1 + np.square(w).sum(axis=1))
    unit = np.where(MIXED.has_sigma | (not is_relative), 1, 2 * unique)
    sigma = np.where(MIXED.has_sigma, np.abs(rng.normal(size=4)) / (unique if is_relative else 1), 1)
    beta = 0.3 + 0.7 * unit[:, None] * rng.normal(size=(4, 2))
    return beta, sigma, w * unique[:, None], unit[2] * np.abs(rng.normal(size=2))


def factor_state(correlation, rng, X, point, scores, precision, collapsed):
    beta, sigma, loadings, gaps = point
    sds = sigma * np.sqrt(1 - np.square(loadings).sum(axis=1))
    latent = X[:, 0] @ beta.T + scores.T @ loadings.T * sigma + rng.normal(size=(ROWS, 4)) * sds
    sampler = FactorGibbs(task_of(MIXED, X, latent, np.append(0, gaps.cumsum()), correlation, rng))
    chain = sampler.start(rng)
    state = chain.state.state
    for k in range(4):
        own = column_point(
            beta[k], loadings[k] * sigma[k], sds[k], gaps[: 2 * (k == 2)], int(MIXED.has_sigma[k])
        )
        state.points[k, : len(own)] = own
    sampler.collapse(chain, np.array(collapsed, bool))
    chain.state.dynamics.steps[:] = short_step(rng)
    state.scores[:], state.precision[:] = scores, precision
    return sampler, chain


def unturned(point, scores, precision):
    beta, sigma, loadings, gaps = point
    return flat(beta, sigma, loadings @ loadings.T, gaps, scores[:, 0] @ scores[:, :2], np.trace(precision))


@pytest.mark.parametrize(
    ("count", "is_relative", "collapsed"),
    [
        (2, True, [0, 0, 1, 1]),
        pytest.param(2, False, [0, 0, 0, 0], marks=LONG),
        pytest.param(1, False, [1, 1, 0, 0], marks=LONG),
    ],
)
def test_the_factor_sweep(count, is_relative, collapsed):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(ROWS, 1, 2))
    correlation = Factors(range(4), count, 0.7, MIXED.has_sigma, KEYS * is_relative)
    precisions = (
        stats.wishart(count + 4, np.eye(count) / (3 * 0.7**2)).rvs(20_000, rng).reshape(-1, count, count)
    )
    prior = [
        (factor_prior(count, is_relative, rng, each), rng.normal(size=(count, ROWS)), each)
        for each in precisions
    ]
    found = []
    for step in range(STEPS):
        if step % RUN == 0:
            now = prior[step]
        sampler, chain = factor_state(correlation, rng, X, *now, collapsed)
        out = np.empty((10, sampler.width))
        sampler.advance(chain, out)
        last = {key: values[0, -1] for key, values in sampler.drawn(out).items()}
        point = last["beta"].T, last["sigma"], last["loadings"], np.diff(last["cutpoints"])
        now = point, chain.state.state.scores, chain.state.state.precision
        found.append(unturned(*now))
    assert_has_prior(np.array(found), np.array([unturned(*each) for each in prior]))


@LONG
@pytest.mark.parametrize("is_collapsed", [False, True])
@pytest.mark.parametrize("is_relative", [False, True])
def test_the_outcomes_gradients(is_relative, is_collapsed):
    rng = np.random.default_rng(3)
    correlation = Factors(range(4), 2, 0.7, MIXED.has_sigma, KEYS * is_relative)
    point = factor_prior(2, is_relative, rng, np.eye(2))
    X, scores = rng.normal(size=(ROWS, 1, 2)), rng.normal(size=(2, ROWS))
    sampler, chain = factor_state(correlation, rng, X, point, scores, np.eye(2), [is_collapsed] * 4)
    chain.state.scratch.covariance[:] = [[0.5, 0.1], [0.1, 0.2]]
    for k, size in enumerate(sampler.plan.sizes):
        start = rng.normal(0, 0.5, size)
        steps = [*(1e-3 * np.eye(size)), *(-1e-3 * np.eye(size)), 0]
        values = np.array(
            [
                factor_outcomes.log_posterior(k, start + each, scores, sampler.model, chain.state)
                for each in steps
            ]
        )
        gradient = chain.state.dynamics.gradient[:size]
        np.testing.assert_allclose(gradient, (values[:size] - values[size:-1]) / 2e-3, rtol=1e-3, atol=2e-3)
