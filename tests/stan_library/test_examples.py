"""Each program of examples/ recovers the parameters of simulated data."""

import numpy as np
import pytest
from scipy import special, stats

import tmvn_stan as ts
from tests.reference import ROOT

pytestmark = [pytest.mark.cmdstan, pytest.mark.long]
OMEGA = np.array([[1, 0.6], [0.6, 1]])


def truncated_prior(rng):
    effects = ts.TruncatedMVN([0.3, 1], OMEGA, lower=0).rvs(300, seed=rng)
    data = {"J": 300, "K": 2, "estimate": rng.normal(effects, 0.5), "standard_error": 0.5}
    return data, {"mu": [0.3, 1], "tau": [1, 1]}


def ordinal_probit(rng):
    X = rng.normal(size=(150, 1))
    y = 1 + np.digitize(X * [1, -0.5] + rng.multivariate_normal([0, 0], OMEGA, 150), [-0.5, 0.7])
    y[:5, 0] = 0
    truth = {"beta": [[1, -0.5]], "cutpoint": [[-0.5, 0.7]] * 2, "Omega": OMEGA}
    return {"N": 150, "K": 2, "C": 3, "P": 1, "X": X, "y": y}, truth


def count_copula(rng):
    y = stats.poisson([1.5, 6]).ppf(special.ndtr(rng.multivariate_normal([0, 0], OMEGA, 150)))
    return {"N": 150, "K": 2, "y": y.astype(int)}, {"rate": [1.5, 6], "Omega": OMEGA}


def multinomial_probit(rng):
    X = rng.normal(size=(200, 2, 2))
    utility = np.column_stack([X @ [1, -0.5] + rng.multivariate_normal([0, 0], OMEGA, 200), np.zeros(200)])
    return {"N": 200, "K": 2, "P": 2, "X": X, "choice": 1 + utility.argmax(axis=1)}, {"beta": [1, -0.5]}


def threaded_probit(rng):
    X = rng.normal(size=(300, 1))
    y = 1 * (X * [1, -0.5] + rng.multivariate_normal([0, 0], OMEGA, 300) > 0)
    y[rng.random(y.shape) < 0.1] = -1
    return {"N": 300, "K": 2, "P": 1, "X": X, "y": y, "grainsize": 1}, {"beta": [[1, -0.5]], "Omega": OMEGA}


SIMULATORS = {
    each.__name__: each
    for each in (truncated_prior, ordinal_probit, count_copula, multinomial_probit, threaded_probit)
}
SETTINGS = {"chains": 1, "iter_warmup": 300, "iter_sampling": 300, "seed": 1, "show_progress": False}


@pytest.mark.parametrize("program", sorted(ROOT.glob("examples/*.stan")), ids=lambda path: path.stem)
def test_the_truth_is_recovered(program):
    data, truth = SIMULATORS[program.stem](np.random.default_rng(1))
    is_threaded = program.stem == "threaded_probit"
    model = ts.compile_model(program, cpp_options={"STAN_THREADS": True} if is_threaded else None)
    fit = model.sample(data, inits=0.5, threads_per_chain=1 + is_threaded, **SETTINGS)
    for name, value in truth.items():
        draws = fit.stan_variable(name)
        np.testing.assert_array_less(np.abs(draws.mean(axis=0) - value), 4 * draws.std(axis=0) + 1e-5)
        assert draws.std(axis=0).max() < 0.6


@pytest.mark.parametrize(("mean", "outlier"), [(1000, 1000), (2, 200), (400, 400)])
def test_large_and_outlying_counts_sample_from_the_default_start(mean, outlier):
    y = np.random.default_rng(1).poisson(mean, (60, 2))
    y[0, 0] = outlier
    fit = ts.compile_model(ROOT / "examples/count_copula.stan").sample({"N": 60, "K": 2, "y": y}, **SETTINGS)
    assert fit.method_variables()["divergent__"].mean() < 0.05
    rates = fit.stan_variable("rate")
    np.testing.assert_array_less(
        np.abs(rates.mean(axis=0) - y.mean(axis=0)), 4 * np.sqrt(y.mean(axis=0) / 60)
    )
