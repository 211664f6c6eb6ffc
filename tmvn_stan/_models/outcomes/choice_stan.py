"""Choices in Stan. A choice says that its alternative's lead over each rival on offer is positive."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..._base.types import Indices
from ..._stan.layout import block, listed
from ..stan_draft import Draft


def _for_each_choice(*statements: str) -> list[str]:
    body = [
        "array[takers[j]] int at = by_choice[j, 1 : takers[j]];",
        "matrix[takers[j], K] lead = mu[at] * to_leads[j]';",
        "matrix[K, K] root = cholesky_decompose(tcrossprod(to_leads[j] * L));",
        *statements,
    ]
    return block("for (j in 1 : (K + 1))", block("if (takers[j] > 0)", body))


def write_choices(draft: Draft, names: Sequence[Hashable], chosen: Indices, is_offered: np.ndarray) -> None:
    """`chosen` is -1 where the choice is not known. The correlation has declared `L`."""
    draft.summary[:0] = [
        "A multinomial probit: each subject chooses the alternative of greatest utility.",
        "The latent normals are the utilities less the first.",
    ]
    draft.data.add(
        "array[N] int",
        "choice",
        np.where(chosen < 0, -1, chosen + 1),
        f"from 1, or -1 if missing: {listed(names)}",
    )
    draft.data.add("array[N, K + 1] int<lower=0, upper=1>", "is_offered", is_offered.astype(int))
    draft.transformed_data.add("""
        // From the latent normals to each alternative's leads over its rivals.
        array[K + 1] matrix[K, K] to_leads;
        array[K + 1] int takers = rep_array(0, K + 1);
        array[K + 1, N] int by_choice;
        matrix[N, K] lb = rep_matrix(negative_infinity(), N, K); // of the leads
        matrix[N, K] ub = -lb;
        for (j in 1 : (K + 1)) {
          matrix[K + 1, K] utility = identity_matrix(K + 1)[ : , 2 : ];
          for (k in 1 : K) {
            to_leads[j, k] = utility[j] - utility[k + (k >= j)];
          }
        }
        for (n in 1 : N) {
          int j = choice[n];
          if (j > 0) {
            takers[j] += 1;
            by_choice[j, takers[j]] = n;
            for (k in 1 : K) {
              lb[n, k] = is_offered[n, k + (k >= j)] ? 0 : lb[n, k];
            }
          }
        }
    """)
    likelihood = draft.likelihood
    if draft.options.is_latent:
        draft.add_latent_matrix()
        likelihood.latent += _for_each_choice(
            "vector[takers[j] * (K - 1)] base = to_vector(z[at]);",
            "target += tmvn_censored_log_weight(base, lead, root, lb[at], ub[at]);",
        )
    if draft.options.needs_integrals:
        draft.add_point_count()
        likelihood.by_row.add("vector[N] by_row = zeros_vector(N);")
        likelihood.by_row += _for_each_choice(
            "by_row[at] = tmvn_censored_log_lik(lead, root, lb[at], ub[at], M);"
        )
    draft.prediction_size = "K + 1"
    draft.prediction.add("""
        row_vector[K + 1] utility = log(to_row_vector(is_offered[n]));
        utility[2 : ] += multi_normal_cholesky_rng(mu[n], L)';
        for (j in 1 : (K + 1)) {
          y_rep[i, j] = utility[j] == max(utility);
        }
    """)
