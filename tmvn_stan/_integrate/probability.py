"""The probability of a region: by quadrature where it is small or has a structure, and else from points."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._base.errors import collecting_warnings, warn
from .._base.inputs import as_choice, as_count
from .._base.types import Indices, Seed
from .._kernels.boxes.quadrature import QUADRATURE_ERROR
from .._problem.form import Form
from .._problem.reduction import Reduction
from .._results.estimate import Estimate
from .._running.plan import spawn_seeds
from .._running.workers import serial_blas
from .estimators import ESTIMATORS, Request, estimate
from .exact.standard import Standard
from .exact.whole import Whole, split
from .planar import integrate_planar
from .tails import tail_index


def _planar(form: Form, request: Request) -> Estimate | None:
    value = min(float(integrate_planar(form, 0, tail_index(form)).log_probability), 0.0)
    if not request.tight or value < -1e-4 or (value < 0 and request.wanted(value) > 100 * QUADRATURE_ERROR):
        return Estimate(value, max(QUADRATURE_ERROR, 1e-14 * abs(value)), "quadrature")
    return None


def _with_blocks(exact: list[Estimate], blocks: list[Form], request: Request, seed: Seed) -> Estimate:
    """Each block without a structure is estimated alone, which takes far fewer points than all at once."""
    count = len(blocks)
    own = replace(request, rtol=request.rtol / math.sqrt(count), share=1 / count)
    with collecting_warnings() as messages:
        found = [estimate(block, own, stream) for block, stream in zip(blocks, spawn_seeds(seed, count))]
    value = sum(each.value for each in exact + found)
    error = math.hypot(*(each.error for each in exact + found))
    if messages and error > request.wanted(value):
        relative = error / request.wanted(value) * request.rtol
        warn(f"The relative error is {relative:.2g}, above rtol={request.rtol:g}. Raise max_points.")
    return Estimate(value, error, f"{found[0].method} (independent blocks)")


def _by_structure(form: Form, request: Request, seed: Seed) -> Estimate | None:
    with serial_blas:
        box = Standard.of(form)
    parts, left = split(box)
    if left and (not form.is_normal or len(left[0]) == form.dim):
        return None
    exact = []
    if parts:
        taken: Indices = np.delete(np.arange(form.dim), np.concatenate([np.empty(0, int), *left]))
        whole = Whole(parts, box.lower[taken], box.upper[taken], form.df)
        found = whole.log_probability(request.rtol if request.tight else None)
        if found is None or not left:
            return found
        exact.append(found)
    return _with_blocks(exact, [form.select(block) for block in left], request, seed)


def log_probability_of(
    form: Form,
    rtol: float,
    seed: Seed,
    method: str = "auto",
    max_points: int | None = None,
    *,
    tight: bool = False,
) -> Estimate:
    """If `tight`, then near 1 `rtol` is relative to the complement."""
    if len(form.bounded) == 0:
        return Estimate(0.0, 0.0, "exact")
    core = form.core
    request = Request(rtol, method, max_points, tight)
    found = None
    if method == "auto" and core.dim <= 2:
        found = _planar(core, request)
    if method == "auto" and core.is_box and found is None:
        found = _by_structure(core, request, seed)
    return estimate(core, request, seed) if found is None else found


def find_log_probability(
    reduction: Reduction, method: str, rtol: float, max_points: int | None, seed: Seed
) -> Estimate:
    as_choice("method", method, ("auto", *ESTIMATORS))
    max_points = None if max_points is None else as_count("max_points", max_points)
    if reduction.conditioned:
        warn("A region with an equality has probability 0. Densities and moments condition on the equality.")
        return Estimate(-math.inf, 0.0, "exact")
    return log_probability_of(reduction.form, rtol, seed, method, max_points, tight=True)
