"""The sweep of a factor model. With no factors, its outcomes are independent."""

from __future__ import annotations

from ..._base.types import Array, Rng
from ..copying import copy
from ..jit import kernel
from .arrays import FactorChain, FactorModel
from .collapsed import move_collapsed
from .frame import draw_precision, renew_naturals, shift_scores, stretch_scores, turn_to_reference
from .outcomes import move_outcome
from .scores import move_scores


@kernel
def _move_outcomes(rng: Rng, model: FactorModel, chain: FactorChain, slopes: Array) -> None:
    if len(chain.scratch.residuals):
        move_collapsed(rng, model, chain, slopes)
    turn_to_reference(chain.state.scores, model, chain)
    for k in range(len(chain.state.points)):
        if chain.tuning.places[k] < 0:
            move_outcome(rng, k, chain.state.scores, model, chain, slopes)


@kernel
def factor_sweeps(rng: Rng, model: FactorModel, chain: FactorChain, slopes: Array, out: Array) -> None:
    """Fill any `slopes` with the outcomes' probes; then sweep once for each of `out`'s natural values."""
    renew_naturals(model, chain)
    if len(slopes):
        _move_outcomes(rng, model, chain, slopes)
    for sweep in range(len(out)):
        _move_outcomes(rng, model, chain, slopes[:0])
        if model.columns.factors:
            move_scores(rng, model, chain)
            shift_scores(rng, model, chain)
            stretch_scores(rng, model, chain)
            draw_precision(rng, model, chain)
        for k in range(len(chain.state.natural_values)):
            copy(chain.state.natural_values[k], out[sweep, k])
