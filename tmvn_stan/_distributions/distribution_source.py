"""What stands behind the draws of a distribution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array, Indices
from .._kernels.scalar.mixture import log_radial_density
from .._problem.describe import describe
from .._problem.statement import Problem
from .._results.fit import Fit, Record
from .._results.source import Source
from .._results.variables import Groups, Variable
from .._samplers.run import Run


@dataclass(frozen=True)
class DistributionSource(Source):
    problem: Problem
    run: Run
    is_whole: bool  # whether the draws have every coordinate, in order
    sparse_precision: Any

    def facts(self) -> dict[str, Any]:
        return describe(self.problem)

    def _log_densities(self) -> Array:
        """Before truncation, and up to a constant."""
        problem = self.problem
        offsets = (self.run.draws - problem.mu).reshape(-1, problem.dim)
        if self.sparse_precision is None:
            distance = np.square(offsets @ np.linalg.pinv(problem.root).T).sum(axis=-1)
            rank = problem.root.shape[1]
        else:
            distance = np.einsum("ij,ij->i", offsets @ self.sparse_precision, offsets)
            rank = problem.dim
        return log_radial_density(distance.reshape(self.run.draws.shape[:2]), rank, problem.df)

    def groups(self) -> Groups:
        statistics = self.run.statistics
        if not statistics and self.is_whole:
            statistics = {"lp": self._log_densities()}
        auxiliary = self.run.auxiliary.items()
        return {
            "sample_stats": {name: Variable(values) for name, values in statistics.items()},
            "posterior": {
                name: Variable(each, {f"{name}_dim_0": range(each.shape[-1])}) for name, each in auxiliary
            },
        }


def fit_of(
    problem: Problem,
    run: Run,
    kept: Indices,
    seconds: float,
    warnings: list[str],
    sparse_precision: Any = None,
) -> Fit:
    """The fit of a run whose draws have the coordinates `kept`."""
    in_order = len(kept) == problem.dim and bool((np.diff(kept) > 0).all())
    labels = (
        (problem.labels or range(problem.dim))
        if in_order
        else [problem.labels[i] if problem.labels else i for i in kept.tolist()]
    )
    info = {"method": run.method, "independent": run.mixing is None, "seconds": seconds}
    ran = f"{run.method} (auto: {run.reason})" if run.reason else run.method
    return Fit(
        {"y": Variable(run.draws, {"y_dim_0": labels})},
        Record(ran, run.engine, info | run.info, warnings),
        DistributionSource(problem, run, in_order, sparse_precision),
        names=None if problem.labels is None else list(map(str, labels)),
    )
