"""Geweke's (2004) test: alternating new data with a kernel's step must keep the prior."""

import numpy as np
import pytest
from scipy import stats

import tmvn_stan as ts
from benchmarks.calibration import lkj
from tests.models.sweeps import ETA, MODELS, ROWS, choice_task_of, regression_task_of
from tests.reference import assert_mean
from tmvn_stan._models.calls.model_building import regression_task
from tmvn_stan._models.guess import Guess
from tmvn_stan._models.native.conjugate import Conjugate
from tmvn_stan._models.native.constrained_chain import ConstrainedGibbs
from tmvn_stan._models.native.grouped_chain import latent_sampler
from tmvn_stan._models.native.truncated_chain import TruncatedPosterior
from tmvn_stan._tables.outcomes.cells import Cells
from tmvn_stan._tables.readers.array_reader import read_arrays

STEPS = 6400


def assert_has_prior(chain, prior):
    """By the shares below the prior's quantiles, whose own error is negligible."""
    free = prior.std(axis=0) > 1e-9
    for share in (0.1, 0.5, 0.9):
        below = chain[:, free] < np.quantile(prior[:, free], share, axis=0)
        assert_mean(below[None] * 1.0, share, 0.01)


def step_from(task, rng, point, latent):
    sampler, (beta, sigma, Omega, cutpoints) = latent_sampler(task), point
    chain, out = sampler.start(rng), np.empty((2, sampler.width))
    state = chain.state.work.state
    state.beta[:], state.sigma[:], state.Omega[:], state.latent[:] = beta, sigma, Omega, latent.T
    is_real = np.abs(state.cutpoints) < 1e99
    assert np.array_equal(state.cutpoints[is_real], cutpoints)
    state.residuals[:] = latent.T - [
        sampler.means(k, beta, sampler.model.covariates) for k in range(len(sigma))
    ]
    sampler.advance(chain, out)
    last = {name: values[0, -1] for name, values in sampler.own_draws(out).items()}
    return last["beta"], last["sigma"], last["Omega"], last["cutpoints"][is_real]


def flat(beta, sigma, Omega, cutpoints):
    return np.concatenate([beta, sigma, Omega.ravel(), cutpoints])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "mixed" else [pytest.mark.long]) for name in MODELS]
)
def test_the_latent_sweep(name):
    (scales, occasions), rng = MODELS[name], np.random.default_rng(1)
    count = len(scales.levels)
    X, size = rng.normal(size=(ROWS, occasions, 2)), 2 * count // occasions

    def prior():
        cutpoints = np.append(0, np.abs(rng.normal(size=2)).cumsum()) if scales.sets else np.empty(0)
        sigma = np.where(scales.has_sigma, np.abs(rng.normal(size=count)), 1)
        return rng.normal(0.3, 0.7, size), sigma, lkj(rng, count, ETA), cutpoints

    point, chain = prior(), []
    for _ in range(STEPS):
        beta, sigma, Omega, cutpoints = point
        means = np.hstack([X @ column for column in beta.reshape(-1, 2)])
        latent = means + rng.normal(size=(ROWS, count)) @ np.linalg.cholesky(Omega).T * sigma
        point = step_from(regression_task_of(scales, X, latent, cutpoints, rng), rng, point, latent)
        chain.append(flat(*point))
    assert_has_prior(np.array(chain), np.array([flat(*prior()) for _ in range(30_000)]))


def test_the_choice_sweep():
    rng, count = np.random.default_rng(1), 3
    offered = np.ones((ROWS, count + 1), bool)
    offered[0, 0] = offered[1, 2] = False
    attributes = rng.normal(size=(ROWS, count + 1, 1))

    def prior():
        utilities = rng.normal(size=(count + 1, int(count - 1 + 2 * ETA)))
        gaps, centred = utilities[1:] - utilities[0], utilities - utilities.mean(axis=0)
        scale = np.exp(rng.normal(0, 0.1) / 2)
        cov = gaps @ gaps.T / np.square(centred).sum() * count * scale**2
        sigma = np.sqrt(np.diag(cov))
        return (
            scale * rng.normal(0, [0.5, 0.5, 0.5, 0.7, 0.5]),
            sigma,
            cov / np.outer(sigma, sigma),
            np.empty(0),
        )

    point, chain, fixed = prior(), [], latent_sampler(choice_task_of(attributes, np.ones(ROWS, int), offered))
    for _ in range(STEPS):
        beta, sigma, Omega, _ = point
        latent = np.transpose([fixed.means(k, beta, fixed.model.covariates) for k in range(count)])
        latent += rng.normal(size=(ROWS, count)) @ np.linalg.cholesky(Omega).T * sigma
        chosen = np.where(offered, np.pad(latent, ((0, 0), (1, 0))), -np.inf).argmax(axis=1)
        point = step_from(choice_task_of(attributes, chosen, offered), rng, point, latent)
        chain.append(flat(*point))
    assert_has_prior(np.array(chain), np.array([flat(*prior()) for _ in range(30_000)]))


def test_the_constrained_sweep():
    rng, law = np.random.default_rng(1), ts.TruncatedMVN([0.5, 0, 0.2], 0.5, **ts.simplex(3))
    reduction, X, exact = law._reduction, rng.normal(size=(ROWS, 3)), law.rvs(30_000, seed=1)
    form, chain, sigma = reduction.form, [], 1.0
    w = form.inside
    for _ in range(STEPS):
        y = rng.normal(X @ reduction.restore(w), sigma)
        sampler = ConstrainedGibbs(
            Conjugate(form, X @ reduction.loadings, y - X @ reduction.centre, ROWS, 1.0),
            1.0,
            reduction.loadings,
        )
        state, out = sampler.start(rng), np.empty((1, 3))
        state.offsets, state.state.sigma = sampler.prior.offsets(w), sigma
        sampler.advance(state, out)
        w, sigma = out[0, :2], out[0, 2]
        chain.append([*reduction.restore(w), sigma])
    assert_has_prior(np.array(chain), np.column_stack([exact, np.abs(rng.normal(size=len(exact)))]))


@pytest.mark.parametrize("shared", [False, True])
def test_the_truncated_density_and_its_gradient(shared):
    """Its kernel is plain Hamiltonian Monte Carlo, so the density is what can be wrong."""
    rng = np.random.default_rng(1)
    y, X = np.abs(rng.normal(size=(ROWS, 2))), rng.normal(size=(ROWS, 2, 2) if shared else (ROWS, 2))
    reader, data = read_arrays("truncated", Cells(y, y), y, X, box=Cells(0 * y, np.inf * y))
    priors = {"beta_loc": 0.2, "beta_scale": 0.7, "lkj_eta": 3.0, "sigma_scale": [1, 3]}
    shape, unit = (2, 1 if shared else 2), np.array([0.5, 2])
    guess = Guess(np.full(shape, 0.1), rng.normal(size=(2, 2, 2)), unit, np.empty(0))
    posterior = TruncatedPosterior(
        regression_task("truncated", reader, data, priors)._replace(guess=guess), 32
    )

    def natural(point):
        _, cov, _, beta = posterior.natural(point)
        sd = np.sqrt(np.diag(cov))
        return np.concatenate([beta.ravel(), sd * unit, [cov[0, 1] / sd.prod()]])

    def reference(point):
        *beta, one, two, rho = natural(point)
        means, cov = (
            (X @ np.reshape(beta, shape)).reshape(ROWS, 2),
            np.array([[1, rho], [rho, 1]]) * np.outer([one, two], [one, two]),
        )
        jacobian = [
            (natural(point + step) - natural(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))
        ]
        total = stats.multivariate_normal(cov=cov).logpdf(y - means).sum() + np.linalg.slogdet(jacobian)[1]
        total += (
            stats.norm.logpdf(beta, 0.2, 0.7).sum()
            + stats.norm.logpdf([one, two / 3]).sum()
            + 2 * np.log1p(-(rho**2))
        )
        return total - ts.log_probability_rows(means, cov, lower=0, rtol=1e-7).value.sum()

    points = rng.normal(0, 0.3, (4, posterior.size))
    assert np.ptp([posterior(point)[0] - reference(point) for point in points]) < 1e-5
    slopes = [
        (posterior(points[0] + step)[0] - posterior(points[0] - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(posterior.size)
    ]
    np.testing.assert_allclose(posterior(points[0])[1], slopes, rtol=1e-5, atol=1e-5)
