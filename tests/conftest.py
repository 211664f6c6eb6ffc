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
LISTED = Path(__file__).with_name("exhaustive.txt").read_text(encoding="utf-8").splitlines()
EXHAUSTIVE = tuple(line for line in LISTED if not line.startswith(("#", "!")))
EXCEPTIONS = tuple(line[1:] for line in LISTED if line.startswith("!"))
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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The probes are long builds.

    Tests that need the same compiled code go to one worker, so that none waits for another's compile.
    """
    for item in items:
        name = f"{item.path.name}::{item.name}"
        if name.startswith(EXHAUSTIVE) and not name.startswith(EXCEPTIONS):
            item.add_marker(pytest.mark.exhaustive)
        if "probes" in item.fixturenames:
            item.add_marker(pytest.mark.long)
            item.add_marker(pytest.mark.cmdstan)
        if item.get_closest_marker("tooling"):
            group = "clang" if "clang" in item.name else item.path.stem
        elif item.get_closest_marker("cmdstan"):
            group = "probes" if "probes" in item.fixturenames else f"stan-{item.path.parent.name}"
        else:
            group = item.path.stem if item.path.parent.name == "adaptors" else item.path.parent.name
        item.add_marker(pytest.mark.xdist_group(group))
