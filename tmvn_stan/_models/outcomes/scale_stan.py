"""Cells whose sds differ by row, in Stan. Each is divided by its ratio, so any correlation can take them."""

from __future__ import annotations

from ..._tables.readers.data import Data
from ..stan_draft import Draft


def write_scaled_cells(draft: Draft, *, has_bounds: bool) -> None:
    """Point `draft.cells` at the means, and at any bounds, over the ratios."""
    if not draft.has_scale:
        return
    kind = draft.layout.kind
    setup = draft.likelihood.setup
    setup.add("// In units of each cell's ratio.")
    setup.add(f"{kind} eta = {draft.cells.means} ./ ratio;")
    draft.cells = draft.cells._replace(means="eta")
    if has_bounds:
        divide = "over_ratio" if draft.layout.is_vector else "over_ratios"
        setup.add(f"{kind} bottom = {divide}({draft.cells.lower}, ratio);")
        setup.add(f"{kind} top = {divide}({draft.cells.upper}, ratio);")
        draft.cells = draft.cells._replace(lower="bottom", upper="top")


def write_jacobian(draft: Draft, data: Data) -> None:
    """An observed cell's density is divided by its ratio too. This follows the rest of the likelihood."""
    if not (draft.has_scale and draft.can_be_observed.any()):
        return
    layout = draft.layout
    likelihood = draft.likelihood
    is_observed = layout.by_cell((data.cells.lower == data.cells.upper) & draft.can_be_observed)
    draft.data.add(layout.kind, "is_observed", 1.0 * (is_observed[:, 0] if layout.is_vector else is_observed))
    product = "is_observed .* log(ratio)" if layout.is_vector else "rows_dot_product(is_observed, log(ratio))"
    likelihood.setup.add(f"vector[{layout.rows}] log_ratio;")
    likelihood.setup.add(f"log_ratio = {product};")
    for lines in (likelihood.latent, likelihood.plain):
        if lines:
            lines.add("target += -sum(log_ratio);")
    if likelihood.by_row and layout.is_long:
        draft.add_visit_ranges()
        likelihood.by_row.add("""
            for (n in 1 : N) {
              by_row[n] -= sum(log_ratio[first_visit[n] : last_visit[n]]);
            }
        """)
    elif likelihood.by_row:
        likelihood.by_row.add("by_row -= log_ratio;")
