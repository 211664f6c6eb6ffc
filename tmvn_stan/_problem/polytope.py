"""The geometry of a region: an interior point, the mode, and the directions in which it has no end."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._base.types import Array, Indices
from .form import Form


class Interior(NamedTuple):
    """A point inside, or else the walls (the box's, then the cuts) whose bounds conflict."""

    point: Array | None
    lower: Indices
    upper: Indices
    flat: bool = False


class _HalfSpaces(NamedTuple):
    """normals z >= offsets, with unit normals."""

    normals: Array
    offsets: Array
    wall: Indices
    is_lower: np.ndarray


def _half_spaces(normals: Array, lower: Array, upper: Array) -> _HalfSpaces:
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    stacked = np.vstack([normals[low], -normals[high]])
    lengths = np.linalg.norm(stacked, axis=1)
    offsets = np.concatenate([lower[low], -upper[high]]) / lengths
    is_lower = np.arange(len(stacked)) < len(low)
    return _HalfSpaces(stacked / lengths[:, None], offsets, np.concatenate([low, high]), is_lower)


def _solve(cost: Array, matrix: Any, limits: Array, bounds: Any) -> Any:
    from scipy.optimize import linprog

    for method in ("highs-ds", "highs-ipm"):
        result = linprog(cost, A_ub=matrix, b_ub=limits, bounds=bounds, method=method)
        if result.status == 0:
            return result
    raise RuntimeError(f"The linear program that examines the region failed: {result.message}")


def _deepest_point(normals: Array, offsets: Array) -> tuple[Array, float, Array]:
    """The centre of the largest ball inside, its radius (at most 1; negative if none) and the duals."""
    dim = normals.shape[1]
    matrix = np.hstack([-normals, np.ones((len(normals), 1))])
    bounds = [(None, None)] * dim + [(None, 1)]
    result = _solve(-np.eye(1, dim + 1, dim)[0], matrix, np.minimum(-offsets, 1e15), bounds)
    point = result.x[:dim]
    return point, float((normals @ point - offsets).min()), -result.ineqlin.marginals


def _nearest_point(normals: Array, offsets: Array) -> Array:
    """The shortest z with normals z >= offsets: Lawson and Hanson's least-distance programming."""
    from scipy.optimize import nnls

    point = np.zeros(normals.shape[1])
    scale = offsets.max(initial=0.0)
    goal = np.eye(1, len(point) + 1, len(point))[0]
    for _ in range(4 if scale > 0 else 0):  # precise once `scale` is near the answer's length
        system = np.vstack([normals.T, np.maximum(offsets / scale, -1e12)])
        active = nnls(system, goal, maxiter=30 * len(offsets))[0] > 0
        point = linalg.lstsq(normals[active], offsets[active])[0]
        if np.linalg.norm(point) < 10 * scale:
            break
        scale = float(np.linalg.norm(point))
    return point


def find_interior(form: Form) -> Interior:
    # Units in which the box is neither thin nor far away suit the solver's fixed tolerances.
    origin = np.clip(form.mean, form.lower, form.upper)
    unit = np.minimum(form.sd, form.upper - form.lower)
    shift = form.cuts @ (origin - form.mean)
    spaces = _half_spaces(
        np.vstack([np.diag(unit), form.cuts * unit]),
        np.concatenate([form.lower - origin, form.cut_lower - shift]),
        np.concatenate([form.upper - origin, form.cut_upper - shift]),
    )
    point, radius, duals = _deepest_point(spaces.normals, spaces.offsets)
    if abs(radius) < 1e-5:
        step, radius, duals = _deepest_point(spaces.normals, (spaces.offsets - spaces.normals @ point) * 1e6)
        point, radius = point + step / 1e6, radius / 1e6
    binding = duals > 1e-9
    size = np.abs(point) + (np.abs(origin) + np.abs(form.mean)) / unit
    rounding = 1e-14 * (np.abs(spaces.normals[binding]) @ size).max(initial=0.0)
    lower, upper = spaces.wall[binding & spaces.is_lower], spaces.wall[binding & ~spaces.is_lower]
    if radius <= rounding:
        return Interior(None, lower, upper, flat=radius >= -rounding)
    if radius > 0.5:  # in a wide region the solver's vertex can lie far from the mass
        near = _nearest_point(spaces.normals, spaces.offsets + 0.25)
        point = near if (spaces.normals @ near > spaces.offsets + 0.1).all() else point
    return Interior(origin + unit * point, lower, upper)


def find_mode(form: Form) -> Array:
    """The point of the region nearest to the mean, in the metric of the covariance."""
    spaces = _half_spaces(*form.walls)
    return np.clip(
        form.mean + form.root @ _nearest_point(spaces.normals, spaces.offsets), form.lower, form.upper
    )


class Recession(NamedTuple):
    """The directions in which a region has no end."""

    span: Array  # orthonormal columns, in w
    normals: Array  # a direction d is one of them if normals d >= 0

    def runs_towards(self, direction: Array) -> bool:
        """Whether direction . w has no upper limit."""
        best = _solve(-direction, -self.normals, np.zeros(len(self.normals)), (-1, 1))
        return bool(-best.fun > 1e-7 * np.abs(direction).max())


def find_recession(form: Form) -> Recession:
    from scipy import sparse

    _, lower, upper = form.walls
    normals = _half_spaces(np.vstack([np.eye(form.dim), form.cuts]), lower, upper).normals
    if form.is_box:
        return Recession(np.eye(form.dim)[:, np.isinf(form.upper - form.lower)], normals)
    # A wall's slack can reach 1 unless every endless direction runs along that wall.
    count = len(normals)
    cost = np.concatenate([np.zeros(form.dim), -np.ones(count)])
    matrix = sparse.hstack([sparse.csr_array(-normals), sparse.eye_array(count)])
    slack = _solve(cost, matrix, np.zeros(count), [(None, None)] * form.dim + [(0, 1)] * count).x[form.dim :]
    along = normals[slack < 0.5]
    return Recession(linalg.null_space(along, 1e-9) if len(along) else np.eye(form.dim), normals)
