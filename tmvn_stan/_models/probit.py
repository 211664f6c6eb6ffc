"""The multivariate probit: censored regression with unit variances, cut at zero."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.inputs import place
from .._base.types import Array, Seed
from .._results.fit import Fit
from .censored import DEFAULT_POINTS, censored_regression
from .design import as_outcomes, as_weights, make_design
from .posterior import fit_regression, predict_normal
from .priors import regression_priors
from .sampling import nuts_settings

_ROUGH_LATENT = 1.4  # regressing +-1.4 on the covariates comes close to the probit's coefficients


def _predict(locations: Array, cov: Array, seed: np.random.SeedSequence) -> Array:
    return (predict_normal(locations, cov, seed) > 0).astype(float)


def fit_probit(
    y: Any,
    X: Any = None,
    weights: Any = None,
    *,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Multivariate probit regression of `y`, (N, K), which holds 0, 1, or NaN if missing. Needs CmdStan.

    The other arguments are as for `fit_censored`. The fit has the variables ``beta`` and ``Omega``.
    """
    nuts, outcomes = nuts_settings(seed, sampling), as_outcomes("y", y, missing=True)
    stray = ~(np.isin(outcomes, (0, 1)) | np.isnan(outcomes))
    if stray.any():
        where, index = place("y", stray)
        raise ValueError(f"{where} is {outcomes[index]:g}; use 0, 1, or NaN for a missing outcome.")
    design = make_design(X, y, outcomes.shape)
    counts = as_weights(weights, design)
    model = censored_regression(
        "probit",
        design,
        np.where(outcomes == 1, 0.0, -np.inf),
        np.where(outcomes == 0, 0.0, np.inf),
        counts,
        form,
        points,
        priors=regression_priors(design, _ROUGH_LATENT * (2 * outcomes - 1), counts, priors, unit_sigma=True),
        predict=_predict,
        observed={"y": outcomes},
    )
    return fit_regression(model, nuts, points, DEFAULT_POINTS)
