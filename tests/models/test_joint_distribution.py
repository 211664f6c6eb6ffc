"""Geweke's (2004) test: alternating new data with a kernel's step must keep the prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import tmvn_stan as ts
from benchmarks.calibration import lkj
from tests.reference import assert_mean
from tmvn_stan._models.choice import choice_sampler, identified
from tmvn_stan._models.choice_rows import Choices
from tmvn_stan._models.conjugate import Conjugate
from tmvn_stan._models.constrained_chain import ConstrainedGibbs
from tmvn_stan._models.design import make_design
from tmvn_stan._models.latent import Cells, LatentRegression, Scales
from tmvn_stan._models.latent_chain import Coefficients, LatentGibbs
from tmvn_stan._models.truncated_chain import TruncatedPosterior

ROWS, ETA, STEPS = 5, 2.0, 6400
PRIORS = {"lkj_eta": ETA, "sigma_scale": 1.0, "cutpoint_scale": 1.0}


def assert_has_prior(chain, prior):
    """By the shares below the prior's quantiles, whose own error is negligible."""
    free = prior.std(axis=0) > 1e-9
    for share in (0.1, 0.5, 0.9):
        below = chain[:, free] < np.quantile(prior[:, free], share, axis=0)
        assert_mean(below[None] * 1.0, share, 0.01)


def step_from(sampler, rng, beta, sigma, Omega, cutpoints, latent):
    chain, out = sampler.start(rng), np.empty((2, sampler.width))
    state = chain.state.state
    state.beta[:], state.sigma[:], state.Omega[:], state.latent[:] = beta, sigma, Omega, latent.T
    assert np.array_equal(state.cutpoints[np.abs(state.cutpoints) < 1e99], cutpoints)
    state.features[-len(sigma) :] = latent.T - [sampler.locations(k, beta) for k in range(len(sigma))]
    sampler.advance(chain, out)
    return [each[0, -1] for each in sampler.unpack(out[None])]


def flat(beta, sigma, Omega, cutpoints):
    return np.concatenate([beta, sigma, Omega.ravel(), cutpoints])


MODELS = {
    "probit": (Scales.alike(3, binary=True), False),
    "shared probit": (Scales.alike(3, binary=True), True),
    "tobit": (Scales.alike(1, binary=False), False),
    "shared censored": (Scales.alike(2, binary=False), True),
    "mixed": (
        Scales(np.array([False, True, False, True]), np.array([2, 0, 4, 0]), np.array([-1, -1, 0, -1])),
        False,
    ),
    "pooled ordinal": (Scales(np.zeros(2, bool), np.array([4, 4]), np.array([0, 0])), True),
}


def cells_of(latent, scales, cutpoints, rng):
    recorded, kind = scales.outcomes(latent, cutpoints), rng.integers(5, size=latent.shape)
    lower = np.select(
        [kind == 1, kind == 2], [np.floor(latent), np.where(latent < 0, -np.inf, latent)], latent
    )
    upper = np.select([kind == 1, kind == 2], [np.ceil(latent), np.maximum(latent, 0)], latent)
    lower = np.where(scales.levels == 2, np.where(recorded == 1, 0, -np.inf), lower)
    upper = np.where(scales.levels == 2, np.where(recorded == 1, np.inf, 0), upper)
    level, unbounded = (
        np.where((scales.levels > 2) & (kind > 0), recorded, -1),
        (scales.levels > 2) | (kind == 0),
    )
    return Cells(np.where(unbounded, -np.inf, lower), np.where(unbounded, np.inf, upper), level.astype(int))


@pytest.mark.parametrize("name", MODELS)
def test_the_latent_sweep(name):
    (scales, shared), rng = MODELS[name], np.random.default_rng(1)
    count = len(scales.levels)
    X, size = rng.normal(size=(count, 2, ROWS)), 2 if shared else 2 * count
    arrays = (X[0, :0], X) if shared else (X[0], np.empty((count, 0, ROWS)))
    roots = np.tile(0.5 * np.eye(len(arrays[0])), (count, 1, 1))
    coefficients = Coefficients(*arrays, np.full(size, 0.3), np.full(size, 0.7), np.zeros(size), roots)

    def prior():
        cutpoints = np.append(0, np.abs(rng.normal(size=2)).cumsum()) if scales.sets else np.empty(0)
        sigma = np.where(scales.has_sigma, np.abs(rng.normal(size=count)), 1)
        return rng.normal(0.3, 0.7, size), sigma, lkj(rng, count, ETA), cutpoints

    point, chain = prior(), []
    for _ in range(STEPS):
        beta, sigma, Omega, cutpoints = point
        means = (beta @ X).T if shared else X[0].T @ beta.reshape(count, 2).T
        latent = means + rng.normal(size=(ROWS, count)) @ np.linalg.cholesky(Omega).T * sigma
        sampler = LatentGibbs(
            coefficients,
            cells_of(latent, scales, cutpoints, rng),
            scales,
            PRIORS | {"cutpoint_guess": cutpoints},
        )
        point = step_from(sampler, rng, *point, latent)
        chain.append(flat(*point))
    assert_has_prior(np.array(chain), np.array([flat(*prior()) for _ in range(30_000)]))


def test_the_choice_sweep():
    rng, count = np.random.default_rng(1), 3
    offered = np.ones((ROWS, count + 1), bool)
    offered[0, 0] = offered[1, 2] = False
    rows = Choices(rng.normal(size=(ROWS, count + 1, 1)), np.ones((ROWS, 1)), offered, np.ones(ROWS, int))
    priors = {"beta_scale": np.array([0.7, 0.5]), "lkj_eta": ETA}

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

    point, chain, fixed = prior(), [], choice_sampler(rows, priors)
    for _ in range(STEPS):
        beta, sigma, Omega, _ = point
        latent = np.transpose([fixed.locations(k, beta) for k in range(count)])
        latent += rng.normal(size=(ROWS, count)) @ np.linalg.cholesky(Omega).T * sigma
        chosen = np.where(offered, np.pad(latent, ((0, 0), (1, 0))), -np.inf).argmax(axis=1)
        point = step_from(choice_sampler(replace(rows, chosen=chosen), priors), rng, *point, latent)
        chain.append(flat(*point))
    assert_has_prior(np.array(chain), np.array([flat(*prior()) for _ in range(30_000)]))
    assert identified(fixed.unpack(np.ones((1, 1, fixed.width))), 1).beta.shape == (1, 1, 4)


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
    design, scales, ones = make_design(X, y, y.shape), Scales.alike(2, binary=False), np.ones(ROWS)
    shape = design.beta_shape
    priors = {
        "beta_loc": np.full(shape, 0.2),
        "beta_scale": np.full(shape, 0.7),
        "beta_guess": np.full(shape, 0.1),
        "lkj_eta": 3.0,
    }
    priors |= {
        "beta_root": rng.normal(size=(2, 2, 2)),
        "sigma_guess": np.array([0.5, 2]),
        "sigma_scale": np.array([1, 3.0]),
    }
    model = LatentRegression("truncated", design, Cells(y, y), scales, ones, priors)
    posterior = TruncatedPosterior(model, replace(model, cells=Cells(0 * y, np.inf * y)), 32)

    def natural(point):
        _, cov, _, beta = posterior.parameters(point)
        sd = np.sqrt(np.diag(cov))
        return np.concatenate([beta.ravel(), sd * priors["sigma_guess"], [cov[0, 1] / sd.prod()]])

    def reference(point):
        *beta, one, two, rho = natural(point)
        means, cov = (
            design.locations(np.reshape(beta, shape)),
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
