"""Densities and the distribution function. Their integrals use one seed, so they vary smoothly with x."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._base.errors import EmptyRegionError, collecting_warnings, warn
from .._base.types import Array
from .._kernels.scalar.mixture import log_radial_density
from .._problem.reduction import Reduction, reduce_problem
from .._problem.statement import Problem
from .complement import NEAR_ONE
from .probability import log_probability_of


def log_normaliser(reduction: Reduction, rtol: float) -> float:
    """The log-probability of the inequalities, given any equalities."""
    return float(log_probability_of(reduction.form, rtol, 0).value)


def log_unnormalised(reduction: Reduction, x: Array) -> Array:
    problem, form = reduction.problem, reduction.form
    finite = np.asarray(np.isfinite(x).all(axis=-1))
    x = np.where(finite[..., None], x, problem.mu)
    inside = finite & problem.contains(x)
    if reduction.basis is None:
        return np.where(inside, form.log_density(x), -np.inf)
    # Each coordinate is measured in its own sd, so that the test for the support ignores units.
    sd = np.linalg.norm(problem.root, axis=1)
    sd[sd == 0] = 1
    root, offsets = reduction.basis @ form.root, x - reduction.centre
    white = offsets / sd @ np.linalg.pinv(root / sd[:, None]).T
    slack = 1e-9 * (sd * (1 + np.linalg.norm(white, axis=-1, keepdims=True)) + 1e-3 * np.abs(x))
    inside &= (np.abs(offsets - white @ root.T) <= slack).all(axis=-1)
    if reduction.rank == 0:
        return np.where(inside, 0.0, -np.inf)
    log_volume = np.log(np.abs(np.diag(linalg.qr(root, mode="r", pivoting=True)[0]))).sum()
    return np.where(
        inside, log_radial_density(np.square(white).sum(axis=-1), form.dim, form.df) - log_volume, -np.inf
    )


def _narrowed(problem: Problem, lower: Array, upper: Array) -> Problem | None:
    """The problem with bounds on its coordinates too; None if they plainly leave nothing."""
    if problem.D is None:
        lower, upper, D = np.maximum(problem.lower, lower), np.minimum(problem.upper, upper), None
    else:
        kept = np.isfinite(lower) | (upper < np.inf)
        lower, upper = np.append(problem.lower, lower[kept]), np.append(problem.upper, upper[kept])
        D = np.vstack([problem.D, np.eye(problem.dim)[kept]])
    if (lower > upper).any() or (upper == -np.inf).any() or (lower == np.inf).any():
        return None
    return replace(problem, lower=lower, upper=upper, D=D, row_labels=None)


def _log_shares(
    problem: Problem, lower: Array, upper: Array, rank: int, rtol: float, tight: bool = False
) -> Array:
    """`log_normaliser` within each row's bounds; -inf if they leave fewer than `rank` dimensions."""
    out = np.full(len(lower), -np.inf)
    with collecting_warnings() as messages:
        for i, bounds in enumerate(zip(lower, upper)):
            narrowed = _narrowed(problem, *bounds)
            try:
                reduction = None if narrowed is None else reduce_problem(narrowed)
            except EmptyRegionError:
                continue
            if reduction is not None and reduction.rank == rank:
                out[i] = log_probability_of(reduction.form, rtol, 0, tight=tight).value
    if messages:
        warn(f"The integral did not reach rtol={rtol:g} at {len(messages)} of {len(out)} points. Raise rtol.")
    return out


def _above(reduction: Reduction, x: Array, normaliser: float, rtol: float) -> float:
    """The probability that some coordinate exceeds x, summed over which is the first to do so."""
    problem, axes = reduction.problem, np.flatnonzero(np.isfinite(x))
    sd = np.linalg.norm(problem.root, axis=1)[axes].clip(1e-300)
    axes = axes[np.argsort((x - problem.mu)[axes] / sd)]
    lower, upper = np.full((len(axes), len(x)), -np.inf), np.full((len(axes), len(x)), np.inf)
    for term, axis in enumerate(axes):
        lower[term, axis], upper[term + 1 :, axis] = x[axis], x[axis]
    moving = reduction.moving[axes]
    rough = np.exp(_log_shares(problem, lower[moving], upper[moving], reduction.rank, 0.05) - normaliser)
    total = rough.sum()
    for term in np.flatnonzero(rough * 0.05 * len(rough) ** 0.5 > rtol * total).tolist():
        bounds, allowed = (lower[moving][[term]], upper[moving][[term]]), rtol * (total / rough[term]) ** 0.5
        rough[term] = math.exp(_log_shares(problem, *bounds, reduction.rank, allowed)[0] - normaliser)
    return float(rough.sum())


def cdf(reduction: Reduction, x: Array, normaliser: float, rtol: float) -> Array:
    upper, whole = x.reshape(-1, x.shape[-1]), len(reduction.form.bounded) == 0
    shares = _log_shares(reduction.problem, np.full_like(upper, -np.inf), upper, reduction.rank, rtol, whole)
    out = np.exp(np.minimum(shares - normaliser, 0))
    # A ratio of two estimates says nothing of a small complement.
    for i in () if whole else np.flatnonzero(shares - normaliser > NEAR_ONE):
        out[i] = 1 - _above(reduction, upper[i], normaliser, rtol)
    return out.reshape(x.shape[:-1])


def marginal_pdf(reduction: Reduction, index: int, values: Array, normaliser: float, rtol: float) -> Array:
    """The density before truncation, times the region's probability given the coordinate."""
    if not reduction.moving[index]:
        raise ValueError(f"Coordinate {index} is constant, so it has no density.")
    problem, form, flat = reduction.problem, reduction.form, values.ravel()
    scale = float(np.linalg.norm(reduction.loadings[index] @ form.root))
    before = log_radial_density(np.square((flat - reduction.centre[index]) / scale), 1, form.df) - math.log(
        scale
    )
    chosen = np.arange(problem.dim) == index
    finite = np.isfinite(flat)
    lower, upper = (np.where(chosen, flat[finite, None], end) for end in (-np.inf, np.inf))
    before[finite] += _log_shares(problem, lower, upper, reduction.rank - 1, rtol)
    return np.exp(before - normaliser).reshape(values.shape)
