"""What every method returns, and how a native sampler gets there."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.types import Array
from .._problem.reduction import Reduction
from .._results.mixing import Mixing, assess
from .._running.plan import Plan
from .._running.workers import on_threads
from .base import FormSampler, Sampler
from .blocks import resolve_blocks
from .driver import run_chains


@dataclass
class Run:
    method: str
    draws: Array
    mixing: Mixing | None  # None for independent draws
    engine: str = "native"
    reason: str = ""
    info: dict[str, Any] = field(default_factory=dict)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    auxiliary: dict[str, Array] = field(default_factory=dict)


def run_prepared(sampler: Sampler, reduction: Reduction, plan: Plan) -> Run:
    restore = None if reduction.basis is None else reduction.restore
    draws, chains = run_chains(sampler, plan, restore, reduction.problem.dim)
    mixing = None if sampler.independent else assess(draws, reduction.moving)
    return Run(sampler.name, draws, mixing, info=sampler.describe(chains) | {"thin": plan.thin or 1})


def run_native(kind: type[FormSampler], reduction: Reduction, plan: Plan, **options: Any) -> Run:
    if options.get("blocks") is not None:
        options["blocks"] = resolve_blocks(reduction, options["blocks"])
    (sampler,) = on_threads([lambda: kind(reduction.form, **options)])
    return run_prepared(sampler, reduction, plan)
