"""The likelihood of rows whose latent normals have a Cholesky factor `L`, in Stan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.limits import MAX_ROW_DIMENSION, check_limit
from ..._stan.layout import Lines
from ..._tables.readers.data import Data
from ..stan_draft import Draft


class StanRows(NamedTuple):
    """The names of matrices with a row for each subject, and the name of their width."""

    means: str
    lower: str
    upper: str
    width: str
    unseen: int  # cells outside the last column that are not observed


def _gathered(draft: Draft, visit: np.ndarray, width: str) -> tuple[str, str, str]:
    """`visit` gives each subject's rows of mu, as (subject, place), with -1 for a gap."""
    layout = draft.layout
    count = int(layout.is_visit.sum())
    places = np.where(visit < 0, count, visit).ravel("F") + 1
    size = "N * T" if width == "K" else "N * most_visits"
    draft.data.add(
        f"array[{size}] int<lower=1>", "visit_of", places, "each subject's visits; N_visits + 1 for a gap"
    )
    names = []
    for name, absent in zip(draft.cells[:3], ("0", "negative_infinity()", "positive_infinity()")):
        lines = draft.transformed_data if name in ("lb", "ub", "origin") else draft.likelihood.setup
        values = f"rep_matrix({name}, 1)" if layout.is_vector else name
        lines.add(f"matrix[N, {width}] {name}_rows;")
        lines.add(f"{name}_rows = by_subject({values}, {absent}, visit_of, N);")
        names.append(f"{name}_rows")
    return names[0], names[1], names[2]


def rows_of(draft: Draft, data: Data, *, only_known: bool = False) -> StanRows:
    """The cells by subject. With `only_known`, each has just its known visits, whatever their occasions."""
    layout = draft.layout
    is_unseen = (data.cells.lower < data.cells.upper) | ~draft.can_be_observed
    if not layout.is_long:
        return StanRows(
            draft.cells.means, draft.cells.lower, draft.cells.upper, "K", int(is_unseen[:, :-1].sum())
        )
    visit = np.where(layout.is_visit, layout.is_visit.cumsum().reshape(layout.is_visit.shape) - 1, -1)
    width = "K"
    if only_known:
        width = "W"
        is_known = ~data.cells.is_missing
        places = np.argsort(~is_known, axis=1, kind="stable")[:, : max(is_known.sum(axis=1).max(), 1)]
        visit = np.take_along_axis(np.where(is_known, visit, -1), places, 1)
        is_unseen = np.take_along_axis(is_unseen, places, 1)
        draft.data.add("int<lower=1>", "most_visits", places.shape[1], "that one subject has")
        draft.transformed_data.add("int W = most_visits;")
    return StanRows(*_gathered(draft, visit, width), width, int(is_unseen[:, :-1].sum()))


def latent_sds(draft: Draft) -> str:
    """A vector of the K latent normals' sds, under a structure; empty if all are 1."""
    if not (draft.sds and draft.layout.is_long):
        return draft.sds
    return "to_vector(rep_matrix(sigma', T))"


def check_dense_size(size: int) -> None:
    mend = "Use form='latent', with no log_lik."
    check_limit("The number of cells in a row that Stan integrates", size, MAX_ROW_DIMENSION, mend)


def write_factor(lines: Lines, sds: str, factor: str, width: str = "K") -> None:
    """Declare `L`, from a vector of any sds and the factor of the correlations."""
    lines.add(f"matrix[{width}, {width}] L = {f'diag_pre_multiply({sds}, {factor})' if sds else factor};")


def write_integrals(draft: Draft, rows: StanRows) -> None:
    """After `L` has been declared."""
    draft.add_point_count()
    arguments = f"{rows.means}, L, {rows.lower}, {rows.upper}, M"
    draft.likelihood.by_row.add("vector[N] by_row;")
    draft.likelihood.by_row.add(f"by_row = tmvn_censored_log_lik({arguments});")


def _write_probit(draft: Draft) -> None:
    likelihood = draft.likelihood
    mu = draft.cells.means
    if draft.options.is_latent:
        draft.add_latent_matrix()
        likelihood.latent.add(f"target += tmvn_probit_log_weight(z, y, {mu}, L);")
    if draft.options.needs_integrals:
        draft.add_point_count()
        likelihood.plain.add(f"target += tmvn_probit_log_lik(y, {mu}, L, M);")
        likelihood.by_row.add("vector[N] by_row;")
        likelihood.by_row.add(f"by_row = tmvn_probit_log_lik(y, {mu}, L, M);")


def write_dense(draft: Draft, data: Data, factor_lines: list[str]) -> None:
    """The likelihood and a row's drawn errors, given lines that declare `L`."""
    likelihood = draft.likelihood
    draft.prediction_setup += factor_lines
    draft.prediction.add("vector[K] errors = multi_normal_cholesky_rng(zeros_vector(K), L);")
    likelihood.setup += factor_lines
    if draft.cells.are_binary:
        _write_probit(draft)
        return
    rows = rows_of(draft, data)
    if draft.options.is_latent:
        draft.add_latent_vector(rows.unseen)
        likelihood.latent.add(
            f"target += tmvn_censored_log_weight(z, {rows.means}, L, {rows.lower}, {rows.upper});"
        )
    if draft.options.needs_integrals:
        write_integrals(draft, rows)
        likelihood.plain.add(
            f"target += tmvn_censored_log_lik({rows.means}, L, {rows.lower}, {rows.upper}, M);"
        )


def write_from_matrix(draft: Draft, data: Data, text: str) -> None:
    """`write_dense`, given lines that declare the correlation matrix `R`."""
    lines = Lines()
    lines.add(text)
    write_factor(lines, draft.sds, "cholesky_decompose(R)")
    write_dense(draft, data, lines)
