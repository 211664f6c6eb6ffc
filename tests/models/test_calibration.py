"""A short simulation-based calibration. `make calibration` runs a long one."""

import numpy as np
import pytest

from benchmarks.calibration import MODELS, least_p, ranks


@pytest.mark.parametrize("model", [name for name in MODELS if "gibbs" in name and "truncated" not in name])
def test_ranks_are_uniform(model):
    found = np.array([ranks(model, seed) for seed in range(20 if "constrained" in model else 60)])
    assert least_p(found) * found.shape[1] > 1e-4
    assert 0.75 < ((found >= 5) & (found < 95)).mean() < 0.99
