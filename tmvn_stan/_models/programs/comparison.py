"""Whether a run, perhaps of an edited program, had the model's likelihood and priors.

Its `log_lik` is compared with the model's own. Its executable, where that is at hand, is compared with the
unedited program's, with the likelihood switched on and off by `prior_only`.
"""

from __future__ import annotations

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import collecting_warnings
from ..._base.types import Array, Indices
from ..._stan.compiler import compile_model
from ..._stan.installation import quiet
from ..._stan.snapshot import self_contained, without_comments
from ..._stan.sources import read_source
from ..each_draw import Pace
from ..parameters import Draws
from ..results.observations import observation_units
from ..results.pointwise import Pointwise
from .files import write_data
from .origin import Origin
from .run import Run

_CHECKED_DRAWS = 6
_ROUNDING = 2e-5  # of a number in CmdStan's output, which may have six digits
_EXACT_ERROR, _INTEGRATION_ERROR = 0.02, 0.2  # root mean squares, of a row's log-likelihood


class Verdict(NamedTuple):
    difference: str = ""  # how the likelihood differs, if it does
    is_checked: bool = False
    has_own_priors: bool = False


def _log_lik_differs(origin: Origin, run: Run, draws: Draws, chosen: Indices) -> str:
    model, data, _ = origin.task
    rows, weights = observation_units(data.weights)
    theirs = run.variables["log_lik"]
    if theirs.shape[2:] != rows.shape:
        return f"its log_lik has the shape {theirs.shape[2:]}, and the table has {len(rows):,} observations"
    some = {
        name: each.reshape(1, -1, *each.shape[2:])[:, chosen] for name, each in draws.items() if each.size
    }
    some |= {
        name: np.empty((1, len(chosen), *each.shape[2:])) for name, each in draws.items() if not each.size
    }
    with collecting_warnings():
        ours = Pointwise(model, some, Pace(progress=False)).log_likelihoods(
            data.take(rows), np.random.SeedSequence(0)
        )[0]
    theirs = theirs.reshape(-1, len(rows))[chosen] / weights
    allowed = np.where(model.outcomes.bounded_counts(data.take(rows)) > 2, _INTEGRATION_ERROR, _EXACT_ERROR)
    errors = np.abs(theirs - ours) / (allowed + 50 * _ROUNDING * np.abs(ours))
    if np.sqrt(np.mean(errors**2)) < 1 and errors.max() < 10:
        return ""
    found, expected = (np.mean(each @ weights) for each in (theirs, ours))
    return f"its log_lik sums to {found:.1f} where the model's gives {expected:.1f}"


def _point(run: Run, draw: int) -> dict[str, Any]:
    """One draw, put back on the constraints that its rounding has left."""
    point = {name: each[divmod(draw, run.shape[1])] for name, each in run.variables.items()}
    for name, value in point.items():
        if name.startswith(("L_Omega", "L_cor_")) and value.ndim == 2:
            point[name] = value / np.linalg.norm(value, axis=1, keepdims=True)
        elif name == "shares":
            point[name] = value / value.sum()
    return {name: each for name, each in point.items() if name not in ("log_lik", "y_rep")}


def _log_densities(executable: Path, origin: Origin, points: list[dict[str, Any]]) -> tuple[Array, Array]:
    """A program's log prior and log-likelihood at each point, on the model's data and up to constants."""
    from cmdstanpy import CmdStanModel

    found = []
    with tempfile.TemporaryDirectory() as folder, quiet():
        program = CmdStanModel(exe_file=str(executable))
        for prior_only in (1, 0):
            data = Path(folder, "data.json")
            write_data(origin.written.data | {"prior_only": prior_only}, data)
            found.append([program.log_prob(each, str(data), sig_figs=17)["lp__"].item() for each in points])
    return np.array(found[0]), np.subtract(found[1], found[0])


def _is_unedited(executable: Path, code: str) -> bool:
    source = without_comments(read_source(executable.with_suffix(".stan"))).split()
    return source in (without_comments(each).split() for each in (code, self_contained(code)))


def _differ(one: Array, other: Array) -> bool:
    """By more than a constant."""
    return not np.ptp(one - other) < 1e-6 * (1 + np.abs(other).max())


def _by_executables(origin: Origin, run: Run, chosen: Indices, *, may_build: bool) -> Verdict:
    assert run.executable is not None
    is_unedited = _is_unedited(run.executable, origin.written.code)
    if not (is_unedited or may_build):
        return Verdict()
    points = [_point(run, draw) for draw in chosen]
    prior, likelihood = _log_densities(run.executable, origin, points)
    sampled = run.table.variable("lp__").ravel()[chosen]
    expected = prior + likelihood * (not origin.options.prior_only)
    has_own_data = bool(np.abs(sampled - expected).max() < 0.01 + _ROUNDING * np.abs(expected).max())
    if is_unedited or not has_own_data:  # then the executable, too, may have been rebuilt since the run
        return Verdict(is_checked=has_own_data, has_own_priors=has_own_data)
    unedited = Path(compile_model(origin.written.code).exe_file)
    own_prior, own_likelihood = _log_densities(unedited, origin, points)
    if _differ(likelihood, own_likelihood):
        return Verdict("its model block gives the data other log-likelihoods", is_checked=True)
    return Verdict(is_checked=True, has_own_priors=not _differ(prior, own_prior))


def compare(origin: Origin, run: Run, draws: Draws) -> Verdict:
    """`draws` are the run's, of the model's parameters."""
    chosen = np.unique(np.linspace(0, run.shape[0] * run.shape[1] - 1, _CHECKED_DRAWS).astype(int))
    has_log_lik = "log_lik" in run.variables
    if has_log_lik and (difference := _log_lik_differs(origin, run, draws, chosen)):
        return Verdict(difference, is_checked=True)
    # Only then does the model block sum what log_lik holds.
    is_shown_by_log_lik = has_log_lik and origin.options.log_lik and not origin.options.is_latent
    verdict = Verdict()
    if run.executable is not None and len(chosen) > 1:
        # An edit may need other data or parameters, and CmdStan before 2.31 cannot give a density.
        with suppress(RuntimeError, ValueError):
            verdict = _by_executables(origin, run, chosen, may_build=not is_shown_by_log_lik)
    return verdict._replace(is_checked=verdict.is_checked or has_log_lik)
