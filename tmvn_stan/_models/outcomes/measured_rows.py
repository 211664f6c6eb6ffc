"""Some rows' measured outcomes: their likelihood at a draw, and draws of what they leave unknown."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.limits import MAX_ROW_DIMENSION, check_limit
from ..._base.types import Array, Indices
from ..._distributions.row_batches import draw_boxes
from ..._integrate.boxes import Boxes
from ..._integrate.closed_forms import independent_logs
from ..._kernels.boxes.row_closed_forms import draw_correlated
from ..._kernels.scalar.recording import record_levels
from ..._running.plan import generator
from ..._running.progress import Monitor
from ..._tables.outcomes.cells import Scales
from ..._tables.readers.data import Data
from ..correlations.structured import Stream, Structured, independent_draws, standard_normals
from ..parameters import Draw
from ..parts import Latent, OutcomeRows, Outcomes
from .margins import CellLaws, Margin


class _Counted(NamedTuple):
    """One margin's known cells."""

    margin: Margin
    columns: Indices  # all of the margin's
    known: Indices  # among the cells of those columns, flattened
    cells: Indices  # the same, among all cells
    counts: Array
    examples: Indices  # of the known cells: one for each combination of count, column and trials
    example: Indices  # for each known cell, its own of those


@dataclass(frozen=True)
class MeasuredRows(OutcomeRows):
    outcomes: Outcomes
    scales: Scales
    margins: list[tuple[Margin, Indices]]  # each with its columns
    data: Data

    @cached_property
    def _has_margin(self) -> np.ndarray:
        """For each column."""
        return np.isin(range(len(self.outcomes.names)), [k for _, own in self.margins for k in own])

    @cached_property
    def _counted(self) -> list[_Counted]:
        found = []
        for margin, columns in self.margins:
            known = np.flatnonzero(~self.data.cells.is_missing[:, columns])
            rows, place = np.divmod(known, len(columns))
            cells = rows * len(self._has_margin) + columns[place]
            counts = self.data.cells.lower.take(cells)
            keys = np.column_stack([counts, place, self.data.trials.take(cells)])
            _, examples, example = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            found.append(_Counted(margin, columns, known, cells, counts, examples, example.ravel()))
        return found

    def _known_laws(self, latent: Latent) -> Iterator[tuple[_Counted, CellLaws]]:
        for each in self._counted:
            shapes = each.margin.shapes(self.data, each.columns, latent.draw)
            yield each, CellLaws(latent.means.take(each.cells), shapes.take(each.known))

    @cached_property
    def _ends(self) -> list[tuple[Array, Indices]]:
        """For the lower and the upper bounds: their fixed part, and the cutpoint to add, or -1."""
        cells = self.data.cells
        level = np.full(cells.lower.shape, -1) if cells.level is None else cells.level
        below, above = self.scales.neighbours(level)
        lower = np.where(self._has_margin, -np.inf, np.where(below >= 0, 0.0, cells.lower))
        upper = np.where(self._has_margin, np.inf, np.where(above >= 0, 0.0, cells.upper))
        return [(np.ascontiguousarray(lower), below), (np.ascontiguousarray(upper), above)]

    def _normal_bounds(self, latent: Latent) -> list[Array]:
        """The lower and the upper bounds, with none for a margin's cells."""
        if self.data.cells.level is None:
            return [fixed for fixed, _ in self._ends]
        cutpoints = np.append(latent.cutpoints, 0.0)
        return [fixed + cutpoints[places] for fixed, places in self._ends]

    def _intervals(self, latent: Latent) -> tuple[Array, Array, Array]:
        """The latent normals' means and bounds. Those of a margin's outcomes have a mean of 0."""
        lower, upper = self._normal_bounds(latent)
        if not self.margins:
            return latent.means, lower, upper
        lower, upper = lower.copy(), upper.copy()
        for own, laws in self._known_laws(latent):
            lower.flat[own.cells], upper.flat[own.cells] = own.margin.bounds(own.counts, laws)
        return np.where(self._has_margin, 0.0, latent.means), lower, upper

    def _standardised(self, latent: Latent, sds: Array) -> tuple[Array, Array]:
        if self.data.cells.are_all_missing:
            return self._ends[0][0], self._ends[1][0]
        means, lower, upper = self._intervals(latent)
        return (lower - means) / sds, (upper - means) / sds

    def boxes(self, latent: Latent) -> Boxes:
        if isinstance(latent.correlation, Structured) and self.data.occasions > 1:
            check_limit(
                "The number of visits of a subject with a new level", len(self._has_margin), MAX_ROW_DIMENSION
            )
        return Boxes(latent.covariances, *self._intervals(latent))

    def _sds(self, latent: Latent) -> Array:
        """With those of any unknown effects."""
        if latent.loadings is None:
            return latent.sds
        return np.sqrt(latent.sds**2 + np.einsum("nkj,nkj->nk", latent.loadings, latent.loadings))

    def independent_logs(self, latent: Latent) -> Array:
        """The rows' log-likelihoods, if a row's cells are independent and share no unknown effect."""
        if self._has_margin.all():
            logs = np.zeros(len(self.data))
        else:
            logs = independent_logs(latent.means, self._sds(latent), *self._normal_bounds(latent))
        for own, laws in self._known_laws(latent):
            if latent.loadings is None:
                log_ways = own.margin.log_ways(own.counts[own.examples], laws.shapes[own.examples])
                masses = log_ways[own.example] + own.margin.log_powers(own.counts, laws)
            else:
                sds = np.linalg.norm(latent.loadings, axis=2).take(own.cells)
                masses = own.margin.log_average_masses(own.counts, laws, sds)
            logs += np.bincount(own.cells // len(self._has_margin), masses, len(logs))
        return logs

    @cached_property
    def _is_observed(self) -> Array:
        return 1.0 * ((self.data.cells.lower == self.data.cells.upper) & ~self._has_margin)

    def structured_logs(self, latent: Latent, seed: Stream) -> Array:
        """The rows' log-likelihoods along the correlation's structure, if no effect is unknown."""
        assert isinstance(latent.correlation, Structured)
        logs = latent.correlation.log_likelihoods(latent.draw, *self._standardised(latent, latent.sds), seed)
        return logs - np.einsum("...k,...k->...", self._is_observed, np.log(latent.sds))

    def _errors_by_boxes(self, latent: Latent, seed: Stream) -> Array:
        if len(latent.covariances) == 1 and self.data.cells.are_all_missing:
            return np.dot(standard_normals(latent.means.shape, seed), np.linalg.cholesky(latent.covariance).T)
        boxes = self.boxes(latent).rows(slice(None))
        drawn = np.empty(boxes.mean.shape)
        draw_correlated(generator(seed), boxes.cov, boxes.mean, boxes.lower, boxes.upper, drawn)
        left = np.flatnonzero(np.isnan(drawn[:, 0]))
        if len(left):
            drawn[left] = draw_boxes(1, boxes.rows(left), seed.spawn(1)[0], Monitor())[:, 0]
        return drawn - boxes.mean

    def errors(self, latent: Latent, seed: Stream) -> Array:
        """Draw the latent normals less their means, given the cells. They include any unknown effects."""
        if len(self.outcomes.names) == 1:
            sds = self._sds(latent)
            return sds * independent_draws(*self._standardised(latent, sds), seed)
        if not isinstance(latent.correlation, Structured):
            return self._errors_by_boxes(latent, seed)
        is_unknown = latent.has_unknown_effects
        if not is_unknown.any():
            bounds = self._standardised(latent, latent.sds)
            return latent.sds * latent.correlation.errors(latent.draw, *bounds, self.data.is_present, seed)
        if is_unknown.all():
            return self._errors_by_boxes(latent, seed)
        errors = np.empty(latent.means.shape)
        for rows, stream in zip(map(np.flatnonzero, (~is_unknown, is_unknown)), seed.spawn(2)):
            errors[rows] = replace(self, data=self.data.take(rows)).errors(latent.take(rows), stream)
        return errors

    @cached_property
    def _recorded(self) -> tuple[Indices, Array]:
        """The cells whose values are known, flattened, and those values."""
        values = self.outcomes.recorded(self.data)
        cells = np.flatnonzero(~np.isnan(values))
        return cells, values.take(cells)

    def _laws(self, means: Array, draw: Draw) -> Iterator[tuple[Margin, Indices, CellLaws]]:
        for margin, columns in self.margins:
            predictors = means.take(columns, axis=1)
            predictors[np.isnan(predictors)] = 0
            yield margin, columns, CellLaws(predictors, margin.shapes(self.data, columns, draw))

    def as_outcomes(self, means: Array, errors: Array, draw: Draw) -> Array:
        """The values that those predictors and errors would be recorded as. Known cells keep theirs."""
        values = np.add(means, errors, order="C")
        if not self.data.cells.are_all_missing:
            np.minimum(np.maximum(values, self.data.cells.lower), self.data.cells.upper, out=values)
        scales = self.scales
        record_levels(values, scales.levels, scales.first_cutpoint, draw.get("cutpoints", np.empty(0)))
        for margin, columns, laws in self._laws(means, draw):
            values[:, columns] = margin.counts(np.nan_to_num(errors[:, columns]), laws)
        values.put(*self._recorded)
        return values

    def simulate(self, latent: Latent, seed: Stream) -> Array:
        is_joined = len(self.outcomes.names) > 1 and latent.correlation.joins_cells
        if is_joined or not self._has_margin.all():
            return self.as_outcomes(latent.means, self.errors(latent, seed), latent.draw)
        # Counts that no copula joins need no latent normals.
        values, rng = np.empty(latent.means.shape), generator(seed)
        for margin, columns, laws in self._laws(latent.means, latent.draw):
            values[:, columns] = margin.draw(rng, laws)
        values.put(*self._recorded)
        return values
