"""A choice: of the alternatives on offer, that with the greatest utility.

The latent normals are the utilities less that of the first alternative.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._integrate.boxes import Boxes
from ..._kernels.boxes.row_gradients import Gradients
from ..._kernels.regression.cells import FAR
from ..._running.plan import generator
from ..._samplers import costs
from ..._tables.outcomes.cells import Scales, binary_cells
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess, SweepPlan
from ..parts import Latent, Outcomes
from ..stan_draft import Draft, Wishes, block

_HEADING = """\
A multinomial probit. The latent normals are the utilities less the first.
A choice says that its lead over each rival on offer is positive."""


def _offered(data: Data) -> np.ndarray:
    assert data.absent is not None
    return ~data.absent


def _chosen(data: Data) -> Indices:
    """-1 where it is not known."""
    is_chosen = data.cells.lower == 0
    return np.where(is_chosen.any(axis=1), is_chosen.argmax(axis=1), -1)


def _for_each_choice(*statements: str) -> str:
    body = [
        "array[last[g] - first[g] + 1] int at = by_choice[first[g] : last[g]];",
        "matrix[size(at), K] lead = mu[at] * leads[g]';",
        "matrix[K, K] root = cholesky_decompose(tcrossprod(leads[g] * L));",
        *statements,
    ]
    return "\n".join(block("for (g in 1 : G)", body))


@stored_as("alternatives")
@dataclass(frozen=True)
class Alternatives(Outcomes):
    names: tuple[Hashable, ...]

    def is_telling(self, data: Data) -> np.ndarray:
        return (_chosen(data) >= 0) & (_offered(data).sum(axis=1) > 1)

    def start_sweep(self, data: Data, guess: Guess) -> SweepPlan:
        count = len(self.names) - 1
        offered = _offered(data)
        return SweepPlan(
            binary_cells(np.where(offered, self.recorded(data), np.nan)[:, 1:]),
            sigma_scale=np.ones(count),  # which frees the sds; their prior is the correlation's
            sigma=np.full(count, math.sqrt(2)),
            handicaps=np.ascontiguousarray(np.where(np.roll(offered, -1, axis=1), 0.0, -FAR).T),
            cost=costs.latent_cells(len(data) * count, 0, count),
        )

    def recorded(self, data: Data) -> Array:
        return data.cells.recorded(Scales.alike(len(self.names), binary=True))

    @property
    def latent_size(self) -> int:
        return len(self.names) - 1

    def _leads(self) -> tuple[Indices, Array]:
        """Each alternative's rivals, and the matrix from the latent normals to its leads over them."""
        count = len(self.names)
        rivals = np.nonzero(~np.eye(count, dtype=bool))[1].reshape(count, -1)
        return rivals, (np.eye(count)[:, None] - np.eye(count)[rivals])[..., 1:]

    def _least_leads(self, data: Data) -> Array:
        """0 over a rival on offer; no bound over any other, or where the choice is not known."""
        chosen = _chosen(data)
        is_offered = np.take_along_axis(_offered(data), self._leads()[0][chosen.clip(0)], 1)
        return np.where(is_offered & (chosen >= 0)[:, None], 0.0, -np.inf)

    def bounded_counts(self, data: Data) -> Indices:
        return np.isfinite(self._least_leads(data)).sum(axis=1)

    def boxes(self, data: Data, latent: Latent) -> Boxes:
        """The chosen alternative's lead over each rival on offer is positive."""
        chosen = _chosen(data).clip(0)
        rivals, leads = self._leads()
        utilities = np.column_stack([np.zeros(len(data)), latent.means])
        own = np.take_along_axis(utilities, chosen[:, None], 1)
        return Boxes(
            cov=(leads @ latent.covariance @ leads.swapaxes(1, 2))[chosen],
            mean=own - np.take_along_axis(utilities, rivals[chosen], 1),
            lower=self._least_leads(data),
            upper=np.full(latent.means.shape, np.inf),
        )

    def latent_slopes(self, data: Data, latent: Latent, in_boxes: Gradients) -> Latent:
        leads = self._leads()[1][_chosen(data).clip(0)]
        in_covariance = (leads.swapaxes(1, 2) @ in_boxes.cov @ leads).sum(axis=0)
        return Latent(np.einsum("ni,nij->nj", in_boxes.mean, leads), in_covariance, np.empty(0))

    def start_draft(self, data: Data, wishes: Wishes) -> Draft:
        draft = Draft(wishes, _HEADING, prediction_size="K + 1")
        chosen = _chosen(data).clip(0)
        taken, counts = np.unique(chosen, return_counts=True)
        by_choice = np.argsort(chosen, kind="stable")
        draft.data.add("int<lower=1>", "N", len(data), "subjects")
        draft.data.add("int<lower=1>", "K", self.latent_size, "alternatives after the first")
        draft.data.add("int<lower=1>", "G", len(taken), "groups of subjects who chose alike")
        draft.data.add("array[N] int<lower=1, upper=N>", "by_choice", by_choice + 1, "group after group")
        draft.data.add(
            "array[G] int<lower=1, upper=N>", "first", counts.cumsum() - counts + 1, "in by_choice"
        )
        draft.data.add("array[G] int<lower=1, upper=N>", "last", counts.cumsum())
        draft.data.add("array[G] matrix[K, K]", "leads", self._leads()[1][taken], "from the latent normals")
        draft.data.add(
            "matrix[N, K]", "lb", self._least_leads(data), "of the leads; infinite if not on offer"
        )
        draft.transformed_data.add("matrix[N, K] ub = rep_matrix(positive_infinity(), N, K);")
        return draft

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        draft.row_log_lik.add("vector[N] by_row;")
        draft.row_log_lik.add(
            _for_each_choice("by_row[at] = tmvn_censored_log_lik(lead, root, lb[at], ub[at], points);")
        )
        if draft.wishes.is_latent:
            draft.parameters.add("matrix[N, K - 1] z;")
            draft.latent_weights.add("to_vector(z) ~ std_normal();")
            draft.latent_weights.add(
                _for_each_choice(
                    "vector[size(at) * (K - 1)] base = to_vector(z[at]);",
                    "target += tmvn_censored_log_weight(base, lead, root, lb[at], ub[at]);",
                )
            )
        if draft.wishes.predictive:
            draft.data.add(
                "matrix[N, K + 1]", "handicap", np.where(_offered(data), 0, -np.inf), "0 if on offer"
            )
            draft.prediction.add("""
                row_vector[K + 1] utility = handicap[n];
                utility[2 : ] += multi_normal_cholesky_rng(mu[n], L)';
                row_vector[K + 1] y;
                for (j in 1 : (K + 1)) {
                  y[j] = utility[j] == max(utility);
                }
            """)

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        """1 for the alternative chosen, and 0 for the others."""
        noise = generator(seed).standard_normal(latent.means.shape) @ np.linalg.cholesky(latent.covariance).T
        utilities = np.column_stack([np.zeros(len(data)), latent.means + noise])
        best = np.where(_offered(data), utilities, -np.inf).argmax(axis=1)
        chosen = _chosen(data)
        return np.eye(len(self.names))[np.where(chosen >= 0, chosen, best)]
