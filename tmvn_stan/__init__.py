"""Truncated multivariate normal and Student-t distributions, in Stan and Python."""

import lazy_loader as _lazy_loader

__version__ = "0.5.0"

# The public names are in __init__.pyi. Each loads on first use, because Numba, SciPy and pandas are slow.
__getattr__, _names, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*_names(), "__version__"]
