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


@pytest.fixture(params=[pytest.param("cmdstan", marks=pytest.mark.cmdstan), "embedded"])
def engine(request):
    return request.param


@pytest.fixture(scope="module", params=[pytest.param("nuts", marks=pytest.mark.cmdstan), "gibbs"])
def method(request):
    return request.param
