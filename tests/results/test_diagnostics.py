import numpy as np
import pytest

import tmvn_stan as ts
from tests.reference import CASES, Z, distribution
from tmvn_stan._results.arviz import load_arviz
from tmvn_stan._results.geweke import diagnostics


def test_gewekes_figures_on_a_known_autoregression():
    """Gibbs on an untruncated pair makes each coordinate an AR(1) with the coefficient rho^2."""
    fit, phi = ts.TruncatedMVN(0, [[1, 0.8], [0.8, 1]]).sample(50_000, "gibbs", seed=1), 0.64
    table, density = fit.geweke(), fit.spectral_density()
    np.testing.assert_allclose(table["rne"], (1 - phi) / (1 + phi), rtol=0.08)
    np.testing.assert_allclose(table["nse"] ** 2 * table["rne"] * 200_000, table["sd"] ** 2)
    expected = (1 - phi**2) / (1 + phi**2 - 2 * phi * np.cos(density.index))
    np.testing.assert_allclose(density["y[0]"], expected, rtol=0.08)


def test_the_convergence_diagnostic_is_standard_normal_unless_the_chain_drifts():
    draws = np.random.default_rng(1).normal(size=(2, 2000, 400))
    assert diagnostics(draws, range(400))["cd"].std() == pytest.approx(1, abs=Z / np.sqrt(800))
    draws[:, :200] += 1
    assert diagnostics(draws, range(400))["cd"].min() > Z


def test_any_function_of_the_draws():
    fit, case = distribution("goodrich").sample(seed=1), CASES["goodrich"]
    table = fit.geweke(lambda x: [x.sum(), x[0] > 0])
    assert abs(table["mean"]["g[0]"] - sum(case["mean"])) < Z * table["nse"]["g[0]"]
    assert table["mean"]["g[1]"] == 1
    with pytest.raises(ValueError, match="g must be a function"):
        fit.geweke(3)


@pytest.mark.parametrize("scale", [1, 1e-20])
def test_the_summary_is_arvizs_in_any_units(scale):
    fit = ts.TruncatedMVN(0, np.array([[1, 0.8], [0.8, 1]]) * scale**2, lower=0).sample(2000, "gibbs", seed=1)
    arviz, data, summary = load_arviz(), fit.to_arviz().posterior["y"].to_dataset() / scale, fit.summary()
    np.testing.assert_allclose(summary["ess_bulk"], arviz.ess(data)["y"])
    np.testing.assert_allclose(summary["r_hat"], arviz.rhat(data)["y"], atol=1e-5)
    np.testing.assert_allclose(summary["mcse_mean"] / scale, arviz.mcse(data)["y"])
    np.testing.assert_allclose(summary["mean"], fit.to_frame().mean())
    assert len(arviz.summary(fit.to_arviz())) == 2
    assert fit.to_arviz().sample_stats["lp"].shape == (4, 2000)
