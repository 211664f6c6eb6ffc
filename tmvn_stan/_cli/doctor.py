"""Which engines work here, found by sampling with each."""

from __future__ import annotations

import platform
from importlib import metadata

from .. import __version__
from .._base.errors import collecting_warnings
from .._stan.compiler import cache_folder
from .._stan.installation import find_cmdstan
from .demo import paper_example

_ENGINES = {
    "native": "the fit_* models, all probabilities, and every method but nuts and goodrich",
    "embedded": "nuts and goodrich, with no compiler",
    "cmdstan": "nuts, goodrich, NUTS for the fit_* models, and your own programs",
}


def _try(engine: str) -> str:
    """What runs the engine. Raises if it does not work."""
    with collecting_warnings():
        if engine == "native":
            paper_example().rvs(10, seed=1)
            return f"Numba {metadata.version('numba')}"
        paper_example().sample(20, "nuts", engine=engine, chains=1, warmup=50, seed=1)
    if engine == "embedded":
        return f"stanli {metadata.version('stanli')}"
    home, version = find_cmdstan()
    return f"CmdStan {version} in {home}"


def run_doctor() -> None:
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "arviz", "cmdstanpy")
    )
    print(f"tmvn-stan {__version__} on Python {platform.python_version()}, with {versions}")
    print(
        f"Compiled models are kept in {cache_folder()}. A first run compiles, which can take a minute.\n",
        flush=True,
    )
    for engine, serves in _ENGINES.items():
        try:
            state = f"works ({_try(engine)})"
        except (RuntimeError, ValueError, OSError) as error:
            state = f"does not work. {' '.join(str(error).split())[:400]}"
        print(f"{engine}: {state}\n    It serves {serves}.", flush=True)
