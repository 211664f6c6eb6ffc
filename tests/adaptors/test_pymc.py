import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from tests.adaptors.shared import REFERENCE, ROWS, SIGMA, SLOPES, assert_posterior_of_fit_probit, six_cities
from tests.reference import assert_example_runs, assert_mean
from tmvn_stan.pymc import CensoredMvNormal, TruncatedMvNormal, log_probability

BOX = {"mu": [0.1, -0.2, 0.3], "Sigma": SIGMA, "lower": [0, -inf, -1], "upper": [inf, 0.5, 2]}
QUIET = {"progressbar": False, "random_seed": 1}
SHORT = {"tune": 200, "draws": 300, "chains": 2, "compute_convergence_checks": False} | QUIET


@pytest.mark.parametrize("mode", [None, "FAST_COMPILE", "NUMBA", "JAX"])
def test_values_and_gradients_on_each_backend(mode):
    inputs = [pt.matrix() for _ in ROWS]
    value = log_probability(*inputs)
    function = pytensor.function(inputs, [value, *pt.grad(value.sum(), inputs)], mode=mode)
    for found, expected in zip(function(*ROWS), [REFERENCE.value, *SLOPES]):
        np.testing.assert_allclose(found, expected, atol=5e-3, rtol=1e-3)
    fused = pytensor.function(inputs, (2 * value + 1).sum(), mode=mode)  # reads the value as compiled code
    np.testing.assert_allclose(fused(*ROWS), (2 * function(*ROWS)[0] + 1).sum())
    rejected = function(ROWS[0], SIGMA - np.eye(3), *ROWS[2:])
    assert (rejected[0] == -inf).all() and not np.any(rejected[2])


def test_gradients_of_broadcast_arguments():
    def moved(mu, Sigma, bound):
        return log_probability(mu, Sigma, bound, None, points=16)

    covs = np.stack([SIGMA, 2 * SIGMA])[:, None]
    pytensor.gradient.verify_grad(
        moved, [ROWS[0], covs, np.array(0.3)], rng=np.random.default_rng(1), mode="FAST_COMPILE"
    )
    mu, many = pt.vector(), pt.matrix()
    batched = pytensor.graph.vectorize_graph(moved(mu, SIGMA, 0), {mu: many})
    np.testing.assert_allclose(batched.eval({many: ROWS[0]}), moved(ROWS[0], SIGMA, 0).eval())


def test_the_truncated_density_and_draws():
    own, y = ts.TruncatedMVN(**BOX), np.array([[0.4, -1, 0.1], [2, 0.5, -1], [-1, 0, 0]])
    np.testing.assert_allclose(pm.logp(TruncatedMvNormal.dist(**BOX), y).eval(), own.logpdf(y), atol=3e-3)
    assert_mean(pm.draw(TruncatedMvNormal.dist(**BOX, size=(2, 2000)), random_seed=1), own.mean())
    assert pm.draw(TruncatedMvNormal.dist(0, chol=np.eye(2), lower=40)).shape == (2,)
    with pytest.raises(ValueError, match="one of Sigma, cov and chol"):
        TruncatedMvNormal.dist(0)


def test_many_rows_share_a_normaliser_that_is_as_good_as_they_need():
    own = ts.TruncatedMVN(**BOX)
    y = own.rvs(5000, seed=1)
    total = pm.logp(TruncatedMvNormal.dist(**BOX), y).sum().eval()
    assert total == pytest.approx(own.logpdf(y).sum(), abs=0.1)


def test_the_censored_density_and_draws():
    law, y = (
        CensoredMvNormal.dist(0, cov=np.eye(2), lower=[0, -inf], upper=1),
        [[0, 0.3], [0.5, 1], [0, 1], [2, 0]],
    )
    expected = [stats.norm.pdf(0.3) / 2, stats.norm.pdf(0.5) * stats.norm.sf(1), stats.norm.sf(1) / 2, 0]
    np.testing.assert_allclose(np.exp(pm.logp(law, y).eval()), expected)
    draws = pm.draw(CensoredMvNormal.dist(**BOX, shape=(4000, 3)), random_seed=1)
    corner = ts.TruncatedMVN(BOX["mu"], SIGMA, lower=[-inf, 0.5, -inf], upper=[0, inf, inf]).log_probability()
    assert_mean(((draws[:, :1] == 0) & (draws[:, 1:2] == 0.5))[None] * 1.0, np.exp(corner.value))


@pytest.mark.parametrize("law", [CensoredMvNormal, TruncatedMvNormal])
def test_a_likelihood_with_both_predictives(law):
    y = pm.draw(law.dist([0.5, -0.3], SIGMA[:2, :2], 0, size=200), random_seed=1)
    with pm.Model():
        law("y", pm.Normal("mu", 0, 2, shape=2), SIGMA[:2, :2], 0, observed=y)
        prior = pm.sample_prior_predictive(10, random_seed=1)
        posterior = pm.sample(cores=2, mp_ctx="spawn", **SHORT)  # a fork can hang once JAX has threads
        predicted = pm.sample_posterior_predictive(posterior, **QUIET).posterior_predictive["y"].values
    assert prior.prior_predictive["y"].shape == (1, 10, 200, 2) and predicted.min() >= 0
    mu = posterior.posterior["mu"].values
    assert (np.abs(mu.mean((0, 1)) - [0.5, -0.3]) < 4 * mu.std((0, 1))).all()
    assert (np.abs(predicted.mean((0, 1, 2)) - y.mean(0)) < predicted.mean(2).std((0, 1))).all()


def test_a_truncated_prior():
    with pm.Model():
        TruncatedMvNormal("x", **BOX)
        draws = pm.sample(cores=1, **SHORT).posterior["x"].values
    assert_mean(draws, ts.TruncatedMVN(**BOX).mean())


def test_pymc_reproduces_fit_probit():
    _, X, counts, lower, upper = six_cities()
    with pm.Model():
        beta = pm.Normal("beta", 0, 2.5, shape=4)
        _, Omega, _ = pm.LKJCholeskyCov("root", n=4, eta=2, sd_dist=pm.LogNormal.dist(0, 0.3))
        pm.Potential("wheeze", counts @ log_probability(pt.dot(X, beta), Omega, lower, upper))
        draws = pm.sample(cores=1, **SHORT).posterior
    assert_posterior_of_fit_probit(draws["beta"].values, draws["root_corr"].values)


def test_an_asymmetric_sigma_is_no_covariance():
    root, unknown = np.linalg.cholesky(SIGMA), pt.matrix()
    for call in (log_probability, CensoredMvNormal.dist, TruncatedMvNormal.dist):
        with pytest.raises(ValueError, match="not symmetric"):
            call(0, root, 0)
    assert log_probability(0, unknown, 0).eval({unknown: root}, mode="FAST_COMPILE") == -inf


def log_likelihood(law, observed, **given):
    with pm.Model() as model:
        law("y", pm.Flat("mu", shape=2), SIGMA[:2, :2], observed=observed, **given)
    assert [each.name for each in model.free_RVs] == ["mu"]
    point, slow = {"mu": np.array([0.3, -0.2])}, {"mode": "FAST_COMPILE"}
    assert np.isfinite(model.compile_dlogp(**slow)(point)).all()
    return model.compile_logp(**slow)(point)


@pytest.mark.parametrize("law", [CensoredMvNormal, TruncatedMvNormal])
def test_cells_on_a_limit_in_single_precision(law):
    y = np.array([[0.1, 0.5], [0.3, 0.7], [0.1, 0.7]])
    for lower, upper in ((0.1, 0.7), (np.float32(0.1), np.float32(0.7))):
        found = [log_likelihood(law, y.astype(kind), lower=lower, upper=upper) for kind in ("f4", "f8")]
        assert found[0] == pytest.approx(found[1], abs=1e-6)
    y = np.array([[0.7, 0.7], [0.8, 1.1]])  # these round outwards
    found = [log_likelihood(law, y.astype(kind), lower=0.7, upper=1.1) for kind in ("f4", "f8")]
    assert np.isfinite(found[1]) and found[0] == pytest.approx(found[1], abs=1e-6)


def test_missing_cells_are_integrated_out():
    y = np.array([[0.4, np.nan], [np.nan, 0], [np.nan, np.nan]])
    expected = stats.norm.logpdf(0.4, 0.3) + stats.norm.logcdf(0, -0.2, 2**0.5)
    for observed in (y, y.tolist(), pd.DataFrame(y), np.ma.masked_invalid(y)):
        assert log_likelihood(CensoredMvNormal, observed, lower=0) == pytest.approx(expected)
    own = ts.TruncatedMVN([0.3, -0.2], SIGMA[:2, :2], lower=-1)
    expected = np.log(own.marginal_pdf(0, 0.4) * own.marginal_pdf(1, 0))
    assert log_likelihood(TruncatedMvNormal, y, lower=-1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("public", [log_probability, CensoredMvNormal, TruncatedMvNormal])
def test_the_example(public):
    assert_example_runs(public)
