"""Models of the same data, by how well each would predict an observation that it had not seen."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_POINTWISE_VALUES
from ..._base.types import Array
from ..._results.fit import Fit
from ..._results.leave_one_out import leave_one_out
from ..checking.observations import Observations, log_jacobians, observation_units
from ..fits.fitted_model import FittedModel
from ..fits.model_fit import ModelFit
from ..parameters import draws_shape

_VALUES, _LEAST_DRAWS = 2_000_000, 1000  # with more rows each has less sway, so fewer draws serve
_BAD_K = 0.7


def _source(name: Hashable, fit: Fit) -> FittedModel:
    if not isinstance(fit, Fit):
        raise ValueError(f"{name!r} is a {type(fit).__name__}, and compare_models takes fits.")
    if not isinstance(fit, ModelFit):
        raise ValueError(f"{name!r} cannot be compared. {fit._refusal()}")
    if fit.info.get("prior_only"):
        raise ValueError(f"{name!r} cannot be compared: its draws are of the prior alone.")
    return fit._source


def _elpd(source: FittedModel, observations: Observations) -> tuple[Array, int]:
    """For each observation; and how many have a bad Pareto k."""
    rows, weights = observation_units(observations.weights)
    data = source.data.take(observations.rows)
    thinned = source.thinned(max(_VALUES // len(data), min(_LEAST_DRAWS, MAX_POINTWISE_VALUES // len(data))))
    seed = np.random.SeedSequence(source.entropy)
    logs = thinned.pointwise.log_likelihoods(data, seed)[0]
    powers = np.ones(len(data))
    powers[rows] = weights
    elpd, k = leave_one_out(logs * powers)
    most_k = min(1 - 1 / np.log10(max(draws_shape(thinned.draws)[1], 11)), _BAD_K)
    return (elpd + powers * log_jacobians(source.model, data))[rows], int((k[rows] > most_k).sum())


def compare_models(fits: Mapping[Hashable, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Compare fits to the same data by leave-one-out cross-validation, with Pareto smoothing.

    An outcome in a logarithm is scored in its own units, so ``y`` and ``log(y)`` can be compared. Fits
    whose rows, censoring or unit of observation differ are refused.

    Parameters
    ----------
    fits
        A dict from names to fits, or a list.

    Returns
    -------
    DataFrame
        A row for each fit, best first: its ``elpd`` with that sum's ``se``; ``elpd_diff``, which is that less
        the best fit's, with ``se_diff``; and ``bad_k``, which counts the observations with a poor estimate.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> table = pd.DataFrame({"dose": rng.normal(size=100)})
    >>> table["ill"] = table["dose"] + rng.normal(size=100) > 0
    >>> fits = {right: ts.fit_regression(f"ill ~ {right}", table, seed=1) for right in ("1", "dose")}
    >>> list(ts.compare_models(fits).index)
    ['dose', '1']
    """
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise ValueError(
            "compare_models takes a dict of fits by their names, such as {'plain': fit, 'log': other}."
        )
    named = fits if isinstance(fits, Mapping) else dict(enumerate(fits))
    sources = {name: _source(name, fit) for name, fit in named.items()}
    seen = {name: Observations.of(source.model, source.data) for name, source in sources.items()}
    first = next(iter(seen))
    for name in seen:
        seen[name] = seen[name].aligned_to(seen[first])
        if difference := seen[name].difference(seen[first]):
            raise ValueError(f"{first!r} and {name!r} cannot be compared: {difference}.")
    by_fit, bad = zip(*(_elpd(sources[name], seen[name]) for name in sources))
    elpd = np.array(by_fit)
    gaps = elpd - elpd[elpd.sum(axis=1).argmax()]
    root = np.sqrt(elpd.shape[1])
    columns = {"elpd": elpd.sum(axis=1), "se": root * elpd.std(axis=1)}
    columns |= {"elpd_diff": gaps.sum(axis=1), "se_diff": root * gaps.std(axis=1), "bad_k": np.array(bad)}
    for name, count in zip(sources, bad):
        if count:
            warn(
                f"For {name!r}, {count:,} of {elpd.shape[1]:,} observations have a bad Pareto k, so its elpd "
                "may be too high. Use fit.cross_validate(10, seed=1) on each fit, which refits."
            )
    index = pd.Index(list(sources), name="model", tupleize_cols=False)
    return pd.DataFrame(columns, index).sort_values("elpd", ascending=False, kind="stable")
