"""The posterior modes of a model in which one outcome is a covariate of another.

Such a model often has several, with different correlations, and chains that start alike all find the same.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._samplers.gradient_chain import find_mode
from ..._tables.readers.table_reader import TableReader
from ..correlations.unstructured import NEAR_ONE, Unstructured
from ..guess import widening
from ..model import Model, Task
from ..parameters import Draw, Draws
from .choosing import takes_dynamics
from .joining import informative_rows
from .weighted_chain import CHAIN_POINTS, WeightedPosterior

_STARTS = (-0.95, 0.95)  # of the correlation between a cause and its effect
_MOST_PARAMETERS = 200
_MOST_OUTCOMES = 4
_RIVAL = 4.0  # a mode within so much log density of the highest holds a share of the posterior


class Mode(NamedTuple):
    log_density: float
    draw: Draw


def _pairs(model: Model) -> list[tuple[int, int]]:
    """The places, in Omega, of each cause and an outcome that it is a covariate of."""
    reader = model.reader
    if not (isinstance(reader, TableReader) and isinstance(model.correlation, Unstructured)):
        return []
    repeats = max(len(reader.occasions), 1)
    return [(cause * repeats, effect * repeats) for cause, effect in reader.causal_pairs]


def _held(posterior: WeightedPosterior, is_free: np.ndarray, point: Array) -> tuple[float, Array, Array]:
    value, gradient, recorded = posterior(point)
    return value, gradient * is_free, recorded


def _climb(task: Task, Omega: Array) -> Mode:
    """From that correlation matrix, which is held until the other parameters have followed it."""
    posterior = WeightedPosterior(task._replace(guess=task.guess._replace(Omega=Omega)), CHAIN_POINTS)
    is_free = [part is not task.model.correlation for part in task.model.parts]
    held = partial(_held, posterior, np.repeat(is_free, [each.size for each in posterior.maps]))
    scale = 1 / widening(task.data)
    point = find_mode(posterior, find_mode(held, np.zeros(posterior.size), scale), scale)
    values, _ = posterior.draws(point[None])
    return Mode(posterior(point)[0], {name: each[0] for name, each in values.items()})


def find_modes(task: Task) -> list[Mode]:
    """The highest first. Empty unless the model has a cause, and is small enough to search."""
    model = task.model
    count = model.outcomes.latent_size
    pairs = _pairs(model)
    is_small = count <= _MOST_OUTCOMES and model.packing().width <= _MOST_PARAMETERS
    if not (pairs and is_small and takes_dynamics(model)):
        return []
    task = task._replace(data=informative_rows(model.outcomes, task.data).distinct()[0])
    starts = [np.eye(count)]
    for cause, effect in pairs:
        for rho in _STARTS:
            starts.append(np.eye(count))
            starts[-1][[cause, effect], [effect, cause]] = rho
    modes = [_climb(task, Omega) for Omega in starts]
    return sorted(
        (each for each in modes if np.isfinite(each.log_density)), key=lambda each: -each.log_density
    )


def starting_at(task: Task, modes: list[Mode]) -> Task:
    """The task, with a guess from which chains start apart in the correlations, about the highest mode."""
    if not _pairs(task.model):
        return task
    guess = task.guess._replace(Omega=np.eye(task.model.outcomes.latent_size))
    if modes:
        highest: dict[str, Any] = modes[0].draw
        guess = guess._replace(**highest)
    return task._replace(guess=guess)


def warn_of_modes(model: Model, modes: list[Mode], draws: Draws) -> None:
    """Warn of a correlation that runs to 1, and of a high mode that the chains have not visited."""
    names = model.outcomes.names
    for cause, effect in _pairs(model):
        drawn = draws["Omega"][..., cause, effect]
        subject = f"The correlation of {names[cause]!r} and {names[effect]!r}"
        rivals = [each for each in modes if each.log_density > modes[0].log_density - _RIVAL]
        at_modes = [float(each.draw["Omega"][cause, effect]) for each in rivals]
        highest = at_modes[0] if modes else float(np.median(drawn))
        if abs(highest) > NEAR_ONE:
            warn(
                f"{subject} runs to {np.sign(highest):.0f}, so the effect cannot be trusted and the chains "
                f"were not run on. The model is using it to fit the shape of {names[effect]!r}, or the "
                "instrument is weak. If that outcome is skewed or piles up at a limit, take its logarithm or "
                "use censored()."
            )
            continue
        for rho in at_modes:
            if not drawn.min() - drawn.std() < rho < drawn.max() + drawn.std():
                height = "a higher mode" if rho == highest else "another mode, nearly as high,"
                warn(
                    f"{subject} is about {drawn.mean():.2f} in the draws, but has {height} at {rho:.2f}, "
                    "which the chains did not visit. The effect differs between them. Look for a stronger "
                    f"instrument, and check that {names[effect]!r} is near to normal."
                )
                break
