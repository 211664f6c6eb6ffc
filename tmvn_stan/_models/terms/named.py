"""Terms that a formula names by a function of their own, such as `trend(year)`."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

from ..._base.types import Array
from ..._tables.readers.data import Data
from ..._tables.readers.equation import NAMED_TERMS
from ..parts import Term
from ..priors.given import GivenPriors

BY_FUNCTION: dict[str, type[NamedTerm]] = {}


class NamedTerm(Term):
    """A subclass is known to formulas as soon as it is defined. It adds to every outcome of the formula."""

    function: ClassVar[str]  # its name in a formula
    prior_keys: ClassVar[tuple[str, ...]] = ()  # those that `priors` may then hold

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.label = f"{cls.function}()"
        BY_FUNCTION[cls.function] = cls
        NAMED_TERMS.add(cls.function)

    @classmethod
    def arguments(cls, data: Data) -> Array:
        """The values of its arguments, as (row, occasion, argument). They are 0 for an absent visit."""
        values = data.covariates[f"arguments of {cls.function}"]
        return values.reshape(len(data), data.occasions, values.shape[-1])

    @classmethod
    @abstractmethod
    def scaled_to(cls, data: Data, sds: Array, given: GivenPriors) -> NamedTerm:
        """The term, with default priors that suit the data and the outcomes' `sds`."""
