import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.test_util import check_grads

from tests.adaptors.shared import REFERENCE, ROWS, SIGMA, SLOPES, assert_posterior_of_fit_probit, six_cities
from tests.reference import assert_example_runs
from tmvn_stan.jax import log_probability


@pytest.fixture(autouse=True)
def in_float64():
    jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize(("dtype", "x64"), [("float32", False), ("float32", True), ("float64", True)])
def test_values_and_gradients_under_jit(dtype, x64):
    jax.config.update("jax_enable_x64", x64)
    arguments = [jnp.asarray(each, dtype) for each in ROWS]
    value = jax.jit(log_probability)(*arguments)
    slopes = jax.jit(jax.grad(lambda *given: log_probability(*given).sum(), (0, 1, 2, 3)))(*arguments)
    np.testing.assert_allclose(value, REFERENCE.value, atol=2e-3, rtol=1e-6)
    for found, expected in zip(slopes, SLOPES):
        assert found.dtype == value.dtype == dtype
        np.testing.assert_allclose(found, expected, atol=5e-3, rtol=1e-3)


def test_the_gradient_is_the_functions_own():
    def moved(mu, Sigma, shift, scale):
        return log_probability(mu, Sigma, ROWS[2][[0, 2]] + shift, ROWS[3][[0, 2]] + shift, points=16) * scale

    check_grads(moved, (ROWS[0][:2], SIGMA, 0.3, 2.0), order=1, eps=1e-5, atol=1e-6, rtol=1e-6)
    assert np.isfinite(jax.jvp(lambda s: log_probability(0, SIGMA, 1, jnp.inf * s), (1.0,), (1.0,))[1])


def test_vmap_over_any_argument_equals_broadcasting():
    covs, lower = np.stack([SIGMA, 2 * SIGMA]), np.linspace(-1, 1, 5)
    over_covs = jax.vmap(jax.value_and_grad(lambda S, a: log_probability(ROWS[0], S, a).sum()), (0, None))
    value, slopes = jax.jit(jax.vmap(over_covs, (None, 0)))(covs, lower)
    whole = log_probability(ROWS[0], covs[:, None], lower[:, None, None, None])
    np.testing.assert_allclose(value, whole.sum(-1))
    np.testing.assert_allclose(
        slopes[3, 1], jax.grad(lambda S: log_probability(ROWS[0], S, 0.5).sum())(covs[1])
    )


def test_many_rows_and_none():
    assert jax.jit(log_probability)(np.zeros((200_000, 2)), np.eye(2), 0)[-1] == pytest.approx(np.log(0.25))
    assert log_probability(np.zeros((0, 2)), np.eye(2), 0).shape == (0,)


def test_a_rejected_point_and_a_wrong_shape():
    for Sigma, upper in ((SIGMA - np.eye(3), 1.0), (SIGMA * np.nan, 1.0), (SIGMA, -1.0)):
        value, slope = jax.value_and_grad(log_probability, 1)(0.0, Sigma, 0.0, upper)
        assert value == -np.inf and not slope.any()
    with pytest.raises(ValueError, match=r"mu has shape \(2,\)"):
        log_probability(np.zeros(2), SIGMA, 0, 1)


def test_numpyro_reproduces_fit_probit():
    _, X, counts, lower, upper = six_cities()

    def model():
        beta = numpyro.sample("beta", dist.Normal(0, 2.5).expand([4]))
        root = numpyro.sample("root", dist.LKJCholesky(4, 2.0))
        Omega = numpyro.deterministic("Omega", root @ root.T)
        numpyro.factor("wheeze", counts @ log_probability(X @ beta, Omega, lower, upper))

    # The tolerance comes from the ESS, which a few hundred antithetic draws can overstate by half.
    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=200, num_samples=1600, progress_bar=False)
    mcmc.run(jax.random.key(1))
    draws = mcmc.get_samples(group_by_chain=True)
    assert_posterior_of_fit_probit(draws["beta"].reshape(2, -1, 4), draws["Omega"].reshape(2, -1, 4, 4))


def test_an_asymmetric_sigma_is_no_covariance():
    root = np.linalg.cholesky(SIGMA)
    with pytest.raises(ValueError, match=r"not symmetric: Sigma\[0, 1\] is 0"):
        log_probability(0, root, 0)
    value, slope = jax.jit(jax.value_and_grad(log_probability, 1))(0.0, root, 0.0)
    assert value == -np.inf and not slope.any()


def test_the_example():
    assert_example_runs(log_probability)
