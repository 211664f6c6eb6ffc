"""For a lone binary outcome, the trajectory and the levels' moves share their passes over the cells."""

from __future__ import annotations

from ..copying import copy
from ..jit import kernel, looping
from ..linear import project_rows
from ..regression.arrays import GRADIENT, MEANS, SLOPES, SPARE, TWO_SIDED, Extras, Regression, Work
from .arrays import LOG_MASS, MEAN, SLOPE, GroupArrays
from .cells import multiply, one_sided_logs


@kernel
def is_lone_binary(model: Regression) -> bool:
    is_one_sided = model.starts[0, TWO_SIDED] == model.rows.shape[1]
    return len(model.blocks) == 1 and model.sigma_scale[0] == 0.0 and is_one_sided


@looping
def log_likelihood_of_cells(groups: GroupArrays, model: Regression, work: Work) -> float:
    """As `log_likelihood`, where the levels' moves left the cells. It sets GRADIENT."""
    gradient = work.scratch.small[GRADIENT]
    project_rows(model.covariates, len(work.state.beta), groups.by_cell[SLOPE], gradient)
    total = 0.0
    for i in range(groups.by_cell.shape[1]):
        total += groups.by_cell[LOG_MASS, i]
    return total


@kernel
def take_accepted_cells(groups: GroupArrays, extras: Extras | None, work: Work) -> None:
    """From what the trajectory's last `log_likelihood` left in the scratch."""
    by_row = work.scratch.by_row
    by_cell = groups.by_cell
    copy(by_row[MEANS + 1], by_cell[MEAN])
    copy(by_row[SLOPES], by_cell[SLOPE])
    copy(by_row[SPARE], by_cell[LOG_MASS])
    one_sided_logs(by_cell[MEAN], 1.0, work.state.lower[0], work.state.upper[0], by_cell[LOG_MASS])
    if extras is not None and len(extras.weights):
        multiply(by_cell[LOG_MASS], extras.weights)
