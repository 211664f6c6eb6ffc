"""Coefficients where each outcome has terms of its own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._stan.layout import listed
from ..._tables.readers.data import Data
from ..guess import Guess, widening
from ..parameters import Draw, Draws, Parameter
from ..parts import Term
from ..priors.given import Normal
from ..stan_draft import Draft, RawCoefficients
from .coefficients import stacked_rows


@stored_as("equations")
@dataclass(frozen=True)
class Equations(Term):
    """The fields are as in `Skeleton`. The prior's arrays are (covariate, column), like `sources`."""

    covariates: Sequence[Hashable]
    column_axis: str
    columns: Sequence[Hashable]
    sources: Indices
    prior: Normal

    label = "a list of equations"
    is_linear = True

    @cached_property
    def free_cells(self) -> tuple[Indices, Indices]:
        """The terms and columns of the coefficients, column after column and in the order of X."""
        columns, terms = np.nonzero(self.sources.T >= 0)
        order = np.lexsort((self.sources[terms, columns], columns))
        return terms[order], columns[order]

    @cached_property
    def own_terms(self) -> list[Indices]:
        terms, columns = self.free_cells
        return [terms[columns == column] for column in range(len(self.columns))]

    def covariate_range(self, column: int) -> slice:
        """The stretch of X in which an equation's covariates stand together."""
        own = self.sources[self.own_terms[column], column]
        return slice(own[0], own[-1] + 1) if len(own) else slice(0, 0)

    @property
    def own_prior(self) -> Normal:
        return Normal(
            self.prior.loc[self.free_cells], self.prior.scale[self.free_cells], self.prior.is_default
        )

    def guessed_roots(self, guess: Guess) -> list[Array]:
        return [root[np.ix_(own, own)] for root, own in zip(guess.roots, self.own_terms)]

    def parameters(self) -> dict[str, Parameter]:
        axes = {"covariate": self.covariates, self.column_axis: self.columns}
        default_sd = self.prior.scale if self.prior.is_default else np.inf
        return {"beta": Parameter(axes, is_free=self.sources.ravel() >= 0, fixed=0.0, default_sd=default_sd)}

    def priors(self) -> dict[str, Any]:
        return {"beta_loc": self.prior.loc, "beta_scale": self.prior.scale}

    def describe(self) -> dict[str, Any]:
        return self.prior.describe("beta", self.covariates, self.columns, self.sources >= 0)

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        own = draws["beta"][..., *self.free_cells]
        unit = units["beta_scale"][..., self.free_cells[1]] if "beta_scale" in units else None
        return {"beta_scale": self.own_prior.log_density(own, unit)} if self.prior.is_default else {}

    def means(self, data: Data, draw: Draw) -> Array:
        X = data.covariates.X
        by_source = np.zeros((X.shape[2], len(self.columns)))
        by_source[self.sources[self.free_cells], self.free_cells[1]] = draw["beta"][self.free_cells]
        by_occasion = stacked_rows(X) @ by_source
        return by_occasion.reshape(*X.shape[:2], -1).swapaxes(1, 2).reshape(len(X), -1)

    def _start(self, guess: Array, root: Array, beta: Array) -> dict[str, Any]:
        return {"coef_raw": np.linalg.solve(root, beta[self.free_cells] - guess)}

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        layout = draft.layout
        count = layout.columns
        X = layout.named("X")
        terms, columns = self.free_cells
        ends = np.cumsum([len(own) for own in self.own_terms])
        design = layout.by_row(data.covariates.X)[:, self.sources[self.free_cells]]
        root = linalg.block_diag(*self.guessed_roots(guess)) * widening(draft.fitted)
        draft.data.add("int<lower=0>", "P", len(self.covariates), f"terms: {listed(self.covariates)}")
        draft.data.add("int<lower=0>", "F", len(terms), "coefficients, equation after equation")
        draft.data.add(f"matrix[{layout.rows}, F]", X, design, "the covariate of each")
        draft.data.add(
            f"array[{count}] int<lower=1>", "first", np.append(0, ends[:-1]) + 1, "of each equation"
        )
        draft.data.add(f"array[{count}] int<lower=0, upper=F>", "last", ends)
        draft.data.add("array[F] int<lower=1, upper=P>", "term", terms + 1, "of each coefficient")
        draft.prior_data.add("vector[F]", "coef_loc", self.own_prior.loc)
        draft.prior_data.add("vector<lower=0>[F]", "coef_scale", self.own_prior.scale)
        draft.guesses.add("vector[F]", "coef_guess", guess.beta[terms, columns])
        draft.guesses.add("matrix[F, F]", "coef_root", root)
        draft.parameters.add("vector[F] coef_raw; // the coefficients, whitened")
        draft.transformed.add("vector[F] coefs = coef_guess + coef_root * coef_raw;")
        draft.priors.add(f"coefs ~ normal(coef_loc, {draft.in_units('beta_scale', 'coef_scale', columns)});")
        draft.predictor.add(f"""
            {layout.kind} mu;
            for (k in 1 : {count}) {{
              int a = first[k];
              int b = last[k];
              mu[ : , k] = {X}[ : , a : b] * coefs[a : b];
            }}
        """)
        draft.generated.add(f"""
            matrix[P, {count}] beta = rep_matrix(0, P, {count});
            for (k in 1 : {count}) {{
              beta[term[first[k] : last[k]], k] = coefs[first[k] : last[k]];
            }}
        """)
        draft.raw_coefficients = RawCoefficients("coef_raw", "F")
        draft.starts["beta"] = partial(self._start, guess.beta[terms, columns], root)
