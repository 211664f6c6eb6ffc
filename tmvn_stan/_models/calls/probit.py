"""The multivariate probit: censored regression with unit variances, cut at zero."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._base.errors import recording_warnings
from ..._base.types import Seed
from ..._tables.outcomes.array_cells import read_binary
from ..._tables.readers.array_reader import read_arrays
from ..fits.assembly import Notes
from ..fits.model_fit import ModelFit
from ..sampling import read_settings
from .fitting import fit_model, latent_sampler
from .model_building import regression_task


def fit_probit(
    y: Any,
    X: Any = None,
    weights: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str = "auto",
    seed: Seed = None,
    **sampling: Any,
) -> ModelFit:
    """Multivariate probit regression of `y`, (N, K), which holds 0, 1, or NaN if missing.

    The other arguments are as for `fit_censored`. The fit has the variables ``beta`` and ``Omega``.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> y = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 300) > 0
    >>> ts.fit_probit(y, seed=1)["Omega"].mean(axis=(0, 1)).round().tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """
    settings = read_settings(method, seed, sampling)
    with recording_warnings() as messages:
        reader, data = read_arrays("binary", read_binary(y), y, X, weights=weights)
    sample = latent_sampler(settings, form, points)
    notes = Notes(facts={"missing cells": int(data.cells.is_missing.sum())}, warnings=messages)
    return fit_model(regression_task("probit", reader, data, priors), sample, settings, notes)
