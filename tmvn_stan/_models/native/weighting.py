"""How the latent sweep takes weights: as powers, by repeating rows, or on the integrated likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.limits import MAX_REPEATED_CELLS, MAX_SHARED_COLUMNS, check_design, check_limit
from ..._samplers import costs
from ..._tables.readers.data import Data, added_cells, repeated
from ..checking.integration_error import Integrals, with_enough_points
from ..correlations.unstructured import NEAR_ONE
from ..model import Task
from ..sampling import Drawn, Settings
from .grouped_chain import latent_sampler
from .sweeping import by_sweeps
from .sweeps import Sweeps
from .weighted_chain import CHAIN_POINTS, first_points, sample_weighted, step_cost

_STEPS = 5200  # of a run at the defaults
_MOST_COST = 120 * costs.SECOND
_MOST_PARAMETERS = 200
_CELL_COST = 100  # of a latent cell in a sweep, with the thinning that it usually needs


def _check_size(data: Data) -> None:
    _, occasions, size = data.covariates.X.shape
    check_design(len(data) * occasions, size)
    if occasions > 1:
        check_limit("Occasions times shared coefficients", occasions * size, MAX_SHARED_COLUMNS, "Use fewer.")


def _by_sweeps(task: Task, settings: Settings) -> Drawn:
    if task.data.covariates.attributes is None:
        _check_size(task.data)
    return by_sweeps(latent_sampler, task, settings)


def by_latent_sweep(task: Task, settings: Settings) -> Drawn:
    """With one outcome, the sweep's likelihood has no latent values, and weights multiply it.

    With more, rows are repeated, or the latent values are integrated out, whichever is cheaper.
    """
    model = task.model
    if task.guess.Omega is not None and np.abs(np.tril(task.guess.Omega, -1)).max() > NEAR_ONE:
        settings = replace(settings, plan=replace(settings.plan, thin=settings.plan.thin or 1))
    data = task.data
    if len(model.outcomes.names) == 1 or (data.weights == 1).all():
        return _by_sweeps(task._replace(data=data), settings)

    integrals = Integrals(model, data.distinct()[0])
    points = first_points(integrals)
    integrated_cost = _STEPS * step_cost(integrals, CHAIN_POINTS)
    is_cheap = (
        integrated_cost <= _MOST_COST and model.packing().width <= _MOST_PARAMETERS and not model.has_groups
    )
    is_whole = not (data.weights % 1).any()
    can_repeat = is_whole and added_cells(data) <= MAX_REPEATED_CELLS
    repeated_cost = _STEPS * _CELL_COST * data.weights.sum() * model.outcomes.latent_size
    if is_cheap and not (can_repeat and repeated_cost <= integrated_cost):
        attempt = partial(sample_weighted, task._replace(data=integrals.data), settings.plan)
        return with_enough_points(attempt, integrals, None, points, settings.plan)
    if not can_repeat:
        what = (
            f"weights that sum to {data.weights.sum():,.0f}"
            if is_whole
            else "weights that are not whole numbers"
        )
        raise settings.needs_nuts(
            f"{what} on {len(integrals.data):,} distinct rows of {len(model.outcomes.names)} outcomes",
            "Or fit fewer outcomes at a time: one alone takes any weights.",
        )
    for values in (each for each in data.covariates.arrays() if each.ndim > 1):
        check_design(int(data.weights.sum()) * (values[0].size // max(values.shape[-1], 1)), values.shape[-1])
    return _by_sweeps(task._replace(data=repeated(data, "Use method='nuts'.")), settings)


def by_repeated_rows(make_sampler: Callable[[Task], Sweeps], task: Task, settings: Settings) -> Drawn:
    """For the sweeps of correlation structures, which take no weights."""
    if (task.data.weights % 1).any() or added_cells(task.data) > MAX_REPEATED_CELLS:
        raise settings.needs_nuts("a correlation structure with weights that are large or not whole numbers")
    return by_sweeps(make_sampler, task._replace(data=repeated(task.data, "Use fewer rows.")), settings)
