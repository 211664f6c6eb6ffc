"""The processor time of every public call, on a small and a large input.

`python -m benchmarks.calls --help` tells how to run a part.
"""

from __future__ import annotations

import argparse
import importlib
import resource
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import chdir
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings

from .measure import print_header, print_row, shown
from .problems import ar1, random_correlation
from .workloads import matern

ROWS = {"small": 500, "large": 20_000}
DIMENSIONS = {"small": 4, "large": 40}
_VISITS = 5


def table_of(rows: int) -> pd.DataFrame:
    """Outcomes of every kind, with covariates x and arm. It is also a long table, by id and visit."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((rows, 2)), columns=["east", "north"])
    table["id"], table["visit"] = np.divmod(np.arange(rows), _VISITS)
    table["x"], table["arm"] = rng.normal(size=rows), rng.choice(list("abc"), rows)
    table["clinic"] = rng.integers(rows // 50, size=rows)
    mean = (0.5 * table["x"] + rng.normal(0, 0.5, rows // 50)[table["clinic"]]).to_numpy()
    first, second = mean + rng.multivariate_normal([0, 0], ar1(2, 0.5), rows).T
    in_time = mean + rng.multivariate_normal(np.zeros(_VISITS), ar1(_VISITS, 0.6), rows // _VISITS).ravel()
    table["level"], table["ill"], table["other"] = second, first > 0, second > 0
    table["grade"] = np.searchsorted([-1, 0, 1], first)
    table["copper"], table["low"], table["high"] = first.clip(0), np.floor(first), np.ceil(first)
    table["zinc"] = second.clip(0)
    table["count"] = rng.poisson(rng.gamma(4, np.exp(1 + mean) / 4))
    table["cases"], table["trials"] = rng.binomial(10, special.ndtr(mean)), 10
    table["score"] = in_time + rng.normal(0, 0.5, rows // _VISITS)[table["id"]] * (1 + table["visit"] / 4)
    table["present"] = first + np.sin(6 * table["east"]) * np.cos(6 * table["north"]) > 0
    return table


def _choices(table: pd.DataFrame, **sampling: Any) -> ts.Fit:
    trips = table[table["visit"] < 3]
    trips = trips.assign(bought=trips["level"] == trips.groupby("id")["level"].transform("max"))
    return ts.fit_choice("bought ~ x", trips, subject="id", alternative="visit", **sampling)


def _design(table: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(table)), table[["x", "east"]]])


def _truncated(table: pd.DataFrame, **sampling: Any) -> ts.Fit:
    seen = table[table["level"] > -1][::20]
    return ts.fit_truncated(seen[["level"]], _design(seen), lower=-1, **sampling)


def _formula(formula: str, **options: Any) -> Callable[..., ts.Fit]:
    return partial(ts.fit_regression, formula, **options)


_AR1 = {"subject": "id", "occasion": "visit", "correlation": "ar1"}
MODELS: dict[str, Callable[..., ts.Fit]] = {
    "binary": _formula("ill ~ x + arm"),
    "ordinal": _formula("ordinal(grade) ~ x + arm"),
    "normal": _formula("level ~ x + arm"),
    "censored": _formula("censored(copper, lower=0) ~ x + arm"),
    "interval": _formula("interval(low, high) ~ x + arm"),
    "binomial": _formula("binomial(cases, trials) ~ x + arm"),
    "logit": _formula("binary(ill, link='logit') ~ x + arm"),
    "poisson": _formula("poisson(count) ~ x + arm"),
    "negative_binomial": _formula("negative_binomial(count) ~ x + arm"),
    "groups": _formula("ill ~ x + arm + (x | clinic)"),
    "mixed_pair": _formula("ill + level ~ x + arm"),
    "censored_pair": _formula("censored(copper, lower=0) + censored(zinc, lower=0) ~ x + arm"),
    "binary_pair": _formula("ill + other ~ x + arm"),
    "cause": _formula(["ill ~ x + arm + east", "level ~ x + ill"]),  # type: ignore[arg-type]
    "ar1": _formula("score ~ x + arm", **_AR1),
    "ar1_slopes": _formula("score ~ x + arm + (visit | id)", **_AR1),
    "exchangeable": _formula("score ~ x + arm", **_AR1 | {"correlation": "exchangeable"}),
    "field": lambda table, **sampling: _formula("present ~ x + gp(east, north)")(table[::10], **sampling),
    "fit_choice": _choices,
    "fit_probit": lambda table, **sampling: ts.fit_probit(table[["ill"]], _design(table), **sampling),
    "fit_censored": lambda table, **sampling: ts.fit_censored(
        table[["low"]].to_numpy(), table[["high"]].to_numpy(), _design(table), **sampling
    ),
    "fit_truncated": _truncated,
    "fit_constrained_regression": lambda table, **sampling: ts.fit_constrained_regression(
        table["level"], _design(table), lower=[-np.inf, 0, -np.inf], **sampling
    ),
}

_FIT_METHODS = (
    "log_likelihood", "expected", "effects", "impute", "summary", "group_effects", "to_arviz", "to_frame",
    "geweke", "spectral_density", "plot_predictive", "plot_pairs", "plot_trace", "plot_rank",
    "plot_autocorrelation", "plot_spectrum", "plot_coefficients", "plot_correlations", "plot_groups",
    "plot_map",
)  # fmt: skip
AFTER_A_FIT: dict[str, Callable[[Any], object]] = {
    **{name: lambda fit, name=name: getattr(fit, name)() for name in _FIT_METHODS},
    "predict": lambda fit: fit.predict(conditional=False, seed=1),
    "predict, given the outcomes": lambda fit: fit.predict(seed=1),
    "effects, pairwise by arm": lambda fit: fit.effects("arm", by="arm", contrasts="pairwise"),
    "plot_effects": lambda fit: fit.plot_effects("x"),
    "compare_models": lambda fit: ts.compare_models([fit]),
    "report": lambda fit: fit.report("fit.html"),
    "save": lambda fit: fit.save("fit.nc"),
    "load": lambda fit: ts.load("fit.nc"),
    "cross_validate": lambda fit: fit.cross_validate(2, seed=1, cores=1),
}


def _distribution_calls(dim: int, rows: int) -> dict[str, Callable[[], object]]:
    """Each on a distribution of its own, since one keeps what it has computed."""
    Sigma, inside = random_correlation(dim), np.ones((10, dim))
    normal = partial(ts.TruncatedMVN, 0, Sigma, lower=0)
    means = np.random.default_rng(0).normal(size=(rows, 4))
    boxes: dict[str, Any] = {"mu": means, "Sigma": ar1(4, 0.5), "lower": 0, "seed": 1, "cores": 1}
    methods = ("mode", "mean", "std", "cov", "probability", "log_probability")
    return {
        "TruncatedMVN": normal,
        "TruncatedMVT": lambda: ts.TruncatedMVT(0, Sigma, 5, lower=0).sample(seed=1, cores=1),
        "from_signs": lambda: ts.TruncatedMVN.from_signs(
            0, np.linalg.cholesky(Sigma), 0 * inside[0], inside[0]
        ),
        "sample": lambda: normal().sample(seed=1, cores=1),
        "rvs": lambda: normal().rvs(1000, seed=1),
        **{name: lambda name=name: getattr(normal(), name)() for name in methods},
        "logpdf": lambda: normal().logpdf(inside),
        "pdf": lambda: normal().pdf(inside),
        "cdf": lambda: normal().cdf(inside[0]),
        "marginal_pdf": lambda: normal().marginal_pdf(0, np.linspace(0, 3, 10)),
        "critical_value": lambda: ts.critical_value(Sigma, seed=1),
        "ordered": lambda: ts.TruncatedMVN(0, Sigma, **ts.ordered(dim)).rvs(1000, seed=1),
        "largest": lambda: ts.TruncatedMVN(0, Sigma, **ts.largest(dim, 0)).rvs(1000, seed=1),
        "simplex": lambda: ts.TruncatedMVN(0, Sigma, **ts.simplex(dim)).rvs(1000, seed=1),
        "truncated_normal": lambda: ts.truncated_normal(means, seed=1),
        "rvs_rows": lambda: ts.rvs_rows(**boxes),
        "log_probability_rows": lambda: ts.log_probability_rows(**boxes),
        "log_probability_gradient": lambda: ts.log_probability_gradient(**boxes),
        "vecchia": lambda: ts.vecchia(means[:, :2], partial(matern, reach=0.1, smoothness=0.5)),
    }


def _adaptor_calls(rows: int) -> dict[str, Callable[[], object]]:
    """The log density of so many rows, with the building of its graph."""
    values, Sigma = np.abs(np.random.default_rng(0).normal(size=(rows, 4))), ar1(4, 0.5)

    def own(module: str, name: str) -> Any:
        return getattr(importlib.import_module(f"tmvn_stan.{module}"), name)

    def density(name: str) -> object:
        dist = own("pymc", name).dist(values, Sigma, lower=0.5)
        return importlib.import_module("pymc").logp(dist, values.clip(0.5)).eval()

    return {
        "jax.log_probability": lambda: np.asarray(own("jax", "log_probability")(values, Sigma, 0)),
        "pymc.log_probability": lambda: own("pymc", "log_probability")(values, Sigma, 0).eval(),
        **{f"pymc.{name}": partial(density, name) for name in ("CensoredMvNormal", "TruncatedMvNormal")},
    }


def other_calls(size: str) -> dict[str, Callable[[], object]]:
    """In order, since some take what an earlier one made. The last ones need CmdStan."""
    table = table_of(ROWS[size])
    made: dict[str, Any] = {}
    dist = ts.TruncatedMVN(0, ar1(DIMENSIONS[size], 0.5), lower=0)
    program = ts.stan_program("ill ~ x + arm", table)
    brief: dict[str, Any] = {
        "chains": 1,
        "iter_warmup": 100,
        "iter_sampling": 100,
        "seed": 1,
        "show_progress": False,
    }
    return (
        _distribution_calls(DIMENSIONS[size], ROWS[size])
        | _adaptor_calls(ROWS[size])
        | {
            "compare": lambda: made.update(compare=ts.compare(dist, ["gibbs", "hmc"], seed=1, cores=1)),
            "Comparison.plot_efficiency": lambda: made["compare"].plot_efficiency(),
            "Comparison.plot_autocorrelation": lambda: made["compare"].plot_autocorrelation(),
            "Comparison.report": lambda: made["compare"].report("comparison.html"),
            "Estimate.exp": ts.Estimate(0.0, 0.01, "qmc").exp,
            "parse_censored": lambda: ts.parse_censored([f"<{each:.2f}" for each in table["east"]]),
            "include_path": ts.include_path,
            "stan_source": ts.stan_source,
            "stan_program": lambda: ts.stan_program("ill ~ x + arm", table),
            "StanProgram.data_for": lambda: program.data_for(table),
            "StanProgram.inits": lambda: program.inits(beta=0),
            "StanProgram.write": lambda: program.write(tempfile.mkdtemp(dir=".")),
            "compile_model": lambda: made.update(
                run=ts.compile_model(program.code).sample(program.data, **brief)
            ),
            "StanProgram.to_fit": lambda: program.to_fit(made["run"]),
        }
    )


def _processor_seconds() -> float:
    """In user mode, with those of child processes such as CmdStan's.

    The system's are left out, since a virtual machine takes from 0.1 to 2 s to hand over a GB of memory.
    """
    return sum(resource.getrusage(who).ru_utime for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result and the processor seconds. A figure is drawn, since that is most of its time."""
    start = _processor_seconds()
    with collecting_warnings():
        result = call()
        if hasattr(result, "savefig"):
            result.savefig("figure.png")
    return result, _processor_seconds() - start


def _after_a_fit(model: str, rows: int, draws: int, calls: Sequence[str]) -> dict[str, float]:
    """The seconds of the fit and of each call. A call that does not apply to the model is left out."""
    fit, fitting = _timed(partial(MODELS[model], table_of(rows), draws=draws, seed=1, cores=1))
    seconds = {"fit": fitting}
    for name in calls:
        try:
            seconds[name] = _timed(partial(AFTER_A_FIT[name], fit))[1]
        except (ValueError, FileNotFoundError):
            continue
    return seconds


def _print_models(models: Sequence[str], size: str, draws: int, calls: Sequence[str]) -> None:
    found = {}
    for model in models:
        _after_a_fit(model, ROWS["small"], 10, calls)  # so that no compile or import is timed
        found[model] = _after_a_fit(model, ROWS[size], draws, calls)
    print_header(f"{ROWS[size]:,} rows: seconds (ratio to the fit)", *found)
    for name in ("fit", *calls):
        cells = [
            f"{shown(each[name])} ({each[name] / max(each['fit'], 1e-3):.2f})" if name in each else "–"
            for each in found.values()
        ]
        print_row(name, *cells)
    values = np.random.default_rng(0).normal(size=4 * draws * ROWS[size])
    print(f"\nSciPy's log_ndtr on as many values: {shown(_timed(partial(special.log_ndtr, values))[1])} s")


def _print_others(sizes: Sequence[str], chosen: Sequence[str]) -> None:
    runs = [other_calls(size) for size in ("small", *sizes)]  # the first is not shown, since it loads code
    print_header("seconds", *sizes)
    for name in (each for each in runs[0] if each in chosen or not chosen):
        try:
            print_row(name, *[_timed(run[name])[1] for run in runs][1:])
        except ModuleNotFoundError as error:
            print_row(name, *[error.msg] * len(sizes))


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="*", choices=MODELS, default=list(MODELS))
    parser.add_argument("--calls", nargs="*", default=[], help="by default all, after a fit or not")
    parser.add_argument("--sizes", nargs="*", choices=ROWS, default=list(ROWS))
    parser.add_argument("--draws", type=int, default=1000, help="of each chain")
    asked = parser.parse_args(arguments)
    later = [name for name in AFTER_A_FIT if name in asked.calls or not asked.calls]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for size in asked.sizes if asked.models and later else ():
            _print_models(asked.models, size, asked.draws, later)
        if not asked.calls or set(asked.calls) - set(later):
            _print_others(asked.sizes, asked.calls)


if __name__ == "__main__":
    main(sys.argv[1:])
