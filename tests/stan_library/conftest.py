import pytest

from tests.stan_library.engines import Probe


@pytest.fixture(
    scope="session",
    params=[
        pytest.param("cmdstan", marks=pytest.mark.cmdstan),
        pytest.param("2.39", marks=pytest.mark.tooling),
    ],
)
def stan(request, tmp_path_factory):
    probe = Probe(request.param, tmp_path_factory.mktemp("probe"))
    yield probe
    probe.close()
