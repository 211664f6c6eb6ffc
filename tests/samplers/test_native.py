import os
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from scipy import stats

import tmvn_stan as ts
from benchmarks.problems import PROBLEMS, ar1, equicorrelated, random_correlation
from tests.reference import (
    CASES,
    arguments,
    assert_feasible,
    assert_matches_case,
    assert_mean,
    assert_moments,
    distribution,
)
from tmvn_stan._samplers.registry import METHODS
from tmvn_stan._samplers.tilted_blocks import suits_blocks

NATIVE = [name for name, method in METHODS.items() if method.is_native]
CHAINS = ["gibbs", "odg1", "odg2", "slice", "hmc"]
# The only cases on which a method may warn or refuse.
HARD = {
    "gibbs": {"sliver"},
    "slice": {"sliver"},
    "odg1": {"sliver", "thin_slab", "narrow_30", "narrow_10", "equicorrelated_30", "student_shifted"},
    "odg2": {"sliver", "thin_slab", "narrow_30", "narrow_10", "equicorrelated_30", "student_shifted"},
    "hmc": {"thin_slab"},
}


def sample_quietly(dist, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.AccuracyWarning)
        return dist.sample(*arguments, **options)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", NATIVE)
def test_reference_cases(method, name):
    if method == "rejection" and CASES[name].get("log_probability", 0) < -15:
        with pytest.raises(RuntimeError, match=r"acceptance rate is .* Use method='tilting'"):
            distribution(name).sample(5000, method, seed=1)
        return
    draws = 300 if (method, name) == ("hmc", "thin_slab") else 4000
    fit = sample_quietly(distribution(name), draws, method, seed=1, thin=5 if method in CHAINS[:4] else None)
    if fit.warnings:
        assert name in HARD.get(method, ()), fit.warnings
        assert_feasible(fit.draws, **arguments(name))
    else:
        assert_matches_case(fit.draws, name)


@pytest.mark.parametrize("name", CASES)
def test_auto_at_its_defaults_never_warns(name):
    for seed in range(3):
        assert_matches_case(distribution(name).sample(seed=seed).draws, name)


@pytest.mark.parametrize("name", PROBLEMS)
def test_auto_mixes_on_the_benchmark_problems(name):
    mean, cov, lower, upper = PROBLEMS[name]()
    fit = ts.TruncatedMVN(mean, cov, lower=lower, upper=upper).sample(seed=1)
    assert_feasible(fit.draws, lower, upper)
    assert fit.method.startswith(f"{fit.info['method']} (auto: ")


def test_auto_copes_with_a_thin_slab_in_a_hard_problem():
    upper = np.append(1e-7, np.full(79, inf))
    fit = ts.TruncatedMVN(0, random_correlation(80), lower=0, upper=upper).sample(seed=1)
    assert_feasible(fit.draws, 0, upper)


@pytest.mark.parametrize("method", NATIVE)
@pytest.mark.parametrize("df", [inf, 0.7, 3, 400])
def test_goodness_of_fit_of_a_projection(method, df):
    direction, cov = np.array([1, -2, 0.5]), ar1(3, 0.6)
    dist = ts.TruncatedMVT([1, 0, 0], cov, df, D=direction, lower=2)
    x = (
        dist.sample(
            2000, method, seed=1, thin=None if method in ("tilting", "rejection", "auto") else 60
        ).draws
        @ direction
    )
    law = (stats.norm if df == inf else lambda *a: stats.t(df, *a))(1, np.sqrt(direction @ cov @ direction))
    assert stats.kstest(law.sf(x.ravel()) / law.sf(2), "uniform").pvalue > 1e-5


@pytest.mark.parametrize("name", ["free_coordinate", "student_box", "ordered_5", "triangle"])
@pytest.mark.parametrize("scan", ["systematic", "random", "permutation"])
@pytest.mark.parametrize("blocked", [False, True])
def test_gibbs_scans_and_blocks(name, scan, blocked):
    blocks = [[1, 0]] if blocked else None
    assert_matches_case(
        distribution(name).sample(6000, "gibbs", seed=1, scan=scan, blocks=blocks).draws, name
    )


def test_a_block_cures_a_ridge():
    dist = ts.TruncatedMVN(0, equicorrelated(2, 0.9999), lower=0)
    with pytest.warns(ts.AccuracyWarning, match=r"have not mixed: R-hat.*method='auto'") as caught:
        dist.sample(method="gibbs", seed=1)
    assert caught[0].filename == __file__
    assert dist.sample(method="gibbs", blocks=[[0, 1]], seed=1).summary()["ess_bulk"].min() > 3000


def test_the_scans_differ_as_theory_says():
    """Of independent coordinates, a random scan leaves each untouched with probability (1 - 1/d)^d."""
    dist = ts.TruncatedMVN(0, np.eye(2), lower=0)
    for scan, untouched in (("systematic", 0), ("permutation", 0), ("random", 0.25)):
        assert_mean(np.diff(dist.sample(5000, "gibbs", scan=scan, seed=1).draws, axis=1) == 0, untouched)


@pytest.mark.parametrize("method", NATIVE)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_results_follow_a_permutation_a_rescaling_and_a_reflection(method, seed):
    rng = np.random.default_rng(seed)
    cov, mu = (random_correlation(3, seed) + np.eye(3)) / 2, rng.normal(0, 0.4, 3)
    lower, upper = rng.choice([-inf, -1, 0], 3), rng.choice([1, inf], 3)
    plain = ts.TruncatedMVN(mu, cov, lower=lower, upper=upper)
    order, scale = (
        rng.permutation(3),
        rng.choice([-1, 1], 3)
        * 10.0 ** rng.uniform(-0.3 if method == "odg2" else -8, 0.3 if method == "odg2" else 8, 3),
    )
    ends = np.sort([lower[order] * scale, upper[order] * scale], axis=0)
    moved = ts.TruncatedMVN(
        mu[order] * scale, cov[np.ix_(order, order)] * np.outer(scale, scale), lower=ends[0], upper=ends[1]
    )
    draws = moved.sample(2000, method, seed=seed, thin=10 if method in CHAINS else None).draws
    assert_feasible(draws, *ends)
    assert_moments(draws / scale, plain.mean()[order], np.sqrt(np.diag(plain.cov()))[order], 0.01)


@pytest.mark.parametrize("method", NATIVE)
def test_a_seed_repeats_whatever_the_cores_and_chains_differ(method):
    one, two, other = (
        sample_quietly(distribution("student_box"), 300, method, seed=seed, cores=cores).draws
        for seed, cores in ((1, 1), (1, 3), (2, 1))
    )
    np.testing.assert_array_equal(one, two)
    assert len(np.unique([*one[:, -1, 0], *other[:, -1, 0]])) == 8


@pytest.mark.parametrize("seed", [0, [1, 2], np.random.SeedSequence(3), np.int64(4)])
def test_seeds_of_every_kind(seed):
    dist = distribution("goodrich")
    np.testing.assert_array_equal(dist.rvs(3, seed=seed), dist.rvs(3, seed=np.random.default_rng(seed)))
    rng = np.random.default_rng(seed)
    assert (dist.rvs(seed=rng) != dist.rvs(seed=rng)).all()


def test_thinning_keeps_every_nth_step():
    dist = distribution("geweke_tail")
    every = dist.sample(70_000, "gibbs", seed=1, chains=1).draws
    np.testing.assert_allclose(
        dist.sample(10_000, "gibbs", seed=1, chains=1, thin=7).draws, every[:, 6::7], atol=1e-12
    )


def test_chains_start_dispersed():
    first = sample_quietly(
        ts.TruncatedMVN(0, equicorrelated(2, 1 - 1e-8), lower=0), 1, "gibbs", chains=40, warmup=0, seed=1
    )
    assert first.draws[:, 0, 0].std() > 0.3


def test_rejection_reports_its_acceptance_rate():
    rate = distribution("goodrich").sample(10_000, "rejection", seed=1).info["acceptance_rate"]
    assert np.log(rate) == pytest.approx(CASES["goodrich"]["log_probability"], abs=5 / np.sqrt(40_000))


@pytest.mark.parametrize(("lower", "upper"), [(0, inf), ([8, -inf, 0, -1], [inf, 5, 9, inf]), (-1, 0.5)])
def test_tilting_in_blocks_and_one_by_one_has_one_law(lower, upper, monkeypatch):
    dist = ts.TruncatedMVN(0, ar1(4, 0.8), lower=lower, upper=upper)
    assert suits_blocks(dist._reduction.form)
    mean, sd = dist.mean(rtol=1e-4), np.sqrt(np.diag(dist.cov(rtol=2e-4)))
    rates = []
    for least_for_blocks in (1, 10**9):
        monkeypatch.setattr("tmvn_stan._samplers.tilting.LEAST_DRAWS", least_for_blocks)
        fit = dist.sample(100_000, "tilting", chains=2, seed=1)
        assert_moments(fit.draws.reshape(1, -1, 4), mean, sd, 1e-3)
        rates.append(fit.info["acceptance_rate"])
    assert rates[0] == pytest.approx(rates[1], abs=4.5 * np.sqrt(2 * 0.25 / 200_000))


def test_hopeless_tilting_names_the_method_to_use():
    with pytest.raises(RuntimeError, match=r"acceptance rate is below .*method='hmc'"):
        ts.TruncatedMVN(0, random_correlation(400), lower=0).rvs(10)


@pytest.mark.parametrize("gap", [1e-6, 1e-10, 1e-13])
def test_tilting_survives_a_nearly_singular_covariance(gap):
    x = ts.TruncatedMVN(0, equicorrelated(6, 1 - gap), lower=[0, 1, 2, 3, 2, 1]).rvs(8000, seed=1)
    law = stats.truncnorm(3, inf)
    assert_moments(x[None], law.mean(), law.std(), 1e-3)


def test_a_nearly_singular_factor_keeps_its_precision():
    x = ts.TruncatedMVN(0, L=[[1, 0], [1, 1e-10]], lower=[-inf, 1]).rvs(8000, seed=1)
    assert_moments((x[None, :, 1:] - x[None, :, :1]) * 1e10, 0, 1, 1e-3)


def test_progress_is_silent_off_a_terminal_unless_asked_for(capsys):
    distribution("goodrich").sample(seed=1)
    assert capsys.readouterr() == ("", "")
    distribution("goodrich").sample(method="tilting", seed=1, progress=True)
    assert "tilting" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="needs SIGINT")
@pytest.mark.parametrize("method", ["gibbs", "hmc", "tilting"])
def test_ctrl_c_stops_the_chains(method):
    code = f"""
import os, signal, threading, tmvn_stan as ts
dist = ts.TruncatedMVN([0] * 20, 1, lower=0)
dist.sample(method="{method}")
threading.Timer(0.5, os.kill, (os.getpid(), {int(signal.SIGINT)})).start()
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    dist.sample(1000, "{method}", thin=100_000)
except KeyboardInterrupt:
    for thread in threading.enumerate()[1:]:
        thread.join()
    print("stopped")
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=90).stdout
        == "stopped\n"
    )


@pytest.mark.parametrize("method", CHAINS)
def test_a_student_t_stays_in_a_cone_over_a_long_run(method):
    """The mixing step rescales the state again and again, and must not magnify its rounding."""
    problem = {"D": [[1, 0], [0, 1], [1, -2]], "lower": [0.5, 0, -1], "upper": inf}
    dist = ts.TruncatedMVT([0, 0], ar1(2, 0.3), 6, **problem)
    draws = dist.sample(5000, method, seed=1, thin=20).draws
    assert_feasible(draws, **problem)
    assert_moments(draws, dist.mean(), np.sqrt(np.diag(dist.cov())))


def test_a_very_far_coordinate_does_not_disturb_the_others():
    cov = np.eye(3)
    cov[1, 2] = cov[2, 1] = 0.8
    x = ts.TruncatedMVN([-3.3e9, 0, 0], cov, lower=[0, -inf, 0], upper=[inf, 0, inf]).rvs(40_000, seed=1)
    assert_matches_case(x[None, :, 1:], "opposed_orthant")
