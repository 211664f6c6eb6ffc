"""Covariates with coefficients: an outcome's own, or shared by a run of outcomes such as occasions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.limits import MAX_SHARED_COLUMNS, check_design, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array
from ..._samplers import costs
from ..._tables.readers.data import Data
from ..native.sweep_plan import Block, Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Coordinates, Term
from ..priors.given import Normal, span
from ..stan_draft import Draft

_MOST_JOINT = 400  # outcomes' own coefficients that are also drawn all at once


def check_native_size(data: Data) -> None:
    _, occasions, size = data.covariates["X"].shape
    check_design(len(data) * occasions, size)
    if occasions > 1:
        check_limit("Occasions times shared coefficients", occasions * size, MAX_SHARED_COLUMNS, "Use fewer.")


def widening(data: Data) -> float:
    """Of a guessed root. From a unit metric, warm-up is quickest if all is as narrow as a correlation."""
    return float(np.sqrt(1 + data.weights.sum() / 4))


def stacked_rows(X: Array) -> Array:
    """A design with its first two axes, the rows and the occasions, as one."""
    return X.reshape(X.shape[0] * X.shape[1], X.shape[2])


def slopes_by_covariate(X: Array, in_means: Array) -> Array:
    """(covariate, column), from slopes in the latent means."""
    by_occasion = in_means.reshape(len(X), -1, X.shape[1]).swapaxes(1, 2)
    return stacked_rows(X).T @ by_occasion.reshape(len(X) * X.shape[1], -1)


def plan_draws(sweep: SweepPlan, occasions: int, coefficients: int) -> None:
    """Whether the coefficients are drawn all at once, and what their moves cost."""
    each = coefficients * occasions // sweep.outcomes
    sweep.draws_jointly = occasions > 1 or (sweep.outcomes > 1 and coefficients <= _MOST_JOINT)
    if occasions == 1:
        sweep.cost += costs.own_coefficients(sweep.rows, sweep.outcomes, each)
    if sweep.draws_jointly:
        sweep.cost += costs.joint_draw(sweep.rows, sweep.outcomes, each, coefficients)


@stored_as("coefficients")
@dataclass(frozen=True)
class Coefficients(Term):
    """The fields are as in `Skeleton`. The prior's arrays are (covariate, column)."""

    covariates: Sequence[Hashable]
    column_axis: str | None
    columns: Sequence[Hashable]
    prior: Normal

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.prior.loc.shape if self.column_axis else self.prior.loc.shape[:1]

    def parameters(self) -> dict[str, Parameter]:
        axes = {"covariate": self.covariates}
        if self.column_axis:
            axes[self.column_axis] = self.columns
        default_sd = self.prior.scale.reshape(self._shape) if self.prior.is_default else np.inf
        return {"beta": Parameter(axes, default_sd=default_sd)}

    def priors(self) -> dict[str, Any]:
        values = {"beta_loc": self.prior.loc, "beta_scale": self.prior.scale}
        if self.column_axis == "variable":  # these are shown as one column, variable after variable
            return {key: value.T.reshape(-1, 1) for key, value in values.items()}
        return values

    def describe(self) -> dict[str, Any]:
        if not self.covariates:
            return {}
        return {"prior on beta": f"normal({span(self.prior.loc)}, {span(self.prior.scale)})"}

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        beta = draws["beta"].reshape(*draws["beta"].shape[:2], *self.prior.loc.shape)
        unit = units["beta_scale"][:, :, None] if "beta_scale" in units else None
        return {"beta_scale": self.prior.log_density(beta, unit)} if self.prior.is_default else {}

    def means(self, data: Data, draw: Draw) -> Array:
        X = data.covariates["X"]
        by_occasion = stacked_rows(X) @ draw["beta"].reshape(self.prior.loc.shape)
        return by_occasion.reshape(*X.shape[:2], -1).swapaxes(1, 2).reshape(len(X), -1)

    def slopes(self, data: Data, in_means: Array) -> Draw:
        return {"beta": slopes_by_covariate(data.covariates["X"], in_means)}

    def _at(self, start: Array, roots: Array, points: Array) -> tuple[Draw, Array]:
        beta = start + np.einsum("cij,ncj->nic", roots, points.reshape(len(points), *roots.shape[:2]))
        return {"beta": beta.reshape(len(points), *self._shape)}, self.prior.log_density_at(beta)

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        return Coordinates(guess.beta.size, partial(self._at, guess.beta, guess.roots * widening(data)))

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        X = data.covariates["X"]
        _, occasions, size = X.shape
        first_covariates = [sweep.add_covariates(X[:, occasion]) for occasion in range(occasions)]
        for column, (loc, scale) in enumerate(zip(self.prior.loc.T, self.prior.scale.T)):
            first = sweep.add_coefficients(loc, scale, guess.beta[:, column])
            blocks = [Block(start, first, size) for start in first_covariates]
            sweep.set_blocks(column, blocks, guess.roots[column])
        plan_draws(sweep, occasions, self.prior.loc.size)

    def reported(self, native: Draws) -> Draws:
        leading = native["beta"].shape[:2]
        by_column = native["beta"].reshape(*leading, *self.prior.loc.shape[::-1])
        return native | {"beta": by_column.swapaxes(2, 3).reshape(*leading, *self._shape)}

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        X = data.covariates["X"]
        draft.data.add("int<lower=0>", "P", X.shape[2], "terms")
        if self.column_axis == "outcome":
            draft.data.add("matrix[N, P]", "X", X[:, 0])
            draft.locals.add("matrix[N, K] mu = X * beta;")
        else:
            stacked = stacked_rows(X.swapaxes(0, 1))
            draft.data.add("int<lower=1>", "T", X.shape[1], "occasions, which share their coefficients")
            draft.data.add("matrix[N * T, P]", "X", stacked, "occasion after occasion")
            draft.locals.add("matrix[N, K] mu = to_matrix(X * beta, N, K);")
        roots = guess.roots * widening(data)
        if self.column_axis is None:
            self._write_vector(draft, guess.beta[:, 0], roots[0])
        else:
            self._write_matrix(draft, guess.beta, roots)

    def _write_vector(self, draft: Draft, guess: Array, root: Array) -> None:
        draft.prior_data.add("vector[P]", "beta_loc", self.prior.loc[:, 0])
        draft.prior_data.add("vector<lower=0>[P]", "beta_scale", self.prior.scale[:, 0])
        draft.guesses.add("vector[P]", "beta_guess", guess)
        draft.guesses.add("matrix[P, P]", "beta_root", root)
        draft.parameters.add("vector[P] beta_raw;")
        draft.transformed.add("vector[P] beta = beta_guess + beta_root * beta_raw;")
        draft.priors.add("beta ~ normal(beta_loc, beta_scale);")

    def _write_matrix(self, draft: Draft, guess: Array, roots: Array) -> None:
        columns = "K"
        if self.column_axis == "variable":
            columns = "V"
            draft.data.add("int<lower=1>", "V", len(roots), "variables, each with T of the K latent normals")
        draft.prior_data.add(f"matrix[P, {columns}]", "beta_loc", self.prior.loc)
        draft.prior_data.add(f"matrix<lower=0>[P, {columns}]", "beta_scale", self.prior.scale)
        draft.guesses.add(f"matrix[P, {columns}]", "beta_guess", guess)
        draft.guesses.add(f"array[{columns}] matrix[P, P]", "beta_root", roots)
        draft.parameters.add(f"array[{columns}] vector[P] beta_raw;")
        draft.transformed.add(f"""
            matrix[P, {columns}] beta = beta_guess;
            for (k in 1 : {columns}) {{
              beta[ : , k] += beta_root[k] * beta_raw[k];
            }}
        """)
        scale = draft.in_units(
            "beta_scale", "to_vector(beta_scale)", np.repeat(range(len(roots)), len(guess))
        )
        draft.add_normal_prior("to_vector(beta)", "to_vector(beta_loc)", scale)
