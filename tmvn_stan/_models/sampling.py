"""How a model is to be sampled, and what a run of either engine returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import as_choice
from .._base.storable import stored_as
from .._base.types import Array, Seed
from .._results.mixing import Mixing, assess, varying
from .._running.plan import Plan, make_plan
from .._samplers.extending import Attempt, run_nuts_until_sound
from .._stan.engine import has_cmdstan, make_job, run_job
from .._stan.installation import INSTALL_ADVICE
from .._stan.job import Table
from .._stan.sources import Code
from .model import Model, Task
from .parameters import Draws

_PLAN_OPTIONS = ("draws", "chains", "warmup", "thin", "cores", "progress", "executor")
_NUTS_OPTIONS: dict[str, Any] = {"adapt_delta": 0.8, "max_treedepth": 10}
_NUTS_WARMUP = 500
_HIGHER_ADAPT_DELTAS = (0.95, 0.99, 0.999)


class NeedsNuts(ValueError):
    """No native sampler takes a model. Under ``method="auto"``, NUTS then does."""


def _at_adapt_delta(adapt_delta: float, _: Attempt) -> dict[str, Any]:
    return {"adapt_delta": adapt_delta}


@dataclass(frozen=True)
class Settings:
    method: str  # "auto" leaves the choice until the model is known
    plan: Plan
    nuts: dict[str, Any]  # the options that the user gave

    @property
    def entropy(self) -> list[int]:
        return np.atleast_1d(np.asarray(self.plan.seeds[0].entropy)).tolist()

    def needs_nuts(self, what: str, other_mend: str = "") -> NeedsNuts:
        """The error for a model or an option that only NUTS takes. `what` names it."""
        missing = "" if has_cmdstan() else f", which needs CmdStan. {INSTALL_ADVICE[:-1]}"
        if self.method == "auto":
            return NeedsNuts(
                f"No native sampler takes {what}, so this needs NUTS{missing}. {other_mend}".rstrip()
            )
        return NeedsNuts(
            f"method='gibbs' cannot take {what}. Use method='nuts'{missing}. {other_mend}".rstrip()
        )

    @property
    def can_run_nuts(self) -> bool:
        """An executor's workers may have a CmdStan that this process lacks."""
        return self.plan.executor is not None or has_cmdstan()

    def for_nuts(self) -> Settings:
        return replace(self, method="nuts")

    def run_nuts(
        self,
        program: str | Code,
        data: dict[str, Any],
        variables: tuple[str, ...],
        *,
        dense: bool,
        judged: Callable[[Table], Array],
        gradient_cost: float,
    ) -> Attempt:
        """`judged` gives what a run's mixing is judged on, as (chain, draw, series)."""
        job = make_job(
            program,
            data,
            variables,
            self.plan,
            default_warmup=_NUTS_WARMUP,
            metric="dense_e" if dense else "diag_e",
            init_radius=0.5,
            digits=17 if dense else 12,
            advice="Tighter priors may help too.",
            **_NUTS_OPTIONS | self.nuts,
        )
        deltas = () if "adapt_delta" in self.nuts else _HIGHER_ADAPT_DELTAS
        retunings = [partial(_at_adapt_delta, delta) for delta in deltas]

        def judge(table: Table) -> Mixing:
            series = judged(table)
            return assess(series, varying(series))

        run = partial(run_job, engine="cmdstan", plan=self.plan)
        return run_nuts_until_sound(job, self.plan, run, judge, retunings, gradient_cost)


def read_settings(method: str, seed: Seed, options: dict[str, Any]) -> Settings:
    """Under "auto", an option that only NUTS takes picks NUTS."""
    known = (*_PLAN_OPTIONS, *_NUTS_OPTIONS)
    for key in options:
        if key not in known:
            raise ValueError(f"There is no option {key!r}. The options for sampling are {', '.join(known)}.")
    given: dict[str, Any] = {"draws": 1000, "chains": 4}
    given |= {key: options[key] for key in _PLAN_OPTIONS if key in options}
    plan = make_plan(100, seed=seed, **given)
    nuts = {key: options[key] for key in _NUTS_OPTIONS if key in options}
    settings = Settings(as_choice("method", method, ("auto", "gibbs", "nuts")), plan, nuts)
    if not nuts or settings.method == "nuts":
        return settings
    if settings.method == "auto" and settings.can_run_nuts:
        return settings.for_nuts()
    raise settings.needs_nuts(next(iter(nuts)))


@dataclass(frozen=True)
class Drawn:
    draws: Draws
    method: str
    statistics: dict[str, np.ndarray]
    info: dict[str, Any]
    integrals: Array | None = None  # the sum of the rows' integrals on fixed points, as the sampler saw it
    facts: dict[str, Any] = field(default_factory=dict)  # for the report
    model: Model | None = None  # if the run has added to it

    @classmethod
    def natively(cls, draws: Draws, info: dict[str, Any], integrals: Array | None = None) -> Drawn:
        return cls(draws, "gibbs", {}, info, integrals)

    @property
    def engine(self) -> str:
        return "cmdstan" if self.method == "nuts" else "native"


@stored_as("sampling")
@dataclass(frozen=True)
class Sampling:
    """The settings of a fit that its refits keep, beside the numbers of chains and draws."""

    warmup: int | None = None
    thin: int | None = None
    nuts: dict[str, float] = field(default_factory=dict)


# How a model is sampled again on some of its rows, given a task, settings, a form and any points.
Refit = Callable[[Task, Settings, str, int | None], Drawn]
