"""Running several methods on one problem, side by side."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import NotApplicableError, collecting_warnings
from .._base.inputs import as_choice
from .._base.types import Array, Seed
from .._problem.describe import describe
from .._problem.reduction import reduce_problem
from .._problem.statement import Problem, make_problem
from .._results.arviz import summarise
from .._results.fit import Fit
from .._results.geweke import autocorrelation, diagnostics
from .._running.plan import Plan, make_plan, spawn_seeds
from .._running.progress import monitored
from .._running.workers import on_executor
from .._samplers.registry import METHODS, check_options, run_method
from .._samplers.tilted_blocks import LEAST_DRAWS
from .distribution_fit import DistributionFit
from .truncated import TruncatedMVN, TruncatedMVT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = [
    "seconds",
    "ess_bulk",
    "ess_tail",
    "ess_per_second",
    "r_hat",
    "tau",
    "seconds_per_independent_draw",
    "nse",
    "rne",
]
_LAGS = 50


class Comparison(pd.DataFrame):
    """The DataFrame that `compare` returns, a row a method, with the fits, plots and a report."""

    _metadata: ClassVar[list[str]] = ["_fits", "_autocorrelation", "_subject"]

    @property
    def _constructor(self) -> type[Comparison]:
        return Comparison

    @property
    def fits(self) -> dict[str, Fit]:
        """Each row's `Fit`, by its method. One that failed or did not apply has none."""
        return {name: self._fits[name] for name in self.index if name in self._fits}

    def _curves(self) -> dict[str, Array]:
        """Those of the rows that are left, in their order."""
        return {name: self._autocorrelation[name] for name in self.index if name in self._autocorrelation}

    def plot_efficiency(self) -> Figure:
        """The least bulk ESS per second of each method."""
        from .._results import plots

        return plots.efficiency(self)

    def plot_autocorrelation(self) -> Figure:
        """The autocorrelation of each method's slowest coordinate."""
        from .._results import plots

        return plots.autocorrelation_by_method(self._curves())

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the problem, a verdict, the table and the plots."""
        from .._results.report import write_comparison_report

        write_comparison_report(pd.DataFrame(self), self._subject, self._curves(), path)


class _Trial(NamedTuple):
    row: dict[str, Any]
    summary: pd.DataFrame | None = None
    autocorrelation: Array | None = None
    fit: Fit | None = None


def _compile(name: str, df: float, draws: int, options: dict[str, Any]) -> None:
    """Run a toy problem, so that one-time compiling stays out of the timing."""
    toy = reduce_problem(make_problem([0, 0], 1, lower=0, df=df if math.isinf(df) else 5))
    kept = {key: value for key, value in options.items() if key == "engine"}
    kept |= {"blocks": [[0, 1]]} if options.get("blocks") is not None else {}
    plan = Plan(8, 20, 1, spawn_seeds(0, 1), 1, progress=False)
    with collecting_warnings():
        for method in ("rejection", "tilting", "gibbs", "hmc") if name == "auto" else (name,):
            run_method(method, toy, plan, kept)
            if method == "tilting" and draws >= LEAST_DRAWS:  # it has another kernel for long runs
                run_method(method, toy, replace(plan, draws=LEAST_DRAWS), kept)


def _trial(problem: Problem, name: str, plan: Plan, options: dict[str, Any]) -> _Trial:
    try:
        if not METHODS[name].refuse(reduce_problem(problem).form):
            _compile(name, problem.df, plan.chains * plan.draws * (plan.thin or 1), options)
        start = time.perf_counter()
        with collecting_warnings() as messages:
            reduction = reduce_problem(problem)
            run = run_method(name, reduction, plan, options)
        seconds = time.perf_counter() - start
    except NotApplicableError as error:
        return _Trial({"status": "not applicable", "note": str(error)})
    except RuntimeError as error:
        return _Trial({"status": "failed", "note": str(error).splitlines()[0]})
    draws = run.draws[..., reduction.moving] if reduction.moving.any() else run.draws
    names = list(map(str, range(draws.shape[-1])))
    summary, geweke = summarise(draws, names), diagnostics(draws, names)
    ess = summary["ess_bulk"].min(skipna=False)
    figures = [seconds, ess, summary["ess_tail"].min(), ess / seconds, summary["r_hat"].max()]
    figures += [plan.chains * plan.draws / ess, seconds / ess, geweke["nse"].max(), geweke["rne"].min()]
    notes = [f"Ran {run.method}: {run.reason}."] * bool(run.reason) + messages
    row = dict(zip(_FIGURES, figures)) | {"status": "warned" if messages else "ok", "note": " ".join(notes)}
    slowest = draws[..., [int(np.argmin(summary["ess_bulk"].fillna(0)))]]
    fit = DistributionFit(problem, run, np.arange(problem.dim), seconds, messages)
    return _Trial(row, summary, autocorrelation(slowest, _LAGS)[:, 0], fit)


def _mean_distance(trial: _Trial, trials: Iterable[_Trial]) -> float:
    """The largest gap to the precision-weighted mean of the others, in Monte Carlo errors."""
    ran = [other for other in trials if other is not trial and other.summary is not None]
    others: Any = [t.summary for t in ([t for t in ran if t.row["status"] == "ok"] or ran)]
    if trial.summary is None or not others:
        return math.nan
    precision = sum(other["mcse_mean"] ** -2 for other in others)
    pooled = sum(other["mean"] * other["mcse_mean"] ** -2 for other in others) / precision
    return float(
        (
            (trial.summary["mean"] - pooled).abs() / np.sqrt(trial.summary["mcse_mean"] ** 2 + 1 / precision)
        ).max()
    )


def compare(
    dist: TruncatedMVN | TruncatedMVT,
    methods: Iterable[str] | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    warmup: int | None = None,
    thin: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Sample `dist` with each method, by default all, and tabulate speed and accuracy.

    Each figure is that of the worst coordinate. `mean_distance` is the gap between a method's means and
    the others', in Monte Carlo errors; above 4 or so, one of them is wrong. A method that fails or does
    not apply has its reason in `note`. `options` maps a method to its own options. The other arguments
    are as for ``sample``, except that `executor` runs one method a task, and that only ``auto`` thins of its
    own accord. The result's `fits` has each method's draws.

    Examples
    --------
    >>> dist = ts.TruncatedMVN([0, 0], [[1, 0.5], [0.5, 1]], lower=0)
    >>> comparison = ts.compare(dist, ["gibbs", "tilting"], seed=1)
    >>> list(comparison["status"])
    ['ok', 'ok']
    >>> comparison.fits["gibbs"].draws.shape
    (4, 1000, 2)
    """
    if not isinstance(dist, TruncatedMVN | TruncatedMVT):
        raise ValueError(f"dist must be a TruncatedMVN or a TruncatedMVT; got {type(dist).__name__}.")
    listed = METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    names = list(dict.fromkeys(as_choice("Each of methods", name, METHODS) for name in listed))
    if not names:
        raise ValueError("methods is empty. Name at least one, or leave it out to run all.")
    for name, own in (options or {}).items():
        check_options(as_choice("Each key of options", name, names), own)
    plan = make_plan(dist.dim, draws, chains, seed, warmup=warmup, thin=thin, cores=cores, executor=executor)

    def task(name: str) -> partial[_Trial]:
        # Streams are named after the method, so that its row does not depend on which others run.
        seeds = spawn_seeds([*plan.seeds[0].generate_state(4), *name.encode()], plan.chains)
        # NUTS is not run on, so that its tau is that of single steps, as the other chains' are.
        own_thin = plan.thin if name == "auto" else plan.thin or 1
        own = replace(plan, seeds=seeds, thin=own_thin, progress=False, executor=None)
        return partial(_trial, dist._reduction.problem, name, own, dict((options or {}).get(name, {})))

    tasks, trials = [task(name) for name in names], {}
    with monitored(len(names), "methods", progress) as monitor:
        for name, trial in zip(
            names, (run() for run in tasks) if executor is None else on_executor(tasks, executor)
        ):
            trials[name] = trial
            monitor.tick(1)
    rows = [
        trial.row | {"mean_distance": _mean_distance(trial, trials.values())} for trial in trials.values()
    ]
    table = Comparison(rows, pd.Index(names, name="method"), [*_FIGURES, "mean_distance", "status", "note"])
    table._fits = {name: trial.fit for name, trial in trials.items() if trial.fit is not None}
    table._autocorrelation = {
        n: t.autocorrelation for n, t in trials.items() if t.autocorrelation is not None
    }
    table._subject = describe(dist._problem) | {"draws": f"{plan.chains} chains of {plan.draws:,}"}
    return table
