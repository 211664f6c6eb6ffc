"""Each structure's likelihoods and draws, against the dense integrator and exact sampler."""

import numpy as np
import pytest
from scipy import special

import tmvn_stan as ts
from tmvn_stan._models.correlations.autoregressive import Autoregressive
from tmvn_stan._models.correlations.exchangeable import Exchangeable
from tmvn_stan._models.correlations.factors import Factors
from tmvn_stan._models.correlations.independent import Independent

SIZE = 8
TIMES = np.array([0, 0.01, 1, 2, 2.5, 6, 7, 30])


def factors(count, spread):
    w = np.random.default_rng(count).normal(0, spread, (SIZE, count))
    loadings = w / np.sqrt(1 + np.square(w).sum(axis=1, keepdims=True))
    return Factors(range(SIZE), count, 1.0, np.zeros(SIZE, bool), ()), {"loadings": loadings}


STRUCTURES = {
    "independent": (Independent(SIZE), {}),
    "exchangeable": (Exchangeable(SIZE, 1), {"rho": 0.9}),
    "repelling": (Exchangeable(SIZE, 1), {"rho": -0.13}),
    "uneven ar1": (Autoregressive(TIMES, 1.0, False, 1), {"rho": 0.9}),
    "alternating ar1": (Autoregressive(TIMES.cumsum().round() + range(SIZE), 1.0, True, 1), {"rho": -0.8}),
    "one strong factor": factors(1, 3.0),
    "three factors": factors(3, 0.8),
}


def bounds_of(Omega, rows, rng):
    """Cells of every kind. Half the rows do not follow the model, and some lie far out."""
    z = rng.normal(size=(rows, SIZE)) @ np.linalg.cholesky(Omega).T
    z[::2] = z[::2] * rng.choice([1, 3], (len(z[::2]), 1)) + rng.normal(0, 0.1, z[::2].shape)
    kind = rng.choice(4, z.shape, p=[0.6, 0.15, 0.1, 0.15])
    kind[: rows // 4] = 0
    cut = rng.normal(size=z.shape)
    lower = np.select(
        [kind == 0, kind == 1, kind == 2], [np.where(z > cut, cut, -np.inf), np.floor(z), z], -np.inf
    )
    upper = np.select(
        [kind == 0, kind == 1, kind == 2], [np.where(z > cut, np.inf, cut), np.ceil(z), z], np.inf
    )
    lower[-1], upper[-1] = -np.inf, np.inf
    lower[-2] = upper[-2] = z[-2]
    return lower, upper


@pytest.mark.parametrize("name", STRUCTURES)
def test_likelihoods_keep_to_their_promised_error(name):
    structure, draw = STRUCTURES[name]
    lower, upper = bounds_of(structure.matrix(draw), 200, np.random.default_rng(1))
    exact = ts.log_probability_rows(
        0, structure.matrix(draw), lower=lower, upper=upper, rtol=1e-3, density=True, seed=1
    ).value
    found = np.array(
        [structure.log_likelihoods(draw, lower, upper, np.random.SeedSequence(seed)) for seed in range(10)]
    )
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.01
    assert np.abs(found.mean(axis=0) - exact).max() < 0.03


@pytest.mark.parametrize("rho", [0.1, 0.6, 0.9, 0.999])
@pytest.mark.parametrize("visits", [4, 60])
def test_one_factor_is_exact_on_subjects_who_never_change(rho, visits):
    """Their scores' density is skewed, with a wall on one side."""
    lower = np.linspace(-3, 3, 13)[:, None].repeat(visits, axis=1)
    scores = np.linspace(-20, 20, 80_001)
    logs = visits * special.log_ndtr((rho**0.5 * scores - lower[:, :1]) / (1 - rho) ** 0.5)
    exact = special.logsumexp(logs - scores**2 / 2, axis=1) + np.log(0.0005 / (2 * np.pi) ** 0.5)
    seed = np.random.SeedSequence(1)
    found = Exchangeable(visits, 1).log_likelihoods({"rho": rho}, lower, np.inf + lower, seed)
    np.testing.assert_allclose(found, exact, atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", STRUCTURES)
def test_draws_agree_with_exact_ones(name):
    structure, draw = STRUCTURES[name]
    copies = 4000
    lower, upper = (
        each.repeat(copies, axis=0)
        for each in bounds_of(structure.matrix(draw), 12, np.random.default_rng(2))
    )
    found = structure.errors(draw, lower, upper, np.ones(lower.shape, bool), np.random.SeedSequence(1))
    assert ((lower - 1e-9 <= found) & (found <= upper + 1e-9)).all()
    exact = ts.rvs_rows(0, structure.matrix(draw), lower=lower, upper=upper, seed=1)

    def moments(draws):
        centred = draws.reshape(-1, copies, SIZE) - exact.reshape(-1, copies, SIZE).mean(
            axis=1, keepdims=True
        )
        return np.concatenate([centred, centred**2, centred[..., 1:] * centred[..., :-1]], axis=-1)

    gaps = moments(found) - moments(exact)
    assert (np.abs(gaps.mean(axis=1)) <= 4.7 * gaps.std(axis=1) / np.sqrt(copies) + 1e-9).all()


def test_a_long_series_keeps_its_accuracy():
    """Pairs that are far apart in time are independent, and each is a known orthant."""
    count = 3000
    lower, upper = np.zeros((1, count)), np.full((1, count), np.inf)
    pairs = Autoregressive(np.arange(count) // 2 * 1000.0 + np.arange(count) % 2, 1.0, True, 1)
    found = pairs.log_likelihoods({"rho": 0.9}, lower, upper, np.random.SeedSequence(1))
    assert found[0] == pytest.approx(count / 2 * np.log(0.25 + np.arcsin(0.9) / (2 * np.pi)), abs=0.01)
