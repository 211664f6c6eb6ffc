"""The native sampler of a wide table's factors, or of its independent outcomes."""

from __future__ import annotations

import numpy as np

from ..._base.limits import MAX_METRIC_VALUES, check_limit
from ..._base.types import Array, Indices, Rng
from ..._kernels.cells.arrays import MISSING, TWO_SIDED
from ..._kernels.chains.hamiltonian import new_dynamics
from ..._kernels.factors import arrays
from ..._kernels.factors.sweep import factor_sweeps
from ..._kernels.series import innovations
from ..._samplers import costs
from ..._samplers.base import Chain
from ..correlations.factors import Factors
from ..model import Task
from ..parameters import Draws
from .column_arrays import ColumnArrays
from .sorted_cells import count_of, new_scratch, sort_cells
from .sweeps import Sweeps

_MOST_STRETCHES = 60
_POWER_STEPS, _SPARE_AXES = 8, 6
_MOST_EXPLAINED = 0.8  # of an outcome, at the start
_MOST_LEVERAGE, _FEW_OUTCOMES = 0.25, 8  # the second for each factor
_DURATION, _LONGEST_STEP, _MOST_STEPS = 1.8, 1.1, 10  # of an outcome's trajectory


def _principal_scores(residuals: Array, count: int) -> Array:
    """(factor, row), each with a mean square of 1, by subspace iteration."""
    rng = np.random.default_rng(0)
    rows, outcomes = residuals.shape
    axes = rng.standard_normal((outcomes, min(count + _SPARE_AXES, outcomes)))
    for _ in range(_POWER_STEPS):
        axes = np.linalg.qr(residuals.T @ (residuals @ axes))[0]
    found = np.linalg.svd(residuals @ axes, full_matrices=False)[0].T[:count] * np.sqrt(rows)
    return np.vstack([found, rng.standard_normal((count - len(found), rows))])


def _shared_places(plan: ColumnArrays, X: Array) -> Indices:
    """(outcome, covariate): the places of those that every outcome has, with the same values."""
    shared = [
        own
        for own in plan.sources
        if own.min() >= 0 and all(np.array_equal(X[:, own[0]], X[:, each]) for each in np.unique(own))
    ]
    return np.ascontiguousarray(
        np.array(shared, np.intp).reshape(-1, plan.count).T - plan.columns.first[:, None]
    )


def _orthonormal_directions(X: Array) -> Array:
    """(direction, covariate), which combine X's columns into orthonormal ones."""
    lengths = np.linalg.norm(X, axis=0).clip(1e-300)
    _, values, vectors = np.linalg.svd(X / lengths, full_matrices=False)
    kept = values > 1e-7
    return np.ascontiguousarray(vectors[kept] / values[kept, None] / lengths)


class FactorGibbs(Sweeps):
    patience = 1000 * costs.SECOND

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.plan = plan = ColumnArrays(task)
        self.sizes = list(plan.sizes)
        data = task.data
        columns = plan.columns
        count = columns.factors
        rows = len(data)
        mend = "Use fewer outcomes, terms or levels."
        check_limit(
            "Outcomes times the square of one's parameters",
            plan.count * int(plan.sizes.max()) ** 2,
            MAX_METRIC_VALUES,
            mend,
        )
        cells, extras = sort_cells(data.cells, columns.unit)
        X = data.covariates.X[:, 0]
        offsets = np.empty((0, 0)) if data.covariates.offset is None else data.offsets
        shared = _shared_places(plan, X)
        common = X[:, columns.first[0] + shared[0]]
        directions = _orthonormal_directions(common)
        residuals = plan.rough_residuals()
        residuals /= np.sqrt(np.mean(residuals**2, axis=0)).clip(1e-12)
        reference = np.ascontiguousarray(_principal_scores(residuals, count))
        self.first_loadings = residuals.T @ reference.T / rows
        # A stretch changes a discrete outcome's unique sd, which an offset would feel.
        can_stretch = not (offsets.size and offsets[:, ~plan.scales.has_sigma].any())
        correlation = task.model.correlation
        self.model = arrays.FactorModel(
            columns,
            cells,
            extras,
            covariates=np.ascontiguousarray(X.T),
            offsets=np.ascontiguousarray(offsets.T),
            spread=correlation.spread if isinstance(correlation, Factors) else 1.0,
            reference=reference,
            shared=shared,
            directions=directions,
            along=np.ascontiguousarray(directions @ common.T),
            stretches=can_stretch * min(2 * count * (count + 1), _MOST_STRETCHES),
        )
        self.width = plan.count * plan.natural_width
        self.step_cost = costs.factor_sweep(
            rows, plan.count, count_of(TWO_SIDED, cells), plan.natural_width, self.model.stretches
        )

    def drawn(self, steps: Array) -> Draws:
        return self.plan.draws(steps.reshape(len(steps), self.plan.count, -1))

    def start(self, rng: Rng) -> Chain:
        plan = self.plan
        count, rows = self.model.reference.shape
        size = int(plan.sizes.max())
        explained = np.square(self.first_loadings).sum(axis=1, keepdims=True)
        loadings = self.first_loadings / np.sqrt(1 - explained.clip(max=_MOST_EXPLAINED))
        points = np.zeros((plan.count, size))
        roots = np.zeros((plan.count, size, size))
        for k, own in enumerate(plan.sizes):
            roots[k, :own, :own] = root = plan.root(k, self.model.cells.starts[k, MISSING])
            points[k, :own] = plan.first_point(rng, k, root, loadings[k])
        scatter = loadings.T @ loadings + self.model.spread * np.eye(count)
        state = arrays.FactorState(
            points=points,
            natural_values=np.zeros((plan.count, plan.natural_width)),
            scores=0.9 * self.model.reference + 0.4 * rng.standard_normal((count, rows)),
            precision=np.ascontiguousarray(np.linalg.inv(scatter) * (plan.count + arrays.SPARE_DF)),
        )
        tuning = arrays.FactorTuning(
            information=np.full(plan.count, 0.5),
            stiffness=np.ones(rows),
            row_steps=np.full(rows, 0.7),
            places=np.full(plan.count, -1, np.intp),
        )
        scratch = arrays.FactorScratch(
            by_row=np.zeros((arrays.BY_ROW, rows)),
            by_factor=np.zeros((arrays.BY_FACTOR, count, rows)),
            small=np.zeros((arrays.SMALL, plan.natural_width + 2)),
            square=np.zeros((count, count)),
            covariance=np.zeros((count, count)),
            residuals=np.zeros((0, rows)),
            block=np.zeros(innovations.SIZE),
            of_cells=new_scratch(self.model.cells, plan.natural_width),
            singles=np.zeros((3, rows), np.float32),
        )
        dynamics = new_dynamics(roots, size, _DURATION, _LONGEST_STEP, _MOST_STEPS)
        return Chain(rng, np.empty(0), state=arrays.FactorChain(state, tuning, scratch, dynamics))

    def sweep(self, chain: Chain, slopes: Array, out: Array) -> None:
        by_outcome = out.reshape(len(out), self.plan.count, self.plan.natural_width)
        factor_sweeps(chain.rng, self.model, chain.state, slopes, by_outcome)

    def collapse(self, chain: Chain, is_chosen: np.ndarray) -> None:
        """From now on, those outcomes' moves integrate the scores out."""
        state, tuning, scratch, _ = chain.state
        is_collapsed = is_chosen | (tuning.places >= 0)
        tuning.places[:] = np.where(is_collapsed, np.cumsum(is_collapsed) - 1, -1)
        residuals = np.zeros((is_collapsed.sum(), state.scores.shape[1]))
        chain.state = chain.state._replace(scratch=scratch._replace(residuals=residuals))

    def _has_leverage(self, chain: Chain) -> np.ndarray:
        """The outcomes that give much of what is known of the scores, in some direction."""
        columns = self.model.columns
        places = columns.counts[:, None] + np.arange(columns.factors)
        loadings = np.take_along_axis(chain.state.state.points, places, axis=1)
        loadings *= np.sqrt(chain.state.tuning.information[:, None])
        precision = np.eye(columns.factors) + loadings.T @ loadings
        leverages = np.einsum("kj,jk->k", loadings, np.linalg.solve(precision, loadings.T))
        return (leverages > _MOST_LEVERAGE) | (self.plan.count <= _FEW_OUTCOMES * columns.factors)

    def reshape_metrics(self, chain: Chain, share: float) -> None:
        if share == 1:  # the metrics start afresh
            self.collapse(chain, self._has_leverage(chain))
        super().reshape_metrics(chain, share)
