"""A grouping's lines of Stan, in the non-centred form."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..stan_draft import Draft, block

_LONGEST_NAME = 16


class StanBlock(NamedTuple):
    """Pairs whose effects are correlated."""

    places: Indices  # among the grouping's pairs
    pairs: Indices  # each one's term and outcome
    terms: Array  # (row, pair)
    scales: Array
    guesses: Array
    eta: float
    centring: Array

    @property
    def is_centred(self) -> bool:
        return not np.array_equal(self.centring, np.eye(len(self.centring)))


def _identifier(name: str, taken: dict[str, str], number: int) -> str:
    """The name itself where Stan allows it."""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_NAME]
    return plain if plain and f"sd_{plain}" not in taken.values() else f"{plain}_{number}".lstrip("_")


def _write_block(draft: Draft, g: int, b: str, own: StanBlock) -> None:
    """`g` numbers the grouping, and `b` the block."""
    size = len(own.places)
    draft.data.add("int<lower=1>", f"D{b}", size, "correlated effects in a level")
    draft.data.add(f"matrix[N, D{b}]", f"Z{b}", own.terms, "the term of each")
    draft.data.add(f"array[D{b}] int<lower=1, upper=K>", f"outcome{b}", own.pairs[:, 1] + 1)
    draft.data.add(f"array[D{b}] int<lower=1>", f"term{b}", own.pairs[:, 0] + 1)
    scale, guess, root = f"tau_scale{b}", f"tau_guess{b}", f"diag_pre_multiply(tau{b}, L_cor{b})"
    if own.is_centred:
        draft.prior_data.keep(scale, np.sqrt(own.centring**2 @ own.scales**2))
        draft.guesses.keep(guess, np.sqrt(own.centring**2 @ own.guesses**2))
        scale, guess = f"centred_scale{b}", f"centred_guess{b}"
        draft.data.add(
            f"matrix[D{b}, D{b}]", f"centring{b}", own.centring, "times the effects of centred terms"
        )
    draft.prior_data.add(f"vector<lower=0>[D{b}]", scale, own.scales)
    draft.guesses.add(f"vector<lower=0>[D{b}]", guess, own.guesses)
    draft.parameters.add(f"vector<lower=0>[D{b}] tau_ratio{b};")
    draft.parameters.add(f"matrix[J{g}, D{b}] standard{b};")
    draft.transformed.add(f"vector[D{b}] tau{b} = {guess} .* tau_ratio{b}; // the effects' sds")
    draft.priors.add(f"tau{b} ~ normal(0, {scale});")
    draft.priors.add(f"to_vector(standard{b}) ~ std_normal();")
    if size == 1:
        draft.transformed.add(f"matrix[J{g}, D{b}] u{b} = standard{b} * tau{b}[1];")
    else:
        draft.data.add(
            f"array[D{b}] int<lower=1>", f"pair{b}", own.places + 1, "its place in the correlations"
        )
        draft.prior_data.add("real<lower=0>", f"eta{b}", own.eta)
        draft.parameters.add(f"cholesky_factor_corr[D{b}] L_cor{b};")
        if own.is_centred:
            draft.transformed.add(f"matrix[D{b}, D{b}] root{b} = centring{b} * {root};")
            root = f"root{b}"
        draft.transformed.add(f"matrix[J{g}, D{b}] u{b} = standard{b} * {root}';")
        draft.priors.add(f"L_cor{b} ~ lkj_corr_cholesky(eta{b});")
    step = f"mu[ : , outcome{b}[d]] += Z{b}[ : , d] .* u{b}[level{g}, d];"
    draft.locals.extend(block(f"for (d in 1 : D{b})", [step]))


def write_groups(
    draft: Draft, name: str, level: Indices, sizes: tuple[int, int, int], blocks: list[StanBlock]
) -> None:
    """`sizes` counts its levels, terms and pairs."""
    g = 1 + sum(key.startswith("sd_") for key in draft.identifiers)
    safe = _identifier(name, draft.identifiers, g)
    sd, cor, effect = (f"{kind}_{safe}" for kind in ("sd", "cor", "effect"))
    draft.identifiers |= {f"sd_{name}": sd, f"cor_{name}": cor, f"effect_{name}": effect}
    draft.data.add("int<lower=1>", f"J{g}", sizes[0], f"levels of {safe}")
    draft.data.add(f"array[N] int<lower=1, upper=J{g}>", f"level{g}", level + 1)
    draft.data.add("int<lower=1>", f"P{g}", sizes[1], "its terms")
    draft.data.add("int<lower=1>", f"E{g}", sizes[2], "its effects in a level")
    draft.generated.add(f"""
        matrix[P{g}, K] {sd} = rep_matrix(0, P{g}, K);
        matrix[E{g}, E{g}] {cor} = identity_matrix(E{g});
        array[J{g}] matrix[P{g}, K] {effect};
        {effect} = rep_array({sd}, J{g});
    """)
    for place, own in enumerate(blocks, 1):
        b = f"{g}" if len(blocks) == 1 else f"{g}_{place}"
        _write_block(draft, g, b, own)
        sds, factor = f"tau{b}", f"L_cor{b}"
        if own.is_centred:
            sds, factor = f"sds{b}", f"L_uncentred{b}"
            draft.generated.add(f"vector[D{b}] {sds} = sqrt(rows_dot_self(root{b}));")
            draft.generated.add(f"matrix[D{b}, D{b}] {factor} = diag_pre_multiply(inv({sds}), root{b});")
        draft.generated.add(f"""
            for (d in 1 : D{b}) {{
              int t = term{b}[d];
              {sd}[t, outcome{b}[d]] = {sds}[d];
              {effect}[ : , t, outcome{b}[d]] = to_array_1d(col(u{b}, d));
            }}
        """)
        if len(own.places) > 1:
            draft.generated.add(f"{cor}[pair{b}, pair{b}] = tcrossprod({factor});")
