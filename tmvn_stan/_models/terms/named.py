"""Terms that a formula names by a function of their own, such as `trend(year)`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._base.types import Array
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..parts import Term
from ..priors.given import GivenPriors


class TermUse(NamedTuple):
    """How the formulas call a named term."""

    arguments: tuple[str, ...]  # as they were written
    options: dict[str, Any]
    outcomes: Sequence[Hashable]
    has_term: np.ndarray  # for each outcome

    @classmethod
    def of(cls, function: str, reader: TableReader) -> TermUse:
        own = [each for each in reader.equations if function in each.named]
        calls = [(each.named[function].names, each.options.get(function, {})) for each in own]
        if any(each != calls[0] for each in calls):
            raise ValueError(f"Every formula that has {function}() must give it the same arguments.")
        return cls(
            arguments=tuple(name[2:-1] for name in calls[0][0]),
            options=calls[0][1],
            outcomes=tuple(each.name for each in reader.outcomes),
            has_term=np.array([function in each.named for each in reader.equations for _ in each.outcomes]),
        )


class NamedTerm(Term):
    """A subclass has a line in `BY_FUNCTION`, and its function's name is among `NAMED_TERMS`."""

    function: ClassVar[str]  # its name in a formula
    option_keys: ClassVar[tuple[str, ...]] = ()  # the arguments that it takes by name
    can_skip_outcomes: ClassVar[bool] = False  # else every formula of a list must have it
    prior_keys: ClassVar[tuple[str, ...]] = ()  # those that `priors` may then hold

    @classmethod
    def checked_use(cls, reader: TableReader) -> TermUse:
        use = TermUse.of(cls.function, reader)
        for key in use.options.keys() - set(cls.option_keys):
            raise ValueError(f"{cls.function}() has no option {key!r}. It has {list(cls.option_keys)}.")
        if not (cls.can_skip_outcomes or use.has_term.all()):
            raise ValueError(f"{cls.function}() adds to every outcome, so every formula must have it.")
        return use

    @classmethod
    def arguments(cls, data: Data) -> Array:
        """The values of its arguments, as (row, occasion, argument). They are 0 for an absent visit."""
        values = data.covariates.arguments[cls.function]
        return values.reshape(len(data), data.occasions, values.shape[-1])

    @classmethod
    @abstractmethod
    def scaled_to(cls, use: TermUse, data: Data, sds: Array, given: GivenPriors) -> NamedTerm:
        """The term, with default priors that suit the data and the outcomes' `sds`."""
