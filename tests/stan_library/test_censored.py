import numpy as np
import pytest
from numpy import inf, nan
from scipy import stats

import tmvn_stan as ts
from tests.stan_library import exact
from tests.stan_library.engines import Rejected

L = np.linalg.cholesky([[1, 0.5, 0.2], [0.5, 2, -0.6], [0.2, -0.6, 1]])
MIXED = {
    "lb": np.array(
        [[0.3, -1, 2], [-inf, 0.5, 0], [-inf, -inf, -inf], [0, -inf, 1], [-inf, 0, -1], [45, 0.2, -inf]]
    ),
    "ub": np.array(
        [[0.3, -1, 2], [0, 0.5, inf], [inf, inf, inf], [inf, 0, 2], [inf, inf, -1], [inf, 0.7, inf]]
    ),
}
PROBIT = {"lb": np.array([[0, -inf, 0], [-inf, -inf, 0]]), "ub": np.array([[inf, 0, inf], [0, 0, inf]])}


def rows(cells):
    return cells | {"mu": np.linspace(-1, 1, cells["lb"].size).round(1).reshape(-1, 3), "L": L}


@pytest.mark.parametrize("cells", [MIXED, PROBIT])
def test_the_integrated_form_matches_python(stan, cells):
    given = rows(cells)
    expected = ts.log_probability_rows(
        given["mu"], L=L, lower=cells["lb"], upper=cells["ub"], density=True, rtol=1e-5, seed=1
    )
    found = stan.values("tmvn_censored_log_lik", len(given["mu"]), points=4096, **given)
    exactly = (cells["lb"] < cells["ub"]).sum(axis=1) <= 2
    np.testing.assert_allclose(found, expected.value, atol=2e-4)
    np.testing.assert_allclose(found[exactly], expected.value[exactly], atol=1e-9)
    for row in range(len(found)):
        exact.assert_gradient_matches_differences(
            stan, "tmvn_censored_log_lik", row, skip=("lb", "ub"), **given
        )


@pytest.mark.parametrize("cells", [MIXED, PROBIT])
@pytest.mark.parametrize("largest", [1.5, 6.0])
def test_the_latent_form_gives_the_density_of_the_completed_rows(stan, cells, largest):
    given, latent = rows(cells), cells["lb"] < cells["ub"]
    assert stan("tmvn_latent_size", 2, **given)[0] == latent.sum()
    z = np.linspace(-1, largest, latent.sum())
    results = [stan("tmvn_censored_transform", element, z=z, **given) for element in range(4 * len(latent))]
    out = np.reshape([value for value, _ in results], (-1, 4))
    y, slopes = out[:, :3], np.reshape([gradient["z"] for _, gradient in results], (-1, 4, len(z)))
    assert (y >= cells["lb"]).all() and (y <= cells["ub"]).all()
    log_density = stats.norm.logpdf(z).sum() + out[:, 3].sum() - np.linalg.slogdet(slopes[:, :3][latent])[1]
    assert log_density == pytest.approx(
        stats.multivariate_normal(cov=L @ L.T).logpdf(y - given["mu"]).sum(), abs=1e-6
    )

    leading = z[: latent[:, :2].sum()]
    np.testing.assert_allclose(
        stan.values("tmvn_censored_log_weight", len(y), z=leading, **given), out[:, 3], atol=1e-9
    )
    for function, base, element in (
        ("tmvn_censored_log_weight", leading, 1),
        ("tmvn_censored_transform", z, 6),
    ):
        exact.assert_gradient_matches_differences(stan, function, element, skip=("lb", "ub"), z=base, **given)


def test_gradients_in_the_bounds(stan):
    given = rows(PROBIT)
    exact.assert_gradient_matches_differences(stan, "tmvn_censored_log_lik", 0, **given)
    exact.assert_gradient_matches_differences(stan, "tmvn_censored_log_weight", 0, z=np.zeros(4), **given)


@pytest.mark.parametrize(
    "function", ["tmvn_censored_log_lik", "tmvn_censored_log_weight", "tmvn_censored_transform"]
)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lb": PROBIT["lb"][:1]}, "lb is 1 by 3"),
        ({"lb": [[0, 1, 0], [-inf, -inf, 0]]}, r"lb\[1,2\] is 1"),
        ({"ub": [[inf, 0, inf], [0, nan, inf]]}, r"ub\[2,2\] is"),
        ({"mu": np.full((2, 3), nan)}, r"mu\[1,1\] is -?nan but must be finite"),
    ],
)
def test_bad_rows_are_named(stan, function, change, message):
    with pytest.raises(Rejected, match=message):
        stan(function, z=np.zeros(4), **rows(PROBIT) | change)


@pytest.mark.parametrize("size", [3, 5])
def test_a_base_variable_of_the_wrong_size_is_refused(stan, size):
    with pytest.raises(Rejected, match=f"z has size {size} but must have size 4"):
        stan("tmvn_censored_log_weight", z=np.zeros(size), **rows(PROBIT))
