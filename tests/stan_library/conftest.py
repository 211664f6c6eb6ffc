import pytest

from tests.stan_library.engines import Probe


@pytest.fixture(scope="session")
def probes(tmp_path_factory):
    """Starts an engine's probe when it is first asked for."""
    started = {}

    def probe(engine, source=None):
        if engine not in started:
            started[engine] = Probe(engine, tmp_path_factory.mktemp("probe"), source)
        return started[engine]

    yield probe
    for each in started.values():
        each.close()


@pytest.fixture(
    params=[
        pytest.param("cmdstan", marks=pytest.mark.cmdstan),
        pytest.param("cmdstan+g++", marks=pytest.mark.cmdstan),
        pytest.param("2.39+clang++", marks=pytest.mark.tooling),
    ],
)
def stan(request, probes):
    """The library in pure Stan and with its C++ path, by two compilers."""
    return probes(request.param)
