"""A table's known cells as series, laid out as `_kernels/series/arrays.py` says."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.limits import check_design
from ..._base.types import Array, Indices
from ..._kernels.cells.arrays import FAR
from ..._kernels.series.arrays import (
    AR1,
    EXCHANGEABLE,
    INDEPENDENT,
    NEXT,
    PREVIOUS,
    SERIES,
    SeriesCells,
    SeriesGroups,
    SeriesModel,
    Steps,
)
from ..correlations.autoregressive import Autoregressive
from ..correlations.one_number import OneNumber
from ..terms.coefficients import stacked_rows
from ..terms.groups import GroupEffects
from .column_arrays import ColumnArrays
from .group_layout import GroupLayout, OutcomeCells, padded, pairs_of
from .sorted_cells import THIN_INTERVAL


class Slots(NamedTuple):
    """Each one's cell of the table."""

    rows: Indices
    places: Indices
    starts: Indices
    lengths: Indices

    @classmethod
    def of(cls, is_known: np.ndarray, *, are_linked: bool) -> Slots:
        rows, places = np.nonzero(is_known)
        if not are_linked:
            return cls(rows, places, np.array([0, len(rows)], np.intp), np.ones(len(rows), np.intp))
        lengths = is_known.sum(axis=1)
        step = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
        order = np.lexsort((rows, -lengths[rows], step))
        starts = np.append(0, np.cumsum(np.bincount(step)))
        return cls(
            rows[order],
            places[order],
            starts.astype(np.intp),
            -np.sort(-lengths[lengths > 0]).astype(np.intp),
        )

    @property
    def step(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @property
    def previous(self) -> Indices:
        """For the slots after the first step."""
        later = np.arange(self.starts[1], len(self.rows))
        return later - np.diff(self.starts)[self.step[later] - 1]


def _cells(plan: ColumnArrays, slots: Slots) -> tuple[SeriesCells, np.ndarray]:
    """With whether each slot is observed."""
    data = plan.task.data
    columns = plan.columns
    column, occasion = np.divmod(slots.places, plan.occasions)
    slot = np.argsort(column, kind="stable")
    cell = slots.rows[slot], slots.places[slot]
    starts = np.searchsorted(column[slot], np.arange(plan.count + 1)).astype(np.intp)
    width = columns.centre.shape[1]
    check_design(len(slot), width)
    covariates = np.zeros(width * len(slot))
    for k, own in enumerate(np.split(slot, starts[1:-1])):
        X = data.covariates.X[slots.rows[own], occasion[own], columns.first[k] :][:, : len(plan.terms[k])]
        covariates[width * starts[k] :][: X.size] = X.T.ravel()
    lower = data.cells.lower[cell].clip(-FAR)
    upper = data.cells.upper[cell].clip(max=FAR)
    is_observed = upper - lower <= THIN_INTERVAL * columns.unit[column[slot]]
    middle = lower / 2 + upper / 2
    cells = SeriesCells(
        starts=starts,
        slot=slot.astype(np.uint32),
        covariates=covariates,
        offsets=data.offsets[cell],
        lower=np.where(is_observed, middle, lower),
        upper=np.where(is_observed, middle, upper),
        level=(np.zeros(0) if data.cells.level is None else data.cells.level[cell].clip(0)).astype(np.uint32),
        observed=np.bincount(column[slot][is_observed], minlength=plan.count).astype(np.intp),
    )
    return cells, is_observed[np.argsort(slot)]


def _links(correlation: object, slots: Slots) -> tuple[int, Array, Indices]:
    """The kind, the links' values, and each slot's link."""
    if not isinstance(correlation, Autoregressive):
        kind = EXCHANGEABLE if isinstance(correlation, OneNumber) else INDEPENDENT
        return kind, np.arange(len(slots.starts) - 1.0), slots.step
    steps = correlation.steps[slots.places]
    between = steps[slots.starts[1] :] - steps[slots.previous]
    gaps, links = np.unique(between.round() if correlation.can_alternate else between, return_inverse=True)
    return AR1, np.append(0.0, gaps), np.append(np.zeros(slots.starts[1], np.intp), links + 1)


def series_model(plan: ColumnArrays, refreshes: int) -> tuple[SeriesModel, Slots]:
    correlation = plan.task.model.correlation
    rho = correlation if isinstance(correlation, OneNumber) else None
    slots = Slots.of(~plan.task.data.cells.is_missing, are_linked=rho is not None)
    cells, is_observed = _cells(plan, slots)
    kind, values, link = _links(correlation, slots)
    is_two_sided = (cells.lower > -FAR) & (cells.lower < cells.upper) & (cells.upper < FAR)
    steps = Steps(
        starts=slots.starts,
        link=link.astype(np.uint32),
        is_observed=is_observed.astype(np.uint8),
        are_all_observed=bool(is_observed.all()),
        has_two_sided=bool(is_two_sided.any() or plan.columns.gaps.any()),
        lengths=slots.lengths,
    )
    model = SeriesModel(
        columns=plan.columns,
        point_starts=np.append(0, np.cumsum(plan.sizes)).astype(np.intp),
        cells=cells,
        steps=steps,
        kind=kind,
        link_values=values,
        link_observed=np.bincount(link, is_observed, len(values)).astype(float),
        least=rho.least if rho else 0.0,
        eta=float(rho.eta) if rho else 1.0,
        refreshes=refreshes if (rho or plan.blocks) and not is_observed.all() else 0,
    )
    return model, slots


def series_groups(plan: ColumnArrays, model: SeriesModel, slots: Slots) -> tuple[GroupLayout, SeriesGroups]:
    """The groups' arrays, for cells in the order of `model.cells`. A chain must add its own `by_slot`."""
    X = stacked_rows(plan.task.data.covariates.X)
    starts = model.cells.starts
    by_column = np.split(model.cells.slot, starts[1:-1])
    visits = slots.rows * plan.occasions + slots.places % plan.occasions
    width = plan.natural_width
    cells = [
        OutcomeCells(visits[own], len(own), k * width, X.T[plan.columns.first[k] :][: len(plan.terms[k])])
        for k, own in enumerate(by_column)
    ]
    pairs = pairs_of(plan.blocks)
    places = []
    for number, pair in enumerate(pairs):
        k = pair.outcome
        at = len(plan.terms[k]) + sum(each.outcome == k for each in pairs[:number])
        places.append([k * width + at, plan.columns.centre.shape[1] * starts[k] + at * len(by_column[k])])
    keeps_levels = all(each.keeps_draws for each in plan.task.model.terms if isinstance(each, GroupEffects))
    layout = GroupLayout(plan.blocks, cells, np.array(places, np.intp), keeps_levels=keeps_levels)

    level_starts, sorted_slots, sorted_terms = [], [], []
    for level, (_, first, count, *_) in zip(layout.shared["level"], layout.shared["moves"]):
        own = by_column[pairs[first].outcome]
        order = np.argsort(level[: len(own)], kind="stable")
        level_starts.append(np.searchsorted(level[order], np.arange(layout.most_levels + 1)))
        sorted_slots.append(own[order])
        sorted_terms += list(layout.shared["terms"][first : first + count, order])
    neighbours = np.tile(np.arange(len(visits), dtype=np.uint32), (3, 1))
    neighbours[SERIES] = np.arange(len(visits)) - slots.starts[slots.step]
    neighbours[PREVIOUS, slots.starts[1] :] = slots.previous
    neighbours[NEXT, slots.previous] = np.arange(slots.starts[1], len(visits))
    longest = max(map(len, by_column))
    return layout, SeriesGroups(
        neighbours=neighbours,
        level_starts=np.array(level_starts, np.intp),
        slots=padded(sorted_slots, longest, np.uint32),
        terms=padded(sorted_terms, longest),
        loc=padded(list(plan.columns.loc), width).ravel(),
        precision=padded(list(plan.columns.precision), width).ravel(),
        by_slot=np.empty((0, 0)),
    )
