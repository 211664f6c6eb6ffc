"""The default points leave a posterior in place. docs/findings.md has the whole grid."""

import re
import shlex

import cmdstanpy
import numpy as np
import pytest
from scipy import optimize, stats

import tmvn_stan as ts
from benchmarks.normaliser import Case
from benchmarks.problems import ar1
from tests.reference import ROOT, assert_mean
from tests.stan_library.engines import run
from tmvn_stan._stan.installation import find_cmdstan

README = re.search(r"```stan\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1]
RECIPES = re.findall(r"`(make STANCFLAGS[^`]*)`", (ROOT / "docs/installation.md").read_text(encoding="utf-8"))
SIGMA = ar1(8, 0.9)
on_cmdstan = pytest.mark.cmdstan


@pytest.fixture(scope="module")
def data():
    y = ts.TruncatedMVN(-2, SIGMA, lower=0).rvs(5000, seed=1)
    return {"N": len(y), "K": 8, "y": y, "L": np.linalg.cholesky(SIGMA)}


def exact_posterior(y):
    """Its mode and covariance. `log_probability` integrates a Markov chain by quadrature."""
    precision = np.linalg.inv(SIGMA)
    covariance = np.linalg.inv(len(y) * precision @ np.cov(y.T) @ precision)
    root = np.linalg.cholesky(covariance)

    def energy(white):
        mu = root @ white - 2
        gap = mu - y.mean(axis=0)
        log_normaliser = ts.TruncatedMVN(mu, SIGMA, lower=0).log_probability().value
        return len(y) * (gap @ precision @ gap / 2 + log_normaliser) + mu @ mu / 50

    return root @ optimize.minimize(
        energy, np.zeros(8), options={"eps": 1e-3, "gtol": 0.01}
    ).x - 2, covariance


@on_cmdstan
@pytest.mark.long
def test_the_readmes_program_gives_the_exact_posterior(data):
    mode, covariance = exact_posterior(data["y"])
    sds = np.sqrt(np.diag(covariance))
    model = ts.compile_model(README)
    found = model.optimize(data, inits={"mu": mode}, algorithm="newton").stan_variable("mu")
    assert np.abs((found - mode) / sds).max() < 0.1
    settings = {"chains": 1, "iter_warmup": 200, "iter_sampling": 600, "metric": "dense_e", "seed": 1}
    white = (model.sample(data, **settings, show_progress=False).stan_variable("mu")[None] - mode) / sds
    assert_mean(white, 0, 0.1)
    assert_mean(white**2, 1, 0.1)


@on_cmdstan
@pytest.mark.tooling
@pytest.mark.parametrize("recipe", [0, 1], ids=["pure", "cpp"])
def test_the_manuals_command_lines_build_the_same_density(recipe, data, tmp_path):
    (tmp_path / "mine.stan").write_text(README)
    line = RECIPES[recipe].replace("FOLDER", str(ts.include_path())).replace(" mine", f" {tmp_path}/mine")
    run(*shlex.split(line), cwd=find_cmdstan()[0])
    models = cmdstanpy.CmdStanModel(exe_file=tmp_path / "mine"), ts.compile_model(README)
    found, expected = (each.log_prob({"mu": np.full(8, -2)}, data, sig_figs=17) for each in models)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-3)


@on_cmdstan
@pytest.mark.long
def test_too_large_a_problem_is_refused_by_its_sizes(caplog):
    data = {"N": 3000, "K": 60, "y": np.ones((3000, 60)), "L": np.eye(60)}
    with pytest.raises(RuntimeError) as caught:
        ts.compile_model(README).log_prob({"mu": np.zeros(60)}, data)
    assert re.search(
        "3000 rows with integrals over 60 dimensions.*Give `points`", f"{caught.value}{caplog.text}"
    )


@on_cmdstan
@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "rows"),
    [
        (("one mean", "equal 0.5", 4, 0.02), 2000),
        (("one mean", "AR(1) 0.9", 12, 1e-6), 1000),
        (("one mean", "random", 8, 0.02), 5000),
        (("one mean", "equal 0.9", 12, 1e-6), 20_000),
        (("a mean for each row", "random", 8, 0.02), 1000),
        (("probit", "AR(1) 0.9", 8, 0.02), 2000),
        (("Student-t", "AR(1) 0.9", 5, 0.02), 5000),
        (("loop", "random, nearly singular", 8, 0.02), 20_000),
        (("loop", "random, nearly singular", 12, 1e-6), 5000),
        (("loop, a mean for each row", "random, nearly singular", 8, 0.02), 2000),
        (("loop, Student-t", "random", 5, 0.02), 1000),
    ],
    ids=str,
)
def test_the_error_is_within_its_bound(problem, rows):
    case = Case(*problem, max(rows, 2000))
    np.testing.assert_array_less(case.shifts_in("Stan", rows), [0.1, 0.25])


BOX = {"mu": np.full(4, -0.5), "L": np.linalg.cholesky(ar1(4, 0.8)), "lb": np.zeros(4), "ub": np.full(4, 9.0)}


def lone_normalisers(stan, call, scale=1.0):
    """What each of some rows has taken from its normal density."""
    y, box = np.random.default_rng(1).uniform(0, 2, (30, 4)) * scale, {k: v * scale for k, v in BOX.items()}
    normal = stats.multivariate_normal(box["mu"], box["L"] @ box["L"].T).logpdf(y)
    return normal - [stan(call, z=row, **box)[0] for row in y]


@on_cmdstan
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_errors_of_lone_rows_of_data_cancel(stan, scale):
    exact = ts.TruncatedMVN(BOX["mu"], ar1(4, 0.8), lower=0, upper=9).log_probability().value
    errors = lone_normalisers(stan, "a lone datum", scale) - exact
    assert len(np.unique(errors.round(10))) > 20
    assert abs(errors.mean()) < errors.std() < 0.003


@on_cmdstan
@pytest.mark.parametrize("call", ["a lone parameter", "only data"])
def test_any_other_lone_row_has_one_normaliser(stan, call):
    assert np.ptp(lone_normalisers(stan, call)) < 1e-12


@on_cmdstan
def test_both_paths_give_a_lone_row_of_data_one_smooth_density(probes):
    y = np.array([0.3, 1.2, 0.7, 0.1])
    (value, slopes), (twin, twins_slopes) = (
        probes(each)("a lone datum", z=y, **BOX) for each in ("pure", "g++")
    )
    assert twin == pytest.approx(value, abs=1e-8)
    for name in BOX:
        np.testing.assert_allclose(np.tril(twins_slopes[name]), np.tril(slopes[name]), atol=1e-6)
    above, below = (
        probes("g++")("a lone datum", z=y, **BOX | {"mu": BOX["mu"] + h})[0] for h in (1e-5, -1e-5)
    )
    assert (above - below) / 2e-5 == pytest.approx(slopes["mu"].sum(), abs=1e-6)


@pytest.mark.parametrize("form", ["one mean", "a mean for each row", "probit"])
def test_the_adaptors_error_is_within_its_bound(form):
    case = Case(form, "AR(1) 0.9", 5, 0.02, 2000)
    np.testing.assert_array_less(case.shifts(case.error_in_jax(2000), 2000), [0.1, 0.25])
    if form != "probit":
        np.testing.assert_array_less(case.shifts(case.error_in_pymc(2000), 2000), [0.1, 0.25])


@pytest.mark.long
def test_the_adaptors_need_no_order_for_a_nearly_singular_covariance():
    case = Case("one mean", "random, nearly singular", 12, 1e-6, 2000)
    for rows in (200, 2000):
        np.testing.assert_array_less(case.shifts_in("JAX", rows), [0.1, 0.25])


def test_a_generated_program_gets_its_points_from_its_table():
    rng = np.random.default_rng(1)
    table = {name: rng.integers(2, size=300) for name in "abcdefgh"} | {"x": rng.normal(size=300)}

    def points(**options):
        return ts.stan_program(" + ".join("abcdefgh") + " ~ x", table, form="integrated", **options).data["M"]

    assert points(points=50) == 50
    assert 128 < points() < points(weights=np.full(300, 100))
    with pytest.raises(ValueError, match=r"300,000,000 rows with integrals over 8 .*points=.*form='latent'"):
        points(weights=np.full(300, 10**6))
