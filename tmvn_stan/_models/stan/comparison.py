"""Whether a run, perhaps of an edited program, had the model's likelihood and priors.

First an executable and some data must give the run's own output at a few of its draws, which shows that they
made it. Then that executable is compared with the unedited program's at those draws, on the same integration
points. The datum `prior_only` parts the likelihood from the priors.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..._stan.compiler import cache_folder, compile_model
from ..._stan.snapshot import self_contained, without_comments
from ..._stan.sources import read_source
from .origin import Origin
from .replay import Values, digits_of, on_constraints, replay, rounded, values_of
from .run import Run
from .writer import write_program

_CHECKED_DRAWS = 6
_ARITHMETIC = 1e-7  # more than the relative gap between two builds, or the library's C++ and its Stan
_SLIGHT = 0.01  # a term of the log density that varies less moves no estimate by as many sds


class Verdict(NamedTuple):
    difference: str = ""  # how the likelihood differs, if it does
    doubt: str = ""  # why it could not be checked, if it could not
    has_own_priors: bool = False
    is_prior_only: bool = False
    is_log_lik_stale: bool = False  # whether it is still the model's, though the likelihood is not


class _UncheckedError(Exception):
    """Its text ends the sentence "The run's likelihood could not be checked against the model's: ..."."""


def _agree(one: Values, other: Values, name: str) -> bool:
    if name not in one or name not in other or one[name].shape != other[name].shape:
        return False
    mine, theirs = (each[name].reshape(len(each[name]), -1) for each in (one, other))
    slack = _ARITHMETIC * np.abs(theirs).max(axis=1, initial=0, where=np.isfinite(theirs))
    return all(np.allclose(a, b, rtol=0, atol=own, equal_nan=True) for a, b, own in zip(mine, theirs, slack))


def _agree_but_for_a_constant(one: Array, other: Array) -> bool:
    """Each draw has its own slack, since those of a prior may lie orders of magnitude apart."""
    gaps, sizes = one - other, np.abs(other)
    return bool((np.abs(gaps - gaps[sizes.argmin()]) <= _ARITHMETIC * (10 + sizes)).all())


def _stands_beside(executable: Path, code: str, until: str | None = None) -> bool:
    """Whether the program beside it is that code, up to any words `until`."""

    def words(text: str) -> str:
        plain = " ".join(without_comments(text).split())
        return plain.partition(until)[0].strip() if until else plain

    source = executable.with_suffix(".stan")
    return source.is_file() and words(read_source(source)) in (words(code), words(self_contained(code)))


def _is_unedited(executable: Path, code: str) -> bool:
    """Only the cache can tell. Elsewhere the program or the executable may have been replaced."""
    return executable.parent.parent == cache_folder() and _stands_beside(executable, code)


def _chosen_draws(run: Run) -> Values:
    """Distinct ones, from the least density to the greatest."""
    distinct = np.unique(run.table.variable("lp__"), return_index=True)[1]
    places = np.unique(np.linspace(0, len(distinct) - 1, _CHECKED_DRAWS).astype(int))
    chosen = run.table.values[np.unravel_index(distinct[places], run.shape)]
    return values_of(run.table._replace(values=chosen[None]))


@dataclass(frozen=True)
class _Replayed:
    """An executable and data that may have made a run."""

    origin: Origin
    executable: Path
    data: dict[str, Any]
    drawn: Values  # as the run has them

    def _run(self, executable: Path, data: dict[str, Any], draws: Values) -> Values:
        try:
            return replay(executable, data, draws)
        except RuntimeError as error:
            raise _UncheckedError(
                f"{executable} stops at the run's draws ({error}). If it had other data than program.data, "
                "pass them as data="
            ) from error

    def _at_digits(self, digits: int) -> Values:
        draws = {name: on_constraints(rounded(each, digits), digits) for name, each in self.drawn.items()}
        return self._run(self.executable, self.data, draws)

    @cached_property
    def exact(self) -> Values:
        """The run's draws, with all that follows from their parameters computed again."""
        return self._at_digits(digits_of(self.drawn))

    @cached_property
    def reported(self) -> list[str]:
        """The variables that the fit takes."""
        return [name for name in self.origin.written.identifiers.values() if name in self.drawn]

    @cached_property
    def unmatched(self) -> list[str]:
        """What it writes otherwise than the run did. One digit fewer shows how much rounding can do."""
        digits = digits_of(self.drawn)
        coarse = self._at_digits(digits - 1)

        def matches(name: str) -> bool:
            if name not in self.exact or self.exact[name].shape != self.drawn[name].shape:
                return False
            with np.errstate(invalid="ignore"):
                moves = np.nan_to_num(np.abs(coarse[name] - self.exact[name]), posinf=0)
            slack = {"rtol": 10.0 ** (1 - digits), "atol": 3 * moves.max() + _ARITHMETIC}
            return np.allclose(self.drawn[name], self.exact[name], **slack, equal_nan=True)

        names = ["lp__", *self.reported, *["log_lik"] * ("log_lik" in self.drawn)]
        return [name for name in names if not matches(name)]

    def changed(self, names: Iterable[str]) -> list[str]:
        """Those of the program's data that have other values here."""

        def is_kept(name: str) -> bool:
            given, own = (np.asarray(each[name], float).ravel() for each in (self.data, written.data))
            return given.shape == own.shape and np.allclose(given, own, 1e-13, 0, equal_nan=True)

        written = self.origin.written
        return [name for name in names if name in self.data and name in written.data and not is_kept(name)]

    def _log_density(self, executable: Path, data: dict[str, Any], draws: Values, prior_only: int) -> Array:
        """Without the multipliers' Jacobians, which `prior_only` changes and an edit may have dropped."""
        data = data | self.origin.written.uncentred | {"prior_only": prior_only}
        return self._run(executable, data, draws)["lp__"]

    def _derived_starts(self) -> Values:
        """The unedited program's parameters, where they follow from the variables that the run has."""
        starts = self.origin.written.starts
        found: Values = {}
        for name in starts.keys() & self.exact.keys():
            by_draw = [starts[name](value) for value in self.exact[name]]
            found |= {raw: np.array([each[raw] for each in by_draw]) for raw in by_draw[0]}
        return found

    def _unedited_at_the_same_values(self, unedited: Path) -> tuple[dict[str, Any], Values]:
        """The data under which the unedited program reports what the run does, and its output there.

        An edit may derive `beta` and the like from other parameters, as a hierarchical prior often does.
        """
        written = self.origin.written
        own = written.data | {"prior_only": 0} | {name: self.data[name] for name in self.changed(["M"])}
        guesses = {name: self.data[name] for name in self.changed(written.guesses)}
        for is_derived in (False, True):
            data = (own if is_derived else own | guesses) | written.uncentred
            try:
                found = replay(unedited, data, self.exact | (self._derived_starts() if is_derived else {}))
            except (RuntimeError, ValueError) as error:
                cause = f"the unedited program stops at its draws ({error})"
                continue
            others = [name for name in self.reported if not _agree(found, self.exact, name)]
            if not others:
                return data, found
            cause = f"it derives {others[0]} otherwise than the unedited program does"
        raise _UncheckedError(cause)

    def _check_for_a_likelihood_among_priors(self, prior: Array) -> None:
        """A likelihood doubles with the rows. A prior hardly changes, even if it is scaled to them."""
        origin = self.origin
        rows = origin.rows.take(np.tile(np.arange(len(origin.rows)), 2))
        task = origin.task._replace(data=rows)
        twice = write_program(task, origin.options, origin.observations, origin.rows).data
        data = self.data | {name: twice[name] for name in twice.keys() - origin.settings}
        sizes = [(origin.written.data[name],) for name in ("N", "N_visits") if name in twice]
        for added in self.data.keys() - twice.keys():
            if np.shape(data[added])[:1] in sizes:
                data[added] = np.concatenate([data[added]] * 2)
        if not np.ptp(self._log_density(self.executable, data, self.exact, 1) - prior) < _SLIGHT:
            raise _UncheckedError("a term outside `if (!prior_only)` grows with the rows, like a likelihood")

    def _check_standard_normals(self, prior: Array) -> None:
        """Predictions draw these afresh, for new levels and sites, so their law is part of the model."""
        names = [name for name in self.origin.written.standard_normals if name in self.exact]
        if not names:
            return
        halved = self.exact | {name: self.exact[name] / 2 for name in names}
        squares = sum(np.square(self.exact[name]).reshape(len(prior), -1).sum(axis=1) for name in names)
        found = self._log_density(self.executable, self.data, halved, 1)
        if not _agree_but_for_a_constant(found, prior + 3 / 8 * squares):
            raise _UncheckedError(f"it has another prior than the standard normal on {' or '.join(names)}")

    def _against_the_unedited(self) -> Verdict:
        code = self.origin.written.code
        if len(self.drawn["lp__"]) < _CHECKED_DRAWS:
            raise _UncheckedError(f"it has fewer than {_CHECKED_DRAWS} distinct draws")
        try:
            unedited = Path(compile_model(code).exe_file)
        except (RuntimeError, ValueError) as error:
            raise _UncheckedError(f"the unedited program could not be built ({error})") from error
        own_data, own = self._unedited_at_the_same_values(unedited)
        has_log_liks = "log_lik" in own and "log_lik" in self.exact
        if has_log_liks and not _agree(self.exact, own, "log_lik"):
            return Verdict("its log_lik is not the unedited program's")

        total, prior = (self._log_density(self.executable, self.data, self.exact, each) for each in (0, 1))
        own_total, own_prior = own["lp__"], self._log_density(unedited, own_data, own, 1)
        has_switch = not np.array_equal(total, prior)
        if has_switch and not _agree_but_for_a_constant(total - prior, own_total - own_prior):
            return Verdict("its model block has other log-likelihoods", is_log_lik_stale=has_log_liks)
        if _agree_but_for_a_constant(*((prior, own_prior) if has_switch else (total, own_total))):
            # A bound or a rejection cuts a prior off, and no density at a draw shows that.
            return Verdict(has_own_priors=_stands_beside(self.executable, code, "generated quantities"))
        if not has_switch:
            raise _UncheckedError("it has no `if (!prior_only)` to part its likelihood from its priors")
        self._check_for_a_likelihood_among_priors(prior)
        self._check_standard_normals(prior)
        return Verdict()

    def verdict(self) -> Verdict:
        """Once it is known to have made the run."""
        origin = self.origin
        if of_the_table := self.changed(name for name in origin.written.data if name not in origin.settings):
            return Verdict(f"its datum {of_the_table[0]} is not the table's")
        is_unedited = _is_unedited(self.executable, origin.written.code)
        if is_unedited and not self.changed(origin.written.fixed):
            return Verdict(has_own_priors=True)
        return self._against_the_unedited()


def _log_lik_shows_the_table(origin: Origin) -> bool:
    """Whether, in the unedited program, it shows all that the model block reads of the table."""
    return origin.options.log_lik and (origin.observations.are_weighted or not origin.options.is_weighted)


def _verdict(origin: Origin, run: Run, executable: Path, data: dict[str, Any]) -> Verdict:
    drawn = _chosen_draws(run)
    as_given = _Replayed(origin, executable, data, drawn)
    switched = _Replayed(origin, executable, data | {"prior_only": int(not data.get("prior_only"))}, drawn)
    for each in (as_given, switched):
        if not each.unmatched:
            return each.verdict()._replace(is_prior_only=bool(each.data.get("prior_only")))
    has_only_other_priors = (
        as_given.unmatched == ["lp__"]
        and _log_lik_shows_the_table(origin)
        and executable in run.executables
        and _is_unedited(executable, origin.written.code)
    )
    if has_only_other_priors:
        return as_given.verdict()._replace(has_own_priors=False, is_prior_only=bool(data.get("prior_only")))
    raise _UncheckedError(
        f"{executable} does not give its {as_given.unmatched[-1]}. Pass the data that it was sampled on as "
        "data=, and its CmdStanModel as model="
    )


def compare(origin: Origin, run: Run, executables: list[Path], data: dict[str, Any]) -> Verdict:
    """One of the executables should have made the run, from those data."""
    doubts = []
    for executable in executables:
        try:
            return _verdict(origin, run, executable, data)
        except _UncheckedError as error:
            doubts.append(str(error))
    doubt = doubts[0] if doubts else "its executable was not found. Pass its CmdStanModel as model="
    return Verdict(doubt=doubt, is_prior_only=bool(data.get("prior_only")))
