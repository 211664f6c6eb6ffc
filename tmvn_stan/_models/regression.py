"""Regression of any mix of outcomes, from a formula and a table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._base.errors import warn
from .._base.labels import aligned, axis_labels
from .._base.limits import MAX_MODEL_CELLS, MAX_OUTCOMES, check_design, check_limit
from .._base.types import Array, Seed
from .._results.fit import Fit
from .._tables.long_table import Grid
from .._tables.outcomes import Outcome, read_outcomes
from .._tables.syntax import split_formula
from .._tables.table import as_table, read_weights
from .._tables.terms import Terms
from .design import Design, spans_a_constant
from .latent import Cells, LatentRegression, Scales
from .latent_runs import check_native_size, latent_sampler
from .pointwise import Rows
from .posterior import fit_model
from .priors import check_keys, describe_priors, imputed_cells, regression_priors
from .probit import rough_latent
from .sampling import read_sampling


@dataclass(frozen=True)
class _Reader:
    """Turns a table into rows. In a long one, each outcome at each occasion has a latent variable."""

    outcomes: list[Outcome]
    terms: Terms
    subject: Hashable = None
    occasion: Hashable = None
    occasions: tuple[Hashable, ...] | None = None

    def rows(self, table: pd.DataFrame, X: Array, grid: Grid | None) -> Rows:
        cells, names = [each.cells(table) for each in self.outcomes], [each.name for each in self.outcomes]
        parts = [[getattr(each, side) for each in cells] for side in ("lower", "upper", "level")]
        absent, design = None, Design(X[:, None], False, names, self.terms.names, axis_labels(table, 0))
        if grid is not None:
            parts = [
                [grid.spread(each, fill) for each in part] for part, fill in zip(parts, (-np.inf, np.inf, -1))
            ]
            absent, many = np.tile(grid.absent, len(names)), len(names) > 1
            labels = [f"{name} {place}" if many else place for name in names for place in grid.places]
            check_limit("The number of outcomes", len(labels), MAX_OUTCOMES)
            check_design(len(grid.subjects) * len(labels), X.shape[1] * len(names))
            blocks = np.kron(np.eye(len(names))[None], grid.spread(X, 0.0))
            design = Design(blocks, True, labels, self.terms.names * len(names), grid.subjects, names * many)
        lower, upper, level = (np.column_stack(part) for part in parts)
        check_limit("The number of outcomes", lower.shape[1], MAX_OUTCOMES)
        check_limit("The number of cells", lower.size, MAX_MODEL_CELLS)
        has_levels = any(len(each.levels) > 2 for each in self.outcomes)
        return Rows(design, Cells(lower, upper, level if has_levels else None), absent=absent)

    def __call__(self, new: Any, **given: Any) -> Rows:
        if given:
            raise ValueError(f"There is no argument {next(iter(given))!r}. Put the outcomes in the table.")
        table = as_table("new", new)
        grid = None if self.occasions is None else Grid.of(table, self.subject, self.occasion, self.occasions)
        return self.rows(table, self.terms.matrix(table), grid)

    def scales(self) -> Scales:
        levels, repeats = np.array([len(each.levels) for each in self.outcomes]), len(self.occasions or "1")
        sizes = np.where(levels > 2, levels - 1, 0)
        first = np.where(sizes > 0, np.cumsum(sizes) - sizes, -1)
        return Scales(*(np.repeat(each, repeats) for each in (levels == 0, levels, first)))


def _guesses(cells: Cells, scales: Scales, weights: Array) -> tuple[Array, Array]:
    """A plausible latent value for each binary or ordinal cell, and plausible cutpoints."""
    recorded, cutpoints = cells.recorded(scales), [np.empty(0)]
    rough = np.where(scales.has_sigma, np.nan, rough_latent(recorded))
    for first, size in scales.sets.items():
        own = cells.is_ordinal & (scales.first_cutpoint == first)
        level = recorded[own].astype(np.intp)
        counts = np.bincount(level, (own * weights[:, None])[own], size + 1) + 0.5
        shares = np.cumsum(counts) / counts.sum()
        cuts = special.ndtri(shares[:-1])
        rough[own] = special.ndtri(shares - counts / counts.sum() / 2)[level] - cuts[0]
        cutpoints.append(cuts - cuts[0])
    return rough, np.concatenate(cutpoints)


def _alone(
    design: Design,
    cells: Cells,
    rough: Array,
    weights: Array,
    given: Mapping[str, Any] | None,
    scales: Scales,
) -> dict[str, Any]:
    imputed = imputed_cells(design, cells, weights, scales.has_sigma)
    imputed = imputed._replace(mean=np.where(scales.has_sigma, imputed.mean, rough))
    return regression_priors(design, imputed, weights, given, scales)


def _priors(
    design: Design,
    cells: Cells,
    rough: Array,
    weights: Array,
    given: Mapping[str, Any] | None,
    scales: Scales,
) -> dict[str, Any]:
    """Several outcomes of a long table each get the priors that they would have alone."""
    if not design.variables:
        return _alone(design, cells, rough, weights, given, scales)
    count, parts = len(design.variables), []
    for block, name in enumerate(design.variables):
        own, terms = (np.split(np.arange(size), count)[block] for size in design.X.shape[1:])
        part = Design(
            design.X[:, own][..., terms],
            True,
            [design.outcomes[k] for k in own],
            design.covariates[: len(terms)],
            None,
        )
        alone = Scales(scales.has_sigma[own], scales.levels[own], scales.first_cutpoint[own])
        picked = {
            key: _for_outcome(key, value, name, design.variables) for key, value in (given or {}).items()
        }
        ones = {"sigma_scale": np.ones(len(own)), "sigma_guess": np.ones(len(own))}
        parts.append(
            ones
            | _alone(
                part, Cells(cells.lower[:, own], cells.upper[:, own]), rough[:, own], weights, picked, alone
            )
        )
    joined = {key: value for part in parts for key, value in part.items()}
    joined |= {
        key: np.concatenate([part[key] for part in parts])
        for key in ("beta_loc", "beta_scale", "beta_guess", "sigma_scale", "sigma_guess")
    }
    return joined | {"beta_root": linalg.block_diag(*(part["beta_root"][0] for part in parts))[None]}


def _for_outcome(key: str, value: Any, name: Hashable, names: Any) -> Any:
    """Of a prior that has a last axis of outcomes, the part for one."""
    if np.ndim(value) < (2 if key.startswith("beta") else 1):
        return value
    if np.shape(value)[-1] != len(names):
        raise ValueError(f"{key} has shape {np.shape(value)}, but there are {len(names)} outcomes.")
    value = aligned(key, value, -1, tuple(names))
    return value[name] if isinstance(value, pd.DataFrame) else np.asarray(value)[..., names.index(name)]


def _with_intercept(terms: Terms, X: Array, priors: Mapping[str, Any]) -> tuple[Terms, Array]:
    """It goes last, so that the other coefficients keep their places."""
    reason = (
        "An ordinal outcome's first cutpoint is fixed at 0, so without an intercept its slopes are biased."
    )
    if np.ndim(priors.get("beta_loc")) or np.ndim(priors.get("beta_scale")):  # these would no longer fit
        warn(f"{reason} Remove '0 +' or '- 1' from the formula.")
        return terms, X
    warn(f"{reason} One was added, as the last term. Remove '0 +' or '- 1' from the formula.")
    return terms.with_intercept(), np.column_stack([X, np.ones(len(X))])


def fit_regression(
    formula: str,
    data: Any,
    *,
    subject: Hashable = None,
    occasion: Hashable = None,
    kinds: Any = None,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str = "gibbs",
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """Correlated binary, ordinal, continuous and censored outcomes, any of whose cells may be missing.

    Parameters
    ----------
    formula
        Such as ``"wheeze + grade + log(copper) ~ age + C(site)"``. The right side is formulaic's.
    data
        A pandas or polars DataFrame.
    subject, occasion
        The columns that make it a long table. The occasions then share their coefficients and cutpoints.
    kinds
        A dict from outcomes to ``binary``, ``ordinal``, ``continuous`` or ``censored``; by default inferred.
    weights
        A column's name, or a value a row: how many times it counts.
    priors
        Any of ``beta_loc``, ``beta_scale``, ``sigma_scale``, ``lkj_eta`` and ``cutpoint_scale``.
    form, points, method, **sampling
        As for `fit_censored`.

    Returns
    -------
    Fit
        With ``beta``, ``sigma`` (1 for binary and ordinal outcomes), ``Omega`` and, if an outcome is
        ordinal, ``cutpoints``, of which each outcome's first is 0. Printing it shows what was chosen.
    """
    how, table, (left, right) = (
        read_sampling(method, seed, sampling),
        as_table("data", data),
        split_formula(formula),
    )
    if (subject is None) != (occasion is None):
        raise ValueError("A long table needs both subject= and occasion=.")
    outcomes, grid = (
        read_outcomes(left, table, kinds),
        None if subject is None else Grid.of(table, subject, occasion),
    )
    reserved = [each.column for each in outcomes] + [subject, occasion] + [weights] * isinstance(weights, str)
    terms, X = Terms.fit(right, table, reserved)
    if not terms.names:
        raise ValueError("The formula has no terms. Write '~ 1' for an intercept alone.")
    if any(len(each.levels) > 2 for each in outcomes) and not spans_a_constant(X):
        terms, X = _with_intercept(terms, X, priors or {})
    if both := [each.column for each in outcomes if each.column in terms.variables]:
        raise ValueError(f"The column {both[0]!r} stands on both sides of the formula.")
    read = _Reader(outcomes, terms, subject, occasion, None if grid is None else grid.places)
    rows, scales, counts = read.rows(table, X, grid), read.scales(), read_weights(weights, table)
    counts = counts if grid is None else grid.by_subject("weights", counts)
    check_keys(priors, scales)
    check_native_size(rows.design, counts, how)
    rough, cutpoints = _guesses(rows.cells, scales, counts)
    settled = _priors(rows.design, rows.cells, rough, counts, priors, scales) | {"cutpoint_guess": cutpoints}
    names = [
        f"{each.name}: {a}|{b}" for each in outcomes if len(each.levels) > 2 for a, b in pairwise(each.levels)
    ]
    model = LatentRegression(
        "regression", rows.design, rows.cells, scales, counts, settled, None, rows.absent, names, priors
    )
    shown = {"formula": formula} | {f"outcome {each.name}": str(each) for each in outcomes}
    shown |= ({} if grid is None else {"occasions": ", ".join(map(str, grid.places))}) | describe_priors(
        settled, scales
    )
    info = {
        "kinds": {each.name: each.kind for each in outcomes},
        "levels": {each.name: list(each.levels) for each in outcomes if each.levels},
    }
    return fit_model(model, latent_sampler(model, how, form, points), how.plan, read, shown, **info)
