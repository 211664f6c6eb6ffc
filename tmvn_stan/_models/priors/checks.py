"""Whether the default priors have overruled the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array

_LEAST_MOVE = 0.5  # in posterior sds
_BATCHES, _ERRORS = 20, 2.5
_MOST_SHARE = 0.6  # of a parameter's precision that is put down to its prior
_NAMED = 3


def _moves(standard: Array, log_prior: Array) -> tuple[Array, Array]:
    """How fast each mean moves as the prior's power rises (Kallioinen et al. 2023), and the standard error.

    That is its covariance with the log prior.
    """
    centred = log_prior - log_prior.mean()
    batches = np.array_split(np.arange(len(centred)), _BATCHES)
    estimates = np.array([centred[batch] @ standard[batch] / len(batch) for batch in batches])
    return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(_BATCHES)


def warn_of_moves(
    draws: Array, names: Sequence[str], log_priors: Mapping[str, Array], prior_sds: Array
) -> None:
    """`log_priors` holds, by the key that sets it, each default prior's log density at the draws.

    `prior_sds` is infinite for a parameter whose prior is the user's, or has no sd.
    """
    flat = draws.reshape(-1, draws.shape[-1])
    if not log_priors or len(flat) < 5 * _BATCHES:
        return
    sd = flat.std(axis=0)
    standard = (flat - flat.mean(axis=0)) / np.where(sd > 1e-12 * np.abs(flat[0]), sd, np.inf)
    move, error = _moves(standard, np.sum(list(log_priors.values()), axis=0).ravel())
    # For a normal posterior, this turns the rate at a power of 1 into the whole way from a power of 0.
    gain = 1 / (1 - np.minimum(np.square(sd / prior_sds), _MOST_SHARE))
    # Among many parameters, some would pass by chance alone.
    doubt = np.sqrt(_ERRORS * np.log(len(names) + 1) / 2) * error
    moved = np.flatnonzero(gain * (np.abs(move) - doubt) > _LEAST_MOVE)
    if len(moved) == 0:
        return
    sizes = gain * np.abs(move)
    moved = moved[np.argsort(-sizes[moved])]
    parts = [_moves(standard[:, moved], each.ravel())[0] for each in log_priors.values()]
    blamed = np.argmax(np.sign(move[moved]) * parts, axis=0)
    for place, key in enumerate(log_priors):
        own = moved[blamed == place]
        if len(own) == 0:
            continue
        listed = ", ".join(f"{names[at]} by {sizes[at]:.1f}" for at in own[:_NAMED])
        others = f", and {len(own) - _NAMED} more," if len(own) > _NAMED else ""
        warn(
            f"The default prior has moved {listed}{others} posterior sds or so, since the data say too "
            f"little or disagree with it. Set priors={{{key!r}: ...}} to what you know."
        )
