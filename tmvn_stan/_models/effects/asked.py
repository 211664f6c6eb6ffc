"""Which expected values a call asks for."""

from typing import Any, NamedTuple


class Asked(NamedTuple):
    """The options of `ModelFit.effects` that say which expected values are meant."""

    mean: str = "uncensored"
    levels: str = "fitted"
    units: str = "formula"
    by: Any = None  # a column or a list of them
    contrasts: str = "reference"
