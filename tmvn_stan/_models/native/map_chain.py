"""The native sampler of one outcome with a field."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.limits import MAX_FIELD_DRAWS, check_limit
from ..._base.types import Array, Rng
from ..._kernels.cells.arrays import NEGATIVE_BINOMIAL, OBSERVED, POISSON
from ..._kernels.chains.hamiltonian import new_dynamics
from ..._kernels.gp import arrays
from ..._kernels.gp.arrays import Frame, MapChain
from ..._kernels.gp.sweep import AS_IT_IS, KEEP_FIELD, KEEP_POSITION, ONLY_CURVATURES, map_sweeps
from ..._kernels.gp.vecchia import new_work
from ..._running.plan import Plan
from ..._samplers import costs
from ..._samplers.base import Chain
from ..model import Task
from ..parameters import Draws
from ..terms.field import Field
from .map_layout import Averages, map_model, weights_of
from .reporting import reported
from .sorted_cells import count_of, new_scratch, sds_of
from .sweeps import POOL, Sweeps

_FIRST_STAND_INS = 5
_ROUND, _RESTS, _MOST_STRETCH = 4, 3, 4.0  # of the climb: a round's sweeps, and the idle rounds that end it
_STAGES = (0, 0.1, 0.25, 0.55, 1)
_PROBE = 0.05  # the step of the differences in the kernel point
_MOST_POOLED = 2**28  # values, past which chains are not run on
_ANGLE, _LONGEST_STEP, _MOST_STEPS = 1.7, 0.8, 40  # of a trajectory
_LEAST_CURVATURE = 1e-6  # of a row's log-likelihood, for a sigma and a weight of 1
_NO_ARRAY = np.empty((0, 0))


class MapGibbs(Sweeps):
    """A step holds the kernel point, the coefficients, the gaps, and the field in single precision."""

    default_warmup = 200
    patience = 1200 * costs.SECOND
    least_slice = 4  # since each starts with a gradient
    form = "integrated"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        (self.field,) = (each for each in task.model.terms if isinstance(each, Field))
        self.model = model = map_model(task, self.field)
        self.sites = len(self.field.sites)
        self.coefficients = len(model.rows.covariates)
        self.has_sigma = model.priors.block.sigma_scale > 0
        self.point_size = 2 + (self.has_sigma or len(model.gap_root) > 0)
        self.listed = self.point_size + self.coefficients + len(model.gap_root)
        self.width = self.listed + (self.sites + 1) // 2
        self.step_cost = costs.map_sweep(self.sites, self.field.neighbours, len(task.data), self.coefficients)

    def bearable(self, plan: Plan) -> Plan:
        values = plan.chains * plan.draws * self.sites
        check_limit(
            "The number of the field's draws", values, MAX_FIELD_DRAWS, "Keep fewer draws, and raise thin."
        )
        return replace(plan, thin=plan.thin or 1) if POOL * values > _MOST_POOLED else plan

    @property
    def kept_width(self) -> int:
        return self.width

    def kept(self, steps: Array) -> Array:
        """All of them, so that the field stays in single precision."""
        return steps

    def judged(self, kept: Array) -> Array:
        return self.task.model.judged(self.unpacked(kept))

    def _sigma(self, points: Array) -> Array:
        """From kernel points."""
        if not self.has_sigma:
            return np.ones(points.shape[:-1])
        coordinates = points[..., arrays.LOG_UNIT]
        return self.model.knee * np.sinh(coordinates) if self.model.knee else np.exp(coordinates)

    def drawn(self, steps: Array) -> Draws:
        return self.unpacked(steps[None])

    def unpacked(self, kept: Array) -> Draws:
        beta, gaps = np.split(kept[..., self.point_size : self.listed], [self.coefficients], axis=-1)
        singles: np.ndarray = kept.view(np.float32)
        draws = {
            "beta": beta[..., None].copy(),
            "sigma": self._sigma(kept)[..., None],
            "Omega": np.ones((*kept.shape[:2], 1, 1)),
            "cutpoints": np.insert(gaps.cumsum(axis=-1), 0, 0, axis=-1),
            "sd_gp": np.exp(kept[..., arrays.LOG_SD]),
            "range_gp": self.field.sites.unit * np.exp(kept[..., arrays.LOG_RANGE]),
            "field_gp": singles[..., 2 * self.listed :][..., : self.sites],
        }
        draws = reported(self.task.model.outcomes.margins, draws)
        return {name: draws[name] for name in self.packing.parameters}

    def _first_point(self, rng: Rng) -> Array:
        """Chains start well apart."""
        priors = self.model.priors
        log_sd = math.log(self.field.sd_guess[0]) + rng.normal(0, 0.5)
        log_range = priors.range_loc + min(priors.range_scale, 1) * rng.normal()
        unit = (
            np.diff(self.task.guess.cutpoints)[~self.model.gap_root.any(axis=1)]
            if len(self.model.gap_root)
            else 0.7 * sds_of(self.task)[1]
        )
        last = math.asinh(unit[0] / self.model.knee) if self.model.knee else math.log(unit[0])
        return np.array([log_sd, log_range, last])[: self.point_size]

    def _frame(self, point: Array) -> Frame:
        width = self.model.neighbours.parents.shape[1] + 1
        return Frame(
            point=point.copy(),
            whitener=np.zeros((self.sites, width)),
            factor=np.zeros((self.sites + 1, width)),
            solutions=np.zeros((self.coefficients + 1, self.sites)),
            root=np.zeros((self.coefficients, self.coefficients)),
            shift=np.zeros(self.coefficients),
            constant=np.zeros(1),
        )

    def _present(self, chain: Chain, means: Array | None = None) -> Averages:
        """At the chain's own state, unless the rows' predictors are given."""
        state, rows = chain.state, self.model.rows
        natural = state.small[arrays.KEPT_NATURAL, : self.listed - self.point_size]
        beta, gaps = np.split(natural.copy(), [self.coefficients])
        if means is None:
            means = rows.offsets + beta @ rows.covariates + state.by_site[arrays.KEPT_FIELD, rows.site]
        state.by_row[arrays.MEANS] = means
        self._renew(chain, ONLY_CURVATURES)
        variance = self._sigma(state.frames[state.current[0]].point) ** 2
        weights = state.by_row[arrays.CURVATURES].clip(_LEAST_CURVATURE * weights_of(rows))
        rates = np.full(len(means), np.inf)
        if count_of(NEGATIVE_BINOMIAL, rows.cells):
            rates = np.exp(means.clip(-30, 300))
            weights *= variance + 1 / rates
        pulls = state.by_row[arrays.SLOPES] * (variance + 1 / rates) + weights * means
        return Averages(weights, pulls, rates, beta, np.log(gaps))

    def _renew(self, chain: Chain, renewal: int, probes: Array = _NO_ARRAY) -> None:
        map_sweeps(chain.rng, self.model, chain.state, renewal, probes, _NO_ARRAY, _NO_ARRAY.view(np.float32))

    def start(self, rng: Rng) -> Chain:
        """At a draw from the normal about the field's mode, given a first kernel point."""
        point = self._first_point(rng)
        natural = np.append(self.task.guess.beta[:, 0], np.diff(self.task.guess.cutpoints))
        rows = self.model.rows
        ones = np.ones(len(rows.site))
        size = self.sites + self.coefficients + self.model.gap_root.shape[1]
        state = MapChain(
            stand_in=Averages(
                ones, ones, ones, natural[: self.coefficients], np.log(np.diff(self.task.guess.cutpoints))
            ).stand_in(self.model),
            frames=(self._frame(point), self._frame(point)),
            current=np.zeros(1, np.intp),
            position=np.zeros(size),
            gradient=np.zeros(size),
            dynamics=new_dynamics(np.empty((1, 0, 0)), size, _ANGLE, _LONGEST_STEP, _MOST_STEPS),
            tuning=np.zeros(arrays.TUNING),
            centre=point.copy(),
            spread=np.eye(len(point)) * min(0.3, 3 / self.sites**0.5),
            walk=np.eye(len(point)) * min(0.3, 3 / self.sites**0.5),
            last_value=np.zeros(1),
            by_site=np.zeros((arrays.BY_SITE, self.sites)),
            residuals=np.zeros((self.coefficients + 1, self.sites)),
            by_row=np.zeros((arrays.BY_ROW, len(rows.site))),
            small=np.zeros((arrays.SMALL, len(natural) + 3)),
            of_cells=new_scratch(rows.cells, len(natural)),
            work=new_work(self.model.neighbours),
        )
        state.dynamics.steps[0] = 0.3
        state.small[arrays.KEPT_NATURAL, : len(natural)] = natural
        chain = Chain(rng, np.empty(0), state=state)
        # From below a large count, Newton's method would overshoot.
        is_counted = count_of(POISSON, rows.cells) + count_of(NEGATIVE_BINOMIAL, rows.cells) > 0
        means = np.log(rows.cells.lower[0] + 0.5) if is_counted else None
        chain.state = state._replace(stand_in=self._present(chain, means).stand_in(self.model))
        for _ in range(0 if count_of(OBSERVED, rows.cells) == len(rows.site) else _FIRST_STAND_INS):
            self._renew(chain, KEEP_POSITION)
            chain.state = state._replace(stand_in=self._present(chain).stand_in(self.model))
        state.position[:] = rng.standard_normal(size)
        self._renew(chain, KEEP_POSITION)
        return chain

    def sweep(self, chain: Chain, slopes: Array, out: Array) -> None:
        map_sweeps(chain.rng, self.model, chain.state, AS_IT_IS, _NO_ARRAY, out, out.view(np.float32))

    def _take_stand_in(self, chain: Chain, averages: Averages) -> None:
        """The field, the coefficients and the gaps keep their values."""
        stand_in = averages.stand_in(self.model)
        if len(stand_in.log_gaps) > 1:
            moved = chain.state.stand_in.log_gaps - stand_in.log_gaps
            of_gaps = chain.state.position[self.sites + self.coefficients :]
            of_gaps += np.linalg.lstsq(self.model.gap_root, moved, rcond=None)[0]
        chain.state = chain.state._replace(stand_in=stand_in)
        self._renew(chain, KEEP_FIELD)

    def _newton_step(self, chain: Chain) -> Array:
        """In the kernel point, with the coordinates held; 0 if that is among its likely values already.

        It sets the random walk from the curvature.
        """
        point = chain.state.frames[chain.state.current[0]].point
        size = len(point)
        units = _PROBE * np.eye(size)
        i, j = np.tril_indices(size, -1)
        steps = np.vstack([np.zeros(size), units, -units, units[i] + units[j]])
        probes = np.column_stack([point + steps, np.zeros(len(steps))])
        self._renew(chain, AS_IT_IS, probes)
        if not np.isfinite(probes).all():
            return np.zeros(size)
        here, up, down, both = np.split(probes[:, -1], [1, 1 + size, 1 + 2 * size])
        curvature = np.diag(2 * here - up - down)
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - here - both
        values, vectors = np.linalg.eigh(curvature / _PROBE**2)
        covariance = (vectors / np.abs(values).clip(1)) @ vectors.T
        chain.state.walk[:] = np.linalg.cholesky(covariance)
        slopes = (up - down) / (2 * _PROBE)
        step = covariance @ slopes
        return step / max(1, np.abs(step).max()) * (slopes @ step > 2 * size)

    def _climb(self, chain: Chain, rounds: int, run: Callable[[int, int], Array]) -> Averages:
        """To the kernel point's likely values. Steps that keep their direction are lengthened."""
        averages = self._present(chain)
        earlier = np.zeros(self.point_size)
        stretch = 1.0
        rests = 0
        for _ in range(rounds):
            step = self._newton_step(chain)
            rests = 0 if step.any() else rests + 1
            if rests == _RESTS:
                break
            white = np.linalg.solve(chain.state.walk, np.column_stack([step, earlier]))
            is_steady = white[:, 0] @ white[:, 1] > 0.5 * np.prod(np.linalg.norm(white, axis=0))
            stretch = min(1.5 * stretch, _MOST_STRETCH) if is_steady else 1.0
            earlier = step
            point = chain.state.frames[chain.state.current[0]].point
            point += (stretch * step).clip(-1, 1)
            if self.model.knee:
                point[arrays.LOG_UNIT] = abs(point[arrays.LOG_UNIT])
            self._renew(chain, KEEP_POSITION)
            for _ in range(_ROUND):
                run(1, 0)
                averages = averages.towards(self._present(chain), 1 / (_ROUND + 2))
            self._take_stand_in(chain, averages)
        return averages

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        """A climb, and then stages, each of which renews the stand-in and the kernel point's proposals."""
        tuning, dynamics = chain.state.tuning, chain.state.dynamics
        dynamics.gain[0] = 0.3
        averages = self._climb(chain, steps // _ROUND, run)
        points = np.empty((0, self.point_size))
        for start, stop in pairwise(sorted({round(each * steps) for each in _STAGES})):
            dynamics.gain[0] = 0.2 if stop < steps else 0.08
            tuning[arrays.INDEPENDENT_ACCEPTED] = 0
            for sweep in range(start, stop):
                points = np.vstack([points, run(1, 1)[:, : self.point_size]])
                averages = averages.towards(self._present(chain), 1 / (_ROUND + 2 + sweep / 2))
            self._take_stand_in(chain, averages)
            self._newton_step(chain)
            recent = points[len(points) // 5 :]
            chain.state.centre[:] = recent.mean(axis=0)
            scatter = (recent - chain.state.centre).T @ (recent - chain.state.centre)
            guessed = 20 * chain.state.walk @ chain.state.walk.T
            chain.state.spread[:] = np.linalg.cholesky((scatter + guessed) / (len(recent) + 20))
            tried = (stop - start) * tuning[arrays.INDEPENDENT_SHARE]
            tuning[arrays.INDEPENDENT_SHARE] = np.clip(
                2 * (tuning[arrays.INDEPENDENT_ACCEPTED] + 1) / (tried + 2), 0.1, 0.8
            )
        dynamics.gain[0] = dynamics.accepted[0] = tuning[arrays.KERNELS_ACCEPTED] = 0

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        rates = [each.state.tuning[arrays.KERNELS_ACCEPTED] / each.counts["sweeps"] for each in chains]
        return super().describe(chains) | {"kernel_acceptance_rate": float(np.mean(rates))}
