"""The data that programs written by version 0.3.0 read, so that one which a user kept still runs.

Today's programs read none of it, except where a name has kept its value. Nothing here may change.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.limits import MAX_ROW_DIMENSION
from ..._tables.readers.data import Data
from ..correlations.autoregressive import Autoregressive
from ..correlations.exchangeable import Exchangeable
from ..correlations.factors import Factors
from ..correlations.unstructured import Unstructured
from ..model import Model
from ..outcomes.alternatives import Alternatives, choices_of, offered
from ..outcomes.binomial import Binomial, counts_of
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.measured import Measured
from ..terms.coefficients import Coefficients, stacked_rows
from ..terms.equations import Equations
from ..terms.groups import GroupEffects
from ..terms.named import NamedTerm
from ..terms.offset import Offset

Values = dict[str, Any]


def _was_written(model: Model, data: Data) -> bool:
    """Whether 0.3.0 had a program for such a model."""
    if isinstance(model.outcomes, Alternatives):
        return len(model.terms) == 1
    if model.scale or model.outcomes.margins or model.outcomes.latent_size > MAX_ROW_DIMENSION:
        return False
    if data.occasions > 1 and isinstance(model.correlation, Factors):
        return False
    takes_groups = data.occasions == 1 and isinstance(model.correlation, Unstructured)
    return not any(isinstance(each, NamedTerm) for each in model.terms) and (
        takes_groups or not model.has_groups
    )


def _choices(outcomes: Alternatives, data: Data) -> Values:
    chosen = choices_of(data).clip(0)
    taken, counts = np.unique(chosen, return_counts=True)
    return {
        "G": len(taken),
        "by_choice": np.argsort(chosen, kind="stable") + 1,
        "first": counts.cumsum() - counts + 1,
        "last": counts.cumsum(),
        "leads": outcomes.leads()[1][taken],
        "lb": outcomes.least_leads(data),
        "handicap": np.where(offered(data), 0, -np.inf),
    }


def _measured(outcomes: Measured, data: Data) -> Values:
    values: Values = {"is_absent": (~data.is_present).astype(int)}
    if isinstance(outcomes, Binomial):
        return values | dict(zip(("cases", "others"), counts_of(data)))
    scales = outcomes.scales
    values["lb"], values["ub"] = data.cells.bounds(scales, np.zeros(len(scales.is_free_cutpoint)))
    values["Z"] = (data.cells.lower < data.cells.upper)[:, :-1].sum()
    binary = np.flatnonzero(scales.levels == 2)
    values |= {"B": len(binary), "binary": binary + 1}
    if outcomes.variables:
        sharing = len(outcomes.names) // len(outcomes.variables)
        values |= {"D": len(outcomes.variables), "sd_of": np.arange(len(outcomes.names)) // sharing + 1}
    return values


def _cutpoints(part: Cutpoints, data: Data) -> Values:
    assert data.cells.level is not None
    below, above = (each.ravel("F").clip(0) + 1 for each in part.scales.neighbours(data.cells.level))
    ordinal = np.flatnonzero(part.scales.first_cutpoint >= 0)
    first = part.scales.first_cutpoint[ordinal]
    return {
        "gap_sums": part.gap_sums,
        "below": below,
        "above": above,
        "Q": len(ordinal),
        "ordinal": ordinal + 1,
        "first_cutpoint": first + 1,
        "last_cutpoint": first + part.scales.levels[ordinal] - 1,
    }


def _groups(term: GroupEffects, number: int, data: Data) -> Values:
    level, terms = (each[:, 0] for each in term.rows_of(data))
    values: Values = {
        "J": len(term.levels),
        "level": level.clip(0) + 1,
        "P": len(term.terms),
        "E": len(term.pairs),
    }
    values = {f"{name}{number}": each for name, each in values.items()}
    for place, own in enumerate(term.block_pairs.values(), 1):
        suffix = number if len(term.block_pairs) == 1 else f"{number}_{place}"
        uncentring = np.square(term.centring_matrix[np.ix_(own, own)])
        of_block = {
            "D": len(own),
            "Z": terms[:, own],
            "outcome": term.pairs[own, 1] + 1,
            "term": term.pairs[own, 0] + 1,
            "pair": own + 1,
            "tau_scale": np.sqrt(uncentring @ term.sd_prior.scale[own] ** 2),
            "tau_guess": np.sqrt(uncentring @ term.sd_guess[own] ** 2),
            "eta": term.eta,
        }
        values |= {f"{name}{suffix}": each for name, each in of_block.items()}
    return values


def released_data(model: Model, data: Data, points: int) -> Values:
    """For the rows that today's program is given."""
    if not _was_written(model, data):
        return {}
    values: Values = {"M": points, "weight": data.weights}
    groups = 0
    for part in model.parts:
        match part:
            case Alternatives():
                values |= _choices(part, data)
            case Measured():
                values |= _measured(part, data)
            case Cutpoints():
                values |= _cutpoints(part, data)
            case Coefficients():
                values["X"] = stacked_rows(data.covariates["X"].swapaxes(0, 1))
            case Equations():
                values["X"] = stacked_rows(
                    data.covariates["X"][..., part.sources[part.free_cells]].swapaxes(0, 1)
                )
            case Offset():
                values["offsets"] = data.covariates["offset"]
            case GroupEffects():
                groups += 1
                values |= _groups(part, groups, data)
            case Exchangeable():
                values["least_rho"] = -1 / (part.size - 1)
            case Autoregressive():
                is_whole = part.can_alternate and part.gap == 1 and not (part.steps % 1).any()
                values |= {
                    "least_rho": -1.0 * is_whole,
                    "time": part.steps.astype(int) if is_whole else part.steps,
                }
    return values
