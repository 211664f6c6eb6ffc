"""Truncated multivariate normal and Student-t distributions, in Stan and Python."""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from ._compare import Comparison as Comparison
    from ._compare import compare as compare
    from ._constraints import largest as largest
    from ._constraints import ordered as ordered
    from ._constraints import simplex as simplex
    from ._distribution import TruncatedMVN as TruncatedMVN
    from ._distribution import TruncatedMVT as TruncatedMVT
    from ._errors import AccuracyWarning as AccuracyWarning
    from ._fit import Fit as Fit
    from ._integrate.estimate import Estimate as Estimate
    from ._models.censored import fit_censored as fit_censored
    from ._models.constrained import fit_constrained_regression as fit_constrained_regression
    from ._models.laboratory import parse_censored as parse_censored
    from ._models.probit import fit_probit as fit_probit
    from ._models.truncated import fit_truncated as fit_truncated
    from ._rows import log_probability_rows as log_probability_rows
    from ._rows import rvs_rows as rvs_rows
    from ._stan.compiler import compile_model as compile_model
    from ._stan.sources import include_path as include_path
    from ._stan.sources import stan_source as stan_source
    from ._univariate import truncated_normal as truncated_normal

# Loaded on first use, because Numba, SciPy and pandas are slow to import.
_HOMES = {
    "AccuracyWarning": "_errors",
    "Comparison": "_compare",
    "Estimate": "_integrate.estimate",
    "Fit": "_fit",
    "TruncatedMVN": "_distribution",
    "TruncatedMVT": "_distribution",
    "compare": "_compare",
    "compile_model": "_stan.compiler",
    "fit_censored": "_models.censored",
    "fit_constrained_regression": "_models.constrained",
    "fit_probit": "_models.probit",
    "fit_truncated": "_models.truncated",
    "include_path": "_stan.sources",
    "largest": "_constraints",
    "log_probability_rows": "_rows",
    "ordered": "_constraints",
    "parse_censored": "_models.laboratory",
    "rvs_rows": "_rows",
    "simplex": "_constraints",
    "stan_source": "_stan.sources",
    "truncated_normal": "_univariate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
