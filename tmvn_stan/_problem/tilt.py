"""Putting a Form in sampling order, and finding its minimax tilt."""

from __future__ import annotations

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._base.types import Array, Indices
from .._kernels.boxes.ordering import order_and_factor
from .._kernels.boxes.saddle import TILT, WHITE, solve_saddle, unit_box
from .._kernels.boxes.tilted import Cuts, Proposal
from .form import Form

_TOLERANCE = 1e-8
_MOST_PULL = 1e7  # in sds; past this, the log weights would be lost to rounding


class Tilt(NamedTuple):
    form: Form  # in sampling order
    proposal: Proposal
    cuts: Cuts

    @property
    def peak(self) -> Array:
        """The saddle point, which lies near the mean of the truncated distribution."""
        return self.form.mean + self.form.root @ self.proposal.table[WHITE] / self.proposal.mixing


def reorder(form: Form) -> tuple[Indices, Form]:
    """`order`, and the form whose variable k is the given one's variable order[k]."""
    order, factor = order_and_factor(form.root @ form.root.T, form.mean, form.lower, form.upper)
    # The factor comes from the covariance, which squares the condition number.
    precise = (np.diag(factor) > 1e-3 * form.sd[order]).all()
    return order, form.select(order, factor if precise else None)


def _multipliers(form: Form, solve: _Saddle) -> Array:
    """The cuts' Lagrange multipliers that minimise the bound. Any others would give a valid bound too."""
    from scipy.optimize import minimize

    low, high = np.flatnonzero(np.isfinite(form.cut_lower)), np.flatnonzero(np.isfinite(form.cut_upper))
    rows = np.concatenate([low, high])
    signs = np.where(np.arange(len(rows)) < len(low), 1.0, -1.0)
    bounds = np.concatenate([form.cut_lower[low], form.cut_upper[high]])
    normals = form.cuts[rows] @ form.root
    scale = signs / np.linalg.norm(normals, axis=1)
    if form.inside is not None:  # a small region needs large multipliers
        room = scale * (form.cuts[rows] @ (form.inside - form.mean) - bounds)
        scale /= np.clip(room, 1e-7, 1)

    def log_bound(sizes: Array) -> tuple[float, Array]:
        mixing, _, height = solve((sizes * scale) @ form.cuts[rows], (sizes * scale) @ bounds)
        return height, scale * (normals @ solve.table[WHITE] - mixing * bounds)

    options = {"maxiter": 200, "maxfun": 400, "ftol": 1e-12, "gtol": 1e-4}
    start, limits = (
        np.zeros(len(rows)),
        [(0, _MOST_PULL / abs(each)) for each in scale * np.linalg.norm(normals, axis=1)],
    )
    best = minimize(log_bound, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return np.bincount(rows, best.x * scale, len(form.cuts)).astype(float)


class _Saddle:
    """Solves for the tangents, each time from the last solution."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.box = unit_box(form.mean, form.root, form.lower, form.upper)
        self.table = np.zeros((TILT + 1, form.dim))

    def __call__(self, pull: Array, toll: float) -> tuple[float, float, float]:
        unit_pull = pull * np.diag(self.form.root)
        return solve_saddle(self.box, self.form.df, unit_pull, toll, self.table, _TOLERANCE)


def _find_tilt(unordered: Form) -> Tilt:
    order, form = reorder(unordered)
    solve = _Saddle(form)
    multipliers = np.empty(0) if form.is_box else _multipliers(form, solve)
    bounds = np.where(multipliers > 0, form.cut_lower, np.where(multipliers < 0, form.cut_upper, 0.0))
    mixing, slope, height = solve(multipliers @ form.cuts, float(multipliers @ bounds))
    if not (math.isfinite(height) and np.isfinite(solve.table).all()):
        raise RuntimeError(
            "The region lies too far out, or is too thin, for double precision. Check its units."
        )
    if height > 1e-3:  # worse than no tilt, whose log weights are at most 0
        solve.table[:], multipliers[:], mixing, slope = 0.0, 0.0, 1.0, 0.0
    proposal = Proposal(
        order, form.mean, form.root, form.lower, form.upper, solve.table, form.df, mixing, slope
    )
    return Tilt(form, proposal, Cuts(form.cuts @ form.root, form.cut_lower, form.cut_upper, multipliers))


_found: WeakKeyDictionary[Form, Tilt] = WeakKeyDictionary()


def tilt_of(form: Form) -> Tilt:
    """Found once for each form."""
    if form not in _found:
        _found[form] = _find_tilt(form)
    return _found[form]
