"""Unknown effects beside a margin that is not normal, where they cannot join the errors' covariance.

Each row is repeated with many draws of its effects, which its likelihood then weighs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..._base.errors import warn
from ..._base.types import Array
from ..._integrate.closed_forms import box_logs
from ..._running.plan import generator
from ..._tables.readers.data import Data
from ..parts import Latent, Outcomes

_DRAWS = 128
_POINTS = 32  # for each integral, whose errors the average over the draws cancels


def warn_of_sampled_effects() -> None:
    warn(
        "Some rows hold outcomes and a level that the fit has not seen. Beside a count or a logit, that "
        f"level's effects are averaged over {_DRAWS} draws, so each posterior draw's result is only rough."
    )


def _weighed(outcomes: Outcomes, data: Data, latent: Latent, rng: np.random.Generator) -> tuple[Array, Array]:
    """The predictors as (row, draw of the effects, latent normal), and each one's log-likelihood."""
    assert latent.loadings is not None
    shape = len(data), _DRAWS, latent.loadings.shape[2]
    strata = rng.permuted(np.broadcast_to(np.arange(_DRAWS)[:, None], shape), axis=1)
    noise = special.ndtri(((strata + rng.random(shape)) / _DRAWS).clip(1e-16))
    means = latent.means[:, None] + noise @ latent.loadings.swapaxes(1, 2)
    rows = np.repeat(np.arange(len(data)), _DRAWS)
    repeated = replace(replace(latent, loadings=None).take(rows), means=means.reshape(len(rows), -1))
    logs = box_logs(outcomes.boxes(data.take(rows), repeated), _POINTS)
    return means, logs.reshape(len(data), _DRAWS)


def averaged_log_likelihoods(
    outcomes: Outcomes, data: Data, latent: Latent, seed: np.random.SeedSequence
) -> Array:
    """The log of each row's likelihood, averaged over its unknown effects."""
    _, logs = _weighed(outcomes, data, latent, generator(seed))
    return special.logsumexp(logs, axis=1) - np.log(_DRAWS)


def with_effects_drawn(
    outcomes: Outcomes, data: Data, latent: Latent, seed: np.random.SeedSequence
) -> Latent:
    """`latent` with each row's unknown effects drawn given its outcomes, by importance resampling."""
    rng = generator(seed)
    rows = np.flatnonzero(latent.has_unknown_effects)
    means = latent.means.copy()
    if len(rows):
        tried, logs = _weighed(outcomes, data.take(rows), latent.take(rows), rng)
        means[rows] = tried[np.arange(len(rows)), (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)]
    return replace(latent, means=means, loadings=None)
