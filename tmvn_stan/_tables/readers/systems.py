"""How a model's equations bear on each other: their causal order, and what identifies their correlations."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence

import numpy as np

from ..._base.errors import warn
from ..outcomes.cells import Cells
from ..outcomes.outcome import Outcome
from .equation import Equation

_LEAST_ROWS = 5  # in which a pattern is taken for no accident


def causes_of(equation: Equation, equations: Sequence[Equation]) -> list[Outcome]:
    """The other equations' outcomes that are its covariates."""
    return [
        outcome
        for other in equations
        for outcome in other.outcomes
        if other is not equation and outcome.recipe.is_read_by(equation.variables)
    ]


def _equation_of(outcome: Outcome, equations: Sequence[Equation]) -> int:
    return next(place for place, each in enumerate(equations) if any(own is outcome for own in each.outcomes))


def causal_depth(equations: Sequence[Equation]) -> int:
    """The length of the longest chain of equations in which each feeds the next."""
    graph = {
        place: [_equation_of(cause, equations) for cause in causes_of(each, equations)]
        for place, each in enumerate(equations)
    }
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        names = " -> ".join(repr(equations[place].outcomes[0].name) for place in error.args[1])
        raise ValueError(
            f"The equations form a cycle, {names}, so no outcome comes first. Remove one from a right side."
        ) from None
    depths: dict[int, int] = {}
    for place in order:
        depths[place] = 1 + max((depths[cause] for cause in graph[place]), default=0)
    return max(depths.values())


def check_causes(equations: Sequence[Equation]) -> None:
    causal_depth(equations)
    for equation in equations:
        for cause in causes_of(equation, equations):
            if not cause.recipe.is_one_column:
                raise ValueError(
                    f"The outcome {cause.name!r} is made from a covariate of {equation.formula!r}, and a "
                    "prediction of one would not give the other. Make it a column, and use that in both."
                )


def _instruments(first: Sequence[Equation], second: Equation) -> int:
    """How many columns of a design the first equations have from variables that the second lacks."""
    excluded = {
        each.name: max(len(each.levels) - 1, 1)
        for equation in first
        for side in equation.right_sides
        for each in side.columns
        if each.name not in second.variables
    }
    return sum(excluded.values())


def _warn_of_treatments(equation: Equation, equations: Sequence[Equation]) -> None:
    causes = causes_of(equation, equations)
    own = [equations[_equation_of(cause, equations)] for cause in causes]
    lacking = [cause for cause, first in zip(causes, own) if _instruments([first], equation) == 0]
    if not lacking and _instruments(own, equation) >= len(causes):
        return
    lacking = lacking or causes
    names = ", ".join(repr(cause.name) for cause in lacking)
    is_linear = all(cause.kind == "continuous" for cause in lacking)
    support = "the priors identify" if is_linear else "normality identifies"
    warn(
        f"Too few covariates of {names} are excluded from the equation of {equation.outcomes[0].name!r}, "
        f"so only {support} the correlation and the effect. Add an instrument for each: a covariate that "
        "moves it, and moves the outcome in no other way."
    )


def _unseen_levels(codes: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
    """The rows at levels in which another outcome is never seen."""
    return (codes >= 0) & ~np.isin(codes, codes[is_seen])


def _warn_of_filler(gate: Outcome, codes: np.ndarray, outcome: Outcome, cells: Cells) -> None:
    """Tables often hold a wage of 0 for those who do not work."""
    for code, level in enumerate(gate.levels):
        values = cells.lower[(codes == code) & ~cells.is_missing]
        if len(values) >= _LEAST_ROWS and (values == values[0]).all():
            warn(
                f"The outcome {outcome.name!r} is {values[0]:g} wherever {gate.name!r} is {level!r}, and "
                "that is fitted as a real value. For a selection model, make those cells missing."
            )


def warn_of_identification(equations: Sequence[Equation], cells: Sequence[Cells]) -> None:
    """`cells` has those of each outcome, by the table's rows."""
    for equation in equations:
        _warn_of_treatments(equation, equations)
    outcomes = [(each, outcome) for each in equations for outcome in each.outcomes]
    missing = [each.is_missing for each in cells]
    for (first, gate), gate_cells, is_unknown in zip(outcomes, cells, missing):
        if not gate.levels or len(outcomes) == 1:
            continue
        is_one = gate_cells.upper > 0
        codes = gate_cells.level if len(gate.levels) > 2 else np.where(is_unknown, -1, is_one)
        assert codes is not None
        for (second, outcome), own, is_missing in zip(outcomes, cells, missing):
            if outcome.kind == "continuous" and second is not first:
                _warn_of_filler(gate, codes, outcome, own)
            if outcome is gate or not is_missing.any() or _instruments([first], second) > 0:
                continue
            unseen = _unseen_levels(codes, ~is_missing).sum()
            # Cells that go missing by chance would not keep to some levels.
            if unseen >= _LEAST_ROWS and is_missing.mean() ** unseen < 1e-3 / len(outcomes) ** 2:
                warn(
                    f"{gate.name!r} decides where {outcome.name!r} is seen, and no covariate of it is "
                    f"excluded from the equation of {outcome.name!r}, so only normality identifies their "
                    f"correlation. Give {gate.name!r} its own formula, with a covariate that moves it alone."
                )
