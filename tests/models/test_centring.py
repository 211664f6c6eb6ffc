"""The guesses by which a program centres its groups and fields. They set only its speed."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

import tmvn_stan as ts
from benchmarks.workloads import MAPPED_RANGE, grouped_counts, mapped
from tests.models.programs import sampled
from tests.reference import assert_mean, assert_same_posterior
from tmvn_stan._base.errors import collecting_warnings

COUNTS = "poisson(y) ~ x + (1 | g)"


def data_of(formula, table, **options):
    with collecting_warnings():
        return ts.stan_program(formula, table, **options).data


def nested(rows=600):
    rng = np.random.default_rng(0)
    g = rng.permutation(np.arange(rows) % 60)
    x, w = rng.normal(size=rows), rng.normal(3, 1, 60)[g]
    y = x + rng.normal(0, 1, 60)[g] + rng.normal(0, 2, 10)[g % 10] + rng.normal(0, 0.1, rows)
    return pd.DataFrame({"y": y, "x": x, "w": w, "g": g, "outer": g % 10})


def test_nested_normal_effects_are_whitened():
    """At the guessed sds the posterior is normal. In what NUTS moves, it should be near the standard one."""
    data = data_of("y ~ x + w + (1 | g) + (1 | outer)", nested())
    outer, inner = (1 / (1 + data[f"information_{name}"]) for name in ("outer", "g"))
    links = sparse.csr_array((data["link_g"], data["linked_g"] - 1, data["first_link_g"] - 1), (60, 10))
    # Each stage's values, as a matrix that multiplies [1, all that NUTS moves].
    one, raw, own_outer, own_inner = np.split(np.eye(74), [1, 4, 14])
    first = (
        outer * (data["score_outer"][:, None] * one - data["cross_outer"][0] @ raw) + outer**0.5 * own_outer
    )
    pull = data["score_g"][:, None] * one - data["cross_g"][0] @ raw - links @ first
    second = inner * pull + inner**0.5 * own_inner
    beta = data["beta_guess"] * one + data["beta_root"][0] @ raw
    mu = data["X"] @ beta + data["guess_outer"] * first[data["level_outer"] - 1]
    mu += data["guess_g"] * second[data["level_g"] - 1]
    errors = (mu - data["y"][:, None] * one) / data["sigma_guess"]
    standard = np.vstack([errors, first, second, (beta - data["beta_loc"] * one) / data["beta_scale"]])
    assert np.abs(linalg.lstsq(standard[:, 1:], standard[:, 0])[0]).max() < 0.01
    assert np.linalg.cond(standard[:, 1:]) < 4  # the non-centred form has over 500


@pytest.mark.parametrize(("outcome", "phi"), [("poisson", None), ("negative_binomial", 5)])
def test_a_levels_information_is_that_of_its_counts(outcome, phi):
    table = grouped_counts(200, phi)
    data = data_of(f"{outcome}(y) ~ x + (1 | g)", table)
    assert data["guess_g"] == pytest.approx(0.7, abs=0.2)
    by_row = table["y"] / (1 + table["y"] / (phi or np.inf))
    ratios = data["information_g"][:, 0] / data["guess_g"] ** 2 / by_row.groupby(table["g"]).sum()
    assert ratios.mean() == pytest.approx(1, abs=0.15)


def test_a_fields_sd_and_range_are_found():
    data = data_of("latent ~ x + gp(east, north)", mapped(300))
    assert np.abs(data["log_range_guess"] - np.log(MAPPED_RANGE)) < 4 * data["log_range_unit"] < 1.2
    assert data["sigma_guess"] == pytest.approx(1, abs=0.25)


def test_each_outcome_is_guessed_at_as_if_alone():
    table = nested().assign(k=lambda t: np.round(np.exp(t["y"] / 3)))
    both = data_of(["y ~ x + (1 | g)", "poisson(k) ~ w + (x | g)"], table)
    alone = data_of("poisson(k) ~ w + (x | g)", table)
    np.testing.assert_allclose(both["guess_g"][1:], alone["guess_g"], rtol=1e-6)
    information = both["information_g"].reshape(60, 3, 3)
    np.testing.assert_allclose(information[:, 1:, 1:].reshape(-1, 2), alone["information_g"], rtol=1e-6)
    np.testing.assert_allclose(both["cross_g"][1:, :, 2:], alone["cross_g"], rtol=1e-5, atol=1e-6)
    assert not information[:, 0, 1:].any()
    assert list(both["order_g"]) == [1, 2, 3]
    assert list(data_of(["poisson(k) ~ w + (1 | g)", "y ~ x + (1 | g)"], table)["order_g"]) == [2, 1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("effects", ["(x | g) + (1 | outer)", "(x || g)", "gp(w) + (1 | g)"])
@pytest.mark.parametrize(
    ("start", "values"),
    [
        ("v ~ x", "w"),  # which the effects fit exactly
        ("v ~ I(1e9 + x)", "1e12 + 1e6 * y"),
        ("v ~ 0", "y"),
        ("v ~ x + I(2 * x)", "y"),
        ("v ~ x", "g > 30"),
        ("v ~ x", "x > 0"),
        ("ordinal(v) ~ x", "outer"),
        ("poisson(v) ~ x", "g == 3"),
        ("poisson(v) ~ x", "10**9 * (g == 3)"),
        ("negative_binomial(v) ~ x", "g**5"),
        ("binomial(v, I(2 * v)) ~ x", "outer"),
    ],
)
def test_the_guesses_are_finite_on_any_table(start, values, effects):
    data = data_of(f"{start} + {effects}", nested(180).eval(f"v = {values}"))
    assert [name for name, value in data.items() if not np.isfinite(value).all()] == []


@pytest.mark.cmdstan
@pytest.mark.long
def test_large_counts_mix_and_so_does_their_prior():
    table = grouped_counts(200, rows=600, levels=30)
    program = ts.stan_program(COUNTS, table)
    result = sampled(program.code, program.data)
    assert result.method_variables()["n_leapfrog__"].mean() < 32  # non-centred, it takes hundreds
    with collecting_warnings():
        assert_same_posterior(program.to_fit(result), ts.fit_regression(COUNTS, table, seed=1))
    prior = sampled(program.code, program.data | {"prior_only": 1}, inits=0.5).draws_xr(["sd_g", "effect_g"])
    sds = prior["sd_g"].to_numpy()[..., 0]
    assert_mean(np.dstack([sds / 2.5, prior["effect_g"].to_numpy()[..., 0, 0] / sds]) ** 2, 1)
