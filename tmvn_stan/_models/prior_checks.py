"""Whether the default priors have overruled the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.types import Array

_LEAST_MOVE = 0.5  # in posterior sds
_BATCHES, _ERRORS = 20, 2.5
_MOST_SHARE = 0.6  # of a parameter's precision that is put down to its prior
_NAMED = 3
_MOST_VALUES = 2**23  # of Omega's draws that are looked at
# Past these, 95% intervals cover under about 90%; see docs/findings.md.
_MOST_SHRINKING = 0.2  # of the log variance in the outcomes' main direction
_MOST_PULL, _MANY_OUTCOMES = 0.7, 5  # in posterior sds, of a typical correlation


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


def lkj_effects(sigma: Array, Omega: Array) -> tuple[float, float]:
    """How far LKJ(1) lowers the log variance in the main direction, and a typical correlation in its sds.

    It is flat, so no power of it shows this. But it is Jeffreys's prior, whose intervals cover,
    times det(Omega)^((K + 1) / 2), and that factor can be scaled.
    """
    count = Omega.shape[-1]
    stride = max(1, Omega.size // _MOST_VALUES)
    Omega = Omega.reshape(-1, count, count)[::stride]
    sigma = sigma.reshape(-1, count)[::stride]
    log_factor = (count + 1) / 2 * np.linalg.slogdet(Omega)[1]
    mean = Omega.mean(axis=0)
    loadings = np.linalg.eigh(mean)[1][:, -1] * sigma / sigma.mean(axis=0)
    log_variance = np.log(np.einsum("ni,nij,nj->n", loadings, Omega, loadings))
    above = np.triu_indices(count, 1)
    correlations = Omega[:, *above]
    typical = (correlations / correlations.std(axis=0).clip(1e-12)) @ mean[above] / np.abs(mean[above]).sum()
    shrinking, pull = -np.cov([log_factor, log_variance, typical])[0, 1:]
    return shrinking, pull


def warn_of_many_correlations(sigma: Array, Omega: Array, rows: float, *, is_long: bool) -> None:
    count = Omega.shape[-1]
    if count < 3 or sigma.size < 5 * _BATCHES * count:
        return
    shrinking, pull = lkj_effects(sigma, Omega)
    if shrinking <= _MOST_SHRINKING and (count < _MANY_OUTCOMES or pull <= _MOST_PULL):
        return
    units, parts = ("subjects", "occasions") if is_long else ("rows", "outcomes")
    mend = "average them over fewer periods" if is_long else "fit them in smaller sets"
    harm = ", and the coefficients' intervals may be too narrow" if shrinking > _MOST_SHRINKING else ""
    warn(
        f"With {rows:,.0f} {units} for {count} {parts}, the default LKJ prior shrinks the correlations in "
        f"Omega{harm}. Use fewer {parts}: drop some, or {mend}. No lkj_eta mends it, but setting one in "
        "priors accepts it."
    )


def is_default(key: str, given: Mapping[str, Any] | None) -> bool:
    return (given or {}).get(key) is None


def normal_log_density(draws: Array, loc: Any, scale: Any) -> Array:
    """Up to a constant, summed over all but (chain, draw)."""
    return -0.5 * np.square((draws - loc) / scale).reshape(*draws.shape[:2], -1).sum(axis=-1)
