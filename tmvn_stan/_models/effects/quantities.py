"""What a model expects of a row: the probabilities of levels or alternatives, and other outcomes' means."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._base.types import Array
from ..._integrate.boxes import Boxes
from ..._integrate.closed_forms import box_logs, normal_cdf
from ..._integrate.gradients import on_fixed_points
from ..._kernels.scalar.normal import LOG_SQRT_2PI
from ..._tables.outcomes.cells import binary_cells
from ..._tables.outcomes.kinds import COUNT_KINDS
from ..._tables.outcomes.outcome import without_function
from ..._tables.readers.data import Data
from ..model import Model
from ..outcomes.alternatives import Alternatives
from ..parameters import Draw


class Quantities:
    """Each method gives (draw, row, quantity), or a list of such."""

    model: Model
    labels: list[str]
    owners: list[Hashable]  # the outcome of each

    def values(self, rows: Data, draws: Sequence[Draw]) -> Array:
        raise NotImplementedError

    def of_rows(self, rows: Data) -> Callable[[Draw], Array]:
        """`values` for one draw at a time, as (row, quantity), and NaN where they are not defined."""
        if rows.absent is None:
            return lambda draw: self.values(rows, [draw])[0]
        are_defined = self.are_defined(rows)
        return lambda draw: np.where(are_defined, self.values(rows, [draw])[0], np.nan)

    def slopes(self, rows: Data, directions: Sequence[Data], draws: Sequence[Draw]) -> list[Array]:
        """As the rows' covariates move in each direction."""
        raise NotImplementedError

    @property
    def has_slopes(self) -> bool:
        """Whether `slopes` holds. It does not where a new level's variance changes too, for one."""
        return self.model.is_linear

    def are_defined(self, rows: Data) -> np.ndarray:
        """(row, quantity)"""
        return np.ones((len(rows), len(self.labels)), bool)


def stacked_means(model: Model, rows: Data, draws: Sequence[Draw]) -> Array:
    return np.array([model.means(rows, draw) for draw in draws])


class Scale(NamedTuple):
    """How one outcome is measured."""

    name: Hashable
    kind: str
    levels: tuple[Any, ...]
    first_cutpoint: int
    log_unit: float = 0.0  # the natural log of the base of a logarithm that is to be undone

    def labels(self, *, as_recorded: bool) -> list[str]:
        if self.kind in ("binomial", "logit") and not self.levels:
            return [f"P({self.name})"]
        if self.levels:
            shown = self.levels[1:] if self.kind in ("binary", "logit") else self.levels
            return [f"P({self.name} = {level})" for level in shown]
        name = without_function(str(self.name)) if self.log_unit else self.name
        if self.kind != "censored":
            return [f"E({name})"]
        return [f"E({name}, {'as recorded' if as_recorded else 'uncensored'})"]

    @property
    def is_discrete(self) -> bool:
        """Whether it gives the probabilities that a normal passes cutpoints."""
        return self.kind in ("binary", "ordinal", "binomial")

    def cutpoints(self, draw: Draw) -> Array:
        if self.first_cutpoint < 0:
            return np.zeros(1)
        return draw["cutpoints"][self.first_cutpoint :][: len(self.levels) - 1]


def _density(z: Array) -> Array:
    return np.exp(-0.5 * np.square(z) - LOG_SQRT_2PI)


def _limits(rows: Data, k: int) -> Array:
    """The floors and the ceilings at which an outcome is recorded."""
    limits = rows.covariates.limits
    return np.array([-np.inf, np.inf]) if limits is None else limits[:, k].T


def _expit(x: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-x, 700)))


def _excess(z: Array) -> Array:
    """The mean of max(z - Z, 0), for a standard normal Z."""
    finite = np.maximum(z, -40.0)
    return finite * normal_cdf(finite) + _density(finite)


def _mean_of_exponential(mean: Array, sd: Array, floor: Array | float, ceiling: Array | float) -> Array:
    """The mean of exp(y), for a normal y that stops at the limits."""
    low, high = (floor - mean) / sd, (ceiling - mean) / sd
    within = np.exp(mean + sd**2 / 2) * (special.ndtr(high - sd) - special.ndtr(low - sd))
    at_ceiling = np.exp(np.minimum(ceiling, 700) + special.log_ndtr(-high))
    return np.exp(floor) * special.ndtr(low) + within + at_ceiling


def _mean_of_logistic(means: Array, sds: Array) -> Array:
    """The mean of expit(means + sds Z), by the trapezoidal rule, whose step follows the poles."""
    widest = float(sds.max())
    if widest == 0:
        return _expit(means)
    nodes = np.linspace(-7, 7, min(2001, 1 + int(14 / min(0.7, 1.2 / widest))))
    weights = _density(nodes) / _density(nodes).sum()
    return np.asarray(sum(weight * _expit(means + sds * node) for node, weight in zip(nodes, weights)))


def _side_by_side(parts: list[Array]) -> Array:
    """From parts of (quantity, draw, row) to (draw, row, quantity)."""
    return (np.concatenate(parts) if len(parts) > 1 else parts[0]).transpose(1, 2, 0)


def _by_level(scale: Scale, above: Array, first: float) -> Array:
    """From what lies above each cutpoint; `first` is that for minus infinity. The levels come first."""
    if scale.kind != "ordinal":
        return above
    return np.concatenate([first - above[:1], above[:-1] - above[1:], above[-1:]])


@dataclass
class MeasuredQuantities(Quantities):
    """The rows are a table's own, with a mean for each scale.

    With `needs_sds` they hold the `place` of each outcome's sd in sigma, and for means as recorded a `floor`
    and a `ceiling`.
    """

    model: Model
    scales: list[Scale]
    as_recorded: bool

    def __post_init__(self) -> None:
        by_scale = [each.labels(as_recorded=self.as_recorded) for each in self.scales]
        self.labels = [label for own in by_scale for label in own]
        self.scale_of = np.repeat(np.arange(len(by_scale)), [len(own) for own in by_scale])
        self.owners = [self.scales[place].name for place in self.scale_of]

    @property
    def undoes_logarithms(self) -> bool:
        return any(each.log_unit for each in self.scales)

    @property
    def needs_sds(self) -> bool:
        return self.as_recorded or self.undoes_logarithms

    @property
    def has_slopes(self) -> bool:
        return self.model.is_linear and not self.undoes_logarithms

    def are_defined(self, rows: Data) -> np.ndarray:
        return super().are_defined(rows) if rows.absent is None else ~rows.absent[:, self.scale_of]

    def _sds(self, rows: Data, draws: Sequence[Draw]) -> Array:
        sds = np.ones((1, 1, len(self.scales)))  # no other quantity has a free sd
        if (places := rows.covariates.places) is not None:
            sds = np.array([self.model.outcomes.sds(draw) for draw in draws])[:, places]
        if self.model.scale is not None:
            sds = sds * np.array([self.model.scale.ratios(rows, draw) for draw in draws])
        if self.model.unknown_loadings(rows, draws[0]) is None:
            return sds
        loadings = np.array([self.model.unknown_loadings(rows, draw) for draw in draws])
        return np.sqrt(sds**2 + np.square(loadings).sum(axis=-1))

    def _scores(self, scale: Scale, means: Array, sds: Array, draws: Sequence[Draw]) -> Array:
        """(cutpoint, draw, row): NumPy is slow along a short last axis."""
        cutpoints = np.array([scale.cutpoints(draw) for draw in draws])
        return (means - cutpoints.T[..., None]) * (1 / sds)

    def of_normals(self, rows: Data, means: Array, sds: Array, draws: Sequence[Draw]) -> Array:
        parts = []
        for k, scale in enumerate(self.scales):
            mean = means[..., k]
            sd = sds[..., k]
            if scale.is_discrete:
                parts.append(_by_level(scale, normal_cdf(self._scores(scale, mean, sd, draws)), 1.0))
                continue
            if scale.log_unit:
                mean = _mean_of_exponential(
                    *(scale.log_unit * each for each in (mean, sd, *_limits(rows, k)))
                )
            elif scale.kind == "logit":
                mean = _mean_of_logistic(mean, np.sqrt(sd**2 - 1))  # unknown effects add to a variance of 1
            elif scale.kind in COUNT_KINDS:
                mean = np.exp(mean + (sd**2 - 1) / 2)
            elif self.as_recorded and scale.kind == "censored":
                floor, ceiling = _limits(rows, k)
                mean = mean + sd * (_excess((floor - mean) / sd) - _excess((mean - ceiling) / sd))
            parts.append(mean[None])
        return _side_by_side(parts)

    def values(self, rows: Data, draws: Sequence[Draw]) -> Array:
        return self.of_normals(rows, stacked_means(self.model, rows, draws), self._sds(rows, draws), draws)

    def slopes(self, rows: Data, directions: Sequence[Data], draws: Sequence[Draw]) -> list[Array]:
        means = stacked_means(self.model, rows, draws)
        sds = self._sds(rows, draws)
        parts = []
        for k, scale in enumerate(self.scales):
            mean = means[..., k]
            sd = sds[..., k]
            if scale.is_discrete:
                parts.append(_by_level(scale, _density(self._scores(scale, mean, sd, draws)), 0.0))
            elif scale.kind == "logit":
                parts.append((_expit(mean) * _expit(-mean))[None])
            elif scale.kind in COUNT_KINDS:
                parts.append(np.exp(mean)[None])
            elif self.as_recorded and scale.kind == "censored":
                below, within = (normal_cdf((limit - mean) / sd) for limit in _limits(rows, k))
                parts.append((within - below)[None])
            else:
                parts.append(np.ones((1, *mean.shape)))
        in_means = _side_by_side(parts)
        return [in_means * stacked_means(self.model, each, draws)[..., self.scale_of] for each in directions]


@dataclass
class ChoiceQuantities(Quantities):
    """By the row-wise integrals, which are exact for up to three alternatives."""

    model: Model
    name: Hashable
    points: int

    def __post_init__(self) -> None:
        self.labels = [f"P({self.name} = {each})" for each in self.model.outcomes.names]
        self.owners = [self.name] * len(self.labels)

    def _each_choice(self, rows: Data) -> Data:
        """Every row once for each alternative, as if that were chosen."""
        count = len(self.labels)
        repeated = rows.take(np.repeat(np.arange(len(rows)), count))
        return replace(repeated, cells=binary_cells(np.tile(np.eye(count), (len(rows), 1))))

    def _slopes_in_means(self, chosen: Data, boxes: Boxes) -> Array:
        assert isinstance(self.model.outcomes, Alternatives)
        logs, in_boxes = on_fixed_points(self.points, boxes.rows(slice(None)))
        count = len(self.labels)
        chances = np.exp(logs).reshape(-1, count, 1) * chosen.is_present[::count, :, None]
        chances /= chances.sum(axis=1, keepdims=True)
        in_means = self.model.outcomes.latent_slopes(chosen, in_boxes).means
        slopes = chances * in_means.reshape(*chances.shape[:2], -1)
        return slopes - chances * slopes.sum(axis=1, keepdims=True)

    def of_rows(self, rows: Data) -> Callable[[Draw], Array]:
        chosen = self._each_choice(rows)
        # Alternative after alternative, so that neighbours share a covariance.
        order = np.arange(len(chosen)).reshape(len(rows), -1).T.ravel()
        in_order = chosen.take(order)
        choices = self.model.outcomes.of_rows(in_order)
        is_offered = np.ascontiguousarray(rows.is_present.T)

        def chances(draw: Draw) -> Array:
            boxes = replace(choices.boxes(self.model.latent(in_order, draw)), stream=order)
            found = np.exp(box_logs(boxes, self.points)).reshape(is_offered.shape) * is_offered
            return (found / found.sum(axis=0)).T

        return chances

    def values(self, rows: Data, draws: Sequence[Draw]) -> Array:
        return np.array(list(map(self.of_rows(rows), draws)))

    def slopes(self, rows: Data, directions: Sequence[Data], draws: Sequence[Draw]) -> list[Array]:
        chosen = self._each_choice(rows)
        boxes = self.model.outcomes.of_rows(chosen).boxes
        in_means = np.array(
            [self._slopes_in_means(chosen, boxes(self.model.latent(chosen, draw))) for draw in draws]
        )
        moves = (stacked_means(self.model, each, draws) for each in directions)
        return [np.einsum("dnqk,dnk->dnq", in_means, each) for each in moves]
