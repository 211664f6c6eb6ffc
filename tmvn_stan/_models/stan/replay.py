"""An executable at some draws of a run, to full precision."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._stan.installation import quiet
from ..._stan.job import Table
from .run import variables_of

Values = dict[str, Array]  # of a program's variables and of `lp__`, with the draw in front

_LEAST_DIGITS, _MOST_DIGITS = 6, 12  # CmdStan's old default; and past this, the arithmetic's error counts
_NO_STEP = 1e-100


def values_of(table: Table) -> Values:
    found = variables_of(table) | {"lp__": table.variable("lp__")}
    return {name: each.reshape(-1, *each.shape[2:]) for name, each in found.items()}


def digits_of(values: Values) -> int:
    """How many the run was written to."""
    numbers = np.concatenate([each.ravel()[:100] for each in values.values()])
    for digits in range(_LEAST_DIGITS, _MOST_DIGITS):
        if np.array_equal(rounded(numbers, digits), numbers, equal_nan=True):
            return digits
    return _MOST_DIGITS


def rounded(values: Array, digits: int) -> Array:
    return np.reshape([float(f"{each:.{digits}g}") for each in values.ravel()], values.shape)


def on_constraints(values: Array, digits: int) -> Array:
    """Draws of a simplex or the like, put back on the constraint that their rounding has left."""
    if values.ndim < 2 or not np.isfinite(values).all():
        return values
    slack = 10.0 ** (1 - digits) * np.abs(values).sum(axis=-1, keepdims=True)
    sums = values.sum(axis=-1, keepdims=True)
    norms = np.linalg.norm(values, axis=-1, keepdims=True)
    if (np.abs(sums - 1) <= slack).all():
        return values / sums
    if (np.abs(sums) <= slack).all():
        return values - sums / values.shape[-1]
    is_vector_or_factor = values.ndim == 2 or not np.triu(values, 1).any()
    return values / norms if is_vector_or_factor and (np.abs(norms - 1) <= slack).all() else values


def replay(executable: Path, data: dict[str, Any], draws: Values) -> Values:
    """What it writes at each draw. Raises RuntimeError, with Stan's own words, if it cannot.

    A transition that goes nowhere gives the density and every variable at once, as no other method does.
    """
    from cmdstanpy import CmdStanModel

    given = {name: each for name, each in draws.items() if name not in ("lp__", "log_lik", "y_rep")}
    points = [{name: each[draw] for name, each in given.items()} for draw in range(len(draws["lp__"]))]
    with tempfile.TemporaryDirectory() as folder, quiet():
        try:
            result = CmdStanModel(exe_file=str(executable)).sample(
                data,
                chains=len(points),
                force_one_process_per_chain=True,
                inits=points if len(points) > 1 else points[0],
                iter_warmup=0,
                iter_sampling=1,
                adapt_engaged=False,
                step_size=_NO_STEP,
                max_treedepth=1,
                seed=1,
                sig_figs=17,
                output_dir=folder,
                show_progress=False,
            )
        except (RuntimeError, ValueError, OSError) as error:
            stans = re.search(r"Exception: (.*?)(?: \(in '|$)", str(error), re.M)
            raise RuntimeError(stans[1] if stans else " ".join(str(error).split())[:200]) from error
        return values_of(Table(list(result.column_names), result.draws().swapaxes(0, 1)))
