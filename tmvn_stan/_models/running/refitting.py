"""How each kind of model is sampled again, on other rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..._base.storable import stored_as
from ..model import Task
from .drawn import Drawn
from .settings import Settings


@stored_as("sampling")
@dataclass(frozen=True)
class Sampling:
    """The settings of a fit that its refits keep, beside the numbers of chains and draws."""

    warmup: int | None = None
    thin: int | None = None
    nuts: dict[str, float] = field(default_factory=dict)


# Given a task, settings, a form and any points. The public calls add to it, by their models' names.
REFITS: dict[str, Callable[[Task, Settings, str, int | None], Drawn]] = {}
