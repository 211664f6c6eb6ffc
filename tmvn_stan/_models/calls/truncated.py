"""Regression on rows that were seen only because they fell in a box."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import recording_warnings
from ..._base.types import Seed
from ..._tables.frames.design import as_outcomes
from ..._tables.outcomes.array_cells import read_box
from ..._tables.outcomes.cells import Cells
from ..._tables.readers.array_reader import ArrayReader, read_arrays
from ..._tables.readers.data import Data
from ..checking.integration_error import Attempt, Integrals, check_points, with_enough_points
from ..fits.assembly import Notes
from ..fits.model_fit import ModelFit
from ..model import Task
from ..native.truncated_chain import TruncatedPosterior, sample_truncated
from ..parameters import one_draw
from ..priors.rough_fit import Imputed
from ..sampling import Drawn, Settings, read_settings
from ..stan.truncated import truncated_by_nuts, truncated_data
from .fitting import fit_model
from .model_building import regression_task

_WIDER, _ROUGH_POINTS = 4, 32
_FEW_GROUPS = 8  # so few normalisers can afford more points


def _population(reader: ArrayReader, data: Data) -> Imputed:
    """Each cell's mean and variance before truncation, at the mode under very wide priors."""
    as_seen = regression_task("truncated", reader, data, None).model.priors()
    wide = {key: _WIDER * as_seen[key] for key in ("beta_scale", "sigma_scale")}
    task = regression_task("truncated", reader, data, wide)
    latent = task.model.latent(data, one_draw(TruncatedPosterior(task, _ROUGH_POINTS).mode(), 0))
    return Imputed(latent.means, np.broadcast_to(np.diag(latent.covariance), latent.means.shape))


def _sample(task: Task, settings: Settings, points: int | None) -> Drawn:
    """Rows with the same covariates and box share a normaliser."""
    groups, group = task.data.unseen().distinct()
    attempt: Attempt
    if settings.method == "nuts":
        attempt = partial(truncated_by_nuts, task, truncated_data(task, groups, group), settings)
        default = 128 if len(groups) <= _FEW_GROUPS else 32
    else:
        attempt = partial(sample_truncated, task, settings.plan)
        default = 1024 if len(groups) <= _FEW_GROUPS else 32
    return with_enough_points(attempt, Integrals(task.model, groups), points, default, settings.plan)


def fit_truncated(
    y: Any,
    X: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    priors: Mapping[str, Any] | None = None,
    points: int | None = None,
    method: str = "auto",
    seed: Seed = None,
    **sampling: Any,
) -> ModelFit:
    """Multivariate normal regression of `y`, (N, K), where rows outside a box went unseen.

    `lower` and `upper` are scalars, (K,) or (N, K). The other arguments are as for `fit_censored`.
    The fit has the variables ``beta``, ``sigma`` and ``Omega``, which describe the untruncated population.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> y = rng.normal(2, 1, size=(500, 1))
    >>> round(ts.fit_truncated(y[y[:, 0] > 0.5], lower=0.5, seed=1)["beta"].mean())
    2
    """
    settings = read_settings(method, seed, sampling)
    check_points(points)
    outcomes = as_outcomes("y", y)
    with recording_warnings() as messages:
        box = read_box(lower, upper, y, outcomes)
        reader, data = read_arrays("truncated", Cells(outcomes, outcomes), y, X, box=box)
    task = regression_task("truncated", reader, data, priors, _population(reader, data))
    sample = partial(_sample, settings=settings, points=points)
    return fit_model(task, sample, settings, Notes(warnings=messages), refit_truncated)


def refit_truncated(task: Task, settings: Settings, form: str, points: int | None) -> Drawn:
    return _sample(task, settings, points)
