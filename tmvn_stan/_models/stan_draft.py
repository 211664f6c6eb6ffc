"""A Stan program as it is put together. Each part of a model writes its own lines.

The predictor `mu` has an element for each row of a wide table, or for each visit of a long one. It is a
vector for one outcome, and otherwise has a column for each. Users' text stands only in comments.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Indices
from .._stan.layout import Lines, names_in, shown_values
from .._tables.readers.data import Data

_SHORT_ARGUMENTS = 60  # characters, which stay on the line of their function


class ProgramOptions(NamedTuple):
    """What decides a program's code, beside the model."""

    is_latent: bool = False
    points: int = 1
    is_weighted: bool = False
    has_gaps: bool = False  # whether any outcome is missing
    log_lik: bool = False
    predictive: bool = False
    has_total: bool = False  # whether it generates the sum of the rows' integrals
    prior_only: bool = False

    @property
    def needs_integrals(self) -> bool:
        """Whether it has each row's likelihood, with the unseen cells integrated out."""
        return self.log_lik or not self.is_latent

    @property
    def is_pointwise(self) -> bool:
        """Whether it generates anything by row, which then shares `mu` with the model block."""
        return self.log_lik or self.predictive


@dataclass
class Inputs:
    """A stretch of the data block."""

    shows_values: bool = False
    lines: Lines = field(default_factory=Lines)
    values: dict[str, Any] = field(default_factory=dict)

    def add(self, kind: str, name: str, value: Any, comment: str = "") -> None:
        """Declare a datum, unless it has been declared."""
        if name in self.values:
            if not np.array_equal(self.values[name], value):
                raise RuntimeError(f"Two parts of the model both name a datum {name!r}.")
            return
        if self.shows_values:
            comment = f"{comment}: {shown_values(value)}" if comment else shown_values(value)
        self.lines.append(f"{kind} {name}; // {comment}" if comment else f"{kind} {name};")
        self.values[name] = value


@dataclass(frozen=True)
class Layout:
    """Where the rows of `mu` lie among a model's rows and occasions."""

    data: Data
    variables: Sequence[Hashable]  # of the columns of `mu`
    is_vector: bool

    @property
    def is_long(self) -> bool:
        return self.data.occasions > 1

    @property
    def rows(self) -> str:
        """The name of the number of rows of `mu`."""
        return "N_visits" if self.is_long else "N"

    @property
    def columns(self) -> str:
        """The name of the number of outcomes."""
        return "V" if self.is_long else "K"

    @property
    def kind(self) -> str:
        """The type of `mu`, and of anything else with a value for each of its cells."""
        return f"vector[{self.rows}]" if self.is_vector else f"matrix[{self.rows}, {self.columns}]"

    def named(self, name: str) -> str:
        """The name of a datum with an element for each row of `mu`."""
        return f"{name}_by_visit" if self.is_long else name

    def column(self, name: str, index: Any) -> str:
        """One outcome's column of `mu` or its like."""
        return name if self.is_vector else f"{name}[ : , {index}]"

    @cached_property
    def is_visit(self) -> np.ndarray:
        """For each row of the model and each occasion, whether `mu` has it."""
        shape = len(self.data), self.data.occasions
        if not self.is_long:
            return np.ones(shape, bool)
        return np.asarray(self.data.is_present.reshape(len(self.data), -1, shape[1]).any(axis=1))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """From (row, occasion, ...) to the rows of `mu`."""
        return values[self.is_visit]

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From (row, latent normal) to the rows and columns of `mu`."""
        return self.by_row(values.reshape(len(values), -1, self.data.occasions).swapaxes(1, 2))


class StanCells(NamedTuple):
    """The names of the latent normals' means and bounds, each shaped as `mu` is."""

    means: str = "mu"
    lower: str = "lb"
    upper: str = "ub"
    are_continuous: bool = False  # then none is censored
    are_binary: bool = False  # then a wide table's are the integers `y`, and have no bounds


class RawCoefficients(NamedTuple):
    """The parameter that the coefficients are made from."""

    name: str = "beta_raw"
    size: str = "P"
    is_by_column: bool = False  # then it is an array, with such a vector for each column of `mu`

    def of(self, columns: str, count: str) -> str:
        """An array with a vector for each of so many columns."""
        return f"{self.name}[{columns}]" if self.is_by_column else f"rep_array({self.name}, {count})"


@dataclass
class Likelihood:
    """The ways to write it. All but `glm` come after `mu` and `setup`."""

    setup: Lines = field(default_factory=Lines)
    by_row: Lines = field(
        default_factory=Lines
    )  # they declare `by_row`, with the unseen cells integrated out
    latent: Lines = field(default_factory=Lines)  # they add to the target, if it has a latent form
    plain: Lines = field(default_factory=Lines)  # a short form, for unweighted rows
    glm: str = ""  # a shorter one, if `mu` is X * beta


@dataclass
class Draft:
    options: ProgramOptions
    layout: Layout
    fitted: Data  # the rows that the guesses are for, whichever rows the program is given
    summary: list[str] = field(default_factory=list)  # the model in words, a sentence a line
    data: Inputs = field(default_factory=Inputs)
    prior_data: Inputs = field(default_factory=lambda: Inputs(shows_values=True))
    guesses: Inputs = field(default_factory=Inputs)  # and all else that new rows must leave as it is
    transformed_data: Lines = field(default_factory=Lines)
    parameters: Lines = field(default_factory=Lines)
    transformed: Lines = field(default_factory=Lines)
    priors: Lines = field(default_factory=Lines)
    predictor: Lines = field(default_factory=Lines)  # they declare `mu`, and add to it
    new_levels: Lines = field(default_factory=Lines)  # they add unseen levels' drawn effects to `mu`
    likelihood: Likelihood = field(default_factory=Likelihood)
    generated: Lines = field(default_factory=Lines)
    prediction_setup: Lines = field(default_factory=Lines)
    prediction: Lines = field(default_factory=Lines)  # for row n and observation i; they fill y_rep[i]
    prediction_size: str = "K"
    cells: StanCells = field(default_factory=StanCells)
    can_be_observed: np.ndarray = field(
        default_factory=lambda: np.ones(1, bool)
    )  # for each latent normal: whether equal bounds are its value
    coefficients: str = ""  # if `mu` starts as X times a vector: that vector
    raw_coefficients: RawCoefficients = field(default_factory=RawCoefficients)
    effects: list[str] = field(
        default_factory=list
    )  # of the groups so far, as vectors over their guessed sds
    uncentred: dict[str, Array] = field(default_factory=dict)  # guesses that switch the centring off
    sds: str = ""  # a vector with an element for each latent normal of a row; empty if all are 1
    has_scale: bool = False  # whether `ratio`, which is shaped as `mu`, multiplies those
    identifiers: dict[str, str] = field(default_factory=dict)  # of variables that are named after columns
    prior_units: dict[str, str] = field(default_factory=dict)  # vectors of K, as `Correlation.prior_units`
    # From a reported variable's value to those of the parameters that it is made from.
    starts: dict[str, Callable[[Array], dict[str, Any]]] = field(default_factory=dict)

    def add_to_every_outcome(self, share: str) -> None:
        """Add a vector, with an element for each row of `mu`, to each outcome's predictor."""
        layout = self.layout
        self.predictor.add(
            f"mu += {share};" if layout.is_vector else f"mu += rep_matrix({share}, {layout.columns});"
        )

    def add_centred(self, kind: str, declared: str, shared: list[str], rest: list[str]) -> None:
        """Declare a matrix of standard normals by `tmvn_{kind}_offsets` and `tmvn_{kind}_multipliers`.

        Both take the arguments `shared`. The lines `rest` hold the others of the first.
        """
        one_line = ", ".join(shared)
        arguments = one_line if len(one_line) <= _SHORT_ARGUMENTS else "\n" + ",\n".join(shared)
        offsets = "\n".join([f"offset=tmvn_{kind}_offsets({arguments},", *rest]) + "),"
        multipliers = f"multiplier=tmvn_{kind}_multipliers({arguments})"
        offsets, multipliers = (each.replace("\n", "\n" + 9 * " ") for each in (offsets, multipliers))
        comment = "// centred as far as the rows call for, for speed"
        self.parameters.append("")
        self.parameters.add(f"matrix<{offsets}\n       {multipliers}\n      >{declared} {comment}")

    def names(self) -> set[str]:
        """All the identifiers so far."""
        stretches = [each.lines if isinstance(each, Inputs) else each for each in vars(self).values()]
        return {name for lines in stretches if isinstance(lines, Lines) for name in names_in(lines)}

    def rename(self, names: list[str], suffix: str) -> None:
        """Add the suffix to those variables, in all the statements so far."""
        pattern = re.compile(rf"\b({'|'.join(names)})\b(?!\()")
        stretches = [*vars(self).values(), *vars(self.likelihood).values()]
        for lines in (each for each in stretches if isinstance(each, Lines)):
            for place, line in enumerate(lines):
                code, mark, comment = line.partition("//")
                lines[place] = pattern.sub(rf"\1{suffix}", code) + mark + comment

    def in_units(self, key: str, scale: str, owners: Indices, times: str = ".*") -> str:
        """A prior's scale, times any units of the outcomes that own its parameters."""
        if key not in self.prior_units:
            return scale
        name = f"{key.removesuffix('_scale')}_owner"
        self.data.add("int<lower=1>", f"{name}s", len(owners))
        self.data.add(f"array[{name}s] int<lower=1, upper=K>", name, owners + 1, "the outcome of each")
        return f"{scale} {times} {self.prior_units[key]}[{name}]"

    def add_point_count(self) -> None:
        """Declare `M`. Each row takes so many points of its own."""
        self.data.add(
            "int<lower=1>", "M", self.options.points, "points for an integral of three or more cells"
        )

    def add_latent_vector(self, size: int) -> None:
        """Declare `z`, which keeps the fit's size on new rows."""
        self.guesses.add("int<lower=0>", "N_unseen", size, "latent values in the fitted rows")
        self.parameters.add("vector[N_unseen] z; // it stands for the unseen values")
        self.priors.add("z ~ std_normal();")

    def add_latent_matrix(self) -> None:
        """Declare `z`, with a row for each fitted row."""
        self.guesses.add("int<lower=1>", "N_fitted", len(self.fitted), "rows that z was fitted to")
        self.parameters.add("matrix[N_fitted, K - 1] z; // it stands for the unseen values")
        self.priors.add("to_vector(z) ~ std_normal();")

    def add_visit_ranges(self) -> None:
        """Declare where each subject's visits lie among the rows of `mu`."""
        counts = self.layout.is_visit.sum(axis=1)
        self.data.add("array[N] int<lower=1>", "first_visit", counts.cumsum() - counts + 1, "of each subject")
        self.data.add("array[N] int<lower=0>", "last_visit", counts.cumsum())
