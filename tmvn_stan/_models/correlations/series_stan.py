"""AR(1) errors on a long table, in Stan. A subject costs only its own visits."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..._tables.readers.data import Data
from ..stan_draft import Draft
from .dense_stan import check_dense_size

_LINKS = "// Each error's regression on the one before: its weight, and the sd that is left."


def _gaps(is_chosen: np.ndarray, steps: Array) -> Array:
    """For each chosen (subject, occasion), the time since the subject's one before; infinite for a first."""
    subjects, occasions = np.nonzero(is_chosen)
    gaps = np.where(np.diff(subjects, prepend=-1) == 0, np.diff(steps[occasions], prepend=0), np.inf)
    return np.where(np.isclose(gaps, gaps.round(), rtol=0, atol=1e-6) & (gaps > 0.5), gaps.round(), gaps)


def _write_integrals(draft: Draft, times_sd: str, most_visits: int) -> None:
    """Each subject's own visits have a Cholesky factor, whose rows follow the recursion."""
    check_dense_size(most_visits)
    means, lower, upper = draft.cells[:3]
    draft.add_point_count()
    draft.likelihood.by_row.add(f"""
        vector[N] by_row = zeros_vector(N);
        for (n in 1 : N) {{
          int count = last_known[n] - first_known[n] + 1;
          if (count > 0) {{
            array[count] int at = known[first_known[n] : last_known[n]];
            matrix[1, count] means = to_matrix({means}[at]');
            matrix[1, count] least = to_matrix({lower}[at]');
            matrix[1, count] most = to_matrix({upper}[at]');
            matrix[count, count] L = {times_sd}identity_matrix(count);
            for (j in 2 : count) {{
              row_vector[2] link = ar1[first_known[n] + j - 1];
              L[j] = link[1] * L[j - 1] + link[2] * L[j];
            }}
            by_row[n : n] = tmvn_censored_log_lik(means, L, least, most, tmvn_row_points(M, count, n));
          }}
        }}
    """)


def _write_recursion(draft: Draft, data: Data, rho: str, steps: Array) -> None:
    """A normal outcome's likelihood, with one statement for all the visits at each gap."""
    is_known = ~data.cells.is_missing
    known = np.flatnonzero(draft.layout.by_row(is_known)) + 1
    gaps, kind, counts = np.unique(_gaps(is_known, steps), return_inverse=True, return_counts=True)
    order = np.argsort(kind, kind="stable")
    draft.data.add("int<lower=0>", "N_known", len(known), "visits whose outcome is not missing")
    draft.data.add("int<lower=0>", "G", len(gaps))
    draft.data.add(
        "vector[G]", "distinct_gap", gaps, "since the known visit before; infinite for a subject's first"
    )
    draft.data.add("array[G] int<lower=1>", "gap_from", counts.cumsum() - counts + 1, "its visits, in `now`")
    draft.data.add("array[G] int<lower=1>", "gap_to", counts.cumsum())
    draft.data.add("array[N_known] int<lower=1>", "now", known[order], "the known visits, gap after gap")
    draft.data.add("array[N_known] int<lower=1>", "before", np.roll(known, 1)[order], "the one before each")
    draft.likelihood.plain.add(f"""
        {_LINKS}
        matrix[G, 2] ar1 = tmvn_ar1_weights(distinct_gap, {rho});
        vector[N_visits] errors = y - mu;
        for (g in 1 : G) {{
          int a = gap_from[g];
          int b = gap_to[g];
          real spread = sigma[1] * ar1[g, 2];
          errors[now[a : b]] ~ normal(ar1[g, 1] * errors[before[a : b]], spread);
        }}
    """)


def _write_normal_subjects(draft: Draft) -> None:
    """A normal outcome's likelihood, for each subject."""
    draft.transformed_data.add("""
        array[N_known] int before;
        for (j in 1 : N_known) {
          before[j] = max(j - 1, 1);
        }
    """)
    draft.likelihood.by_row.add("vector[N_known] errors = y[known] - mu[known];")
    if draft.has_scale:
        draft.likelihood.by_row.add("errors ./= ratio[known];")
    draft.likelihood.by_row.add("""
        vector[N_known] carried = col(ar1, 1) .* errors[before];
        vector[N_known] sds = sigma[1] * col(ar1, 2);
        vector[N] by_row;
        for (n in 1 : N) {
          int a = first_known[n];
          int b = last_known[n];
          by_row[n] = normal_lpdf(errors[a : b] | carried[a : b], sds[a : b]);
        }
    """)


def _write_latent(draft: Draft, data: Data, times_sd: str) -> None:
    latent = draft.likelihood.latent
    means, lower, upper = draft.cells[:3]
    draft.transformed_data.add("""
        array[N_known, 1] int previous; // 0 for a subject's first
        for (j in 1 : N_known) {
          previous[j, 1] = is_inf(time_gap[j]) ? 0 : j - 1;
        }
    """)
    is_unseen = (data.cells.lower < data.cells.upper) | ~draft.can_be_observed
    draft.add_latent_vector(int((is_unseen & ~data.cells.is_missing).sum()))
    for name, bound in (("least", lower), ("most", upper)):
        lines = draft.transformed_data if bound in ("lb", "ub") else latent
        lines.add(f"vector[N_known] {name}_known = {bound}[known];")
    latent.add(f"""
        vector[N_known] means = {means}[known];
        matrix[N_known, 1] weights = ar1[ : , 1 : 1];
        vector[N_known] sds = {times_sd}col(ar1, 2);
    """)
    arguments = "z, means, previous, weights, sds, least_known, most_known"
    latent.add(f"target += tmvn_sparse_censored_log_weight({arguments});")


def _write_by_visit(draft: Draft, data: Data, rho: str, steps: Array) -> None:
    """The likelihood, from a weight and an sd for each known visit."""
    times_sd = "sigma[1] * " if draft.sds else ""
    is_known = ~data.cells.is_missing
    counts = is_known.sum(axis=1)
    gaps = _gaps(is_known, steps)
    draft.data.add("int<lower=0>", "N_known", len(gaps), "visits whose outcome is not missing")
    draft.data.add("array[N_known] int<lower=1>", "known", np.flatnonzero(draft.layout.by_row(is_known)) + 1)
    draft.data.add(
        "vector[N_known]", "time_gap", gaps, "since the subject's known visit before; infinite for a first"
    )
    draft.likelihood.setup.add(_LINKS)
    draft.likelihood.setup.add(f"matrix[N_known, 2] ar1 = tmvn_ar1_weights(time_gap, {rho});")
    if draft.cells.are_continuous or draft.options.needs_integrals:
        draft.data.add(
            "array[N] int<lower=1>", "first_known", counts.cumsum() - counts + 1, "of each subject"
        )
        draft.data.add("array[N] int<lower=0>", "last_known", counts.cumsum())
    if draft.cells.are_continuous:
        _write_normal_subjects(draft)
        return
    if draft.options.is_latent:
        _write_latent(draft, data, times_sd)
    if draft.options.needs_integrals:
        _write_integrals(draft, times_sd, max(int(counts.max()), 1))


def write_series(draft: Draft, data: Data, rho: str, steps: Array) -> None:
    """`rho` names the correlation at one step, and `steps` are the occasions' times."""
    options = draft.options
    if draft.cells.are_continuous and not (options.log_lik or options.is_weighted or draft.has_scale):
        _write_recursion(draft, data, rho, steps)
    else:
        _write_by_visit(draft, data, rho, steps)
    if options.predictive:
        gaps = _gaps(draft.layout.is_visit, steps)
        draft.data.add("vector[N_visits]", "visit_gap", gaps, "since the visit before; infinite for a first")
        draft.prediction_setup.add(f"matrix[N_visits, 2] links = tmvn_ar1_weights(visit_gap, {rho});")
        draft.prediction.add(f"""
            vector[K] errors;
            real latest = 0;
            for (r in first_visit[n] : last_visit[n]) {{
              latest = normal_rng(links[r, 1] * latest, {"sigma[1] * " * bool(draft.sds)}links[r, 2]);
              errors[occasion[r]] = latest;
            }}
        """)
