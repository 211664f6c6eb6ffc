"""What the models' native samplers share: sweeps in slices, their moves' warm-up, and their draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.limits import check_output
from ..._base.types import Array
from ..._kernels.chains.hamiltonian import PROBE
from ..._running.plan import Plan
from ..._samplers import costs
from ..._samplers.base import Chain, Sampler
from ..model import Task
from ..parameters import Draws
from .group_layout import GroupLayout

POOL = 5  # times the draws kept that a run holds while it thins
_STAGES = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1)  # of warm-up
_NO_SLOPES = np.empty((0, 0, 0))


def _reshape(root: Array, slopes: Array, share: float) -> None:
    """In place. `slopes` is the change in the gradient after a step of PROBE along each of its rows."""
    curvature = -slopes @ root.T / PROBE
    if root.size and np.isfinite(curvature).all():
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        values = 1 - share + share * np.abs(values).clip(0.02)
        root[:] = (vectors / np.sqrt(values)).T @ root


class Sweeps(Sampler, ABC):
    """A chain's state has its `dynamics`, and its `groups` if the sampler has any."""

    name = "gibbs"
    default_warmup = 300
    least_slice = 1  # in sweeps
    form = "latent"
    sizes: Sequence[int]  # of the dynamics' blocks
    groups: GroupLayout | None = None

    def __init__(self, task: Task) -> None:
        self.task = task
        self.packing = task.model.full_packing()

    @abstractmethod
    def sweep(self, chain: Chain, slopes: Array, out: Array) -> None:
        """Fill any `slopes` with each block's probe, and then a row of `out` for each sweep."""

    @abstractmethod
    def drawn(self, steps: Array) -> Draws:
        """The model's parameters in some rows of sweeps, as one chain."""

    def bearable(self, plan: Plan) -> Plan:
        """The plan, if its draws fit in memory."""
        check_output(plan.chains * plan.draws * POOL * self.kept_width)
        return plan

    @property
    def kept_width(self) -> int:
        return self.packing.width

    def kept(self, steps: Array) -> Array:
        """What a run holds of some rows of sweeps."""
        return self.packing.packed(self.drawn(steps))[0]

    def unpacked(self, kept: Array) -> Draws:
        return self.packing.unpacked(kept)

    def judged(self, kept: Array) -> Array:
        """Mixing is judged on what users see."""
        listed = self.task.model.packing()
        return self.task.model.judged(listed.unpacked(kept[..., : listed.width]))

    def advance(self, chain: Chain, out: Array) -> int:
        count = min(len(out), self.least_slice + int(costs.SLICE / self.step_cost))
        self.sweep(chain, _NO_SLOPES, out[:count])
        chain.cost += count * self.step_cost
        chain.counts.update(sweeps=count)
        return count

    def reshape_metrics(self, chain: Chain, share: float) -> None:
        """Move each by `share` of the way to its block's curvature here."""
        roots = chain.state.dynamics.roots
        slopes = np.full(roots.shape, np.nan)
        self.sweep(chain, slopes, np.empty((0, self.width)))
        for root, own, size in zip(roots, slopes, self.sizes):
            _reshape(root[:size, :size], own[:size, :size], share)

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        dynamics = chain.state.dynamics
        for stage, (start, stop) in enumerate(pairwise(_STAGES)):
            count = round(stop * steps) - round(start * steps)
            if count > 0 or (stage == 0 and steps > 0):
                self.reshape_metrics(chain, 1 / max(1, stage - 3))
                np.clip(dynamics.steps, 0.1, dynamics.longest_step, out=dynamics.steps)
                dynamics.gain[0] = 0.3 if stop < 1 else 0.08
                run(count, 0)
        dynamics.gain[0] = 0.0
        dynamics.accepted.fill(0)
        if self.groups is not None:
            chain.state.groups.totals.fill(0.0)

    def describe(self, chains: list[Chain]) -> dict[str, Any]:
        rates = [chain.state.dynamics.accepted.mean() / chain.counts["sweeps"] for chain in chains]
        return {"acceptance_rate": float(np.mean(rates))}
