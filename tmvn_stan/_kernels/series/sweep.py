"""The sweep of a series model: latent values, any groups, and a Hamiltonian trajectory of the parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.types import FIRST, Array, Rng
from ..chains.hamiltonian import make_probe, make_transition
from ..copying import copy
from ..groups.arrays import GroupArrays
from ..groups.updates import record_groups
from ..jit import kernel
from .arrays import ERROR, SeriesChain, SeriesGroups, SeriesModel
from .density import log_posterior, rho_of, set_parameters
from .groups import move_groups
from .latent import refresh_errors

Grouped = tuple[GroupArrays, SeriesGroups]


@kernel
def _trial_density(point: Array, given: Any) -> float:
    model, chain = given
    return log_posterior(point, np.bool_(False), model, chain)


_transition = make_transition(_trial_density)
_probe = make_probe(_trial_density)


@kernel
def series_sweeps(
    rng: Rng,
    model: SeriesModel,
    chain: SeriesChain,
    grouped: Grouped | None,
    first: int,
    slopes: Array,
    out: Array,
) -> None:
    """Fill a row of `out` for each sweep, with the parameters, rho, and then `record_groups`.

    Before that, any `slopes` get the changes in the gradient along the root's rows, from row `first` on.
    """
    set_parameters(chain.point, model, chain)
    if len(slopes):
        log_posterior(chain.point, np.bool_(True), model, chain)
        _probe(FIRST, chain.point, chain.dynamics, first, slopes, (model, chain))
        set_parameters(chain.point, model, chain)
    width = chain.natural_values.shape[1]
    for sweep in range(len(out)):
        refresh_errors(rng, model, chain)
        if grouped is not None:
            move_groups(rng, model, chain, grouped[0], grouped[1])
            set_parameters(chain.point, model, chain)
        start = log_posterior(chain.point, np.bool_(True), model, chain)
        if _transition(rng, FIRST, chain.point, start, chain.dynamics, (model, chain)):
            copy(chain.dynamics.trial, chain.point)
            copy(chain.by_slot[ERROR], chain.errors)
        else:
            set_parameters(chain.point, model, chain)
        for k in range(len(chain.natural_values)):
            copy(chain.natural_values[k], out[sweep, k * width :])
        out[sweep, chain.natural_values.size] = rho_of(chain.point, model)
        if grouped is not None:
            beta = chain.natural_values.reshape(chain.natural_values.size)
            record_groups(grouped[0], beta, out[sweep, len(beta) + 1 :])
