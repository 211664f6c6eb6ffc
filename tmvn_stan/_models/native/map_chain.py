"""The native sampler of one outcome with a field."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.limits import MAX_FIELD_DRAWS, check_limit
from ..._base.types import Array, Rng
from ..._kernels.gp import arrays
from ..._kernels.gp.arrays import Frame, MapChain
from ..._kernels.gp.sweep import AS_IT_IS, KEEP_FIELD, KEEP_POSITION, map_sweeps
from ..._kernels.gp.vecchia import new_work
from ..._kernels.series import innovations
from ..._samplers import costs
from ..._samplers.base import Chain, Sampler
from ..._samplers.extending import run_until_mixed
from ..model import Task
from ..parameters import Draws
from ..sampling import Drawn, Settings
from ..terms.field import Field
from .map_layout import Averages, map_model
from .sweeping import POOL, leading

_FIRST_STAND_INS = 5
_ROUND, _RESTS, _MOST_STRETCH = 4, 3, 4.0  # of the climb: a round's sweeps, and the idle rounds that end it
_STAGES = (0, 0.1, 0.25, 0.55, 1)
_PROBE = 0.05  # the step of the differences in the kernel point
_MOST_POOLED = 2**28  # values, past which chains are not run on
_NO_ARRAY = np.empty((0, 0))


class MapGibbs(Sampler):
    """A step holds the kernel point, the coefficients, the gaps, and the field in single precision."""

    default_warmup = 200
    patience = 1200 * costs.SECOND
    name = "gibbs"

    def __init__(self, task: Task) -> None:
        (self.field,) = (each for each in task.model.terms if isinstance(each, Field))
        self.guess = task.guess
        self.model = model = map_model(task, self.field)
        self.sites = len(self.field.sites)
        self.coefficients = len(model.priors.loc)
        self.has_sigma = model.priors.sigma_scale > 0
        self.point_size = 2 + (self.has_sigma or len(model.gap_root) > 0)
        self.listed = self.point_size + self.coefficients + len(model.gap_root)
        self.width = self.listed + (self.sites + 1) // 2
        self.step_cost = costs.map_sweep(self.sites, self.field.neighbours, len(task.data), self.coefficients)

    def drawn(self, steps: Array) -> Draws:
        """From (chain, draw, width)."""
        beta, gaps = np.split(steps[..., self.point_size : self.listed], [self.coefficients], axis=-1)
        sigma = (
            np.exp(steps[..., arrays.LOG_UNIT, None]) if self.has_sigma else np.ones((*steps.shape[:2], 1))
        )
        draws = {
            "beta": beta[..., None].copy(),
            "sigma": sigma,
            "Omega": np.ones((*steps.shape[:2], 1, 1)),
            "cutpoints": np.insert(gaps.cumsum(axis=-1), 0, 0, axis=-1),
            "sd_gp": np.exp(steps[..., arrays.LOG_SD]),
            "range_gp": self.field.sites.unit * np.exp(steps[..., arrays.LOG_RANGE]),
        }
        singles: np.ndarray = steps.view(np.float32)
        return draws | {"field_gp": singles[..., 2 * self.listed :][..., : self.sites]}

    def _first_point(self, rng: Rng) -> Array:
        """Chains start well apart."""
        priors = self.model.priors
        log_sd = math.log(self.field.sd_guess[0]) + rng.normal(0, 0.5)
        log_range = priors.range_loc + min(priors.range_scale, 1) * rng.normal()
        unit = (
            np.diff(self.guess.cutpoints)[~self.model.gap_root.any(axis=1)]
            if len(self.model.gap_root)
            else 0.7 * self.guess.sigma
        )
        return np.array([log_sd, log_range, math.log(unit[0])])[: self.point_size]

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

    def _averages(self, field: Array, point: Array, natural: Array) -> Averages:
        sigma = math.exp(point[arrays.LOG_UNIT]) if self.has_sigma else 1.0
        return Averages.at(self.model.rows, field, natural[: self.listed - self.point_size], sigma)

    def _present(self, state: MapChain) -> Averages:
        point = state.frames[state.current[0]].point
        return self._averages(state.by_site[arrays.KEPT_FIELD], point, state.small[arrays.KEPT_NATURAL])

    def _renew(self, chain: Chain, renewal: int, probes: Array = _NO_ARRAY) -> None:
        map_sweeps(chain.rng, self.model, chain.state, renewal, probes, _NO_ARRAY, _NO_ARRAY.view(np.float32))

    def start(self, rng: Rng) -> Chain:
        """At a draw from the normal about the field's mode, given a first kernel point."""
        point = self._first_point(rng)
        natural = np.append(self.guess.beta[:, 0], np.diff(self.guess.cutpoints))
        state = MapChain(
            stand_in=self._averages(np.zeros(self.sites), point, natural).stand_in(self.model),
            frames=(self._frame(point), self._frame(point)),
            current=np.zeros(1, np.intp),
            tuning=np.zeros(arrays.TUNING),
            centre=point.copy(),
            spread=np.eye(len(point)) * min(0.3, 3 / self.sites**0.5),
            walk=np.eye(len(point)) * min(0.3, 3 / self.sites**0.5),
            by_site=np.zeros((arrays.BY_SITE, self.sites)),
            residuals=np.zeros((self.coefficients + 1, self.sites)),
            by_row=np.zeros(len(self.model.rows.site)),
            vectors=np.zeros((arrays.VECTORS, self.sites + self.coefficients + self.model.gap_root.shape[1])),
            small=np.zeros((arrays.SMALL, len(natural) + 3)),
            block=np.zeros(innovations.SIZE),
            work=new_work(self.model.neighbours),
        )
        state.tuning[arrays.STEP] = 0.3
        chain = Chain(rng, np.empty(0), state=state)
        for _ in range(0 if self.model.rows.observed == len(state.by_row) else _FIRST_STAND_INS):
            self._renew(chain, KEEP_POSITION)
            chain.state = state._replace(stand_in=self._present(chain.state).stand_in(self.model))
        state.vectors[arrays.POSITION] = rng.standard_normal(state.vectors.shape[1])
        self._renew(chain, KEEP_POSITION)
        return chain

    def advance(self, chain: Chain, out: Array) -> int:
        count = min(len(out), 4 + int(costs.SLICE / self.step_cost))
        map_sweeps(
            chain.rng, self.model, chain.state, AS_IT_IS, _NO_ARRAY, out[:count], out[:count].view(np.float32)
        )
        chain.cost += count * self.step_cost
        chain.counts.update(sweeps=count)
        return count

    def _take_stand_in(self, chain: Chain, averages: Averages) -> None:
        """The field, the coefficients and the gaps keep their values."""
        stand_in = averages.stand_in(self.model)
        if len(stand_in.log_gaps) > 1:
            moved = chain.state.stand_in.log_gaps - stand_in.log_gaps
            of_gaps = chain.state.vectors[arrays.POSITION, self.sites + self.coefficients :]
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
        averages = self._present(chain.state)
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
            chain.state.frames[chain.state.current[0]].point[:] += (stretch * step).clip(-1, 1)
            self._renew(chain, KEEP_POSITION)
            for _ in range(_ROUND):
                run(1, 0)
                averages = averages.towards(self._present(chain.state), 1 / (_ROUND + 2))
            self._take_stand_in(chain, averages)
        return averages

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        """A climb, and then stages, each of which renews the stand-in and the kernel point's proposals."""
        tuning = chain.state.tuning
        tuning[arrays.GAIN] = 0.3
        averages = self._climb(chain, steps // _ROUND, run)
        points = np.empty((0, self.point_size))
        for start, stop in pairwise(sorted({round(each * steps) for each in _STAGES})):
            tuning[[arrays.GAIN, arrays.INDEPENDENT_ACCEPTED]] = 0.2 if stop < steps else 0.08, 0
            for sweep in range(start, stop):
                points = np.vstack([points, run(1, 1)[:, : self.point_size]])
                averages = averages.towards(self._present(chain.state), 1 / (_ROUND + 2 + sweep / 2))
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
        tuning[[arrays.GAIN, arrays.ACCEPTED, arrays.KERNELS_ACCEPTED]] = 0

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        rates = np.mean([each.state.tuning / each.counts["sweeps"] for each in chains], axis=0)
        return {
            "acceptance_rate": float(rates[arrays.ACCEPTED]),
            "kernel_acceptance_rate": float(rates[arrays.KERNELS_ACCEPTED]),
        }


def by_map_sweeps(task: Task, settings: Settings) -> Drawn:
    plan = settings.plan
    sampler = MapGibbs(task)
    values = plan.chains * plan.draws * sampler.sites
    check_limit(
        "The number of the field's draws", values, MAX_FIELD_DRAWS, "Keep fewer draws, and raise thin."
    )
    if POOL * values > _MOST_POOLED:
        plan = replace(plan, thin=plan.thin or 1)
    steps, chains, thin = run_until_mixed(sampler, plan, judged=partial(leading, sampler.listed))
    drawn = sampler.drawn(steps)
    info = {"thin": thin, "form": "integrated", "points": 0, "integration_error": 0.0} | sampler.describe(
        chains
    )
    return Drawn.natively({name: drawn[name] for name in task.model.full_packing().parameters}, info)
