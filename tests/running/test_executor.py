import numpy as np
import pytest
from distributed import Client, LocalCluster

import tmvn_stan as ts
from tests.reference import distribution


@pytest.fixture(scope="module")
def executor(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path_factory.mktemp("dask"),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("equicorrelated_30", "auto"),
        ("simplex", "hmc"),
        ("student_box", "gibbs"),
        ("triangle", "tilting"),
        ("goodrich", "nuts"),
    ],
)
def test_sample(executor, name, method):
    here, there = (
        distribution(name).sample(2000, method, seed=1, executor=each) for each in (None, executor)
    )
    np.testing.assert_array_equal(here.draws, there.draws)


def test_compare(executor):
    methods = ["gibbs", "tilting", "goodrich"]
    here, there = (
        ts.compare(distribution("student_box"), methods, seed=1, executor=e) for e in (None, executor)
    )
    columns = ["ess_bulk", "r_hat", "nse", "mean_distance", "status"]
    assert here[columns].equals(there[columns])


def test_rows(executor):
    problem = {
        "mu": np.random.default_rng(0).normal(size=(25_000, 3)),
        "Sigma": np.eye(3) + 1,
        "lower": 0,
        "seed": 1,
    }
    np.testing.assert_array_equal(ts.rvs_rows(**problem), ts.rvs_rows(**problem, executor=executor))
    problem["mu"] = problem["mu"][:1500]
    here, there = (ts.log_probability_rows(**problem, executor=each).value for each in (None, executor))
    np.testing.assert_array_equal(here, there)


def test_a_stan_job_is_resolved_on_the_worker(executor, monkeypatch, tmp_path):
    there = distribution("goodrich").sample(method="nuts", seed=1, executor=executor)
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.setattr("tmvn_stan._stan.sources.include_path", lambda: tmp_path)
    again = distribution("goodrich").sample(method="nuts", seed=1, executor=executor)
    assert again.engine == there.engine
    np.testing.assert_array_equal(again.draws, there.draws)
