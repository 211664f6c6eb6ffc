"""The native sampler of a latent-normal regression: its arrays, its start and its warm-up."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Rng
from .._kernels.regression import latent_outcome as outcome
from .._kernels.regression.cells import FAR
from .._kernels.regression.latent_joint import Joint, set_choice_bounds, set_offset
from .._kernels.regression.latent_sweep import LONGEST_STEP, sweeps
from .._kernels.regression.latent_types import (
    MISSING,
    OBSERVED,
    ONE_SIDED,
    TWO_SIDED,
    Priors,
    Scratch,
    SortedCells,
    State,
    Tuning,
)
from .._kernels.scalar.univariate import draw_each
from .._samplers import costs
from .._samplers.base import Chain, Sampler
from .latent import Cells, Parameters, Scales, correlations

_THIN_INTERVAL = 1e-6  # of the outcome's sd: narrower ones count as observed, which errs by 1e-13
_MOST_JOINT = 400  # coefficients by outcome that are also drawn all at once
_STAGES = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1)


class Coefficients(NamedTuple):
    """Each outcome's own coefficients in turn, and then the shared ones."""

    own: Array  # (covariate, row)
    shared: Array  # (outcome, covariate, row)
    loc: Array
    scale: Array
    guess: Array
    roots: Array  # for each outcome, a guess at a root of its own coefficients' covariance


class Workspace(NamedTuple):
    state: State
    tuning: Tuning
    scratch: Scratch
    joint: Joint
    stretches: Array | None


def _sorted_cells(cells: Cells, scales: Scales, sigma: Array) -> tuple[SortedCells, Array, Array]:
    lower, upper = cells.lower.T, cells.upper.T
    kind = np.where(np.isfinite(upper - lower), TWO_SIDED, ONE_SIDED)
    kind[upper - lower <= _THIN_INTERVAL * sigma[:, None]] = OBSERVED
    kind[cells.is_missing.T], kind[cells.is_ordinal.T] = MISSING, TWO_SIDED
    with np.errstate(invalid="ignore"):
        first = np.where(kind == OBSERVED, lower / 2 + upper / 2, np.where(np.isinf(lower), upper, lower))
    second = np.where(kind == ONE_SIDED, np.where(np.isinf(upper), 1.0, -1.0), upper)
    rows = np.argsort(kind, axis=1, kind="stable")
    starts = np.stack([(kind < each).sum(axis=1) for each in range(MISSING + 2)], axis=1)
    # Each set of cutpoints is padded with an end on either side.
    padded = {start: start + 2 * place + 1 for place, start in enumerate(scales.sets)}
    first_gap = np.array([padded.get(start, -1) for start in scales.first_cutpoint], np.intp)
    gaps = np.where(first_gap >= 0, scales.levels - 2, -1).astype(np.intp)
    codes = np.zeros((len(kind), 0)) if cells.level is None else np.take_along_axis(cells.level.T, rows, 1)
    level = np.ascontiguousarray((codes + first_gap[:, None] - 1).clip(0), np.uint32)
    pooled = bool(len(padded) < (first_gap >= 0).sum())
    layout = SortedCells(
        starts.astype(np.intp), np.ascontiguousarray(rows, np.uint32), level, first_gap, gaps, pooled
    )
    first, second = (np.ascontiguousarray(np.take_along_axis(each, rows, 1)) for each in (first, second))
    return layout, first, second


def _gram(own: Array, shared: Array) -> Array:
    if shared.shape[1] == 0:
        return (own @ own.T)[None, None]
    count, stacked = len(shared), np.vstack([own, *shared])
    places = np.array(
        [np.r_[: len(own), len(own) + k * shared.shape[1] + np.arange(shared.shape[1])] for k in range(count)]
    )
    return np.ascontiguousarray((stacked @ stacked.T)[places[:, None, :, None], places[None, :, None, :]])


class LatentGibbs(Sampler):
    default_warmup = 300
    name = "gibbs"

    def __init__(
        self,
        coefficients: Coefficients,
        cells: Cells,
        scales: Scales,
        priors: dict[str, Any],
        handicaps: Array | None = None,
    ) -> None:
        """With `handicaps` it is a choice model; see `set_choice_bounds`."""
        self.coefficients, self.scales, self.handicaps = coefficients, scales, handicaps
        self.rows, self.count = cells.lower.shape
        self.sigma = np.where(scales.has_sigma, priors.get("sigma_guess", 1.0), 1.0)
        self.cells, self.lower, self.upper = _sorted_cells(cells, scales, self.sigma)
        self.priors = Priors(
            coefficients.loc,
            coefficients.scale**-2.0,
            np.where(scales.has_sigma, priors.get("sigma_scale", 1.0), 0.0),
            float(priors["lkj_eta"]),
            float(priors.get("cutpoint_scale", 1.0)),
            handicaps is not None,
        )
        guess = priors.get("cutpoint_guess", np.empty(0))
        self.cutpoints = np.concatenate(
            [[], *(np.r_[-FAR, guess[i : i + n], FAR] for i, n in scales.sets.items())]
        )
        own, shared = coefficients.own, coefficients.shared
        self.draws_jointly = shared.shape[1] > 0 or (self.count > 1 and len(coefficients.loc) <= _MOST_JOINT)
        self.gram = _gram(own, shared)
        self.width = len(coefficients.loc) + len(self.cutpoints) + self.count * (self.count + 1) // 2
        self.step_cost = costs.latent_sweep(self.rows, self.count, len(own) + shared.shape[1])
        if self.draws_jointly:
            self.step_cost += costs.joint_draw(self.count, len(own) + shared.shape[1], len(coefficients.loc))

    def start(self, rng: Rng) -> Chain:
        given, count, rows = self.coefficients, self.count, self.rows
        own, beta = len(given.own), given.guess.copy()
        beta[: count * own] += np.einsum("kpq,kq->kp", given.roots, rng.standard_normal((count, own))).ravel()
        sigma = self.sigma * np.exp(self.scales.has_sigma * rng.normal(0, 0.1, count))
        Omega = np.eye(count) if self.handicaps is None else (np.eye(count) + 1) / 2
        features = np.vstack([given.own, np.zeros((count, rows))])
        state = State(
            beta,
            sigma,
            Omega,
            self.cutpoints.copy(),
            np.zeros((count, rows)),
            features,
            self.lower.copy(),
            self.upper.copy(),
        )
        size, joint = own + count + 2 + len(self.cutpoints), len(beta) * self.draws_jointly
        roots = np.tile(np.eye(size) / (1 + rows / 4) ** 0.5, (count, 1, 1))
        roots[:, :own, :own] = given.roots.transpose(0, 2, 1)
        work = Workspace(
            state,
            Tuning(roots, np.full(count, 0.5), np.zeros(count), np.zeros(1)),
            Scratch(
                np.zeros((outcome.LAST_ROW, rows)),
                np.zeros((outcome.LAST_SMALL, size)),
                np.zeros((count, count)),
            ),
            Joint(self.gram, np.zeros((joint, joint)), np.zeros((3, joint)), np.zeros((2, count, count))),
            np.zeros((count, rows)) if self.cells.pooled else None,
        )
        for k in range(count):
            self._start_latent(rng, k, work)
        return Chain(rng, np.empty(0), state=work)

    def locations(self, k: int, beta: Array) -> Array:
        own, shared = self.coefficients.own, self.coefficients.shared
        return beta[k * len(own) :][: len(own)] @ own + beta[self.count * len(own) :] @ shared[k]

    def _start_latent(self, rng: Rng, k: int, work: Workspace) -> None:
        state, starts, rows = work.state, self.cells.starts[k], self.cells.rows[k]
        if self.cells.gaps[k] >= 0:
            outcome.set_ordinal_bounds(k, self.cells, state)
        low, high, means = state.lower[k].copy(), state.upper[k].copy(), self.locations(k, state.beta)
        bound, side = low[: starts[TWO_SIDED]].copy(), high[: starts[TWO_SIDED]].copy()
        low[: len(side)], high[: len(side)] = (
            np.where(side > 0, bound, -np.inf),
            np.where(side > 0, np.inf, bound),
        )
        high[starts[OBSERVED] :], low[starts[MISSING] :], high[starts[MISSING] :] = (
            low[starts[OBSERVED] :],
            -np.inf,
            np.inf,
        )
        drawn = np.empty(self.rows)
        draw_each(rng, means[rows], np.full(self.rows, state.sigma[k]), low, high, drawn)
        state.latent[k, rows] = np.where(low == high, low, drawn)
        state.features[len(self.coefficients.own) + k] = state.latent[k] - means

    def advance(self, chain: Chain, out: Array) -> int:
        count, work = min(len(out), 1 + int(costs.SLICE / self.step_cost)), chain.state
        shared = self.coefficients.shared
        arrays = work.state, work.tuning, work.scratch, work.joint, work.stretches
        sweeps(chain.rng, shared, self.cells, self.priors, *arrays, self.handicaps, out[:count])
        chain.cost += count * self.step_cost
        chain.counts.update(sweeps=count)
        return count

    def _curvature(self, k: int, work: Workspace) -> Array | None:
        """Of outcome k's log posterior, by differences of its gradient along the rows of its present root."""
        state, scratch, size = work.state, work.scratch, self._size(k)
        arrays, root = (self.cells, self.priors, state), work.tuning.roots[k, :size, :size]
        if self.coefficients.shared.size:
            set_offset(k, self.coefficients.shared, state, scratch)
        if self.handicaps is not None:
            set_choice_bounds(k, self.handicaps, self.cells, state, scratch)
        if size == 0 or not outcome.read_point(k, *arrays, scratch):
            return None
        point, slopes = scratch.small[outcome.POINT, :size].copy(), []
        for shift in (*(0.05 * root), np.zeros(size)):  # the last puts the state back
            finite = np.isfinite(outcome.log_posterior(k, point + shift, 0, *arrays, scratch))
            slopes.append(scratch.small[outcome.GRADIENT, :size] + (0 if finite else np.nan))
        curvature = (slopes[-1] - np.array(slopes[:-1])) @ root.T / 0.05
        return (curvature + curvature.T) / 2 if np.isfinite(curvature).all() else None

    def _size(self, k: int) -> int:
        gaps = 0 if self.cells.pooled else max(self.cells.gaps[k], 0)
        return len(self.coefficients.own) + self.count - 1 + int(self.scales.has_sigma[k]) + gaps

    def _reshape(self, work: Workspace, share: float) -> None:
        """Move each outcome's metric by `share` of the way to its curvature here."""
        for k in range(self.count):
            curvature, size = self._curvature(k, work), self._size(k)
            if curvature is not None:
                values, vectors = np.linalg.eigh(curvature)
                values = 1 - share + share * np.abs(values).clip(0.02)
                work.tuning.roots[k, :size, :size] = (vectors / np.sqrt(values)).T @ work.tuning.roots[
                    k, :size, :size
                ]

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        work = chain.state
        for stage, (start, stop) in enumerate(pairwise(_STAGES)):
            if (count := round(stop * steps) - round(start * steps)) or (stage == 0 and steps):
                self._reshape(work, 1 / max(1, stage - 3))
                np.clip(work.tuning.steps, 0.1, LONGEST_STEP, out=work.tuning.steps)
                work.tuning.gain[0] = 0.3 if stop < 1 else 0.08
                run(count, 0)
        work.tuning.gain[0] = 0.0
        work.tuning.accepted.fill(0)

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        rates = [chain.state.tuning.accepted.mean() / chain.counts["sweeps"] for chain in chains]
        return {"acceptance_rate": float(np.mean(rates))}

    def unpack(self, draws: Array) -> Parameters:
        """`beta` is flat, in the order of the coefficients."""
        ends = np.cumsum([len(self.priors.loc), self.count, len(self.cutpoints)])
        beta, sigma, cutpoints, above = np.split(draws, ends, axis=-1)
        Omega = correlations(above, self.count)
        return Parameters(beta, sigma, Omega, cutpoints[..., np.abs(self.cutpoints) < FAR])


def coefficients_of(X: Array, shared: bool, priors: dict[str, Any], count: int) -> Coefficients:
    """From a design's X and the arrays of priors.py."""
    loc, scale, guess = (np.array(priors[f"beta_{key}"].T.ravel()) for key in ("loc", "scale", "guess"))
    by_row = np.ascontiguousarray(X.transpose(1, 2, 0))
    if shared and count > 1:
        return Coefficients(np.empty((0, len(X))), by_row, loc, scale, guess, np.empty((count, 0, 0)))
    return Coefficients(by_row[0], np.empty((count, 0, len(X))), loc, scale, guess, priors["beta_root"])
