"""Correlations that a few latent factors make: Omega is loadings loadings', with a unit diagonal."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._kernels.columns import RELATIVE_WIDTH
from ..._kernels.factors.arrays import LOADING_DF, SPARE_DF
from ..._kernels.factors.rows import factor_rows
from ..._running.plan import generator
from ..._stan.layout import Lines
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..stan_draft import Draft
from .dense_stan import check_dense_size, latent_sds, rows_of, write_integrals
from .structured import Stream, Structured, independent_draws, standard_normals

_NODE_DF, _SCRAMBLES, _NODE_PAIRS = 7, 32, 2048
_NO_NODES = np.empty((0, 0, 0))
_ALIGNMENTS = 3


@lru_cache(maxsize=4)
def _nodes(factors: int) -> Array:
    """As `factor_rows` takes them: Sobol points of a t, whose tails cover a skewed posterior's."""
    from scipy.stats import qmc

    shares = np.array([qmc.Sobol(factors, seed=seed).random(_NODE_PAIRS) for seed in range(_SCRAMBLES)])
    shares[..., 0] /= 2  # the other half is each point's opposite
    nodes = special.stdtrit(_NODE_DF, shares.clip(1e-9, 1 - 1e-9))
    log_weights = (_NODE_DF + 1) / 2 * np.log1p(nodes**2 / _NODE_DF).sum(axis=-1)
    return np.dstack([nodes, log_weights, np.exp(log_weights - 0.5 * np.square(nodes).sum(axis=-1))])


def unique_sds(loadings: Array) -> Array:
    """What the factors leave of each outcome's unit sd."""
    return np.sqrt(np.maximum(1 - np.einsum("...j,...j->...", loadings, loadings), 1e-15))


def logs_with_factors(loadings: Array, lower: Array, upper: Array, seed: Stream) -> Array:
    sds = unique_sds(loadings)
    factors = loadings.shape[1]
    nodes = _NO_NODES if factors == 1 else _nodes(factors)  # one factor is integrated by quadrature
    logs = factor_rows(
        generator(seed), loadings / sds[:, None], lower / sds, upper / sds, nodes, np.empty((0, 0))
    )
    return logs - (lower == upper) @ np.log(sds)


def errors_with_factors(loadings: Array, lower: Array, upper: Array, seed: Stream) -> Array:
    sds = unique_sds(loadings)
    for_scores, for_cells = seed.spawn(2)
    rng = generator(for_scores)
    scores = rng.standard_normal((len(lower), loadings.shape[1]))
    is_known = (np.isfinite(lower) | np.isfinite(upper)).any(axis=1)
    if not is_known.any():
        return scores @ loadings.T + sds * standard_normals(lower.shape, for_cells)
    drawn = scores[is_known]
    factor_rows(rng, loadings / sds[:, None], lower[is_known] / sds, upper[is_known] / sds, _NO_NODES, drawn)
    scores[is_known] = drawn
    common = scores @ loadings.T
    return common + sds * independent_draws((lower - common) / sds, (upper - common) / sds, for_cells)


def aligned(loadings: Array) -> Array:
    """Each draw turned to lie nearest their mean, on its principal axes, with each factor mostly positive."""
    flat = loadings.reshape(-1, *loadings.shape[2:])
    target = flat[-1]
    for _ in range(_ALIGNMENTS):
        left, _, right = np.linalg.svd(flat.swapaxes(1, 2) @ target)
        turns = left @ right
        target = np.tensordot(flat, turns, ([0, 2], [0, 1])) / len(flat)
    axes = np.linalg.svd(target, full_matrices=False)[2].T
    axes *= np.where((target @ axes).sum(axis=0) < 0, -1, 1)
    return (flat @ (turns @ axes)).reshape(loadings.shape)


@stored_as("factors")
@dataclass(frozen=True)
class Factors(Structured):
    """The prior is in docs/mathematics.md. It is the same for every outcome, and however the factors turn."""

    outcomes: Sequence[Hashable]
    count: int
    scale: float
    has_sigma: np.ndarray
    relative: tuple[str, ...]  # the keys of the priors whose scales are in units of the unique sds

    label = "factors="
    is_dense = False

    @property
    def size(self) -> int:
        return len(self.outcomes)

    @property
    def spread(self) -> float:
        """The scale of the inverse Wishart, whose mean is then scale^2 times the identity."""
        return (SPARE_DF - 1) * self.scale**2

    def parameters(self) -> dict[str, Parameter]:
        axes = {"outcome": self.outcomes, "factor": range(1, self.count + 1)}
        return {"loadings": Parameter(axes, is_identified=False)}

    def priors(self) -> dict[str, Any]:
        return {"loading_scale": np.array(self.scale)}

    def describe(self) -> dict[str, Any]:
        return {
            "correlation": f"{self.count} factor{'s' * (self.count > 1)}",
            "prior on loadings": f"t({LOADING_DF:g}) in unique sds, on a learnt scale near {self.scale:.3g}",
        }

    def settled(self, draws: Draws) -> Draws:
        return draws | {"loadings": aligned(draws["loadings"])}

    def identified(self, draws: Draws) -> list[Array]:
        """What the factors explain of each outcome, and its correlation with the next."""
        loadings = draws["loadings"]
        return [unique_sds(loadings), np.einsum("...j,...j->...", loadings[:, :, 1:], loadings[:, :, :-1])]

    def prior_units(self, draws: Draws) -> dict[str, Array]:
        sds = unique_sds(draws["loadings"])
        coefficients = np.where(self.has_sigma, 1.0, RELATIVE_WIDTH * sds)
        return {key: 1 / sds if key == "sigma_scale" else coefficients for key in self.relative}

    def block(self, draw: Draw, chosen: Indices) -> Array:
        loadings = draw["loadings"][chosen]
        return np.where(np.eye(chosen.shape[-1]), 1.0, loadings @ loadings.swapaxes(-1, -2))

    def mean_block(self, draws: Draws, chosen: Indices) -> Array:
        mean = np.zeros((len(chosen), len(chosen)))
        for chain in draws["loadings"]:
            side_by_side = chain[:, chosen].swapaxes(0, 1).reshape(len(chosen), -1)
            mean += side_by_side @ side_by_side.T / len(chain)
        return np.where(np.eye(len(chosen)), 1.0, mean / len(draws["loadings"]))

    def info(self, draws: Draws) -> dict[str, Any]:
        return {"Omega_mean": self.mean_block(draws, np.arange(self.size))}

    def log_likelihoods(self, draw: Draw, lower: Array, upper: Array, seed: Stream) -> Array:
        return logs_with_factors(draw["loadings"], lower, upper, seed)

    def errors(self, draw: Draw, lower: Array, upper: Array, is_present: np.ndarray, seed: Stream) -> Array:
        return errors_with_factors(draw["loadings"], lower, upper, seed)

    def prepare(self, draft: Draft) -> None:
        draft.data.add("int<lower=1>", "J", self.count, "factors")
        draft.prior_data.add("real<lower=0>", "loading_scale", self.scale)
        draft.parameters.add("array[K] vector[J] w; // the loadings, in units of the unique sds")
        draft.parameters.add("cov_matrix[J] w_scale;")
        draft.transformed.add("""
            vector[K] unique_sd;
            matrix[K, J] loadings; // any rotation of them fits as well
            for (k in 1 : K) {
              unique_sd[k] = inv_sqrt(1 + dot_self(w[k]));
              loadings[k] = unique_sd[k] * w[k]';
            }
        """)
        spread = f"{SPARE_DF - 1:g} * loading_scale ^ 2"
        draft.priors.add(f"w_scale ~ inv_wishart(J + {SPARE_DF:g}, {spread} * identity_matrix(J));")
        draft.priors.add(f"w ~ multi_student_t({LOADING_DF:g}, zeros_vector(J), w_scale);")
        if "sigma_scale" in self.relative and self.has_sigma.any():
            draft.priors.add("vector[K] whole_sd = inv(unique_sd);")
            draft.prior_units["sigma_scale"] = "whole_sd"
        scaled = [key for key in self.relative if key != "sigma_scale"]
        if scaled and not self.has_sigma.all():
            draft.data.add("vector[K]", "is_discrete", 1.0 * ~self.has_sigma)
            draft.priors.add(f"vector[K] unit = 1 + is_discrete .* ({RELATIVE_WIDTH:g} * unique_sd - 1);")
            draft.prior_units |= dict.fromkeys(scaled, "unit")

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        draft.summary.append("A few latent factors make the errors' correlations.")

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        likelihood = draft.likelihood
        sds = latent_sds(draft)
        scaled = Lines()
        scaled.add(f"vector[K] sds = {sds or 'ones_vector(K)'};")
        scaled.add("matrix[K, J] common = diag_pre_multiply(sds, loadings);")
        scaled.add("vector[K] own = sds .* unique_sd;")
        likelihood.setup += scaled
        rows = rows_of(draft, data)
        if draft.options.is_latent:
            draft.add_latent_vector(rows.unseen)
            arguments = f"{rows.means}, common, own, {rows.lower}, {rows.upper}"
            likelihood.latent.add(f"target += tmvn_factor_log_weight(z, {arguments});")
        if draft.options.needs_integrals:
            check_dense_size(self.size)
            likelihood.by_row.add("matrix[K, K] L = add_diag(tcrossprod(common), square(own));")
            likelihood.by_row.add("L = cholesky_decompose(L);")
            write_integrals(draft, rows)
        draft.prediction_setup += scaled
        draft.prediction.add("""
            vector[J] scores = to_vector(normal_rng(zeros_vector(J), 1));
            array[K] real errors = normal_rng(common * scores, own);
        """)
