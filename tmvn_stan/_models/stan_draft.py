"""A Stan program as it is put together. Each part of a model writes its own lines.

The lines are as `stanc --auto-format` leaves them, and hold no text of the user's.
"""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._base.types import Indices

_LONGEST_LINE = 76  # in a block


class Wishes(NamedTuple):
    is_latent: bool
    points: int
    log_lik: bool = False
    predictive: bool = False

    @property
    def integrates(self) -> bool:
        return self.log_lik or not self.is_latent


def block(head: str, lines: list[str]) -> list[str]:
    """Nothing if it would be empty. With no head, it is a scope."""
    return [f"{head} {{".lstrip(), *(f"  {line}" for line in lines), "}"] if lines else []


class Lines(list[str]):
    def add(self, text: str) -> None:
        self.extend(textwrap.dedent(text).strip("\n").rstrip().split("\n"))


@dataclass
class Inputs:
    """A stretch of the data block."""

    lines: Lines = field(default_factory=Lines)
    values: dict[str, Any] = field(default_factory=dict)

    def add(self, kind: str, name: str, value: Any, comment: str = "") -> None:
        self.lines.append(f"{kind} {name}; // {comment}" if comment else f"{kind} {name};")
        self.values[name] = value

    def keep(self, name: str, value: Any) -> None:
        """Add data that today's code does not read, for programs that users kept from an earlier release."""
        self.values[name] = value


@dataclass
class Draft:
    """It has N rows of K latent normals, with the locations `mu` and the Cholesky factor `L`."""

    wishes: Wishes
    heading: str
    data: Inputs = field(default_factory=Inputs)
    prior_data: Inputs = field(default_factory=Inputs)
    guesses: Inputs = field(default_factory=Inputs)
    transformed_data: Lines = field(default_factory=Lines)
    parameters: Lines = field(default_factory=Lines)
    transformed: Lines = field(default_factory=Lines)
    priors: Lines = field(default_factory=Lines)
    generated: Lines = field(default_factory=Lines)
    # These are local, so that nothing as large as the table is written with each draw.
    locals: Lines = field(default_factory=Lines)  # they declare mu and L
    latent_weights: Lines = field(default_factory=Lines)  # they add to the target
    row_log_lik: Lines = field(default_factory=Lines)  # they declare by_row
    prediction: Lines = field(default_factory=Lines)  # they declare y, for row n
    prediction_size: str = "K"
    bounds: str = "lb, ub"
    visits: Indices | None = None  # if L is for W of each row's cells: which those are, as (N, W)
    identifiers: dict[str, str] = field(default_factory=dict)  # of variables that are named after columns
    sds: str = "sigma"  # a vector of K
    prior_units: dict[str, str] = field(default_factory=dict)  # vectors of K, as `Correlation.prior_units`

    def in_units(self, key: str, scale: str, owners: Indices, times: str = ".*") -> str:
        """A prior's scale, times any units of the outcomes that own its parameters."""
        if key not in self.prior_units:
            return scale
        name = f"{key.removesuffix('_scale')}_owner"
        self.data.add("int<lower=1>", f"{name}s", len(owners))
        self.data.add(f"array[{name}s] int<lower=1, upper=K>", name, owners + 1)
        return f"{scale} {times} {self.prior_units[key]}[{name}]"

    def add_normal_prior(self, variable: str, loc: str, scale: str) -> None:
        start = f"{variable} ~ normal("
        line = f"{start}{loc}, {scale});"
        self.priors.add(line if len(line) <= _LONGEST_LINE else f"{start}{loc},\n{' ' * len(start)}{scale});")
