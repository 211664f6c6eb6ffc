from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.reference", "tests.stan_library.exact", "tests.stan_library.engines")


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=0, help="give every seed of the package another stream")


def pytest_configure(config):
    """Before any other module takes `spawn_seeds` by name."""
    offset = config.getoption("reseed")
    if not offset:
        return
    from tmvn_stan._running import plan

    spawn_seeds = plan.spawn_seeds
    plan.spawn_seeds = lambda seed, count: spawn_seeds([*spawn_seeds(seed, 1)[0].entropy, offset], count)


@pytest.fixture(params=[pytest.param("cmdstan", marks=pytest.mark.cmdstan), "embedded"])
def engine(request):
    return request.param


@pytest.fixture(
    scope="module", params=[pytest.param("nuts", marks=[pytest.mark.cmdstan, pytest.mark.long]), "gibbs"]
)
def method(request):
    return request.param


def listed(name):
    lines = Path(__file__).with_name(f"{name}.txt").read_text(encoding="utf-8").splitlines()
    return tuple(line for line in lines if not line.startswith("#"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the listed tests, and those on the probes, which are long builds."""
    lists = {name: listed(name) for name in ("exhaustive", "across_versions")}
    for item in items:
        for name, starts in lists.items():
            if f"{item.path.name}::{item.name}".startswith(starts):
                item.add_marker(name)
        if item.path.parent.name == "adaptors":
            item.add_marker("across_versions")
        if "probes" in item.fixturenames:
            item.add_marker("long")
            item.add_marker("cmdstan")
