import numpy as np
import pytest
from scipy import signal

from tmvn_stan._results.mixing import assess


def autoregression(rho, length=5000):
    noise = np.random.default_rng(1).normal(size=(4, length + 1000, 3))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, 1000:]


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_the_autocorrelation_time_is_near_the_truth(rho):
    mixing = assess(autoregression(rho))
    assert 0.7 < mixing.typical_tau * (1 - rho) / (1 + rho) < 1.4
    assert not mixing.faults


@pytest.mark.parametrize(
    "fault", ["shifted", "wider", "drifting", "stuck", "slow", "short", "heavy and shifted"]
)
def test_each_kind_of_fault_is_seen_in_one_coordinate(fault):
    draws = autoregression(0, 1000)
    if fault == "heavy and shifted":
        draws = np.random.default_rng(1).standard_cauchy(draws.shape)
        assert not assess(draws).faults
    column = draws[0, :, 1].copy()
    draws[0, :, 1] = {
        "shifted": column + 0.5,
        "heavy and shifted": column + 1,
        "wider": column * 2,
        "drifting": column + np.linspace(-1, 1, 1000),
        "stuck": 0,
    }.get(fault, column)
    if fault == "slow":
        draws[..., 1] = autoregression(0.95, 1000)[..., 1]
    assert assess(draws[:, :50] if fault == "short" else draws).faults
