"""The offsets and multipliers of groups' effects and fields, against dense algebra."""

import numpy as np
import pytest

from tests.stan_library.engines import Rejected
from tests.stan_library.test_rows import assert_gradient

pytestmark = pytest.mark.cmdstan


@pytest.mark.parametrize("size", [1, 3, 7])
def test_effects_get_their_conditional_means_and_sds(extras, size):
    rng = np.random.default_rng(0)
    root, terms = rng.normal(size=(size, size)), rng.normal(size=(2, size, 2))
    information = terms @ terms.swapaxes(1, 2)
    score, cross, coefs = rng.normal(size=(size, 2)), rng.normal(size=(2, 3)), rng.normal(size=3)
    given = {"L": root, "D": np.vstack(information), "z": score.ravel(), "lb": cross, "mu": coefs}
    precisions = np.eye(size) + root.T @ information @ root
    means = np.linalg.solve(precisions, ((score - cross @ coefs).T @ root)[..., None])
    sds = np.diagonal(precisions, axis1=1, axis2=2) ** -0.5
    for function, expected in {"tmvn_effect_offsets": means, "tmvn_effect_multipliers": sds}.items():
        np.testing.assert_allclose(extras.values(function, 2 * size, **given), expected.ravel(), rtol=1e-8)
    with pytest.raises(Rejected, match="information is"):
        extras("tmvn_effect_offsets", **given | {"D": np.ones((size, size + 1))})


@pytest.mark.parametrize("order", [[1, 2, 3], [3, 1, 2]])
def test_a_root_in_any_order_has_the_same_covariance(extras, order):
    sds, L = np.array([0.5, 2, 3]), np.linalg.cholesky([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])
    given = {"mu": sds, "L": L, "y": [order]}
    root = extras.values("tmvn_effect_root", 9, **given).reshape(3, 3)
    np.testing.assert_allclose(root @ root.T, L @ L.T * np.outer(sds, sds))
    assert not np.triu(root[np.subtract(order, 1)], 1).any()
    for element in (0, 4):
        assert_gradient(extras, "tmvn_effect_root", element, ["mu", "L"], **given)
    with pytest.raises(Rejected, match="each number from 1 to 3"):
        extras("tmvn_effect_root", **given | {"y": [[1, 1, 2]]})


def test_linked_effects(extras):
    found = extras.values("tmvn_linked_effects", 3, D=[2, 3, 5], y=[[2, 1, 2, 0], [1, 2, 2, 4]], z=[10, 1])
    np.testing.assert_allclose(found, [2, 0, 35])
    assert not extras.values("tmvn_linked_effects", 2, y=[[0, 0, 0], [1, 1, 1]], z=[10, 1]).any()


@pytest.mark.parametrize("sd", [0, 1.7])
def test_sites_get_their_conditional_means_and_sds(extras, sd):
    rng = np.random.default_rng(0)
    signal, seen = rng.normal(size=(5, 3)), rng.normal(size=(5, 4))
    given = {"nu": sd, "z": [0.8], "D": signal, "L": seen, "mu": [-2]}
    s = sd * np.exp(signal @ [1, 0.8, np.hypot(1, 0.8)])
    shown = seen @ np.kron([1, np.tanh(0.8 / 3)], [1, -2])
    np.testing.assert_allclose(extras.values("tmvn_field_offsets", 5, **given), s * shown / (1 + s**2))
    np.testing.assert_allclose(extras.values("tmvn_field_multipliers", 5, **given), (1 + s**2) ** -0.5)
