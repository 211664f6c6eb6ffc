"""Gibbs updates of several variables at once, each an exact draw by tilting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.inputs import as_position
from .._base.types import Array, Indices, Rng
from .._kernels.boxes.rows import draw_box
from .._kernels.boxes.tilted import no_cuts
from .._kernels.chains.walls import Walls, draw_spread, record
from .._kernels.jit import allocating
from .._kernels.linear import add_row, row_dot
from .._problem.form import Form
from .._problem.reduction import Reduction
from .coordinatewise import Conditionals

_BUDGET = 20_000


class Blocks(NamedTuple):
    """Block b is members[starts[b]:starts[b + 1]]. The matrices have a row for each member."""

    members: Indices
    starts: Indices
    regression: Array
    cov: Array
    rates: Array


def resolve_blocks(reduction: Reduction, blocks: Any) -> list[Indices]:
    """A user's blocks, of coordinates or of rows of D, as variables of the reduced form."""
    problem = reduction.problem
    try:
        listed = [[block] if isinstance(block, str) else list(block) for block in blocks]
    except TypeError:
        raise ValueError(f"blocks must be a list of lists, such as [[0, 1], [2]]; got {blocks!r}.") from None
    variable_of = {int(row): variable for variable, row in enumerate(reduction.rows)}
    resolved, seen = [], set()
    for block in listed:
        rows = [
            as_position("A member of blocks", key, problem.row_labels, len(problem.lower)) for key in block
        ]
        for row in rows:
            if row in seen:
                raise ValueError(f"blocks holds {row} twice. Each variable belongs to one block at most.")
            if row not in variable_of:
                raise ValueError(
                    f"blocks holds {row}, which is fixed or depends on the others. Leave it out."
                )
            seen.add(row)
        resolved.append(np.array([variable_of[row] for row in rows], dtype=np.intp))
    return [block for block in resolved if len(block)]


def prepare_blocks(form: Form, given: Conditionals, blocks: Sequence[Indices]) -> Blocks:
    """Variables in no block are updated alone."""
    covered = {int(i) for block in blocks for i in block}
    blocks = [*blocks, *(np.array([i]) for i in range(form.dim) if i not in covered)]
    starts = np.cumsum([0, *map(len, blocks)], dtype=np.intp)
    precision = form.whitener.T @ form.whitener
    regression, cov = np.empty((form.dim, form.dim)), np.empty((form.dim, max(map(len, blocks))))
    for block, start, stop in zip(blocks, starts, starts[1:]):
        own = cov[start:stop, : len(block)] = np.linalg.inv(precision[np.ix_(block, block)])
        regression[start:stop] = -own @ precision[block]
        regression[start:stop, block] = 0
    return Blocks(np.concatenate(blocks).astype(np.intp), starts, regression, cov, given.rates)


@allocating
def block_passes(rng: Rng, walls: Walls, blocks: Blocks, visits: Indices, offsets: Array, out: Array) -> None:
    """A draw that fails or crosses a cut leaves its block as it was, which is a valid Metropolis step."""
    dim, cuts = len(walls.mean), no_cuts()
    for row in range(len(out)):
        spread = 1.0 if walls.df == math.inf else draw_spread(rng, walls, offsets)
        for block in visits[row if len(visits) > 1 else 0]:
            start, size = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
            centre, lower, upper = np.empty(size), np.empty(size), np.empty(size)
            cov, drawn = np.empty((size, size)), np.empty((1, size))
            for k in range(size):
                i = blocks.members[start + k]
                centre[k] = row_dot(blocks.regression, start + k, offsets, dim)
                lower[k], upper[k] = walls.lower[i], walls.upper[i]
                for j in range(size):
                    cov[k, j] = blocks.cov[start + k, j] * spread * spread
            accepted = draw_box(rng, cov, centre, lower, upper, math.inf, cuts, drawn, _BUDGET)[0]
            moved = offsets.copy()
            for k in range(size):
                i = blocks.members[start + k]
                moved[i] = drawn[0, k]
                if len(blocks.rates):
                    add_row(moved, drawn[0, k] - offsets[i], blocks.rates, i, len(moved))
            for j in range(dim, len(moved)):
                accepted = accepted and walls.lower[j] <= moved[j] <= walls.upper[j]
            for j in range(len(moved) if accepted else 0):
                offsets[j] = moved[j]
        record(out, row, offsets, walls.mean, walls.box_lower, walls.box_upper)
