"""All coefficients at once, given the latent values. This moves correlated outcomes' together."""

from __future__ import annotations

from typing import NamedTuple

from ..._base.types import Array, Rng
from ..chains.relaxing import over_relaxed_step
from ..jit import kernel
from ..linear import add_row, add_rows, cholesky, project_rows, solve_lower, solve_transposed
from .arrays import COUNT, FIRST_COEFFICIENT, FIRST_COVARIATE, SPARE, Regression, State, Work

_MEMORY = -0.85  # of Adler's (1981) over-relaxation


class Joint(NamedTuple):
    """All but `gram` is scratch. `system` is empty if this move is left out."""

    gram: Array  # of the covariates
    system: Array
    vectors: Array  # (2, coefficient)
    inverse: Array  # of the outcomes' covariance
    factor: Array
    stretches: Array  # (outcome, row), for any cutpoints that outcomes share


@kernel
def invert_covariance(state: State, inverse: Array, factor: Array) -> bool:
    count = len(state.sigma)
    for i in range(count):
        for j in range(count):
            factor[i, j] = state.Omega[i, j] * state.sigma[i] * state.sigma[j]
            inverse[i, j] = i == j
    if not cholesky(factor, count):
        return False
    for i in range(count):
        solve_lower(factor, inverse[i], count)
        solve_transposed(factor, inverse[i], count)
    return True


@kernel
def _add_information(model: Regression, joint: Joint) -> None:
    """The lower triangle of X' inv(covariance) X."""
    count = len(model.blocks)
    for one in range(2 * count):
        down = model.blocks[one // 2, one % 2]
        for another in range(2 * count):
            across = model.blocks[another // 2, another % 2]
            if across[COUNT] == 0 or across[FIRST_COEFFICIENT] > down[FIRST_COEFFICIENT]:
                continue
            weight = joint.inverse[one // 2, another // 2]
            for p in range(down[COUNT]):
                target = joint.system[down[FIRST_COEFFICIENT] + p, across[FIRST_COEFFICIENT] :]
                products = joint.gram[down[FIRST_COVARIATE] + p, across[FIRST_COVARIATE] :]
                for q in range(across[COUNT]):
                    target[q] += weight * products[q]


@kernel
def draw_coefficients(rng: Rng, prior_variance: float, model: Regression, joint: Joint, work: Work) -> None:
    """From their normal distribution, with the prior's variances times `prior_variance`."""
    state = work.state
    count = len(state.sigma)
    size = len(state.beta)
    if not invert_covariance(state, joint.inverse, joint.factor):
        return
    pull = joint.vectors[0]
    projected = joint.vectors[1]
    joint.system.fill(0.0)
    for p in range(size):
        joint.system[p, p] = model.precision[p] / prior_variance
        pull[p] = joint.system[p, p] * (model.loc[p] - state.beta[p])
    _add_information(model, joint)
    if not cholesky(joint.system, size):
        return

    weighted = work.scratch.by_row[SPARE]
    for k in range(count):
        weighted.fill(0.0)
        add_rows(joint.inverse[k], state.residuals, count, weighted)
        for which in range(2):
            block = model.blocks[k, which]
            project_rows(model.covariates[block[FIRST_COVARIATE] :], block[COUNT], weighted, projected)
            for p in range(block[COUNT]):
                pull[block[FIRST_COEFFICIENT] + p] += projected[p]

    change = pull
    over_relaxed_step(rng, _MEMORY, joint.system, change, size)
    add_row(state.beta, 1.0, joint.vectors, 0, size)
    for p in range(size):
        change[p] = -change[p]  # that of the residuals
    for k in range(count):
        for which in range(2):
            block = model.blocks[k, which]
            covariates = model.covariates[block[FIRST_COVARIATE] :]
            add_rows(change[block[FIRST_COEFFICIENT] :], covariates, block[COUNT], state.residuals[k])
