"""The sampling methods. `sample`, `compare`, the command line and the tests all read this."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._base.errors import NotApplicableError, warn
from .._base.inputs import as_choice
from .._problem.form import Form
from .._problem.reduction import Reduction
from .._running.plan import Plan
from .auto import run_auto
from .gibbs import Gibbs
from .goodrich import refuse_beyond_paper, run_goodrich
from .hmc import Hmc
from .nuts import run_nuts
from .odg import Odg1, Odg2
from .rejection import Rejection
from .run import Run, run_native
from .slice import Slice
from .tilting import Tilting


@dataclass(frozen=True)
class Method:
    source: Callable[..., Any]  # a Sampler class, or a function that returns a Run
    refuse: Callable[[Form], str | None] = lambda form: None

    @property
    def is_native(self) -> bool:
        return "engine" not in self.options

    @property
    def options(self) -> list[str]:
        parameters = inspect.signature(self.source).parameters.values()
        return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]

    @property
    def run(self) -> Callable[..., Run]:
        return partial(run_native, self.source) if isinstance(self.source, type) else self.source


METHODS = {
    "auto": Method(run_auto),
    "nuts": Method(run_nuts),
    "goodrich": Method(run_goodrich, refuse_beyond_paper),
    "gibbs": Method(Gibbs),
    "odg1": Method(Odg1),
    "odg2": Method(Odg2),
    "slice": Method(Slice),
    "rejection": Method(Rejection),
    "tilting": Method(Tilting),
    "hmc": Method(Hmc),
}


def check_options(name: str, options: Iterable[str]) -> None:
    method = METHODS[as_choice("method", name, METHODS)]
    for option in options:
        if option not in method.options:
            owners = [repr(other) for other in METHODS if option in METHODS[other].options]
            raise ValueError(
                f"method={name!r} has no option {option!r}. Its options: "
                f"{', '.join(method.options) or 'none'}."
                + (f" It belongs to method={' or '.join(owners)}." if owners else "")
            )


def run_method(name: str, reduction: Reduction, plan: Plan, options: dict[str, Any]) -> Run:
    check_options(name, options)
    method = METHODS[name]
    refusal = method.refuse(reduction.form)
    if refusal:
        able = [other for other in METHODS if not METHODS[other].refuse(reduction.form)]
        raise NotApplicableError(
            f"method={name!r} cannot take this problem: {refusal}. Use one of {', '.join(able)}."
        )
    run = method.run(reduction, plan, **options)
    if run.mixing and run.mixing.faults:
        other = "" if name == "auto" else ", or use method='auto'"
        warn(
            f"The {run.method} chains have not mixed: {' and '.join(run.mixing.faults)}. "
            f"Raise draws or thin{other}."
        )
    return run
