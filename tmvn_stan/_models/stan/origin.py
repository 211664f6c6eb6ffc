"""What a generated program was written from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._tables.readers.data import Data
from ..checking.observations import observation_units
from ..fits.assembly import Notes
from ..model import Task
from ..stan_draft import ProgramOptions
from .effect_guesses import with_effects_guessed
from .forms import (
    POINTS_OUTSIDE_THE_POSTERIOR,
    WORTH_MERGING,
    chosen_points,
    collapsed,
    expanded,
    is_latent_form,
)
from .writer import Observations, Written, write_program


def _integrated_rows(data: Data) -> tuple[Data, Observations]:
    """The rows in the table's order. Identical ones are merged only where that at least halves the work."""
    rows, weights = observation_units(data.weights)
    are_weighted = bool((weights != 1).any())
    distinct, kind = data.distinct()
    if are_weighted or len(distinct) > WORTH_MERGING * len(data):
        return data, Observations(rows, are_weighted)
    by_appearance = np.argsort(np.unique(kind, return_index=True)[1])
    place = np.argsort(by_appearance)[kind]
    return distinct.take(by_appearance), Observations(place[rows], are_weighted=False)


class Origin(NamedTuple):
    task: Task  # with the table's own rows
    notes: Notes
    options: ProgramOptions
    rows: Data  # as the program has them: perhaps merged or repeated
    observations: Observations
    written: Written

    @property
    def settings(self) -> set[str]:
        """The names of the data that are not the table's, which a user may change."""
        return {*self.written.fixed, "M", "prior_only"}

    @classmethod
    def of(cls, task: Task, notes: Notes, form: str, points: int | None, asked: ProgramOptions) -> Origin:
        """Write the program. `asked` has the options that the user sets, and the rows decide the others."""
        is_latent = is_latent_form(task.model, collapsed(task.data), form, points)
        if is_latent:
            rows = expanded(task.data)
            observations = Observations(np.arange(len(rows)), are_weighted=False)
            count = points or POINTS_OUTSIDE_THE_POSTERIOR
        else:
            rows, observations = _integrated_rows(task.data)
            count = points or chosen_points(task.model, rows)
        options = asked._replace(
            is_latent=is_latent,
            points=int(count),
            is_weighted=bool((rows.weights != 1).any()),
            has_gaps=bool(rows.cells.is_missing.any()),
        )
        task = task._replace(guess=with_effects_guessed(task._replace(data=rows)).guess)
        written = write_program(task._replace(data=rows), options, observations)
        return cls(task, notes, options, rows, observations, written)
