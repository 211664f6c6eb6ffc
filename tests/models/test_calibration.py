"""A short simulation-based calibration, which sees a bias of 0.3 sd. `make calibration` runs them all."""

import numpy as np
import pytest

from benchmarks.calibration import biases, least_p, ranks

pytestmark = pytest.mark.long
SIMULATIONS, ERRORS = 400, 4.0  # a right sampler passes them all 99 times in 100
CHECKED = [
    "fit_regression, gibbs, all four kinds",
    "fit_regression, gibbs, selection",
    "fit_regression, gibbs, treatment",
    "fit_constrained_regression, gibbs, simplex",
    "groups, gibbs, binary with slopes",
    "series with groups, gibbs, ar1, censored",
    "series with groups, gibbs, exchangeable, ordinal",
    "field, gibbs, ordinal",
    "field, gibbs, censored",
    "lone count, gibbs, negative_binomial near 1, field",
    "lone count, gibbs, poisson near 200, groups",
    "fit_choice, gibbs",
]


def calibrated(model, shift=0.0):
    found = np.array([ranks(model, seed, shift) for seed in range(SIMULATIONS)])
    bias, error = biases(found)
    return found, np.abs(bias) < ERRORS * error


@pytest.mark.parametrize("model", CHECKED)
def test_ranks_are_uniform_and_unbiased(model):
    found, is_unbiased = calibrated(model)
    assert is_unbiased.all()
    assert least_p(found) * found.shape[1] > 1e-4
    assert 0.86 < ((found >= 5) & (found < 95)).mean() < 0.94


def test_a_bias_of_three_tenths_of_an_sd_fails():
    assert not calibrated("fit_probit, gibbs", 0.3)[1][0]
