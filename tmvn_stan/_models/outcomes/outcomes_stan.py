"""Measured outcomes in Stan: their data, their bounds, a lone outcome's likelihood, and their prediction."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._stan.layout import Lines, block, listed
from ..._tables.readers.data import Data
from ..parts import Correlation
from ..stan_draft import Draft, StanCells
from .kinds_stan import KINDS, Recorded
from .scale_stan import write_jacobian, write_scaled_cells


def _short(kind: str) -> str:
    """A kind's name in identifiers."""
    return "nb" if kind == "negative_binomial" else kind


class _Declared(NamedTuple):
    """The outcomes of one kind."""

    kind: str
    names: dict[str, str]  # how the code refers to each datum of one of them
    loop: str  # over them; empty if there is one outcome

    def code(self, template: str, **others: str) -> str:
        names = self.names | others
        return re.sub(r"\b\w+\b", lambda found: names.get(found[0], found[0]), template)

    def for_each(self, *lines: str) -> list[str]:
        column = [f"int k = {_short(self.kind)}_columns[j];"] * bool(self.names)
        return block(self.loop, [*column, *lines]) if self.loop else list(lines)


def _recorded(draft: Draft, data: Data) -> Recorded:
    cells = data.cells
    level = np.full(cells.lower.shape, -1) if cells.level is None else cells.level
    trials = data.trials
    return Recorded(*map(draft.layout.by_cell, (cells.lower, cells.upper, level, trials)))


def _declare(draft: Draft, kind: str, columns: np.ndarray, cells: Recorded) -> _Declared:
    layout = draft.layout
    outcomes = listed(layout.variables[k] for k in columns)
    count = f"K_{_short(kind)}"
    if not layout.is_vector:
        draft.data.add("int<lower=1>", count, len(columns))
        draft.data.add(
            f"array[{count}] int<lower=1, upper={layout.columns}>", f"{_short(kind)}_columns", columns + 1
        )
    names = {}
    for name, is_integer, values, comment in KINDS[kind].data(
        Recorded(*(each[:, columns] for each in cells))
    ):
        comment = f"{outcomes}: {comment}" if name == "y" else comment
        values = values.T.astype(np.int64 if is_integer else float)
        if layout.is_vector:
            draft.data.add(
                f"array[{layout.rows}] int" if is_integer else f"vector[{layout.rows}]",
                name,
                values[0],
                comment,
            )
            continue
        declared = (
            f"array[{count}, {layout.rows}] int" if is_integer else f"array[{count}] vector[{layout.rows}]"
        )
        own = f"y_{_short(kind)}" if name == "y" else name + "_logit" * (kind == "binomial_logit")
        draft.data.add(declared, own, values, comment)
        names[name] = f"{own}[j]"
    if kind == "ordinal" and not layout.is_vector:
        names["cutpoints"] = "cuts"
    if kind == "negative_binomial":
        names["phi"] = "phi[1]" if layout.is_vector else "phi[j]"
    return _Declared(kind, names, "" if layout.is_vector else f"for (j in 1 : {count})")


def _own_cutpoints(each: _Declared) -> list[str]:
    if "cutpoints" not in each.names:
        return []
    return ["vector[cut_to[j] - cut_from[j] + 1] cuts;", "cuts = cutpoints[cut_from[j] : cut_to[j]];"]


def _set_bounds(draft: Draft, each: _Declared, cells: StanCells) -> list[str]:
    layout = draft.layout
    kind = KINDS[each.kind]
    lower, upper = (layout.column(name, "k") for name in (cells.lower, cells.upper))
    if not kind.bounds:
        cell = "[n]" if layout.is_vector else "[n, k]"
        y = each.code("y")
        known = [f"{cells.lower}{cell} = {y}[n];", f"{cells.upper}{cell} = {y}[n];"]
        return each.for_each(*block(f"for (n in 1 : {layout.rows})", block(f"if (!is_nan({y}[n]))", known)))
    lines = [
        *_own_cutpoints(each),
        f"matrix[{layout.rows}, 2] bounds;",
        f"bounds = {each.code(kind.bounds, mu=layout.column('mu', 'k'))};",
        f"{lower} = col(bounds, 1);",
        f"{upper} = col(bounds, 2);",
    ]
    if kind.is_margin and cells.means == "centre":
        lines.append(f"{layout.column(cells.means, 'k')} = zeros_vector({layout.rows});")
    return each.for_each(*lines)


def _write_bounds(draft: Draft, declared: list[_Declared]) -> None:
    """Those that depend on no parameter are found once, in transformed data."""
    layout = draft.layout
    shape = layout.rows if layout.is_vector else f"{layout.rows}, {layout.columns}"
    filled = "rep_vector" if layout.is_vector else "rep_matrix"
    moving = [each for each in declared if each.kind == "ordinal" or KINDS[each.kind].is_margin]
    fixed = [each for each in declared if each not in moving]
    cells = draft.cells
    if fixed:
        draft.transformed_data.add(f"""
            // The interval in which each latent normal fell.
            {layout.kind} lb;
            lb = {filled}(negative_infinity(), {shape});
            {layout.kind} ub = -lb;
        """)
    for each in fixed:
        draft.transformed_data += _set_bounds(draft, each, cells)
    setup = draft.likelihood.setup
    if moving:
        cells = cells._replace(lower="low", upper="high")
        setup.add(f"{layout.kind} low{' = lb' * bool(fixed)};")
        setup.add(f"{layout.kind} high{' = ub' * bool(fixed)};")
    if all(KINDS[each.kind].is_margin for each in declared):
        cells = cells._replace(means="origin")
        draft.transformed_data.add(f"{layout.kind} origin = {filled}(0, {shape});")
    elif any(KINDS[each.kind].is_margin for each in moving):
        cells = cells._replace(means="centre")
        setup.add(f"{layout.kind} centre = mu; // 0 where the bounds are a standard normal's")
    for each in moving:
        setup += _set_bounds(draft, each, cells)
    draft.cells = cells
    write_scaled_cells(draft, has_bounds=True)


def _margin_statement(each: _Declared, mu: str) -> str:
    return each.code(f"y ~ {KINDS[each.kind].distribution};", mu=mu)


def _add_log_masses(draft: Draft, each: _Declared, total: str) -> list[str]:
    """Lines that add each known cell of a margin to its element of `total`."""
    layout = draft.layout
    name, _, arguments = KINDS[each.kind].distribution.partition("(")
    predictor = "log_odds(mu)" if "log_odds" in arguments else "mu"
    arguments = arguments.replace(predictor, "link[n]").replace("trials", "trials[n]")
    step = each.code(f"{total}[n] += {name}_lpmf(y[n] | {arguments};")
    return each.for_each(
        f"vector[{layout.rows}] link = {each.code(predictor, mu=layout.column('mu', 'k'))};",
        *block(f"for (n in 1 : {layout.rows})", block(each.code("if (y[n] >= 0)"), [step])),
    )


def _write_independent(draft: Draft, declared: list[_Declared]) -> None:
    """Cells that are not joined. A margin takes Stan's own distribution, and the others their intervals."""
    layout = draft.layout
    likelihood = draft.likelihood
    total = "by_visit" if layout.is_long else "by_row"
    margins = [each for each in declared if KINDS[each.kind].is_margin]
    others = [each for each in declared if each not in margins]
    likelihood.by_row.add(f"vector[{layout.rows}] {total} = zeros_vector({layout.rows});")
    if others:
        _write_bounds(draft, others)
    for each in others:
        means, lower, upper = (layout.column(name, "k") for name in draft.cells[:3])
        sd = f"sigma[{1 if layout.is_vector else 'k'}]" if draft.sds else "1"
        call = f"tmvn_interval_log_lik({means}, {sd}, {lower}, {upper});"
        likelihood.by_row += each.for_each(f"{total} += {call}")
        likelihood.plain += each.for_each(f"target += {call}")
    for each in margins:
        likelihood.by_row += _add_log_masses(draft, each, total)
        likelihood.plain += each.for_each(_margin_statement(each, layout.column("mu", "k")))
    if margins and draft.options.has_gaps:
        likelihood.plain.clear()
    elif layout.is_vector and not layout.is_long and KINDS[declared[0].kind].glm:
        likelihood.glm = declared[0].code(f"y ~ {KINDS[declared[0].kind].glm};", beta=draft.coefficients)
    if layout.is_long:
        draft.add_visit_ranges()
        likelihood.by_row.add("""
            vector[N] by_row;
            for (n in 1 : N) {
              by_row[n] = sum(by_visit[first_visit[n] : last_visit[n]]);
            }
        """)


def _write_lone_likelihood(draft: Draft, data: Data, declared: _Declared) -> None:
    """One outcome of a wide table has no integral."""
    likelihood = draft.likelihood
    if declared.kind == "continuous":
        sd, sds = ("sigma[1] * ratio[n]", "sigma[1] * ratio") if draft.has_scale else ("sigma[1]", "sigma[1]")
        likelihood.by_row.add(f"""
            vector[N] by_row = rep_vector(0, N);
            for (n in 1 : N) {{
              if (!is_nan(y[n])) {{
                by_row[n] = normal_lpdf(y[n] | mu[n], {sd});
              }}
            }}
        """)
        if not draft.options.has_gaps:
            likelihood.plain.add(f"y ~ normal(mu, {sds});")
            likelihood.glm = f"y ~ normal_id_glm(X, 0, {draft.coefficients}, sigma[1]);"
    elif declared.kind == "binary":
        write_scaled_cells(draft, has_bounds=False)
        mu = draft.cells.means
        likelihood.plain.add(
            f"y ~ tmvn_bernoulli_probit({mu}); // bernoulli(Phi({mu})), accurate in the tails"
        )
        likelihood.by_row.add(f"""
            vector[N] by_row;
            for (n in 1 : N) {{
              by_row[n] = tmvn_bernoulli_probit_lpmf(y[n : n] | {mu}[n : n]);
            }}
        """)
    else:
        _write_independent(draft, [declared])
        write_jacobian(draft, data)
    draft.prediction.add(f"row_vector[1] errors = [normal_rng(0, {'sigma[1]' if draft.sds else 1})];")


def _write_prediction(draft: Draft, data: Data, declared: list[_Declared]) -> None:
    """The correlation has drawn `errors`: one for each of a row's latent normals."""
    layout = draft.layout
    row = "r" if layout.is_long else "n"
    k = "1" if layout.is_vector else "k"
    place = k
    position = []
    if layout.is_long:
        draft.add_visit_ranges()
        draft.data.add(
            "array[N_visits] int<lower=1>", "occasion", np.nonzero(layout.is_visit)[1] + 1, "of each visit"
        )
        position = ["int at = occasion[r];" if layout.is_vector else "int at = (k - 1) * T + occasion[r];"]
        place = "at"
    lines = Lines()
    for each in declared:
        mean = f"mu[{row}]" if layout.is_vector else f"mu[{row}, k]"
        drawn = each.code(KINDS[each.kind].drawn, mu=mean, trials=f"{each.code('trials')}[{row}]")
        error = f"errors[{place}]" + f" * {mean.replace('mu', 'ratio')}" * draft.has_scale
        latent = (
            f"real error = errors[{place}];"
            if KINDS[each.kind].is_margin
            else f"real value = {mean} + {error};"
        )
        steps = [*_own_cutpoints(each), *position, latent, f"y_new[{place}] = {drawn};"]
        if not layout.is_vector or each.kind.startswith("binomial"):
            lacks = layout.by_cell(~data.is_present).astype(int)
            draft.data.add(
                f"array[{layout.rows}, {layout.columns}] int",
                "lacks_terms",
                lacks,
                "1 where no prediction is defined",
            )
            steps = block(f"if (!lacks_terms[{row}, {k}])", steps)
        lines += each.for_each(*steps)
    draft.prediction.add("row_vector[K] y_new = rep_row_vector(not_a_number(), K);")
    draft.prediction += block("for (r in first_visit[n] : last_visit[n])", lines) if layout.is_long else lines
    draft.prediction.add("y_rep[i] = y_new;")


def write_outcomes(draft: Draft, data: Data, kinds: tuple[str, ...], correlation: Correlation) -> None:
    """Write the outcomes, whose kinds are given, with their likelihood and any prediction."""
    layout = draft.layout
    cells = _recorded(draft, data)
    columns = {kind: np.flatnonzero(np.equal(kinds, kind)) for kind in KINDS if kind in kinds}
    for kind, own in reversed(columns.items()):
        draft.summary.insert(0, f"{listed(layout.variables[k] for k in own.tolist())}: {KINDS[kind].words}.")
    if list(columns) == ["binary"] and not (layout.is_vector or layout.is_long) and correlation.is_dense:
        (datum,) = KINDS["binary"].data(cells)
        draft.data.add(
            "array[N, K] int",
            "y",
            datum.values.astype(np.int64),
            f"{listed(layout.variables)}: {datum.comment}",
        )
        draft.cells = StanCells(are_binary=True)
        declared = [_Declared("binary", {}, "for (k in 1 : K)")]
    else:
        declared = [_declare(draft, kind, own, cells) for kind, own in columns.items()]
    if layout.is_vector and not layout.is_long:
        _write_lone_likelihood(draft, data, declared[0])
    else:
        draft.cells = draft.cells._replace(are_continuous=list(columns) == ["continuous"])
        if not correlation.joins_cells:
            _write_independent(draft, declared)
        elif not draft.cells.are_binary and correlation.needs_bounds(draft):
            _write_bounds(draft, declared)
        else:
            write_scaled_cells(draft, has_bounds=False)
        correlation.write_likelihood(draft, data)
        write_jacobian(draft, data)
    if draft.options.predictive:
        _write_prediction(draft, data, declared)
