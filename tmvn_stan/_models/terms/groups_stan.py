"""A grouping's lines of Stan. Its effects are a root of their covariance times standard normals."""

from __future__ import annotations

import itertools
import re
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._stan.layout import Lines, block, inert, listed
from ..guess import EffectGuess
from ..stan_draft import Draft

_LONGEST_NAME = 16
# Stan reserves these endings. The likelihood, which is written later, takes the last for its own names.
_RESERVED_ENDING = re.compile(r"(^|_)(lu?p[dm]f|cdf|lc?cdf|rng|lp|jacobian|rows)$")
_STAND_IN = "GROUP"


class StanPair(NamedTuple):
    """One term's effect on one outcome."""

    place: int  # among the grouping's pairs
    term: int
    term_name: str
    outcome: int
    to_predictors: Array  # 1, -1 or 0 for each column of mu
    label: str


class StanBlock(NamedTuple):
    """Pairs whose effects are correlated."""

    pairs: list[StanPair]
    terms: Array  # (row of mu, pair)
    scales: Array
    guesses: Array
    likelihood: EffectGuess | None
    eta: float
    centring: Array

    @property
    def order(self) -> Indices:
        """The pairs, from the one that the rows say most of."""
        if self.likelihood is None:
            return np.arange(len(self.pairs))
        return np.argsort(-np.diagonal(self.likelihood.information.sum(axis=0)), kind="stable")

    @property
    def is_centred(self) -> bool:
        return not np.array_equal(self.centring, np.eye(len(self.centring)))


def _identifier(name: str, patterns: set[str], taken: set[str]) -> str:
    """A group's name in the code: its own, or else numbered. It replaces the stand-in in `patterns`.

    Each of those has a prefix, so no keyword or function of Stan or C++ can come of it.
    """
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_NAME]

    def is_free(group: str) -> bool:
        names = {each.replace(_STAND_IN, group) for each in patterns}
        return bool(group) and not _RESERVED_ENDING.search(group) and names.isdisjoint(taken)

    numbered = (f"{plain}_{number}".lstrip("_") for number in itertools.count(1))
    return next(filter(is_free, itertools.chain([plain], numbered)))


def _add_effects(lines: Lines, draft: Draft, own: StanBlock, suffix: str, effects: str, level: str) -> None:
    """Add each pair's effect to its predictor."""
    for d, pair in enumerate(own.pairs, 1):
        share = f"{effects}[{level}, {d}]"
        column = draft.layout.column("mu", pair.to_predictors.argmax() + 1)
        comment = f"// {inert(pair.label, 40)}"
        if pair.term_name != "Intercept":
            slope = f"vector[{draft.layout.rows}] slope = {share}; {comment}"
            lines += block("", [slope, f"{column} += col(terms_{suffix}, {d}) .* slope;"])
        elif pair.to_predictors.min() < 0:
            lines.add(f"mu -= rep_matrix({share}, K); {comment}")
        else:
            lines.add(f"{column} += {share}; {comment}")


def _linked_effects(draft: Draft, suffix: str, rows: str, links: Any) -> list[str]:
    """The lines that take the earlier effects' share from a score."""
    count = f"links_{suffix}"
    draft.guesses.add("int<lower=0>", count, links.nnz, "to the effects declared before, as a sparse matrix")
    draft.guesses.add(f"vector[{count}]", f"link_{suffix}", links.data)
    draft.guesses.add(f"array[{count}] int", f"linked_{suffix}", links.indices + 1)
    draft.guesses.add(f"array[{rows} + 1] int", f"first_link_{suffix}", links.indptr + 1)
    earlier = reduce("append_row({},\n    {})".format, draft.effects)
    return (
        f"- tmvn_linked_effects(link_{suffix}, linked_{suffix}, first_link_{suffix},\n    {earlier})".split(
            "\n"
        )
    )


def _declare_standard(draft: Draft, group: str, suffix: str, own: StanBlock) -> None:
    """The offset and the multiplier change what NUTS moves, and leave the meaning of a draw as it is."""
    size = len(own.pairs)
    declared = f"[levels_{group}, {size}] standard_{suffix};"
    if own.likelihood is None:
        draft.parameters.add(f"matrix{declared}")
        return
    _, information, score, cross, links = own.likelihood
    rows = f"levels_{group}" + f" * {size}" * (size > 1)
    raw = draft.raw_coefficients
    stacked = information.reshape(-1, size)
    draft.guesses.add(f"matrix[{rows}, {size}]", f"information_{suffix}", stacked, "in each level's rows")
    draft.guesses.add(f"array[{size}] matrix[levels_{group}, {raw.size}]", f"cross_{suffix}", cross)
    draft.guesses.add(f"vector[{rows}]", f"score_{suffix}", score)
    columns = ", ".join(str(pair.outcome + 1) for pair in own.pairs)
    rest = [f"cross_{suffix}, {raw.of(f'{{{columns}}}', str(size))}, score_{suffix}"]
    if draft.effects:
        rest += _linked_effects(draft, suffix, rows, links)
    for name in (f"{each}_{suffix}" for each in ("information", "cross", "score", "link")):
        if name in draft.guesses.values:
            draft.uncentred[name] = 0 * draft.guesses.values[name]
    if size == 1:
        root = f"to_matrix(ratio_{suffix})"
        draft.effects.append(f"col(standard_{suffix}, 1) * ratio_{suffix}[1]")
    else:
        root = f"tmvn_effect_root(ratio_{suffix}, L_cor_{suffix}, order_{suffix})"
        draft.effects.append(f"to_vector(standard_{suffix} * {root}')")
    draft.add_centred("effect", declared, [f"!prior_only * {root}", f"information_{suffix}"], rest)


def _write_block(draft: Draft, group: str, suffix: str, own: StanBlock) -> str:
    """Returns the name of a root of the effects' covariance."""
    size = len(own.pairs)
    labels = listed(pair.label for pair in own.pairs)
    tau = f"tau_{suffix}"
    root = f"root_{suffix}"
    if any(pair.term_name != "Intercept" for pair in own.pairs):
        draft.data.add(f"matrix[{draft.layout.rows}, {size}]", f"terms_{suffix}", own.terms, labels)
    draft.prior_data.add(f"vector<lower=0>[{size}]", f"scale_{suffix}_prior", own.scales)
    draft.guesses.add(f"vector<lower=0>[{size}]", f"guess_{suffix}", own.guesses)
    draft.parameters.add(f"vector<lower=0>[{size}] ratio_{suffix}; // the effects' sds, over their guess")
    draft.transformed.add(f"vector[{size}] {tau}; // the effects' sds")
    draft.transformed.add(f"{tau} = guess_{suffix} .* ratio_{suffix};")
    draft.priors.add(f"{tau} ~ normal(0, scale_{suffix}_prior);")
    draft.priors.add(f"to_vector(standard_{suffix}) ~ std_normal();")
    if size == 1:
        draft.transformed.add(f"matrix[1, 1] {root} = to_matrix({tau});")
    else:
        draft.prior_data.add("real<lower=0>", f"eta_{suffix}", own.eta)
        draft.parameters.add(f"cholesky_factor_corr[{size}] L_cor_{suffix};")
        draft.priors.add(f"L_cor_{suffix} ~ lkj_corr_cholesky(eta_{suffix});")
        draft.transformed.add(f"matrix[{size}, {size}] {root};")
        draft.guesses.add(f"array[{size}] int", f"order_{suffix}", own.order + 1, "from the best informed")
        draft.transformed.add(f"{root} = tmvn_effect_root({tau}, L_cor_{suffix}, order_{suffix});")
    _declare_standard(draft, group, suffix, own)
    if own.is_centred:
        comment = "the prior is on the effects of centred terms"
        draft.guesses.add(f"matrix[{size}, {size}]", f"centring_{suffix}", own.centring, comment)
        draft.transformed.add(f"{root} = centring_{suffix} * {root};")
    draft.transformed.add(f"""
        matrix[levels_{group} + 1, {size}] u_{suffix}; // the effects
        {{
          matrix[levels_{group}, {size}] own;
          own = standard_{suffix} * {root}';
          u_{suffix} = append_row(own, zeros_row_vector({size})); // 0 for a new level
        }}
    """)
    _add_effects(draft.predictor, draft, own, suffix, f"u_{suffix}", f"level_{group}")
    draft.new_levels.add(f"""
        matrix[new_levels_{group} + 1, {size}] drawn_{suffix};
        drawn_{suffix}[1] = zeros_row_vector({size});
        for (j in 2 : (new_levels_{group} + 1)) {{
          vector[{size}] noise = to_vector(normal_rng(zeros_vector({size}), 1));
          drawn_{suffix}[j] = ({root} * noise)';
        }}
    """)
    _add_effects(draft.new_levels, draft, own, suffix, f"drawn_{suffix}", f"new_level_{group}")
    return root


def _write_reported(draft: Draft, group: str, suffix: str, root: str, own: StanBlock) -> None:
    for d, pair in enumerate(own.pairs, 1):
        cell = f"{pair.term + 1}, {pair.outcome + 1}"
        draft.generated.add(f"""
            sd_{group}[{cell}] = sqrt(dot_self({root}[{d}]));
            for (j in 1 : levels_{group}) {{
              effect_{group}[j, {cell}] = u_{suffix}[j, {d}];
            }}
        """)
    size = len(own.pairs)
    if size > 1:
        places = ", ".join(str(pair.place + 1) for pair in own.pairs)
        draft.generated.add(f"""
            {{
              array[{size}] int at = {{{places}}};
              matrix[{size}, {size}] covariance = tcrossprod({root});
              vector[{size}] per_sd = inv_sqrt(diagonal(covariance));
              cor_{group}[at, at] = quad_form_diag(covariance, per_sd);
            }}
        """)


def _write_as(
    draft: Draft, group: str, level: Indices, sizes: tuple[int, int, int], blocks: list[StanBlock]
) -> None:
    levels, terms, outcomes = sizes
    pairs = sum(len(each.pairs) for each in blocks)
    rows = draft.layout.rows
    draft.data.add("int<lower=1>", f"levels_{group}", levels)
    fitted = np.where(level < 0, levels, level) + 1
    draft.data.add(
        f"array[{rows}] int<lower=1>", f"level_{group}", fitted, "one past the last for a new level"
    )
    if draft.options.is_pointwise:
        draft.data.add("int<lower=0>", f"new_levels_{group}", -level.clip(max=0).min(initial=0))
        comment = "1 for a fitted level, and from 2 up for new ones"
        draft.data.add(f"array[{rows}] int<lower=1>", f"new_level_{group}", 1 - level.clip(max=0), comment)
    draft.generated.add(f"""
        matrix[{terms}, {outcomes}] sd_{group} = rep_matrix(0, {terms}, {outcomes}); // by term and outcome
        matrix[{pairs}, {pairs}] cor_{group} = identity_matrix({pairs});
        array[levels_{group}] matrix[{terms}, {outcomes}] effect_{group};
        effect_{group} = rep_array(sd_{group}, levels_{group});
    """)
    for place, own in enumerate(blocks, 1):
        suffix = group if len(blocks) == 1 else f"{group}_{place}"
        _write_reported(draft, group, suffix, _write_block(draft, group, suffix, own), own)


def write_groups(
    draft: Draft, name: str, level: Indices, sizes: tuple[int, int, int], blocks: list[StanBlock]
) -> None:
    """`level` counts down from -1 for new ones. `sizes` counts the fitted levels, terms and outcomes."""
    trial = Draft(draft.options, draft.layout, draft.fitted, effects=[*draft.effects])
    _write_as(trial, _STAND_IN, level, sizes, blocks)
    group = _identifier(name, {each for each in trial.names() if _STAND_IN in each}, draft.names())
    draft.identifiers |= {f"{kind}_{name}": f"{kind}_{group}" for kind in ("sd", "cor", "effect")}
    draft.summary.append(f"Each level of {inert(name, 40)} has normal effects of its own.")
    _write_as(draft, group, level, sizes, blocks)
