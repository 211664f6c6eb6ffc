"""A linear predictor for the log of the errors' sd.

It has no intercept, so the other parameters are those of a row whose terms are all 0. Their default priors
and their sampling are for a row at the terms' means, so that neither depends on where a covariate's 0 lies.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._stan.layout import block, listed
from ..._tables.readers.data import Data
from ..guess import Guess, widening
from ..parameters import Draw, Draws, Parameter
from ..parts import Part
from ..priors.given import Normal
from ..stan_draft import Draft
from .coefficients import stacked_rows


@stored_as("scale formula")
@dataclass(frozen=True)
class ScaleFormula(Part):
    """The prior's arrays are (term, column), with the columns of beta."""

    terms: Sequence[Hashable]
    column_axis: str | None
    columns: Sequence[Hashable]
    has_scale: np.ndarray  # for each column; a margin has none
    has_sigma: np.ndarray  # else the outcome's unit is the sd of a row whose terms are 0
    cutpoint_columns: Indices  # of each cutpoint
    prior: Normal
    centre: Array  # of the terms; 0 if a prior or an offset fixes the outcomes' units
    root: Array  # of a guess at a column's covariance

    label = "scale="

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.prior.loc.shape if self.column_axis else self.prior.loc.shape[:1]

    @property
    def _free_prior(self) -> Normal:
        return Normal(self.prior.loc[:, self.has_scale], self.prior.scale[:, self.has_scale], True)

    def parameters(self) -> dict[str, Parameter]:
        axes = {"scale_covariate": self.terms} | (
            {self.column_axis: self.columns} if self.column_axis else {}
        )
        is_free = np.tile(self.has_scale, len(self.terms))
        default_sd = self.prior.scale.reshape(self._shape) if self.prior.is_default else np.inf
        return {"scale_beta": Parameter(axes, is_free=is_free, fixed=0.0, default_sd=default_sd)}

    def priors(self) -> dict[str, Any]:
        return {"scale_beta_loc": self.prior.loc, "scale_beta_scale": self.prior.scale}

    def describe(self) -> dict[str, Any]:
        shown = self.prior.describe("scale_beta", self.terms, self.columns, self.has_scale)
        return shown | ({"priors hold": "at the mean of the log sd's terms"} if self.centre.any() else {})

    def _slopes(self, draws: Draws) -> Array:
        return draws["scale_beta"].reshape(*draws["scale_beta"].shape[:2], *self.prior.loc.shape)

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        logs = self._free_prior.log_density(self._slopes(draws)[..., self.has_scale])
        return {"scale_beta_scale": logs} if self.prior.is_default else {}

    def _design(self, data: Data) -> Array:
        """(row, occasion, term)"""
        return data.scale_terms

    def ratios(self, data: Data, draw: Draw) -> Array:
        """What multiplies each latent normal's sd, as (row, latent normal)."""
        logs = stacked_rows(self._design(data)) @ draw["scale_beta"].reshape(self.prior.loc.shape)
        return np.exp(logs).reshape(len(data), data.occasions, -1).swapaxes(1, 2).reshape(len(data), -1)

    def centred(self, draws: Draws) -> Draws:
        """The draws as they are for a row at the centre, for which the priors hold."""
        ratios = np.exp(self.centre @ self._slopes(draws))
        units = np.where(self.has_sigma, 1.0, ratios)
        found = dict(draws)
        for name, values in draws.items():
            if name == "sigma":
                own = np.where(self.has_sigma, ratios, 1.0)
                found[name] = values * np.repeat(own, values.shape[-1] // len(self.columns), axis=-1)
            elif name == "cutpoints":
                found[name] = values / units[..., self.cutpoint_columns]
            elif name == "beta" or (name.startswith("sd_") and values.ndim == 4):
                by_column = values.reshape(*values.shape[:2], -1, len(self.columns))
                found[name] = (by_column / units[:, :, None]).reshape(values.shape)
        return found

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        layout = draft.layout
        count = layout.columns
        prior = self._free_prior
        root = self.root * widening(draft.fitted)
        draft.summary.append(
            "The log of the errors' sd has a regression of its own, with the slopes scale_beta."
        )
        draft.data.add("int<lower=1>", "Q", len(self.terms), "terms of the log sd")
        design = layout.by_row(self._design(data)) - self.centre
        less = ", less their means" * bool(self.centre.any())
        draft.data.add(f"matrix[{layout.rows}, Q]", "Z", design, listed(self.terms) + less)
        free = "scale_beta"
        if not self.has_scale.all():
            count = "K_scaled"
            free = "scale_beta[ : , scaled]"
            draft.data.add("int<lower=1>", count, self.has_scale.sum())
            draft.data.add("array[K_scaled] int<lower=1>", "scaled", np.flatnonzero(self.has_scale) + 1)
        draft.prior_data.add(f"vector[Q * {count}]", "gamma_loc", prior.loc.ravel("F"), "of scale_beta")
        draft.prior_data.add(f"vector<lower=0>[Q * {count}]", "gamma_scale", prior.scale.ravel("F"))
        draft.guesses.add("matrix[Q, Q]", "gamma_root", root)
        draft.parameters.add(f"matrix[Q, {count}] gamma_raw; // scale_beta, whitened")
        if self.column_axis is None:
            draft.transformed.add("vector[Q] scale_beta = gamma_root * col(gamma_raw, 1);")
        else:
            draft.transformed.add(
                f"matrix[Q, {layout.columns}] scale_beta = rep_matrix(0, Q, {layout.columns});"
            )
            draft.transformed.add(f"{free} = gamma_root * gamma_raw;")
        draft.priors.add(f"to_vector({free}) ~ normal(gamma_loc, gamma_scale);")
        slopes = "col(scale_beta, 1)" if layout.is_vector and self.column_axis else "scale_beta"
        draft.predictor.add(f"{layout.kind} ratio; // of each cell's sd to sigma")
        draft.predictor.add(f"ratio = exp(Z * {slopes});")
        draft.has_scale = True
        draft.starts["scale_beta"] = lambda slopes: {
            "gamma_raw": np.linalg.solve(root, slopes.reshape(len(root), -1)[:, self.has_scale])
        }

    def write_uncentred(self, draft: Draft, sigma_size: int) -> None:
        """After all the other lines: mark the centred parameters with _c, and generate those at 0."""
        if not self.centre.any():
            return
        count = draft.layout.columns
        is_discrete = self.has_scale & ~self.has_sigma
        draft.summary.append("Names that end in _c hold for a row at the mean of its terms.")
        draft.guesses.add("row_vector[Q]", "scale_centre", self.centre)
        draft.rename(
            ["sigma"] * bool(self.has_sigma.any()) + ["beta", "cutpoints"] * bool(is_discrete.any()), "_c"
        )
        lines = draft.generated
        lines.add(f"vector[{count}] at_centre; // the ratio there")
        lines.add(f"at_centre = exp(scale_centre * to_matrix(scale_beta, Q, {count}))';")
        draft.data.add(f"vector[{count}]", "has_sigma", 1.0 * self.has_sigma)
        if self.has_sigma.any():
            lines.add(f"vector[{count}] per_sigma = at_centre .^ has_sigma;")
            if sigma_size == len(self.columns):
                lines.add(f"vector[{count}] sigma = sigma_c ./ per_sigma;")
            else:  # each occasion has its own
                lines.add("vector[K] sigma = sigma_c ./ to_vector(rep_matrix(per_sigma', T));")
        if not is_discrete.any():
            return
        lines.add(f"vector[{count}] latent_sd = at_centre .^ (1 - has_sigma);")
        if self.column_axis is None:
            lines.add("vector[P] beta = beta_c * latent_sd[1];")
        else:
            lines.add(f"matrix[P, {count}] beta = diag_post_multiply(beta_c, latent_sd);")
        if len(self.cutpoint_columns):
            draft.data.add("array[C] int<lower=1>", "cutpoint_column", self.cutpoint_columns + 1)
            lines.add("vector[C] cutpoints = cutpoints_c .* latent_sd[cutpoint_column];")
        for name, identifier in draft.identifiers.items():
            if name.startswith("sd_"):
                lines.add(f"{identifier} = diag_post_multiply({identifier}, latent_sd);")
            elif name.startswith("effect_"):
                step = f"{identifier}[j] = diag_post_multiply({identifier}[j], latent_sd);"
                lines += block(f"for (j in 1 : size({identifier}))", [step])
