"""For a lone outcome with no sd or cutpoints, the trajectory and the levels' moves share their passes."""

from __future__ import annotations

from ..._base.types import FIRST, Array
from ..cells import normal
from ..cells.arrays import TWO_SIDED, Extras, Run
from ..cells.likelihood import is_in_order
from ..copying import copy
from ..jit import kernel
from ..linear import project_rows, sum_of
from ..regression.arrays import LOGS, MEANS, SLOPES, Regression, Work
from .arrays import LOG_MASS, MEAN, SLOPE, GroupArrays


@kernel
def shares_passes(model: Regression, work: Work) -> bool:
    has_only_coefficients = model.sigma_scale[0] == 0.0 and model.first_cutpoint[0] < 0
    return len(model.blocks) == 1 and has_only_coefficients and is_in_order(FIRST, work.cells)


@kernel
def log_likelihood_of_cells(groups: GroupArrays, model: Regression, gradient: Array) -> float:
    """Where the levels' moves left the cells. It sets its gradient."""
    project_rows(model.covariates, len(model.loc), groups.by_cell[SLOPE], gradient)
    return sum_of(groups.by_cell[LOG_MASS])


@kernel
def take_accepted_cells(groups: GroupArrays, extras: Extras | None, work: Work) -> None:
    """From what the trajectory's last likelihood left in the scratch."""
    by_row = work.scratch.by_row
    by_cell = groups.by_cell
    copy(by_row[MEANS + 1], by_cell[MEAN])
    copy(by_row[SLOPES], by_cell[SLOPE])
    copy(by_row[LOGS], by_cell[LOG_MASS])
    has_factors = work.cells.starts[0, TWO_SIDED] > 0
    if extras is not None and len(extras.weights):
        has_factors = False
    if has_factors:
        bound, side = work.cells.lower[0], work.cells.upper[0]
        normal.one_sided_logs(
            Run(bound, side, side[:0], by_cell[MEAN], by_cell[SLOPE], by_cell[LOG_MASS]), 1.0
        )
