"""Covariates with coefficients: an outcome's own, or shared by a run of outcomes such as occasions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array
from ..._stan.layout import listed
from ..._tables.readers.data import Data
from ..guess import Guess, widening
from ..parameters import Draw, Draws, Parameter
from ..parts import Term
from ..priors.given import Normal
from ..stan_draft import Draft, RawCoefficients


def stacked_rows(X: Array) -> Array:
    """A design with its first two axes, the rows and the occasions, as one."""
    return X.reshape(X.shape[0] * X.shape[1], X.shape[2])


@stored_as("coefficients")
@dataclass(frozen=True)
class Coefficients(Term):
    """The fields are as in `Skeleton`. The prior's arrays are (covariate, column)."""

    covariates: Sequence[Hashable]
    column_axis: str | None
    columns: Sequence[Hashable]
    prior: Normal

    label = "coefficients"
    is_linear = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.prior.loc.shape if self.column_axis else self.prior.loc.shape[:1]

    def parameters(self) -> dict[str, Parameter]:
        axes = {"covariate": self.covariates}
        if self.column_axis:
            axes[self.column_axis] = self.columns
        default_sd = self.prior.scale.reshape(self.shape) if self.prior.is_default else np.inf
        return {"beta": Parameter(axes, default_sd=default_sd)}

    def priors(self) -> dict[str, Any]:
        values = {"beta_loc": self.prior.loc, "beta_scale": self.prior.scale}
        if self.column_axis == "variable":  # these are shown as one column, variable after variable
            return {key: value.T.reshape(-1, 1) for key, value in values.items()}
        return values

    def describe(self) -> dict[str, Any]:
        return self.prior.describe("beta", self.covariates, self.columns)

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        beta = draws["beta"].reshape(*draws["beta"].shape[:2], *self.prior.loc.shape)
        unit = units["beta_scale"][:, :, None] if "beta_scale" in units else None
        return {"beta_scale": self.prior.log_density(beta, unit)} if self.prior.is_default else {}

    def means(self, data: Data, draw: Draw) -> Array:
        X = data.covariates.X
        by_occasion = stacked_rows(X) @ draw["beta"].reshape(self.prior.loc.shape)
        return by_occasion.reshape(*X.shape[:2], -1).swapaxes(1, 2).reshape(len(X), -1)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        layout = draft.layout
        X = layout.named("X")
        draft.data.add("int<lower=0>", "P", len(self.covariates), "terms")
        draft.data.add(
            f"matrix[{layout.rows}, P]", X, layout.by_row(data.covariates.X), listed(self.covariates)
        )
        roots = guess.roots * widening(draft.fitted)
        beta = "beta"
        if self.column_axis is None:
            self._write_vector(draft, guess.beta[:, 0], roots[0])
        else:
            self._write_matrix(draft, guess.beta, roots)
            beta = "col(beta, 1)" if layout.is_vector else beta
        draft.coefficients = beta if layout.is_vector else ""
        draft.raw_coefficients = RawCoefficients(is_by_column=self.column_axis is not None)
        draft.predictor.add(f"{layout.kind} mu = {X} * {beta};")
        draft.starts["beta"] = partial(self._start, guess.beta, roots)

    def _start(self, guess: Array, roots: Array, beta: Array) -> dict[str, Any]:
        gaps = (beta.reshape(guess.shape) - guess).T
        raw = np.linalg.solve(roots, gaps[..., None])[..., 0]
        return {"beta_raw": raw if self.column_axis else raw[0]}

    def _write_vector(self, draft: Draft, guess: Array, root: Array) -> None:
        draft.prior_data.add("vector[P]", "beta_loc", self.prior.loc[:, 0])
        draft.prior_data.add("vector<lower=0>[P]", "beta_scale", self.prior.scale[:, 0])
        draft.guesses.add("vector[P]", "beta_guess", guess)
        draft.guesses.add("matrix[P, P]", "beta_root", root)
        draft.parameters.add("vector[P] beta_raw; // the coefficients, whitened")
        draft.transformed.add("vector[P] beta = beta_guess + beta_root * beta_raw;")
        draft.priors.add("beta ~ normal(beta_loc, beta_scale);")

    def _write_matrix(self, draft: Draft, guess: Array, roots: Array) -> None:
        columns = draft.layout.columns
        draft.prior_data.add(f"matrix[P, {columns}]", "beta_loc", self.prior.loc)
        draft.prior_data.add(f"matrix<lower=0>[P, {columns}]", "beta_scale", self.prior.scale)
        draft.guesses.add(f"matrix[P, {columns}]", "beta_guess", guess)
        draft.guesses.add(f"array[{columns}] matrix[P, P]", "beta_root", roots)
        draft.parameters.add(f"array[{columns}] vector[P] beta_raw; // the coefficients, whitened")
        draft.transformed.add(f"""
            matrix[P, {columns}] beta = beta_guess;
            for (k in 1 : {columns}) {{
              beta[ : , k] += beta_root[k] * beta_raw[k];
            }}
        """)
        scale = draft.in_units(
            "beta_scale", "to_vector(beta_scale)", np.repeat(range(len(roots)), len(guess))
        )
        draft.priors.add(f"to_vector(beta) ~ normal(to_vector(beta_loc), {scale});")
