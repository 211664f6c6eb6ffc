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
from ..._tables.readers.data import Data
from ..native.sweep_plan import Block, Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Coordinates, Term
from ..priors.given import Normal, span
from ..stan_draft import Draft
from .coefficients import plan_draws, slopes_by_covariate, stacked_rows, widening


@stored_as("equations")
@dataclass(frozen=True)
class Equations(Term):
    """The fields are as in `Skeleton`. The prior's arrays are (covariate, column), like `sources`."""

    covariates: Sequence[Hashable]
    column_axis: str
    columns: Sequence[Hashable]
    sources: Indices
    prior: Normal

    @cached_property
    def _cells(self) -> tuple[Indices, Indices]:
        """The terms and columns of the coefficients, column after column and in the order of X."""
        columns, terms = np.nonzero(self.sources.T >= 0)
        order = np.lexsort((self.sources[terms, columns], columns))
        return terms[order], columns[order]

    @cached_property
    def _own_terms(self) -> list[Indices]:
        terms, columns = self._cells
        return [terms[columns == column] for column in range(len(self.columns))]

    def _stretch(self, column: int) -> slice:
        """Of X, in which an equation's covariates stand together."""
        own = self.sources[self._own_terms[column], column]
        return slice(own[0], own[-1] + 1) if len(own) else slice(0, 0)

    @property
    def _own_prior(self) -> Normal:
        return Normal(self.prior.loc[self._cells], self.prior.scale[self._cells], self.prior.is_default)

    def _roots(self, guess: Guess) -> list[Array]:
        return [root[np.ix_(own, own)] for root, own in zip(guess.roots, self._own_terms)]

    def parameters(self) -> dict[str, Parameter]:
        axes = {"covariate": self.covariates, self.column_axis: self.columns}
        default_sd = self.prior.scale if self.prior.is_default else np.inf
        return {"beta": Parameter(axes, is_free=self.sources.ravel() >= 0, fixed=0.0, default_sd=default_sd)}

    def priors(self) -> dict[str, Any]:
        return {"beta_loc": self.prior.loc, "beta_scale": self.prior.scale}

    def describe(self) -> dict[str, Any]:
        if not self.covariates:
            return {}
        return {"prior on beta": f"normal({span(self._own_prior.loc)}, {span(self._own_prior.scale)})"}

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        own = draws["beta"][..., *self._cells]
        unit = units["beta_scale"][..., self._cells[1]] if "beta_scale" in units else None
        return {"beta_scale": self._own_prior.log_density(own, unit)} if self.prior.is_default else {}

    def means(self, data: Data, draw: Draw) -> Array:
        X = data.covariates["X"]
        by_source = np.zeros((X.shape[2], len(self.columns)))
        by_source[self.sources[self._cells], self._cells[1]] = draw["beta"][self._cells]
        by_occasion = stacked_rows(X) @ by_source
        return by_occasion.reshape(*X.shape[:2], -1).swapaxes(1, 2).reshape(len(X), -1)

    def slopes(self, data: Data, in_means: Array) -> Draw:
        by_source = slopes_by_covariate(data.covariates["X"], in_means)
        return {"beta": np.take_along_axis(by_source, self.sources, 0) * (self.sources >= 0)}

    def _at(self, start: Array, root: Array, points: Array) -> tuple[Draw, Array]:
        own = start + points @ root.T
        return {"beta": self.reported({"beta": own[None]})["beta"][0]}, self._own_prior.log_density_at(own)

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        root = linalg.block_diag(*self._roots(guess)) * widening(data)
        return Coordinates(len(root), partial(self._at, guess.beta[self._cells], root))

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        X = data.covariates["X"]
        occasions = X.shape[1]
        first_covariates = [sweep.add_covariates(X[:, occasion]) for occasion in range(occasions)]
        for column, (own, root) in enumerate(zip(self._own_terms, self._roots(guess))):
            prior = self.prior.loc[own, column], self.prior.scale[own, column]
            first = sweep.add_coefficients(*prior, guess.beta[own, column])
            blocks = [
                Block(start + self._stretch(column).start, first, len(own)) for start in first_covariates
            ]
            sweep.set_blocks(column, blocks, root)
        plan_draws(sweep, occasions, len(self._cells[0]))

    def reported(self, native: Draws) -> Draws:
        beta = np.zeros((*native["beta"].shape[:2], *self.sources.shape))
        beta[..., *self._cells] = native["beta"]
        return native | {"beta": beta}

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        X = data.covariates["X"]
        terms, columns = self._cells
        ends = np.cumsum([len(own) for own in self._own_terms])
        stacked = stacked_rows(X[..., self.sources[self._cells]].swapaxes(0, 1))
        draft.data.add("int<lower=0>", "P", len(self.covariates), "terms")
        draft.data.add("int<lower=0>", "F", len(terms), "coefficients, equation after equation")
        count = "K"
        if self.column_axis == "outcome":
            draft.data.add("matrix[N, F]", "X", stacked, "the covariate of each")
            draft.locals.add("""
                matrix[N, K] mu;
                for (k in 1 : K) {
                  mu[ : , k] = X[ : , first[k] : last[k]] * coefs[first[k] : last[k]];
                }
            """)
        else:
            count = "V"
            draft.data.add(
                "int<lower=1>", "V", len(self.columns), "variables, each with T of the K latent normals"
            )
            draft.data.add("int<lower=1>", "T", X.shape[1], "occasions, which share their coefficients")
            draft.data.add("matrix[N * T, F]", "X", stacked, "the covariate of each, occasion after occasion")
            draft.locals.add("""
                matrix[N * T, V] fitted;
                for (k in 1 : V) {
                  fitted[ : , k] = X[ : , first[k] : last[k]] * coefs[first[k] : last[k]];
                }
                matrix[N, K] mu = to_matrix(fitted, N, K);
            """)
        draft.data.add(
            f"array[{count}] int<lower=1>", "first", np.append(0, ends[:-1]) + 1, "of each equation"
        )
        draft.data.add(f"array[{count}] int<lower=0, upper=F>", "last", ends)
        draft.data.add("array[F] int<lower=1, upper=P>", "term", terms + 1)
        draft.prior_data.add("vector[F]", "coef_loc", self._own_prior.loc)
        draft.prior_data.add("vector<lower=0>[F]", "coef_scale", self._own_prior.scale)
        draft.guesses.add("vector[F]", "coef_guess", guess.beta[terms, columns])
        draft.guesses.add(
            "matrix[F, F]", "coef_root", linalg.block_diag(*self._roots(guess)) * widening(data)
        )
        draft.parameters.add("vector[F] coef_raw;")
        draft.transformed.add("vector[F] coefs = coef_guess + coef_root * coef_raw;")
        draft.add_normal_prior("coefs", "coef_loc", draft.in_units("beta_scale", "coef_scale", columns))
        draft.generated.add(f"""
            matrix[P, {count}] beta = rep_matrix(0, P, {count});
            for (k in 1 : {count}) {{
              beta[term[first[k] : last[k]], k] = coefs[first[k] : last[k]];
            }}
        """)
