import numpy as np
import pytest
from numpy import inf

import tmvn_stan as ts
from benchmarks import findings
from tests.reference import assert_mean


@pytest.mark.parametrize("alpha", findings.CHRISTEN_ALPHAS[2])
def test_christen_in_two_dimensions(alpha):
    dist = findings.christen_example(2, alpha)
    tau = {method: findings.tau_and_seconds(dist, method)[0] for method in findings.CHRISTEN_METHODS}
    assert 1.5 < tau["odg1"] < 3.5 and 1.5 < tau["odg2"] < 3.5
    assert (tau["gibbs"] > 50 and tau["slice"] > 50) == (alpha >= 10)


def test_gewekes_first_example():
    x = (
        findings.geweke_first_example(-inf, inf)
        .sample(100_000, "gibbs", seed=1)
        .draws.sum(axis=-1, keepdims=True)
    )
    rho = (9.9 / 10.1) ** 2
    assert round(rho, 2) == 0.96
    assert_mean((x[:, 1:] - rho * x[:, :-1]) * x[:, :-1] / 10.1, 0)
    free, loose, *severe = (
        findings.gibbs_efficiency(findings.geweke_first_example(*b)) for b in findings.GEWEKE_PANELS.values()
    )
    assert free < loose < min(severe)


def test_gewekes_second_example():
    efficiency = [
        findings.gibbs_efficiency(findings.geweke_second_example(rho)) for rho in (0, 0.5, 0.8, 0.95)
    ]
    assert efficiency == sorted(efficiency, reverse=True)


@pytest.mark.parametrize("rho", [0.5, -0.9])
def test_the_slides_bivariate_chain(rho):
    """t passes after y, x has the mean rho^(2t - 1) y and the variance 1 - rho^(4t - 2)."""
    draws = ts.TruncatedMVN(0, [[1, rho], [rho, 1]]).sample(50_000, "gibbs", seed=1).draws
    for t in (1, 2, 5):
        start, residual = draws[:, :-t, 1:], draws[:, t:, :1] - rho ** (2 * t - 1) * draws[:, :-t, 1:]
        assert_mean(np.concatenate([residual * start, residual**2], axis=-1), [0, 1 - rho ** (4 * t - 2)])
