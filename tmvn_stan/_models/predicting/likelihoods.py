"""The rows' log-likelihoods at a draw, each by the cheapest way that its cells allow."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..._integrate.closed_forms import box_logs
from ..._integrate.gradients import SimilarBoxes
from ..._kernels.boxes.row_closed_forms import MOST_BOUNDED
from ..._running.workers import on_threads
from ..._tables.readers.data import Data
from ..correlations.structured import Stream, Structured
from ..model import Model
from ..outcomes.measured import Measured
from ..outcomes.measured_rows import MeasuredRows
from ..parameters import Draw
from ..parts import Latent
from .unknown_effects import averaged_log_likelihoods, warn_of_sampled_effects
from .visits import Packed, packed

_RTOL = 0.01
_INDEPENDENT, _AVERAGED, _STRUCTURED, _CLOSED_FORM, _INTEGRATED = range(5)

Likelihoods = Callable[[Draw, Stream], Array]


def _ways(model: Model, data: Data, draw: Draw) -> np.ndarray:
    """For each row. `draw` is any one."""
    outcomes, correlation = model.outcomes, model.correlation
    is_unknown = model.latent(data, draw).has_unknown_effects
    is_lone = isinstance(outcomes, Measured) and outcomes.latent_size == 1
    is_small = outcomes.bounded_counts(data) <= MOST_BOUNDED
    is_structured = np.zeros(len(data), bool)
    if isinstance(correlation, Structured):
        is_structured = ~is_unknown & ~(is_small & (outcomes.latent_size <= correlation.few_cells))
    conditions = {
        _INDEPENDENT: is_lone | (~is_unknown & (not correlation.joins_cells)),
        _AVERAGED: is_unknown & bool(outcomes.margins),
        _STRUCTURED: is_structured,
        _CLOSED_FORM: is_small,
    }
    return np.select(list(conditions.values()), list(conditions), _INTEGRATED)


def _by_way(
    way: int, part: Packed, trials: list[Draw], rtol: float, seed: Stream
) -> Callable[[Latent, Stream], Array]:
    model, data, _ = part
    rows = model.outcomes.of_rows(data)
    if way == _CLOSED_FORM:
        return lambda latent, _: box_logs(rows.boxes(latent))
    if way == _AVERAGED:
        warn_of_sampled_effects()
        return partial(averaged_log_likelihoods, model.outcomes, data)
    if way != _INTEGRATED:
        assert isinstance(rows, MeasuredRows)
        return rows.structured_logs if way == _STRUCTURED else lambda latent, _: rows.independent_logs(latent)
    samples = [rows.boxes(model.latent(data, draw)).rows(slice(None)) for draw in trials]
    (integrate,) = on_threads([lambda: SimilarBoxes(samples, rtol, seed)])
    if integrate.errors.max() > _RTOL:
        warn(
            f"Some rows' log-likelihoods have a standard error of {integrate.errors.max():.2g}, above "
            f"{_RTOL:g}, since they hold many bounded cells. A correlation structure integrates better."
        )
    return lambda latent, stream: integrate(rows.boxes(latent).rows(slice(None)), stream)


def row_likelihoods(model: Model, data: Data, trials: list[Draw], seed: Stream) -> Likelihoods:
    """`trials` are some of the draws, on which any integrals are given their points.

    Rows of several cells that repeat share an integral, whose error counts as many times. They are sorted so
    that those with the same cells observed are together.
    """
    whole, kinds, rtol = packed(model, data), None, _RTOL
    if model.outcomes.latent_size > 1:
        cells = whole.data.cells
        columns = np.broadcast_to(whole.columns, cells.lower.shape)
        _, kinds = whole.data.distinct(cells.lower == cells.upper, cells.is_missing, columns)
        _, examples, counts = np.unique(kinds, return_index=True, return_counts=True)
        whole, rtol = whole.take(examples), min(_RTOL, 1 / float(np.linalg.norm(counts)))
    ways = _ways(whole.model, whole.data, trials[0])
    parts = {way: whole.take(np.flatnonzero(ways == way)) for way in np.unique(ways)}
    methods = [(part, _by_way(way, part, trials, rtol, seed)) for way, part in parts.items()]
    places = None if kinds is None else np.argsort(np.argsort(ways, kind="stable"))[kinds]

    def at_draw(draw: Draw, stream: Stream) -> Array:
        logs = [method(part.model.latent(part.data, draw), stream) for part, method in methods]
        return logs[0] if places is None else np.concatenate(logs)[places]

    return at_draw
