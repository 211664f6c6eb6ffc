"""What follows a fit without an integrator, held to answers that share none of its code."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from benchmarks.problems import random_correlation
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._integrate.boxes import Boxes
from tmvn_stan._integrate.closed_forms import box_logs, independent_logs, normal_cdf
from tmvn_stan._kernels.boxes.row_closed_forms import draw_correlated
from tmvn_stan._models.correlations.autoregressive import Autoregressive
from tmvn_stan._models.correlations.structured import standard_normals
from tmvn_stan._models.outcomes.binomial import BinomialMargin, Logit
from tmvn_stan._models.outcomes.counts import NegativeBinomial, Poisson
from tmvn_stan._models.outcomes.margins import CellLaws
from tmvn_stan._models.predicting import causal_means
from tmvn_stan._results.arviz import container, load_arviz
from tmvn_stan._results.leave_one_out import leave_one_out
from tmvn_stan._results.variables import Variable

INF = np.inf
BRIEF = {"method": "gibbs", "draws": 5, "chains": 1, "warmup": 20, "thin": 1, "seed": 1}
NEGATIVE_BINOMIAL = NegativeBinomial(("y",), None, None)


def exact_log_mass(lower, upper, mean=0.0, sd=1.0):
    with mpmath.workdps(50):
        a, b = ((mpmath.mpf(each) - mean) / sd for each in (lower, upper))
        if a == b:
            return float(mpmath.log(mpmath.npdf(a) / sd))
        return float(
            mpmath.log(mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a))
        )


def test_one_cell_is_exact_far_out_and_on_thin_intervals():
    starts = [-3e3, -90, -41, -7, -0.3, 0.7, 2, 13, 60, 1e4]
    cells = [(each, each + width) for each in starts for width in (0, 1e-9, 0.01, 1, 50, INF)]
    lower, upper = np.transpose([*cells, *((-INF, each) for each in starts), (-INF, INF)])[..., None]
    means, sds = np.full(lower.shape, 0.4), np.linspace(0.5, 2, len(lower))[:, None]
    exact = list(map(exact_log_mass, lower[:, 0], upper[:, 0], means[:, 0], sds[:, 0]))
    np.testing.assert_allclose(independent_logs(means, sds, lower, upper), exact, rtol=1e-12, atol=1e-12)
    boxes = Boxes(sds[..., None] ** 2, means, lower, upper)
    np.testing.assert_allclose(box_logs(boxes), exact, rtol=1e-12, atol=1e-13)
    scores = np.array([-INF, -60, -36, -9, -1, 0, 3, 50, INF, np.nan])
    np.testing.assert_allclose(normal_cdf(scores), special.ndtr(scores), rtol=1e-12)


def cells_around(values, bounded, rng):
    """That many cells of each row are bounded, on one side or both. The others are observed or missing."""
    kind = np.where(rng.random(values.shape) < 0.7, 0, 1)
    places = rng.permuted(np.tile(np.arange(values.shape[1]), (len(values), 1)), axis=1)
    kind = np.where(places < bounded, rng.integers(2, 5, values.shape), kind)
    below, above = values - 10 ** rng.uniform(-3, 0.5, (2, *values.shape)) * [[[1]], [[-1]]]
    return np.choose(kind, [values, -INF, below, below, -INF]), np.choose(
        kind, [values, INF, above, INF, above]
    )


def conditional_log(cov, lower, upper):
    """By SciPy's density, and the distributions' own quadrature on the Schur complement."""
    seen, bounded = lower == upper, (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
    total = stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(lower[seen]) if seen.any() else 0.0
    if not bounded.any():
        return total
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, bounded)]).T
    left = cov[np.ix_(bounded, bounded)] - gain @ cov[np.ix_(seen, bounded)]
    given = ts.log_probability_rows([gain @ lower[seen]], left, lower=lower[bounded], upper=upper[bounded])
    return total + given.value[0]


@pytest.mark.parametrize("bounded", [0, 1, 2])
@pytest.mark.parametrize("is_shared", [True, False])
def test_rows_with_up_to_two_bounded_cells(bounded, is_shared):
    rng = np.random.default_rng(bounded)
    cov = np.array(
        [(random_correlation(4, seed) + 0.1 * np.eye(4)) * 3 for seed in range(1 if is_shared else 60)]
    )
    lower, upper = cells_around(rng.normal(size=(60, 4)) * rng.choice([1, 3, 30], (60, 1)), bounded, rng)
    order = np.lexsort((lower == upper).T)  # so that some neighbours share a factor
    lower, upper = lower[order], upper[order]
    exact = list(map(conditional_log, np.broadcast_to(cov, (60, 4, 4)), lower, upper))
    np.testing.assert_allclose(box_logs(Boxes(cov, np.zeros((60, 4)), lower, upper)), exact, 1e-9, 1e-9)


@pytest.mark.parametrize("rho", [-0.99999, -0.99, -0.6, 0.0, 0.02, 0.3, 0.8, 0.95, 0.994, 0.9999])
def test_pairs_at_every_correlation(rho):
    rng, cov = np.random.default_rng(1), np.array([[1, rho], [rho, 1]])
    lower, upper = cells_around(rng.normal(size=(1000, 2)) * rng.choice([1, 2, 8], (1000, 1)), 2, rng)
    lower[0], upper[0] = 0, INF
    found = box_logs(Boxes(cov[None], np.zeros(lower.shape), lower, upper))
    np.testing.assert_allclose(
        found, ts.log_probability_rows(0, cov, lower=lower, upper=upper).value, 1e-9, 1e-9
    )
    assert found[0] == pytest.approx(np.log(0.25 + np.arcsin(rho) / (2 * np.pi)), abs=1e-9)


@pytest.mark.parametrize("bounded", [0, 1])
def test_a_series_is_exact_where_observed_cells_part_the_others(bounded):
    rng = np.random.default_rng(1)
    series, draw = Autoregressive(rng.exponential(size=7).cumsum(), 1.0, False, 1), {"rho": 0.7}
    lower, upper = cells_around(rng.normal(size=(40, 7)) * rng.choice([1, 30], (40, 1)), bounded, rng)
    exact = [conditional_log(series.matrix(draw), *each) for each in zip(lower, upper)]
    found = series.log_likelihoods(draw, lower, upper, np.random.SeedSequence(1))
    np.testing.assert_allclose(found, exact, 1e-9, 1e-9)


def test_margins_are_exact_far_out():
    predictors = np.array([-700, -45, -9, -0.5, 0, 2, 9.5, 45, 700])
    for cases, trials in ((0, 1), (1, 1), (3, 10), (10**9, 10**9)):
        laws = CellLaws(predictors, np.full(9, 1.0 * trials))
        for margin, log_chance in ((Logit(), special.log_expit), (BinomialMargin(), special.log_ndtr)):
            exact = cases * log_chance(predictors) + (trials - cases) * log_chance(-predictors)
            found = margin.log_masses(np.full(9, 1.0 * cases), laws)
            np.testing.assert_allclose(found, exact + np.log(special.comb(trials, cases)), rtol=1e-11)


@pytest.mark.parametrize(
    ("margin", "predictor", "shape", "law"),
    [
        *((Poisson(), np.log(mean), 1, stats.poisson(mean)) for mean in (0.01, 3, 39, 500)),
        *(
            (NEGATIVE_BINOMIAL, np.log(mean), phi, stats.nbinom(phi, phi / (phi + mean)))
            for mean, phi in ((3, 4), (7, 0.5), (20, 0.1), (3, 1e9))
        ),
        *((Logit(), each, 1, stats.bernoulli(special.expit(each))) for each in (-3, 0.5, 7)),
        *(
            (BinomialMargin(), each, trials, stats.binom(trials, special.ndtr(each)))
            for each, trials in ((0.3, 10), (2.5, 30), (-3, 5000), (0, 5000), (0, 0), (40, 3), (-40, 3))
        ),
    ],
)
def test_drawn_counts_follow_their_law(margin, predictor, shape, law):
    size = 100_001
    laws = CellLaws(np.full((size, 1), 1.0 * predictor), np.full((size, 1), 1.0 * shape))
    counts = np.sort(margin.draw(np.random.default_rng(1), laws)[:, 0])
    values = np.arange(-1, counts[-1] + 1)
    gaps = np.searchsorted(counts, values, side="right") / size - law.cdf(values)
    assert np.abs(gaps).max() < 2.7 / np.sqrt(size)  # by Dvoretzky, Kiefer and Wolfowitz, but for 1e-6
    assert abs(counts.mean() - law.mean()) <= 5 * law.std() / np.sqrt(size)


def test_drawn_normals_are_independent_and_standard():
    drawn = np.array([standard_normals((100_000,), seed) for seed in np.random.SeedSequence(1).spawn(2)])
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 1e-6
    products = [drawn[0] * drawn[1], drawn[0, 1:] * drawn[0, :-1], (drawn[0] ** 2 - 1) / 2**0.5]
    assert all(abs(each.mean()) < 5 / np.sqrt(len(each)) for each in products)


@pytest.mark.parametrize("correlation", ["ar1", "exchangeable", "independent"])
def test_subjects_with_visits_at_times_of_their_own(correlation):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": rng.integers(12, size=40), "day": rng.permutation(40) / 7})
    table["y"], table["ward"] = rng.normal(size=40) + table["id"] % 3, table["id"] % 4
    with collecting_warnings():
        model = {"subject": "id", "occasion": "day", "correlation": correlation}
        fit = ts.fit_regression("y ~ day + (day | ward)", table, **model, **BRIEF)
    new = table.assign(id=table["id"] + 100, ward=np.where(table["id"] % 2, table["ward"], -1))
    new = new.sort_values(["id", "day"])
    sd, cor, sigma = fit["sd_ward"][0, 0, :, 0], fit["cor_ward"][0, 0], fit["sigma"][0, 0, 0]
    exact = []
    for _, own in new.groupby("id"):
        X, places = np.column_stack([np.ones(len(own)), own["day"]]), (7 * own["day"]).round().astype(int)
        cov = sigma**2 * fit["Omega"][0, 0][np.ix_(places, places)]
        mean, ward = X @ fit["beta"][0, 0].ravel(), own["ward"].iloc[0]
        if ward < 0:
            cov = cov + X @ (cor * np.outer(sd, sd)) @ X.T
        else:
            mean = mean + X @ fit["effect_ward"][0, 0, ward, :, 0]
        exact.append(stats.multivariate_normal(mean, cov).logpdf(own["y"]))
    with collecting_warnings():
        np.testing.assert_allclose(fit.log_likelihood(new)[0, 0], exact, rtol=1e-9)
        drawn = fit.predict(new.assign(y=new["y"].mask(new["y"] > 1)), seed=1)[0, 0]
    recorded = new.pivot(index="id", columns="day", values="y").to_numpy()
    np.testing.assert_array_equal(np.isnan(drawn), np.isnan(recorded))
    np.testing.assert_array_equal(drawn == recorded, recorded <= 1)


def test_draws_given_some_cells_agree_with_those_by_tilting():
    rng, copies = np.random.default_rng(1), 4000
    cov = random_correlation(3) + 0.1 * np.eye(3)
    bounds = [cells_around(rng.normal(size=(4, 3)) * 1.5, bounded, rng) for bounded in (0, 1, 2, 2, 2)]
    lower, upper = np.concatenate(bounds, axis=1).repeat(copies, axis=1)
    found = np.empty(lower.shape)
    draw_correlated(rng, cov[None], np.zeros(lower.shape), lower, upper, found)
    is_left = np.isnan(found[:, 0])
    assert 0 < is_left.mean() < 0.6
    found[is_left] = ts.rvs_rows(0, cov, lower=lower[is_left], upper=upper[is_left], seed=1)
    assert ((lower <= found) & (found <= upper)).all()
    exact = ts.rvs_rows(0, cov, lower=lower, upper=upper, seed=2)

    def moments(draws):
        centred = draws.reshape(-1, copies, 3) - exact.reshape(-1, copies, 3).mean(axis=1, keepdims=True)
        return np.concatenate([centred, centred**2, centred * np.roll(centred, 1, axis=2)], axis=2)

    gaps = moments(found) - moments(exact)
    assert (np.abs(gaps.mean(axis=1)) <= 5.5 * gaps.std(axis=1) / np.sqrt(copies) + 1e-9).all()


@pytest.mark.parametrize(("dose", "is_linear"), [("dose", True), ("I(dose ** 2)", False)])
def test_causes_that_are_weighed_give_what_the_formulas_do(dose, is_linear, monkeypatch):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(60, 6)), columns=["x", "z", "w", "dose", "other", "y"])
    table["grade"] = pd.Categorical(rng.choice(list("abc"), 60), ordered=True)
    formulas = ["grade ~ z", "dose ~ w + grade", "other ~ x", f"y ~ x * {dose} + other:dose + grade:other"]
    with collecting_warnings():
        fit = ts.fit_regression(formulas, table, **BRIEF)
    new = table.drop(columns=["other", "y"])
    new.loc[:40, "dose"] = new.loc[:20, "grade"] = np.nan
    evaluated = causal_means.CausalMeans._evaluated
    if is_linear:
        monkeypatch.delattr(causal_means.CausalMeans, "_evaluated")
    found = fit.predict(new, seed=1)
    monkeypatch.setattr(causal_means.CausalMeans, "_evaluated", evaluated, raising=False)
    monkeypatch.setattr(causal_means, "_MOST_DESIGNS", 0)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found, fit.predict(new, seed=1), atol=1e-10)


def test_leave_one_out_is_that_of_arviz():
    """ArviZ's versions round the tail's length differently, and for 900 draws it is whole."""
    logs = -np.square(np.random.default_rng(1).normal(size=(900, 300))) * np.geomspace(1e-4, 3, 300) - 800
    groups = {
        "posterior": {"unused": Variable(np.zeros((1, 900)))},
        "log_likelihood": {"y": Variable(logs[None], {"observation": range(300)})},
    }
    with pytest.warns(UserWarning, match="Pareto"):
        theirs = load_arviz().loo(container(groups), pointwise=True, reff=1.0)
    elpd, k = leave_one_out(logs)
    np.testing.assert_allclose(elpd, theirs.loo_i if hasattr(theirs, "loo_i") else theirs.elpd_i, atol=1e-6)
    np.testing.assert_allclose(k, theirs.pareto_k, atol=1e-6)
    logs[:, 0], logs[:, 1] = -2.0, np.where(np.arange(900) < 3, -5000.0, -2.0)
    elpd, k = leave_one_out(logs[:, :2])
    np.testing.assert_allclose([elpd, k], [[-2, -5000 + np.log(900 / 3)], [0, INF]])
