"""Counts and the logit: the margins against mpmath and SciPy, and all that follows a fit at given draws."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import tmvn_stan as ts
from tests.models.pairs import WIDE, fit_at_given_draws
from tests.models.programs import sampled
from tests.reference import DATA, assert_mean
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._models.outcomes.binomial import BinomialMargin, Logit
from tmvn_stan._models.outcomes.counts import NegativeBinomial, Poisson
from tmvn_stan._models.outcomes.margins import CellLaws

NEGATIVE_BINOMIAL = NegativeBinomial((), None, None)


def laws_of(mean, shape=1.0):
    return CellLaws(np.log([mean]), np.array([shape]))


@pytest.mark.parametrize(
    ("count", "mean"), [(0, 500), (0, 1e-9), (3, 2.5), (200, 2), (5, 900), (1000, 1000), (4_012_000, 4e6)]
)
def test_a_poisson_interval_has_the_counts_tail_and_mass(count, mean):
    (lower,), (upper,) = Poisson().bounds(np.array([float(count)]), laws_of(mean))
    ends = (mean, mpmath.inf) if count < mean else (0, mean)
    tail = np.exp(stats.poisson.logpmf(count + np.arange(1, 50_000), mean)).sum()  # too many terms for mpmath
    tail = mpmath.gammainc(count + 1, *ends, regularized=True) if count < 1e6 else tail
    assert special.log_ndtr(upper if count < mean else -upper) == pytest.approx(
        float(mpmath.log(tail)), rel=1e-5
    )
    logs = special.log_ndtr([upper, lower] if count < mean or count == 0 else [-lower, -upper])
    mass = special.logsumexp(logs, b=[1, -1])
    assert mass == pytest.approx(stats.poisson.logpmf(count, mean), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("margin", "laws", "law"),
    [
        (Poisson(), laws_of(0.2), stats.poisson(0.2)),
        (Poisson(), laws_of(3e6), stats.poisson(3e6)),
        (NEGATIVE_BINOMIAL, laws_of(40, 0.3), stats.nbinom(0.3, 0.3 / 40.3)),
        (NEGATIVE_BINOMIAL, laws_of(2e6, 5), stats.nbinom(5, 5 / (5 + 2e6))),
        (NEGATIVE_BINOMIAL, laws_of(7, 1e14), stats.poisson(7)),
        (Logit(), laws_of(3), stats.bernoulli(0.75)),
        (BinomialMargin(), laws_of(2, 30), stats.binom(30, special.ndtr(np.log(2)))),
    ],
)
def test_counts_are_the_quantiles_and_lie_in_their_intervals(margin, laws, law):
    scores = np.linspace(-4, 4, 41) + 0.013
    laws = laws.at(np.zeros(41, int))
    counts = margin.counts(scores, laws)
    np.testing.assert_array_equal(counts, law.ppf(special.ndtr(scores)))
    lower, upper = margin.bounds(counts, laws)
    assert ((lower < scores) & (scores <= upper)).all()
    np.testing.assert_allclose(margin.log_masses(counts, laws), law.logpmf(counts), rtol=1e-6)


@pytest.mark.parametrize(
    ("left", "link", "log_mass"),
    [
        ("poisson(k)", np.exp, lambda y, mean, _: stats.poisson.logpmf(y, mean)),
        (
            "negative_binomial(k)",
            np.exp,
            lambda y, mean, phi: stats.nbinom.logpmf(y, phi, phi / (phi + mean)),
        ),
        (
            "binomial(k, 3, link='logit')",
            special.expit,
            lambda y, chance, _: stats.binom.logpmf(y, 3, chance),
        ),
        ("binary(k, link='logit')", special.expit, lambda y, chance, _: stats.bernoulli.logpmf(y, chance)),
    ],
)
def test_a_new_levels_effect_is_averaged_over(left, link, log_mass):
    table = WIDE.assign(k=WIDE["k"].clip(upper=1) if "logit" in left else 9 * WIDE["k"])
    fit = fit_at_given_draws(f"{left} ~ x + offset(log(n)) + (1 | site)", table, {}, draws=4)
    new = table.head(4).assign(site=99)
    predictors = fit["beta"][0, 0, 0] + fit["beta"][0, 0, 1] * new["x"].values + np.log(new["n"].values)
    phi = fit["phi"][0, 0, 0] if "negative" in left else None
    effects = np.linspace(-12, 12, 48_001)[:, None]
    means = link(predictors + fit["sd_site"][0, 0].item() * effects)

    def average(values):
        return integrate.trapezoid(values * stats.norm.pdf(effects), effects[:, 0], axis=0)

    with np.errstate(all="ignore"):
        masses = np.nan_to_num(np.exp(log_mass(new["k"].values, means, phi)))
    np.testing.assert_allclose(fit.log_likelihood(new)[0, 0], np.log(average(masses)), atol=2e-3)
    np.testing.assert_allclose(fit.expected(new)[0, 0, :, 0], average(means), rtol=1e-5)


def test_predictions_and_slopes_are_on_the_counts_own_scale():
    formula = "poisson(k) + negative_binomial(n) + binary(wheeze, link='logit') ~ x"
    fit = fit_at_given_draws(formula, WIDE, {}, draws=1600)
    new = WIDE[["x"]].head(3)
    expected = fit.expected(new)
    assert list(expected["quantity"].values) == ["E(k)", "E(n)", "P(wheeze = yes)"]
    drawn = fit.predict(new, seed=1)
    assert_mean((drawn - expected.values).reshape(1, 1600, -1), 0)
    assert np.corrcoef(drawn[0, :, 0].T)[0, 1] > 0.2
    up, down = (fit.expected(new + step)[0, 0].mean("row") for step in (1e-5, -1e-5))
    np.testing.assert_allclose(fit.effects("x", new)["mean"], (up - down) / 2e-5, rtol=1e-5)


def test_imputed_counts_keep_their_type():
    table = WIDE.assign(k=WIDE["k"].astype("Int64").mask(WIDE["x"] > 1))
    (filled,) = fit_at_given_draws("poisson(k) + mass ~ x", table, {}, draws=4).impute(1, seed=1)
    assert filled["k"].dtype == "Int64"
    assert filled["k"].notna().all()
    assert filled["k"][table["k"].notna()].equals(table["k"].dropna())


def test_a_kind_and_a_wrapper_give_one_program():
    one = ts.stan_program("negative_binomial(k) ~ x", WIDE)
    other = ts.stan_program("k ~ x", WIDE.astype({"k": "float32"}), kinds="negative_binomial")
    assert one.code.partition("\n")[2] == other.code.partition("\n")[2]
    assert "y ~ neg_binomial_2_log(" in one.code
    np.testing.assert_equal(one.data, other.data)


def test_independent_counts_have_no_latent_values():
    code = ts.stan_program("poisson(k) + poisson(n) ~ x", WIDE, correlation="independent").code
    assert "~ poisson_log(" in code
    assert "_bounds" not in code


@pytest.mark.parametrize(
    ("left", "cell", "message"),
    [
        ("poisson(y)", -1, "'y' is negative in row 2"),
        ("negative_binomial(y)", 2.5, "not a whole number in row 2.*offset"),
        ("poisson(y)", 3e9, "past the limit"),
        ("poisson(y)", "<3", "is censored in row 2"),
        ("log(poisson(y))", 1, "no logarithm"),
        ("binary(y > 1, link='cloglog')", 1, "link must be"),
    ],
)
def test_faults_are_named(left, cell, message):
    with pytest.raises(ValueError, match=message):
        ts.stan_program(f"{left} ~ 1", {"y": [1, 4, cell, 2]})


def surveyed():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((60, 3)), columns=["x", "east", "north"]).assign(site=np.arange(60) % 8)
    table["n"] = rng.integers(1, 6, 60)
    table["k"] = rng.binomial(table["n"], special.expit(table["x"] + rng.normal(size=8)[table["site"]]))
    return table


@pytest.mark.parametrize("right", ["x + (x | site)", "x + gp(east, north)"])
def test_a_binomial_logit_is_its_trials_one_by_one(right):
    table = surveyed()
    trials = table.loc[table.index.repeat(table["n"])]
    trials = trials.assign(case=trials.groupby(level=0).cumcount() < trials["k"])
    with collecting_warnings():  # that these rows have no field
        whole = ts.fit_regression(f"binomial(k, n, link='logit') ~ {right}", table, seed=1)
        apart = ts.fit_regression(f"binary(case, link='logit') ~ {right}", trials, seed=2)
    assert whole.method == apart.method == "gibbs"
    for key, values in whole.info["priors"].items():
        np.testing.assert_allclose(values, apart.info["priors"][key], atol=1e-12)
    assert_mean(whole.draws - apart.draws, 0)
    one, other = (each.effects("x").iloc[0] for each in (whole, apart))
    assert one["mean"] == pytest.approx(other["mean"], abs=0.2 * other["sd"])


@pytest.mark.parametrize("left", ["poisson(k)", "negative_binomial(k)"])
@pytest.mark.parametrize("right", ["x + (1 | site)", "x + gp(east, north)"])
def test_weights_on_counts_are_repeated_rows(left, right):
    table = surveyed()
    formula = f"{left} ~ {right}"
    with collecting_warnings():  # such rows vary less than a Poisson's
        weighted = ts.fit_regression(formula, table, weights="n", seed=1)
        repeated = ts.fit_regression(formula, table.loc[table.index.repeat(table["n"])], seed=2)
    assert_mean(np.arcsinh(weighted.draws) - np.arcsinh(repeated.draws), 0)


@pytest.mark.parametrize("left", ["poisson(y)", "negative_binomial(y)"])
def test_uneven_groups_from_no_counts_to_millions_mix(left):
    rng = np.random.default_rng(1)
    sizes = np.resize([1, 2, 5, 60], 40)
    effects = rng.normal(0, 4, len(sizes))
    table = pd.DataFrame({"g": np.repeat(np.arange(len(sizes)), sizes), "x": rng.normal(size=sizes.sum())})
    table["y"] = rng.poisson(np.exp(4 + effects[table["g"]] + 0.3 * table["x"]))
    with collecting_warnings():  # of the priors
        fit = ts.fit_regression(f"{left} ~ x + (1 | g)", table, priors={"sd_g_scale": 5}, seed=1)
    assert fit.info["thin"] <= 4
    predictors = fit["effect_g"].reshape(4000, -1) + fit["beta"][..., 0, 0].reshape(4000, 1)
    np.testing.assert_array_less(np.abs(predictors.mean(axis=0) - 4 - effects), 5 * predictors.std(axis=0))


def test_a_row_with_no_exposure_is_dropped_unless_it_has_a_count():
    table = surveyed()
    table.loc[[3, 7], ["n", "k"]] = 0
    formula = "poisson(k) ~ scale(x) + offset(log(n))"
    with pytest.warns(UserWarning, match="Dropped rows 3, 7, where the exposure is 0"):
        fit = ts.fit_regression(formula, table, seed=1)
    np.testing.assert_array_equal(
        fit.draws, ts.fit_regression(formula, table.drop(index=[3, 7]), seed=1).draws
    )
    assert fit.info["dropped"] == 2
    assert not fit.predict(table, conditional=False)[:, :, [3, 7]].any()
    with pytest.raises(ValueError, match="'k' is above 0 in rows 3, 7, where the exposure is 0"):
        ts.fit_regression(formula, table.assign(k=1))
    with pytest.raises(ValueError, match="not a finite number"):
        ts.fit_regression("x ~ offset(log(n))", table)
    program = ts.stan_program([formula, "east ~ 1"], table)
    assert np.flatnonzero(np.ravel(program.data["y_poisson"]) < 0).tolist() == [3, 7]


def test_an_offset_that_lacks_its_log_is_refused():
    with pytest.raises(ValueError, match=r"runs from 1000 to 5000.*offset\(log"):
        ts.fit_regression("poisson(k) ~ offset(1000 * n)", surveyed())


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_a_binomial_warns_only_of_overdispersion(link):
    rng = np.random.default_rng(1)
    formula = f"binomial(k, 40, link='{link}') ~ 1"
    assert not ts.fit_regression(formula, {"k": rng.binomial(40, 0.8, 200)}, seed=1).warnings
    with pytest.warns(ts.AccuracyWarning, match="'k' are overdispersed"):
        ts.fit_regression(formula, {"k": rng.binomial(40, rng.beta(8, 2, 200))}, seed=1)


@pytest.mark.parametrize("right", ["(1 | site)", "gp(site)"])
def test_huge_counts_at_unseen_places_are_scored_as_their_logs_are(right):
    """A count of 10^8 fixes its log rate, whose predictive density is then nearly all that counts."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"site": np.arange(30), "fold": np.arange(30) % 2})
    table["y"] = rng.poisson(np.exp(18 + np.sin(table["site"] / 2) + rng.normal(0, 0.1, 30)))
    formula = f"poisson(y) ~ {right}"
    priors = {"beta_loc": 18, "beta_scale": 2}
    if "gp" in right:
        priors |= {"range_gp_loc": 1.5, "range_gp_scale": 0.5}
    by_hand = by_logs = 0
    with collecting_warnings():
        found = ts.fit_regression(formula, table, priors=priors, seed=1).cross_validate(2, by="fold", seed=1)
        for _, held in table.groupby("fold"):
            fit = ts.fit_regression(formula, table.drop(held.index), priors=priors, seed=1)
            by_hand += (special.logsumexp(fit.log_likelihood(held), axis=(0, 1)) - np.log(4000)).sum()
            drawn = np.log(fit.predict(held[["site"]], seed=1)).reshape(4000, -1)
            logs = np.log(held["y"].to_numpy())
            by_logs += sum(stats.gaussian_kde(own).logpdf(at)[0] - at for own, at in zip(drawn.T, logs))
    assert found.value == pytest.approx(by_hand, abs=1)
    assert by_hand == pytest.approx(by_logs, abs=2)


def titles(fit):
    return " ".join(each.get_title() for each in fit.plot_predictive(seed=1).axes)


def test_checks_see_a_bent_binomial_of_few_rows_and_the_counts_below_an_outlier():
    doses = pd.DataFrame({"dose": np.linspace(-2, 2, 8)})
    doses["dead"] = np.round(400 * special.expit(doses["dose"] ** 3 / 2))
    counts = np.append(np.random.default_rng(1).poisson(2, 60), 10**6)
    with collecting_warnings():
        bent = ts.fit_regression("binomial(dead, 400, link='logit') ~ dose", doses, seed=1)
        assert "does not fit" in titles(bent)
        assert "does not fit" in titles(ts.fit_regression("negative_binomial(y) ~ 1", {"y": counts}, seed=1))


def test_a_poisson_warns_of_overdispersion_and_takes_counts_in_the_millions():
    with pytest.warns(ts.AccuracyWarning, match=r"overdispersed.*negative_binomial\(Days\)"):
        ts.fit_regression("poisson(Days) ~ Age", pd.read_csv(DATA / "quine.csv", comment="#"), seed=1)
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    found = ts.fit_regression("poisson(y) ~ x", {"x": x, "y": rng.poisson(np.exp(15 + x))}, seed=1).summary()
    np.testing.assert_array_less((found["mean"] - [15, 1]).abs(), 5 * found["sd"])
    assert found["sd"].max() < 1e-4


@pytest.mark.parametrize(
    "method", ["gibbs", pytest.param("nuts", marks=[pytest.mark.cmdstan, pytest.mark.long])]
)
@pytest.mark.parametrize(("mean", "spread"), [(5, 1), (5, 0.3), (1e5, 1), (50, 3)])
def test_a_negative_binomial_is_exact_on_counts_about_as_tight_as_a_poissons(mean, spread, method):
    y = np.round(mean + spread * (stats.poisson.ppf((np.arange(60) + 0.5) / 60, mean) - mean))
    priors = {"beta_loc": 0, "beta_scale": 100, "dispersion_scale": 0.3}
    options = {"adapt_delta": 0.8} if method == "nuts" else {}
    with collecting_warnings():
        fit = ts.fit_regression("negative_binomial(y) ~ 1", {"y": y}, priors=priors, seed=1, **options)
    assert fit.method == method
    if method == "nuts":
        assert fit.to_arviz(pointwise=False)["sample_stats"]["diverging"].sum() <= 1
    kappa = (np.arange(200) + 0.5) / 200 * 2 * spread / mean**0.5
    means = y.mean() * np.exp(np.linspace(-1.2, 1.2, 61) * spread**0.5 / mean**0.5)
    phi = kappa[:, None, None] ** -2
    logs = stats.nbinom.logpmf(y, phi, phi / (phi + means[:, None])).sum(axis=2)
    chances = special.softmax(special.logsumexp(logs, axis=1) + stats.norm.logpdf(kappa, 0, 0.3))
    assert_mean(fit["phi"] ** -0.5, chances @ kappa)


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_start_value_for_phi_is_taken():
    program = ts.stan_program("negative_binomial(k) ~ x", WIDE)
    still = {"iter_warmup": 0, "iter_sampling": 1, "adapt_engaged": False, "step_size": 1e-12}
    result = sampled(program.code, program.data, inits=program.inits(phi=7), max_treedepth=1, **still)
    np.testing.assert_allclose(result.stan_variable("phi"), 7, rtol=1e-5)


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_copula_recovers_its_truth_beside_a_zero_where_the_mean_is_500():
    rng = np.random.default_rng(1)
    x = rng.normal(size=300)
    shares = special.ndtr(rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 300)).T
    table = pd.DataFrame({"x": x, "a": stats.poisson.ppf(shares[0], np.exp(1 + x / 2))})
    table["b"] = stats.nbinom.ppf(shares[1], 2, 2 / (2 + 500))
    table["c"] = 1 - shares[2] < special.expit(x)
    table.loc[0, "b"] = 0
    table.loc[1:20, "a"] = np.nan
    formula = "poisson(a) + negative_binomial(b) + binary(c, link='logit') ~ x"
    with collecting_warnings():  # the run is short
        found = ts.fit_regression(formula, table, chains=2, warmup=200, draws=300, seed=1).summary()
    truth = [1, np.log(500), 0, 0.5, 0, 1, 2, 0.5, 0.5, 0.5]
    np.testing.assert_array_less((found["mean"] - truth).abs(), 4.5 * found["sd"])
