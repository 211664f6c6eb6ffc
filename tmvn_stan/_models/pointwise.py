"""Predictions and log-likelihoods of rows, for each posterior draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.limits import MAX_MODEL_CELLS, MAX_POINTWISE_VALUES, check_limit
from .._base.types import Array, Indices, Seed
from .._distributions.row_batches import draw_boxes
from .._integrate.boxes import Boxes
from .._integrate.gradients import SimilarBoxes
from .._running.plan import Plan, generator, spawn_seeds
from .._running.progress import Monitor, monitored
from .._running.workers import on_threads
from .design import Design, distinct_rows
from .latent import Cells, Parameters, Scales

RTOL = 0.01
_TRIAL_DRAWS = 3
_BATCH = 16
NOTHING_TO_PREDICT = (
    "These rows hold all their outcomes, so predict returns them as they are. "
    "Pass conditional=False to draw them afresh."
)


@dataclass(frozen=True)
class Rows:
    design: Design
    cells: Cells  # inside the box, if there is one
    box: Cells | None = None  # outside which a row would have gone unseen
    absent: np.ndarray | None = None  # cells that have no covariates

    def take(self, rows: Indices) -> Rows:
        box, absent = self.box and self.box.rows(rows), None if self.absent is None else self.absent[rows]
        return Rows(self.design.rows(rows), self.cells.rows(rows), box, absent)

    def unseen(self) -> Rows:
        return replace(self, cells=self.box or Cells.missing(self.cells.lower.shape))


def each_draw(
    work: Callable[[int, np.random.SeedSequence], Array],
    shape: tuple[int, ...],
    plan: Plan,
    seed: np.random.SeedSequence,
) -> Array:
    """`shape` is (chain, draw, ...). Each draw has its own stream, so the cores change nothing."""
    check_limit(
        "The number of values to return",
        int(np.prod(shape)),
        MAX_POINTWISE_VALUES,
        "Pass fewer rows at a time.",
    )
    out = np.empty((shape[0] * shape[1], *shape[2:]))
    with monitored(len(out), "draws", plan.progress) as monitor:

        def fill(start: int) -> None:
            for draw in range(start, min(start + _BATCH, len(out))):
                out[draw] = work(
                    draw, np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 1, draw))
                )
                monitor.tick(1)

        on_threads(
            [partial(fill, start) for start in range(0, len(out) if out.size else 0, _BATCH)], plan.cores
        )
    return out.reshape(shape)


def integrate_each_draw(
    boxes: Callable[[int], Boxes],
    shape: tuple[int, ...],
    rtol: float,
    plan: Plan,
    seed: np.random.SeedSequence,
) -> Array:
    trials = np.linspace(0, shape[0] * shape[1] - 1, _TRIAL_DRAWS).astype(int)
    (integrate,) = on_threads([lambda: SimilarBoxes([boxes(draw) for draw in trials], rtol, seed)])
    return each_draw(lambda draw, stream: integrate(boxes(draw), stream), shape, plan, seed)


def units_of(weights: Array) -> tuple[Indices, Array]:
    """The user's row for each observation that LOO leaves out, and its weight. Counts are expanded."""
    if (weights % 1 == 0).all() and weights.sum() <= MAX_MODEL_CELLS:
        rows = np.repeat(np.arange(len(weights)), weights.astype(np.intp))
        return rows, np.ones(len(rows))
    rows = np.flatnonzero(weights)
    return rows, weights[rows]


def pointwise_fits(values: int) -> bool:
    """Whether ArviZ's pointwise groups may be made; warns if not."""
    if values > MAX_POINTWISE_VALUES:
        warn(
            f"Log-likelihoods and predictions would pass {MAX_POINTWISE_VALUES:,} values and are left out. "
            "Keep fewer draws."
        )
    return values <= MAX_POINTWISE_VALUES


@dataclass(frozen=True)
class Pointwise:
    parameters: Parameters
    scales: Scales
    plan: Plan
    fitted: Rows
    read: Callable[..., Rows]  # from what the user passes for new rows

    def boxes(self, design: Design, cells: Cells, draw: int) -> Boxes:
        beta, cov, cutpoints = self.parameters.draw(draw)
        lower, upper = (np.ascontiguousarray(each) for each in cells.bounds(self.scales, cutpoints))
        return Boxes(cov[None], design.locations(beta), lower, upper)

    def _integrals(self, design: Design, cells: Cells, weights: Array, seed: np.random.SeedSequence) -> Array:
        """Rows that repeat share an integral, whose error then counts as many times."""
        first, kind = distinct_rows(design.X, cells.lower, cells.upper, cells.level)
        rtol = min(RTOL, 1 / float(np.linalg.norm(np.bincount(kind, weights)) or 1))
        boxes, shape = (
            partial(self.boxes, design.rows(first), cells.rows(first)),
            self.parameters.beta.shape[:2],
        )
        return integrate_each_draw(boxes, (*shape, len(first)), rtol, self.plan, seed)[..., kind]

    def log_likelihoods(self, rows: Rows, seed: np.random.SeedSequence) -> Array:
        count = len(rows.cells.lower)
        check_limit(
            "The number of values to return", self.parameters.sigma[..., 0].size * count, MAX_POINTWISE_VALUES
        )
        out = self._integrals(rows.design, rows.cells, np.ones(count), seed)
        if rows.box is not None:
            out -= self._integrals(rows.design, rows.box, np.ones(count), seed)
            out[
                ..., ((rows.cells.lower == rows.box.lower) & (rows.cells.upper == rows.box.upper)).all(axis=1)
            ] = 0
        return out

    def predictions(self, rows: Rows, seed: np.random.SeedSequence) -> Array:
        is_free = bool(rows.cells.is_missing.all())

        def one(draw: int, stream: np.random.SeedSequence) -> Array:
            boxes = self.boxes(rows.design, rows.cells, draw)
            if is_free:
                latent = (
                    boxes.mean
                    + generator(stream).standard_normal(boxes.mean.shape) @ np.linalg.cholesky(boxes.cov[0]).T
                )
            else:
                latent = draw_boxes(1, boxes, stream, Monitor())[:, 0]
            return self.scales.outcomes(latent, self.parameters.draw(draw)[2])

        out = each_draw(one, (*self.parameters.beta.shape[:2], *rows.cells.lower.shape), self.plan, seed)
        if rows.absent is not None:
            out[..., rows.absent] = np.nan
        return out

    def _rows(self, new: Any, given: dict[str, Any]) -> Rows:
        return self.fitted if new is None and not given else self.read(new, **given)

    def predict(self, new: Any, seed: Seed, given: dict[str, Any], conditional: bool) -> Array:
        rows = self._rows(new, given)
        is_known = ~np.isnan(rows.cells.recorded(self.scales))
        if not conditional:
            rows = rows.unseen()
        elif (is_known if rows.absent is None else is_known | rows.absent).all():
            warn(NOTHING_TO_PREDICT)
        return self.predictions(rows, spawn_seeds(seed, 1)[0])

    def log_likelihood(self, new: Any, seed: Seed, given: dict[str, Any]) -> Array:
        rows = self._rows(new, given)
        if rows.cells.is_missing.all():
            raise ValueError("new holds no outcome, so it has no likelihood. Add the outcomes' columns.")
        return self.log_likelihoods(rows, spawn_seeds(seed, 1)[0])
