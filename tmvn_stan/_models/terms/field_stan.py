"""A field's lines of Stan. Its values are a function of standard normals, one for each site."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.gp.vecchia import NUGGET
from ..._stan.layout import Lines, block
from ..guess import FieldGuess
from ..priors.given import Normal
from ..stan_draft import Draft


class StanField(NamedTuple):
    points: Array  # the fitted sites, and then any new ones
    fitted: int
    parents: Indices  # from 1, with 0 for none
    site: Indices  # of each row of mu; -1 for none
    smoothness: float
    has_field: np.ndarray
    sd_scale: Array
    guesses: Sequence[FieldGuess]
    range_prior: Normal


def _write_data(draft: Draft, field: StanField) -> None:
    rows = draft.layout.rows
    count = field.fitted
    draft.data.add("int<lower=1>", "N_sites", count)
    draft.data.add("int<lower=1>", "dimensions", field.points.shape[1])
    draft.data.add("int<lower=1>", "neighbours", field.parents.shape[1])
    draft.data.add("matrix[N_sites, dimensions]", "sites", field.points[:count], "in maximin order")
    draft.data.add("array[N_sites, neighbours] int", "parents", field.parents[:count], "the nearest before")
    site = np.where((field.site < 0) | (field.site >= count), count, field.site) + 1
    draft.data.add(f"array[{rows}] int<lower=1>", "site", site, "one past the last for a new site")
    draft.prior_data.add("real<lower=0>", "smoothness", field.smoothness)
    draft.prior_data.add("real<lower=0>", "nugget", NUGGET, "for sites that nearly coincide")
    if draft.options.is_pointwise:
        draft.data.add("int<lower=N_sites>", "N_all", len(field.points), "with any new sites")
        draft.data.add("matrix[N_all, dimensions]", "all_sites", field.points)
        draft.data.add("array[N_all, neighbours] int", "all_parents", field.parents)
        comment = "1 for a fitted site, and from 2 up for new ones"
        draft.data.add(f"array[{rows}] int<lower=1>", "new_site", (field.site - count + 2).clip(1), comment)


def _write_parameters(draft: Draft, field: StanField) -> None:
    sds, log_ranges, unit, signal, seen = map(np.array, zip(*field.guesses))
    raw = draft.raw_coefficients
    columns = "{1}" if draft.layout.is_vector else "field_column"
    draft.data.add("int<lower=1>", "N_fields", len(field.sd_scale))
    draft.prior_data.add("vector<lower=0>[N_fields]", "sd_gp_scale", field.sd_scale)
    draft.prior_data.add("vector[N_fields]", "range_gp_loc", field.range_prior.loc, "of its log")
    draft.prior_data.add("vector<lower=0>[N_fields]", "range_gp_scale", field.range_prior.scale)
    draft.guesses.add("vector<lower=0>[N_fields]", "sd_gp_guess", sds)
    # Apart from the prior's settings, so that a draw keeps its meaning when those change.
    draft.guesses.add("vector[N_fields]", "log_range_guess", log_ranges)
    draft.guesses.add("vector<lower=0>[N_fields]", "log_range_unit", unit)
    by_site = "array[N_fields] matrix[N_sites, {}]".format
    draft.guesses.add(by_site(3), "field_signal", signal, "how plainly the rows show each site")
    draft.guesses.add(by_site(f"2 * {raw.size} + 2"), "field_seen", seen, "and what they show")
    draft.uncentred |= {"field_signal": 0 * signal + [-100, 0, 0], "field_seen": 0 * seen}
    draft.parameters.add("""
        vector<lower=0>[N_fields] sd_gp_ratio; // the sds, over their guess
        vector[N_fields] range_gp_raw; // the logs of the ranges, standardised
    """)
    draft.add_centred(
        "field",
        "[N_sites, N_fields] field_raw;",
        ["!prior_only * sd_gp_ratio", "range_gp_raw", "field_signal"],
        [f"field_seen, {raw.of(columns, 'N_fields')}"],
    )
    draft.priors.add("""
        field_sd ~ normal(0, sd_gp_scale);
        log_range ~ normal(range_gp_loc, range_gp_scale);
        to_vector(field_raw) ~ std_normal();
    """)
    draft.transformed.add("""
        vector[N_fields] field_sd = sd_gp_guess .* sd_gp_ratio;
        vector[N_fields] log_range;
        log_range = log_range_guess + log_range_unit .* range_gp_raw;
        vector[N_fields] reach = exp(log_range);
        matrix[N_sites + 1, N_fields] fields; // 0 for a new site
        for (j in 1 : N_fields) {
          vector[N_sites] own = col(field_raw, j);
          own = tmvn_matern_field(own, sites, parents, smoothness, reach[j], nugget);
          fields[ : , j] = append_row(field_sd[j] * own, 0);
        }
    """)
    draft.starts["sd_gp"] = lambda sd: {"sd_gp_ratio": sd / sds}
    draft.starts["range_gp"] = lambda reach: {"range_gp_raw": (np.log(reach) - log_ranges) / unit}


def _new_sites(column: str) -> Lines:
    """Lines that draw each field at the new sites, one after another, and add it to `column`."""
    lines = Lines()
    lines.add(f"""
        matrix[N_all, neighbours + 1] w;
        real own = reach[j];
        w = tmvn_matern_weights(all_sites, all_parents, smoothness, own, nugget);
        vector[N_all] drawn = zeros_vector(N_all);
        drawn[ : N_sites] = fields[ : N_sites, j];
        for (s in (N_sites + 1) : N_all) {{
          real kriged = w[s,  : neighbours] * drawn[all_parents[s]];
          drawn[s] = normal_rng(kriged, field_sd[j] * w[s, neighbours + 1]);
        }}
        drawn[N_sites] = 0;
        {column} += drawn[N_sites : ][new_site];
    """)
    return lines


def write_field(draft: Draft, field: StanField) -> None:
    draft.summary.append("A Matern field, in Vecchia's approximation, adds to the predictor at each site.")
    _write_data(draft, field)
    _write_parameters(draft, field)
    if not draft.layout.is_vector:
        draft.data.add("array[N_fields] int<lower=1>", "field_column", np.flatnonzero(field.has_field) + 1)
    column = draft.layout.column("mu", "field_column[j]")
    if draft.layout.is_vector:
        draft.predictor.add("mu += fields[site, 1];")
        draft.generated.add("""
            real sd_gp = field_sd[1];
            real range_gp = reach[1];
            vector[N_sites] field_gp = fields[ : N_sites, 1];
        """)
    else:
        draft.predictor.add("mu[ : , field_column] += fields[site];")
        draft.generated.add("""
            vector[N_fields] sd_gp = field_sd;
            vector[N_fields] range_gp = reach;
            matrix[N_sites, N_fields] field_gp = fields[ : N_sites];
        """)
    draft.new_levels += block("if (N_all > N_sites)", block("for (j in 1 : N_fields)", _new_sites(column)))
