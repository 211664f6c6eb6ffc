import numpy as np
import pytest
from numpy import inf
from scipy import linalg, stats

from tests.stan_library import exact
from tests.stan_library.engines import Rejected

L = np.array([[2, 0, 0], [0.5, 1, 0], [-1, 0.3, 0.4]])
REGIONS = {
    "corner": {"D": [*np.eye(3), [1, 1, 1]], "lb": [0, 0, 0, -inf], "ub": [inf, inf, inf, 1]},
    "simplex": {"D": [*np.eye(3), [1, 1, 1]], "lb": [0, 0, 0, 1], "ub": [inf, inf, inf, 1]},
    "far, skew simplex": {
        "D": [L[0], -L[1], L[2], [1, 2, 0.5] @ L],
        "lb": [600, -inf, -290, -inf],
        "ub": [inf, -160, inf, 780],
    },
    "segment": {"D": [[1, 1, 0], [0, 1, 1], [1, 0, 0]], "lb": [1, 2, -1], "ub": [1, 2, 0.5]},
    "cut corner": {"D": [*np.eye(3), [1, 1, 1]], "lb": [0, 0, 0, 0.5], "ub": [inf, inf, inf, 1]},
    "far cone": {"D": [*np.eye(3), [1, -1, 0]], "lb": [300, 0, 0, 0], "ub": [inf] * 4},
    "thin": {"D": [[1, 0, 0], [1, 0, 0], [0, 1, 1]], "lb": [2, -inf, 0], "ub": [inf, 2 + 1e-5, 1]},
    "open prism": {"D": [[1, 0, 0], [0, 1, 0], [1, 1, 0]], "lb": [0, 0, 0.5], "ub": [inf, inf, 1]},
    "four open walls": {"D": [*np.eye(3), [1, 1, 1]], "lb": [0, 0, 0, 1], "ub": [inf] * 4},
    "plane": {"D": [[1, 2, 3]], "lb": [4], "ub": [4]},
}


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(
    "function", ["tmvn_linear_transform", "tmvt_linear_transform", "tmvn_polytope_transform"]
)
def test_the_map_gives_the_density_cut_to_the_region(stan, function, region):
    given = REGIONS[region] | {"mu": [0.1, -0.2, 0.3], "L": L, "nu": 3}
    D, lb, ub = (np.array(given[name], float) for name in ("D", "lb", "ub"))
    axes, student = linalg.null_space(D[lb == ub]) if (lb == ub).any() else np.eye(3), function[3] == "t"
    law = (
        stats.multivariate_t(given["mu"], L @ L.T, 3)
        if student
        else stats.multivariate_normal(given["mu"], L @ L.T)
    )
    for z in np.random.default_rng(1).normal(size=(4, 3 + student)):
        results = [stan(function, element, z=z, **given) for element in range(4)]
        y, free = np.array([value for value, _ in results[:3]]), axes.shape[1]
        assert (lb - 1e-12 < D @ y).all() and (ub + 1e-12 > D @ y).all()
        jacobian = axes.T @ np.array([gradient["z"][:free] for _, gradient in results[:3]])
        found = stats.norm.logpdf(z[:free]).sum() + results[3][0] - np.linalg.slogdet(jacobian)[1]
        assert found == pytest.approx(law.logpdf(y), abs=1e-6)
        assert all(np.isfinite(slope).all() for slope in results[3][1].values())
    if region in ("corner", "simplex", "cut corner"):
        exact.assert_gradient_matches_differences(stan, function, 3, skip=("lb", "ub"), z=z, **given)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lb": [1, 1, 0, -inf]}, "is empty, or too thin"),
        ({"lb": [0.5, 0.5, 0, -inf]}, "is empty, or too thin"),
        ({"D": [[1, 1, 1]] * 2, "lb": [1, 1], "ub": [1, 1]}, "lb == ub must be independent"),
    ],
)
def test_a_region_with_no_room_is_named(stan, change, message):
    with pytest.raises(Rejected, match=message):
        stan("tmvn_linear_transform", z=np.zeros(3), mu=np.zeros(3), L=L, **REGIONS["corner"] | change)
