import os
import shutil
from functools import partial

import numpy as np
import pytest

import tmvn_stan as ts
from benchmarks.problems import PROBLEMS
from tests.reference import CASES, Z, assert_matches_case, assert_mean, distribution
from tests.stan_library import exact
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._cli.demo import PAPER, paper_example, paper_table
from tmvn_stan._models import sampling as settings
from tmvn_stan._models.sampling import Sampling
from tmvn_stan._samplers import costs
from tmvn_stan._samplers import nuts as nuts_module
from tmvn_stan._samplers.base import Sampler
from tmvn_stan._stan.compiler import cache_folder, cached_executable
from tmvn_stan._stan.snapshot import self_contained
from tmvn_stan._stan.sources import program_path, read_source


def test_the_papers_table(engine):
    fit = paper_example().sample(2500, "goodrich", engine=engine, seed=1)
    table = paper_table(fit)
    assert fit.engine == engine
    for column, error in (("mean", table["mcse_mean"]), ("sd", table["mcse_sd"])):
        paper_error = error * np.sqrt(2500 / 1000)
        np.testing.assert_array_less((table[column] - PAPER[column]).abs(), 4 * np.hypot(error, paper_error))


def reference_cases():
    """On CmdStan, the Student-t and polytopes take programs of their own."""
    for name, case in CASES.items():
        is_plain = not {"df", "D"} & set(case["problem"]) and name != "rank_one"
        yield pytest.param("embedded", name)
        yield pytest.param(
            "cmdstan", name, marks=[pytest.mark.cmdstan, *([] if is_plain else [pytest.mark.long])]
        )


@pytest.mark.parametrize(("engine", "name"), list(reference_cases()))
def test_nuts_on_the_reference_cases(engine, name):
    assert_matches_case(distribution(name).sample(1500, "nuts", engine=engine, seed=1).draws, name)


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_mixes_on_a_simplex_of_many_parts():
    """So wide a normal is flat there, and each part is Beta(1, 29)."""
    fit = ts.TruncatedMVN(0, 1e6, **ts.simplex(30)).sample(method="nuts", engine="cmdstan", seed=1)
    table = fit.summary()
    assert not fit.warnings
    np.testing.assert_array_less((table["mean"] - 1 / 30).abs(), 4.5 * table["mcse_mean"])
    np.testing.assert_array_less((table["sd"] - (29 / 31) ** 0.5 / 30).abs(), 4.5 * table["mcse_sd"])


@pytest.mark.parametrize("name", ["triangle", "simplex"])
def test_a_polytope_is_sent_to_a_method_that_can_take_it(name):
    with pytest.raises(ValueError, match=r"cannot take this problem.*Use one of auto, nuts, gibbs"):
        distribution(name).sample(method="goodrich")


def test_goodrich_fails_aloud_far_out(engine):
    with pytest.raises(RuntimeError, match="method='nuts' does not"):
        distribution("tail_40").sample(method="goodrich", engine=engine, seed=1)


def test_seeds_thinning_and_statistics(engine):
    dist = distribution("free_coordinate")
    one, two, other = (
        dist.sample(700, "nuts", engine=engine, thin=2, chains=2, seed=seed, cores=cores)
        for seed, cores in ((1, 1), (1, 2), (2, 2))
    )
    np.testing.assert_array_equal(one.draws, two.draws)
    assert one.draws.shape == (2, 700, 3)
    assert len(np.unique([*one.draws[:, -1, 0], *other.draws[:, -1, 0]])) == 4
    statistics = one.to_arviz().sample_stats
    assert statistics["diverging"].dtype == bool and statistics["energy"].shape == (2, 700)


@pytest.mark.parametrize("name", ["free_coordinate", "tail_40", "narrow_30"])
def test_python_maps_z_as_stan_does(engine, name, monkeypatch):
    short = {"engine": engine, "seed": 1, "chains": 1, "adapt_delta": 0.8, "warmup": 100}
    with collecting_warnings():
        own = distribution(name).sample(100, "nuts", **short).draws
        monkeypatch.setattr(nuts_module, "transform", lambda *_: False)
        np.testing.assert_allclose(own, distribution(name).sample(100, "nuts", **short).draws, 0, 1e-8)


def test_a_doubtful_run_says_what_to_do(engine):
    mean, cov, lower, _ = PROBLEMS["christen20"]()
    with pytest.warns(ts.AccuracyWarning) as caught:
        fit = ts.TruncatedMVN(mean, cov, lower=lower).sample(
            60, "goodrich", engine=engine, warmup=100, adapt_delta=0.4, seed=1
        )
    assert fit.warnings == [str(each.message) for each in caught]
    assert "Raise adapt_delta" in fit.warnings[0] and "Raise draws" in fit.warnings[-1]


@pytest.mark.parametrize("draws", [1000, 400])
def test_nuts_is_run_on_until_it_has_mixed(engine, draws):
    """With one leapfrog step a transition, it is a slow random walk."""
    slow = {"engine": engine, "adapt_delta": 0.99, "max_treedepth": 1, "warmup": 200, "seed": 1}
    with collecting_warnings() as messages:
        fit = distribution("goodrich").sample(draws, "nuts", **slow)
    assert draws < 1000 or not messages  # fewer can fail by chance alone
    assert fit.draws.shape == (4, draws, 2) and fit.summary()["ess_bulk"].min() > 300
    assert fit.info["thin"] > 1 and fit.info["warmup"] == 200 and fit.info["adapt_delta"] == 0.99
    assert fit.to_arviz().sample_stats["energy"].shape == (4, draws)
    assert_matches_case(fit.draws, "goodrich")


@pytest.mark.parametrize("limit", ["thin", "time"])
def test_nuts_warns_where_it_may_not_run_on(limit, monkeypatch):
    slow = {"engine": "embedded", "adapt_delta": 0.99, "max_treedepth": 1, "seed": 1}
    if limit == "time":
        monkeypatch.setattr(Sampler, "patience", 0.1 * costs.SECOND)
    with collecting_warnings() as messages:
        fit = distribution("goodrich").sample(method="nuts", thin=1 if limit == "thin" else None, **slow)
    assert fit.info["thin"] == 1
    assert "max_treedepth=1" in messages[0] and "have not mixed" in messages[1]


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_model_is_rerun_and_run_on_unless_its_settings_are_given(monkeypatch):
    def fit(**options):
        return ts.fit_regression(
            "poisson(y) ~ 1", {"y": [1, 0, 2]}, priors={"beta_scale": 1e3}, seed=1, **options
        )

    with pytest.warns(ts.AccuracyWarning) as caught:
        fit(adapt_delta=0.1, thin=1)
    assert "diverged" in str(caught[0].message)
    monkeypatch.setitem(settings._NUTS_OPTIONS, "adapt_delta", 0.1)
    mended = fit(max_treedepth=1)
    assert mended.info["adapt_delta"] >= 0.95 and mended.info["thin"] > 1 and mended.info["warmup"] > 500
    assert_mean(np.exp(mended["beta"][..., 0]), 1)  # the rate is Gamma(3, 3)
    assert mended._source.sampling == Sampling(nuts={"max_treedepth": 1})  # so that refits are mended too


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_failed_write_is_named(engine):
    import resource

    sample = partial(distribution("goodrich").sample, 3000, "goodrich", engine=engine, chains=1, seed=1)
    with collecting_warnings():
        sample()  # so that nothing is left to compile
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(RuntimeError, match=r"could not be written in .*too large.*TMPDIR"):
            sample()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_damaged_executable_is_rebuilt(tmp_path, monkeypatch):
    whole = cached_executable(program_path("goodrich"))
    monkeypatch.setenv("TMVN_STAN_CACHE", str(tmp_path))
    damaged = shutil.copytree(whole.parent, cache_folder() / whole.parent.name) / whole.name
    os.truncate(damaged, 10_000)
    fit = distribution("goodrich").sample(method="goodrich", engine="cmdstan", adapt_delta=0.95, seed=1)
    assert damaged.stat().st_size > 10_000
    assert_matches_case(fit.draws, "goodrich")


@pytest.mark.long
def test_nuts_and_tilting_agree_on_a_hard_problem(engine):
    mean, cov, lower, _ = PROBLEMS["christen20"]()
    dist = ts.TruncatedMVN(mean, cov, lower=lower)
    nuts, exactly = dist.sample(method="nuts", engine=engine, seed=1).summary(), dist.rvs(100_000, seed=1)
    np.testing.assert_array_less((nuts["mean"] - exactly.mean(axis=0)).abs(), Z * nuts["mcse_mean"])


@pytest.mark.long
def test_a_fixed_step_follows_a_careful_run_that_diverges(engine, monkeypatch):
    monkeypatch.setattr(nuts_module, "_CAREFUL_DELTA", 0.9)  # as if warm-up had missed the walls
    mean, cov, lower, _ = PROBLEMS["christen20"]()
    jobs, run_job = [], nuts_module.run_job

    def recorded(job, *rest, **named):
        jobs.append((job, run_job(job, *rest, **named)))
        return jobs[-1][1]

    monkeypatch.setattr(nuts_module, "run_job", recorded)
    with collecting_warnings():
        fit = ts.TruncatedMVN(mean, cov, lower=lower).sample(method="nuts", engine=engine, seed=1)
    _, (_, careful), (job, fixed) = jobs[:3]
    assert job.step_size == careful.variable("stepsize__").min() / 2
    np.testing.assert_allclose(fixed.variable("stepsize__"), job.step_size)
    assert fixed.variable("divergent__").sum() < careful.variable("divergent__").sum()
    assert bool(fit.warnings) == fixed.variable("divergent__").any()


@pytest.mark.parametrize(
    ("lb", "ub"),
    [
        ([0.3, -np.inf, -1], [np.inf, 0.4, 2]),
        ([300, 2, -np.inf], [np.inf, 2 + 1e-7, -50]),
        ([-np.inf, 9, 0], [np.inf, 9.5, np.inf]),
    ],
)
def test_the_embedded_engines_density_and_gradient_match_mpmath(lb, ub):
    import stanli

    box = {
        "mu": np.array([0.1, 0, -0.2]),
        "L": np.linalg.cholesky(np.eye(3) + 0.5),
        "lb": np.array(lb, float),
        "ub": np.array(ub, float),
    }
    model = stanli.Model(
        stan_code=self_contained(read_source(program_path("nuts"))),
        data=box | {"K": 3, "tilt": np.zeros(3), "shows_y": 1},
    )
    for z in ([0.3, -1.2, 0.7], [5.0, -6, 0]):
        expected, slopes = exact.derivatives(
            lambda z, **box: exact.transform(z, **box)[3] - z @ z / 2, box | {"z": z}
        )
        value, gradient = model.log_prob_grad(np.array(z))
        exact.assert_close(value, expected, 1e-8)
        for k in range(3):
            exact.assert_close(gradient[k], slopes["z", (k,)], 1e-8)
