import os

import pytest

from tests.stan_library.engines import CALLS, EXTRA_CALLS, Probe, source_of


@pytest.fixture(scope="session")
def probes(tmp_path_factory):
    """Starts an engine's probe when it is first asked for."""
    started = {}

    def probe(engine, source=None, calls=CALLS):
        if (engine, source) not in started:
            started[engine, source] = Probe(engine, tmp_path_factory.mktemp("probe"), source, calls)
        return started[engine, source]

    yield probe
    for each in started.values():
        each.close()


# The oldest CmdStan has only the library's own values checked.
@pytest.fixture(params=["pure"] if os.environ.get("IS_OLDEST_CMDSTAN") else ["pure", "g++"])
def stan(request, probes):
    """The library in pure Stan, and on its C++ path."""
    return probes(request.param)


@pytest.fixture(scope="session")
def extras_source():
    return source_of("extras.stan")


@pytest.fixture(params=["pure", "narrow"])
def extras(request, probes, extras_source):
    """The functions of extras.stan, in pure Stan and on the C++ path without its wide vectors."""
    return probes(request.param, extras_source, EXTRA_CALLS)
