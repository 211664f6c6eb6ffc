"""A problem in words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.types import Array
from .statement import Problem

_SHOWN = 6


def listed(values: Any) -> str:
    """The first few of some labels."""
    values = list(map(str, values))
    return ", ".join(values[:_SHOWN]) + (
        f", and {len(values) - _SHOWN:,} more" if len(values) > _SHOWN else ""
    )


def _numbers(values: Array) -> str:
    if len(values) and (values == values[0]).all():
        return f"{values[0]:.9g}"
    shown = [f"{value:.4g}" for value in values[:_SHOWN]]
    return f"[{', '.join(shown + ['...'] * (len(values) > _SHOWN))}]"


def brief(problem: Problem) -> str:
    parts = [f"dim={problem.dim}"] + [f"df={problem.df:g}"] * math.isfinite(problem.df)
    parts += [f"{name}={_numbers(getattr(problem, name))}" for name in ("mu", "lower", "upper")]
    return ", ".join(parts + ([] if problem.D is None else [f"D=<{len(problem.D)} by {problem.dim}>"]))


def describe(problem: Problem) -> dict[str, Any]:
    equal = problem.lower == problem.upper
    bounded = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & ~equal
    rank, subject = problem.root.shape[1], "x" if problem.D is None else "D x"
    return {
        "distribution": "normal" if math.isinf(problem.df) else f"Student-t, df {problem.df:g}",
        "dimension": f"{problem.dim:,}" + (f" (rank {rank:,})" if 0 < rank < problem.dim else ""),
        **({"coordinates": listed(problem.labels)} if problem.labels else {}),
        "mu": _numbers(problem.mu),
        **({"scale": _numbers(np.linalg.norm(problem.root, axis=1).astype(np.float32))} if rank else {}),
        "constraints": f"on {subject}: {bounded.sum():,} bounded, {equal.sum():,} fixed",
        "lower": _numbers(problem.lower),
        "upper": _numbers(problem.upper),
    }
