"""The multinomial probit, with priors that treat all alternatives alike."""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import recording_warnings
from .._base.inputs import as_choice, as_positive
from .._base.types import Array, Indices, Seed
from .._kernels.regression.cells import FAR
from .._results.fit import Fit
from .._results.variables import Groups, Variable
from .._tables.levels import level_codes
from .._tables.long_table import Grid
from .._tables.outcomes import Outcome
from .._tables.syntax import split_at, split_formula
from .._tables.table import as_table, column, read_weights, spellings
from .._tables.terms import Terms
from .choice_rows import ChoicePointwise, ChoiceReader, Choices
from .design import Design
from .latent import Cells, Parameters, Scales
from .latent_chain import Coefficients, LatentGibbs
from .latent_runs import repeated_rows, run_latent
from .pointwise import pointwise_fits
from .prior_checks import is_default, normal_log_density, warn_of_moves
from .priors import WIDTH, inverse_moments, overridden
from .sampling import Sampled, finish, read_sampling

_DEFAULT_ETA = 2.0


def _priors(rows: Choices, names: list[str], given: Mapping[str, Any] | None) -> dict[str, Any]:
    for key in given or {}:
        as_choice("Each key of priors", key, ("beta_scale", "lkj_eta"))
    offered = rows.offered[..., None]
    centred = (
        rows.attributes
        - (rows.attributes * offered).sum(axis=1, keepdims=True) / offered.sum(axis=1, keepdims=True)
    )[rows.offered]
    for name, spread, size in zip(
        names, np.abs(centred).max(axis=0), np.abs(rows.attributes).max(axis=(0, 1))
    ):
        if spread <= 1e-12 * size:
            raise ValueError(
                f"The term {name!r} is the same for all of a subject's alternatives. Put it after a '|'."
            )
    parts = [np.diag(inverse_moments(X, np.ones(len(X)))) for X in (centred, rows.traits) if X.size]
    labels = Design(np.empty(0), True, ("",), names, None)
    scale = overridden("beta_scale", WIDTH * np.sqrt(np.concatenate(parts))[:, None], given or {}, labels)
    return {
        "beta_scale": scale[:, 0],
        "lkj_eta": as_positive("lkj_eta", (given or {}).get("lkj_eta", _DEFAULT_ETA)),
    }


def choice_sampler(rows: Choices, priors: dict[str, Any]) -> LatentGibbs:
    """On the utilities less that of the first alternative, whose own coefficients the others then share."""
    count, attributes, scale = rows.offered.shape[1] - 1, rows.attributes.shape[2], priors["beta_scale"]
    own, gaps = (
        np.ascontiguousarray(rows.traits.T),
        (rows.attributes[:, 1:] - rows.attributes[:, :1]).transpose(1, 2, 0),
    )
    shared = np.ascontiguousarray(np.concatenate([gaps, np.broadcast_to(-own, (count, *own.shape))], axis=1))
    scales = np.concatenate([np.tile(scale[attributes:], count), scale])
    root = np.linalg.inv(np.linalg.cholesky(own @ own.T / 4 + np.diag(scale[attributes:] ** -2.0))).T
    coefficients = Coefficients(
        own, shared, np.zeros(len(scales)), scales, np.zeros(len(scales)), np.tile(root, (count, 1, 1))
    )
    counted, won = rows.offered[:, 1:], rows.chosen[:, None] == np.arange(1, count + 1)
    cells = Cells(np.where(counted & won, 0.0, -np.inf), np.where(counted & ~won, 0.0, np.inf))
    handicaps = np.ascontiguousarray(np.where(np.roll(rows.offered, -1, axis=1), 0.0, -FAR).T)
    return LatentGibbs(
        coefficients, cells, Scales.alike(count, binary=False), priors | {"sigma_guess": 2**0.5}, handicaps
    )


def identified(drawn: Parameters, attributes: int) -> Parameters:
    """On the scale at which the difference between two utilities has a variance of 2, on average."""
    count, cov = drawn.sigma.shape[-1], drawn.Omega * drawn.sigma[..., None] * drawn.sigma[..., None, :]
    scale = np.sqrt((np.trace(cov, axis1=-2, axis2=-1) - cov.sum(axis=(-2, -1)) / (count + 1)) / count)[
        ..., None
    ]
    traits = (drawn.beta.shape[-1] - attributes) // (count + 1)
    own, shared, first = np.split(drawn.beta, [count * traits, count * traits + attributes], axis=-1)
    gaps = own.reshape(*own.shape[:2], count, traits).swapaxes(2, 3) - first[..., None]
    beta = np.concatenate([shared, gaps.reshape(*own.shape)], axis=-1)
    return drawn._replace(beta=beta / scale, sigma=drawn.sigma / scale)


def _log_priors(drawn: Parameters, priors: dict[str, Any], attributes: int) -> dict[str, Array]:
    """Of the identified parameters. A trait's coefficients are differences of independent normals."""
    count, scale = drawn.sigma.shape[-1], priors["beta_scale"]
    gaps = drawn.beta[..., attributes:].reshape(*drawn.beta.shape[:2], -1, count)
    every = np.concatenate([np.zeros((*gaps.shape[:3], 1)), gaps], axis=-1)
    in_beta = normal_log_density(drawn.beta[..., :attributes], 0, scale[:attributes])
    in_beta += normal_log_density(every, every.mean(axis=-1, keepdims=True), scale[attributes:, None])
    log_determinant = np.linalg.slogdet(drawn.Omega)[1] + 2 * np.log(drawn.sigma).sum(axis=-1)
    return {"beta_scale": in_beta, "lkj_eta": (priors["lkj_eta"] - 1) * log_determinant}


def _groups(rows: Choices, units: Indices, axes: dict[str, Any], sampled: Sampled) -> Groups:
    observed = np.where(
        rows.chosen[units, None] < 0, np.nan, np.eye(rows.offered.shape[1])[rows.chosen[units]]
    )
    return {
        "sample_stats": sampled.sample_stats,
        "observed_data": {"y": Variable(observed, axes)},
        "constant_data": {"row": Variable(units, {"observation": axes["observation"]})},
    }


def _pointwise_groups(pointwise: ChoicePointwise, units: Indices, axes: dict[str, Any]) -> Groups:
    rows, entropy = pointwise.fitted.rows(units), pointwise.plan.seeds[0].entropy
    if not pointwise_fits(pointwise.parameters.sigma[..., 0].size * rows.offered.size):
        return {}
    one, other = (np.random.SeedSequence(entropy, spawn_key=(0, stream)) for stream in range(2))
    unseen = replace(rows, chosen=np.full(len(units), -1))
    return {
        "log_likelihood": {
            "y": Variable(pointwise.log_likelihoods(rows, one), {"observation": axes["observation"]})
        },
        "posterior_predictive": {"y": Variable(pointwise.predictions(unseen, other), axes)},
    }


def _names_an_alternative(picks: pd.Series, grid: Grid) -> bool:
    """Or else it marks the chosen row."""
    known = picks.notna().to_numpy()
    places = pd.Series(level_codes(picks, grid.places)[known])
    return bool((places >= 0).all() and (places.groupby(grid.row[known]).nunique() <= 1).all())


def _read(
    formula: str, table: pd.DataFrame, grid: Grid, reserved: list[Hashable]
) -> tuple[ChoiceReader, Array, Array]:
    left, right = split_formula(formula)
    parts, picks = split_at(right, "|"), column(table, spellings(table).get(left.strip("`"), left.strip("`")))
    if len(parts) > 2:
        raise ValueError(
            "The formula takes one '|': terms that vary by alternative, and then the subject's own."
        )
    attributes, by_alternative = Terms.fit(parts[0], table, [picks.name, *reserved])
    usual = "1" if "Intercept" in attributes.names else "0"
    traits, by_subject = Terms.fit(parts[1] if len(parts) == 2 else usual, table, [picks.name, *reserved])
    names_one = _names_an_alternative(picks, grid)
    outcome = None if names_one else Outcome.of(str(picks.name), picks, "binary")
    return (
        ChoiceReader(outcome, picks.name, attributes, traits, reserved[0], reserved[1], grid.places),
        by_alternative,
        by_subject,
    )


def fit_choice(
    formula: str,
    data: Any,
    *,
    subject: Hashable,
    alternative: Hashable,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    method: str = "gibbs",
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """The multinomial probit: each subject chooses the alternative with the greatest normal utility.

    Parameters
    ----------
    formula
        Such as ``"bought ~ price | income"``. Terms before the bar vary by alternative and share a
        coefficient. Those after it, and the intercept, get one for each alternative but the first.
    data
        A long table, with a row for each subject and each alternative on offer to them.
    priors
        ``beta_scale``, a scalar or one for each term; and ``lkj_eta``, by default 2.
    weights, **sampling
        As for `fit_regression`.

    Returns
    -------
    Fit
        With ``beta``, and the ``sigma`` and ``Omega`` of the utilities less that of the first alternative.
        The model and its priors do not depend on the order of the alternatives.
    """
    start, table = time.perf_counter(), as_table("data", data)
    how = read_sampling(as_choice("For fit_choice, method", method, ("gibbs",)), seed, sampling)
    grid = Grid.of(table, subject, alternative)
    if len(grid.places) < 2:
        raise ValueError(f"The column {alternative!r} has one level, so there is nothing to choose between.")
    read, *matrices = _read(
        formula, table, grid, [subject, alternative, *[weights] * isinstance(weights, str)]
    )
    rows, counts = (
        read.choices(table, matrices[0], matrices[1], grid),
        grid.by_subject("weights", read_weights(weights, table)),
    )
    if (counts % 1).any():
        raise ValueError("fit_choice takes whole numbers as weights.")
    shared, others = [name for name in read.attributes.names if name != "Intercept"], grid.places[1:]
    names = [*shared, *(f"{name}: {place}" for name in read.traits.names for place in others)]
    units = repeated_rows(counts, len(others), "")
    telling = units[(rows.chosen[units] >= 0) & (rows.offered[units].sum(axis=1) > 1)]
    if not (names and len(telling)):
        raise ValueError(
            "No subject chose among two or more alternatives." if names else "The formula has no terms."
        )
    settled = _priors(rows.rows(telling), [*shared, *read.traits.names], priors)
    shown = {
        "formula": formula,
        "alternatives": ", ".join(map(str, grid.places)),
        "utilities measured from": grid.places[0],
    }
    shown |= {
        "prior sds of beta": np.array2string(settled["beta_scale"], precision=3),
        "lkj_eta": settled["lkj_eta"],
    }

    with recording_warnings() as messages:
        drawn, sampled = run_latent(
            choice_sampler(rows.rows(telling), settled), how, partial(identified, attributes=len(shared))
        )
        pointwise, by_other = (
            ChoicePointwise(drawn, replace(how.plan, executor=None), rows, read),
            {"alternative": others},
        )
        axes = {
            "observation": grid.subjects if (counts == 1).all() else range(len(units)),
            "outcome": grid.places,
        }
        posterior = {"beta": Variable(drawn.beta, {"covariate": names})}
        posterior["sigma"] = Variable(drawn.sigma, by_other, is_free=np.full(len(others), len(others) > 1))
        posterior["Omega"] = Variable(
            drawn.Omega, by_other | {"other_alternative": others}, is_correlation=True
        )
        info = {"method": "gibbs", "priors": settled, "alternatives": list(grid.places)} | sampled.info
        fit = Fit(
            posterior,
            method="gibbs",
            engine="native",
            info=info | {"seconds": time.perf_counter() - start},
            subject=partial(dict, {"model": "multinomial probit", "subjects": len(counts)} | shown),
            warnings=messages,
            groups=partial(_groups, rows, units, axes, sampled),
            pointwise=partial(_pointwise_groups, pointwise, units, axes),
            predictor=pointwise,
            shown=shown,
        )
        defaults = {
            k: v for k, v in _log_priors(drawn, settled, len(shared)).items() if is_default(k, priors)
        }
        warn_of_moves(fit.draws, fit.names, defaults, np.full(len(fit.names), np.inf))
        return finish(fit)
