"""Choices from a long table, and their probabilities and predictions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import warn
from .._base.types import Array, Indices, Seed
from .._integrate.boxes import Boxes
from .._running.plan import Plan, generator, spawn_seeds
from .._tables.levels import level_codes
from .._tables.long_table import Grid
from .._tables.outcomes import Outcome
from .._tables.table import as_table
from .._tables.terms import Terms
from .latent import Parameters
from .pointwise import NOTHING_TO_PREDICT, RTOL, each_draw, integrate_each_draw


@dataclass(frozen=True)
class Choices:
    attributes: Array  # (subject, alternative, term)
    traits: Array  # (subject, term)
    offered: np.ndarray
    chosen: Indices  # -1 where it is not known

    def rows(self, rows: Indices) -> Choices:
        return Choices(self.attributes[rows], self.traits[rows], self.offered[rows], self.chosen[rows])


@dataclass(frozen=True)
class ChoiceReader:
    outcome: Outcome | None  # None if `column` names the alternative that was chosen
    column: Hashable
    attributes: Terms
    traits: Terms
    subject: Hashable
    alternative: Hashable
    alternatives: tuple[Hashable, ...]

    def _picks(self, table: pd.DataFrame) -> Array:
        if self.column not in table:
            return np.full(len(table), np.nan)
        if self.outcome is not None:
            return self.outcome.codes(table[self.column])
        named = table[self.column]
        is_named = level_codes(named, self.alternatives) == level_codes(
            table[self.alternative], self.alternatives
        )
        return np.where(named.isna(), np.nan, is_named)

    def choices(self, table: pd.DataFrame, attributes: Array, traits: Array, grid: Grid) -> Choices:
        picks = grid.spread(self._picks(table), np.nan)
        totals, known = np.nansum(picks, axis=1), ~np.isnan(picks).all(axis=1)
        if (wrong := known & (totals != 1)).any():
            raise ValueError(
                f"{self.subject} {grid.subjects[wrong.argmax()]!r} has {totals[wrong.argmax()]:.0f} chosen "
                "alternatives. "
                f"Each needs exactly one, or {self.column!r} missing throughout."
            )
        by_subject = [
            grid.by_subject(f"After the '|', {name!r}", each)
            for name, each in zip(self.traits.names, traits.T)
        ]
        attributes = attributes[:, [name != "Intercept" for name in self.attributes.names]]
        traits = np.array(by_subject).reshape(-1, len(picks)).T
        return Choices(
            grid.spread(attributes, 0.0),
            traits,
            ~grid.absent,
            np.where(known, (picks == 1).argmax(axis=1), -1),
        )

    def __call__(self, new: Any) -> Choices:
        table = as_table("new", new)
        grid = Grid.of(table, self.subject, self.alternative, self.alternatives)
        return self.choices(table, self.attributes.matrix(table), self.traits.matrix(table), grid)


@dataclass(frozen=True)
class ChoicePointwise:
    """`parameters` describe the utilities less that of the first alternative."""

    parameters: Parameters
    plan: Plan
    fitted: Choices
    read: ChoiceReader

    def _utilities(self, rows: Choices, draw: int) -> tuple[Array, Array]:
        """The means, (subject, alternative), and the covariance, with zeros for the first alternative."""
        (beta, cov, _), shared = self.parameters.draw(draw), rows.attributes.shape[2]
        means = rows.attributes @ beta[:shared]
        means[:, 1:] += rows.traits @ beta[shared:].reshape(rows.traits.shape[1], len(cov))
        return means, np.pad(cov, (1, 0))

    def log_likelihoods(self, rows: Choices, seed: np.random.SeedSequence) -> Array:
        count, chosen = rows.offered.shape[1], rows.chosen.clip(0)
        rivals = np.array([np.delete(np.arange(count), each) for each in range(count)])
        leads = np.eye(count)[:, None] - np.eye(count)[rivals]  # of each alternative over its rivals
        counted = np.take_along_axis(rows.offered, rivals[chosen], 1) & (rows.chosen >= 0)[:, None]
        lower, upper = np.where(counted, 0.0, -np.inf), np.full(counted.shape, np.inf)

        def boxes(draw: int) -> Boxes:
            means, cov = self._utilities(rows, draw)
            lead = means[np.arange(len(means)), chosen, None] - np.take_along_axis(means, rivals[chosen], 1)
            return Boxes(
                (leads @ cov @ leads.swapaxes(1, 2))[chosen], np.ascontiguousarray(lead), lower, upper
            )

        return integrate_each_draw(
            boxes, (*self.parameters.beta.shape[:2], len(chosen)), RTOL, self.plan, seed
        )

    def predictions(self, rows: Choices, seed: np.random.SeedSequence) -> Array:
        """1 for the alternative chosen, and 0 for the others."""

        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            means, cov = self._utilities(rows, draw)
            means[:, 1:] += (
                generator(stream).standard_normal(means[:, 1:].shape) @ np.linalg.cholesky(cov[1:, 1:]).T
            )
            return np.eye(len(cov))[
                np.where(rows.chosen >= 0, rows.chosen, np.where(rows.offered, means, -np.inf).argmax(axis=1))
            ]

        return each_draw(one, (*self.parameters.beta.shape[:2], *rows.offered.shape), self.plan, seed)

    def _rows(self, new: Any, given: dict[str, Any]) -> Choices:
        if given:
            raise ValueError(f"There is no argument {next(iter(given))!r}. Put the choices in the table.")
        return self.fitted if new is None else self.read(new)

    def predict(self, new: Any, seed: Seed, given: dict[str, Any], conditional: bool) -> Array:
        rows = self._rows(new, given)
        if not conditional:
            rows = replace(rows, chosen=np.full(len(rows.chosen), -1))
        elif (rows.chosen >= 0).all():
            warn(NOTHING_TO_PREDICT)
        return self.predictions(rows, spawn_seeds(seed, 1)[0])

    def log_likelihood(self, new: Any, seed: Seed, given: dict[str, Any]) -> Array:
        rows = self._rows(new, given)
        if (rows.chosen < 0).all():
            raise ValueError(
                f"new holds no choice, so it has no likelihood. Add the column {self.read.column!r}."
            )
        return self.log_likelihoods(rows, spawn_seeds(seed, 1)[0])
