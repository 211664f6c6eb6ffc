"""The draws of a distribution."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.types import Array, Indices
from .._kernels.scalar.mixture import log_radial_density
from .._problem.describe import describe
from .._problem.statement import Problem
from .._results.fit import Fit, Record
from .._results.variables import Groups, Variable
from .._samplers.run import Run


class DistributionFit(Fit):
    def __init__(
        self,
        problem: Problem,
        run: Run,
        kept: Indices,
        seconds: float,
        warnings: list[str],
        sparse_precision: Any = None,
    ) -> None:
        """The run's draws have the coordinates `kept`."""
        self._problem = problem
        self._run = run
        self._sparse_precision = sparse_precision
        self._is_whole = len(kept) == problem.dim and bool((np.diff(kept) > 0).all())
        labels: Sequence[Hashable] = problem.labels or range(problem.dim)
        if not self._is_whole:
            labels = [labels[i] for i in kept.tolist()]
        info = {"method": run.method, "independent": run.mixing is None, "seconds": seconds}
        ran = f"{run.method} (auto: {run.reason})" if run.reason else run.method
        super().__init__(
            {"y": Variable(run.draws, {"y_dim_0": labels})},
            Record(ran, run.engine, info | run.info, warnings),
            names=None if problem.labels is None else list(map(str, labels)),
        )

    def _subject(self) -> dict[str, Any]:
        return describe(self._problem)

    def _log_densities(self) -> Array:
        """Before truncation, and up to a constant."""
        problem = self._problem
        offsets = (self._run.draws - problem.mu).reshape(-1, problem.dim)
        if self._sparse_precision is None:
            distance = np.square(offsets @ np.linalg.pinv(problem.root).T).sum(axis=-1)
            rank = problem.root.shape[1]
        else:
            distance = np.einsum("ij,ij->i", offsets @ self._sparse_precision, offsets)
            rank = problem.dim
        return log_radial_density(distance.reshape(self._run.draws.shape[:2]), rank, problem.df)

    @cached_property
    def _groups(self) -> Groups:
        statistics = self._run.statistics
        if not statistics and self._is_whole:
            statistics = {"lp": self._log_densities()}
        auxiliary = self._run.auxiliary.items()
        return {
            "sample_stats": {name: Variable(values) for name, values in statistics.items()},
            "posterior": {
                name: Variable(each, {f"{name}_dim_0": range(each.shape[-1])}) for name, each in auxiliary
            },
        }
