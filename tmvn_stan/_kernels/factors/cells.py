"""The likelihood of one outcome's cells given the scores, with their latent values integrated out."""

from __future__ import annotations

from ..._base.types import Array, Flag
from ..cells.arrays import Terms
from ..cells.likelihood import Evaluation, log_likelihood
from ..columns import natural_places
from ..copying import copy
from ..jit import kernel
from ..linear import add_rows
from .arrays import IN_NATURAL, LOGS, MEANS, SLOPES, SPARE, FactorModel, FactorScratch


@kernel
def set_means(k: int, natural: Array, scores: Array, model: FactorModel, means: Array) -> None:
    columns = model.columns
    if len(model.offsets):
        copy(model.offsets[k], means)
    else:
        means.fill(0.0)
    add_rows(natural, model.covariates[columns.first[k] :], columns.counts[k], means)
    add_rows(natural[natural_places(k, columns).loadings :], scores, columns.factors, means)


@kernel
def log_likelihood_given_scores(
    k: int, natural: Array, scores: Array, is_by_cell: Flag, model: FactorModel, scratch: FactorScratch
) -> float:
    """Fills SLOPES, in each row's mean. If `is_by_cell` it fills LOGS, and else IN_NATURAL from the sd on."""
    by_row = scratch.by_row
    to = natural_places(k, model.columns)
    slopes = scratch.small[IN_NATURAL]
    set_means(k, natural, scores, model, by_row[MEANS])
    slopes.fill(0.0)
    at = Evaluation(
        k, natural[to.sd], natural[to.gaps : to.end], slopes[to.gaps :], is_by_cell, scratch.of_cells
    )
    terms = Terms(by_row[MEANS], by_row[SLOPES], by_row[LOGS], by_row[SPARE])
    total, slopes[to.sd] = log_likelihood(at, model.cells, model.extras, terms, scratch.singles)
    return total
