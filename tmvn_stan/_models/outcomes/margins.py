"""Margins other than the normal's, which a Gaussian copula joins to a row's other outcomes."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from ..._base.errors import warn
from ..._base.types import Array, Indices, Rng
from ..._kernels.scalar.small_counts import small_counts
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Parameter
from ..parts import Part
from ..stan_draft import Draft

MOST_COUNT = 2.0**53
_FAR_LOG_TAIL = -600  # past it, a tail is summed as a geometric series
_PLAIN_RATIO, _PLAIN_SCORE = 1.5, 5.0  # of overdispersion
_SEARCH_STEPS = 110  # doublings and halvings, for counts up to 2^53
_NEWTON_STEPS, _NODES = 100, 31


def log_expit(x: Array) -> Array:
    """As SciPy's, but by NumPy's functions, which use SIMD."""
    return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))


class CellLaws(NamedTuple):
    """What sets each cell's distribution. The arrays have one shape."""

    predictors: Array
    shapes: Array  # the number of trials, or the dispersion

    def at(self, cells: Any) -> CellLaws:
        return CellLaws(self.predictors[cells], self.shapes[cells])


class Margin(Part):
    """A distribution of whole numbers from 0, each of which stands for an interval of a standard normal.

    Its cells hold the counts as observed values.
    """

    kind: ClassVar[str]  # of outcome
    spread: ClassVar[float] = 1.0  # of a predictor; it stands in for the outcome's sd in the default priors
    if_overdispersed: ClassVar[str] = ""  # the mend, for a margin whose mean fixes its variance

    @abstractmethod
    def log_ways(self, counts: Array, shapes: Array) -> Array:
        """The part of each count's log-probability that the predictor does not move."""

    @abstractmethod
    def log_powers(self, counts: Array, laws: CellLaws) -> Array:
        """The rest."""

    def log_masses(self, counts: Array, laws: CellLaws) -> Array:
        return self.log_ways(counts, laws.shapes) + self.log_powers(counts, laws)

    @abstractmethod
    def draw_any(self, rng: Rng, laws: CellLaws) -> Array:
        """Independent counts of any size, by NumPy's generators."""

    def draw(self, rng: Rng, laws: CellLaws) -> Array:
        """Independent counts. The variance must name the law, as `small_counts` takes it to."""
        moments = (np.ravel(each) for each in self.moments(laws))
        counts = small_counts(int(rng.integers(2**63)), *moments).reshape(laws.shapes.shape)
        is_left = np.isnan(counts)
        counts[is_left] = self.draw_any(rng, laws.at(is_left))
        return np.minimum(counts, self.most(laws.shapes))

    @abstractmethod
    def log_tails(self, counts: Array, laws: CellLaws, is_lower: np.ndarray) -> Array:
        """The log-probability of at most each count where `is_lower`, and of more elsewhere."""

    @abstractmethod
    def moments(self, laws: CellLaws) -> tuple[Array, Array]:
        """The means and the variances."""

    @abstractmethod
    def slopes(self, counts: Array, laws: CellLaws) -> tuple[Array, Array]:
        """Each log mass's slope in the predictor, and the information."""

    @abstractmethod
    def rough_predictors(self, counts: Array, shapes: Array) -> Array:
        """For each count, a finite predictor under which it is likely."""

    def shapes(self, data: Data, columns: Indices, draw: Draw) -> Array:
        """`CellLaws.shapes`, as (row, column)."""
        return np.ones((len(data), len(columns)))

    def most(self, shapes: Array) -> Array:
        """The greatest possible counts."""
        return np.full(shapes.shape, MOST_COUNT)

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def priors(self) -> dict[str, Any]:
        return {}

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        """Its parameters, if it has any. `outcomes_stan.py` writes each kind of outcome's likelihood."""

    def warn_of_misfit(self, name: Any, counts: Array, weights: Array, laws: CellLaws) -> None:
        """Warn if one outcome's known cells plainly vary too much. The predictors are (draw, cell).

        By Pearson's statistic for the size, and Dean and Lawless's (1989) score for the evidence.
        """
        means, variances = (each.clip(1e-100) for each in self.moments(laws))
        squares = np.square(counts - means)
        ratio = float(np.median((squares / variances) @ weights) / weights.sum())
        excess = squares - variances - (counts - means) * (2 * variances / means - 1)
        score = np.median(excess @ weights / np.sqrt(2 * np.square(variances) @ weights))
        if ratio > _PLAIN_RATIO and score > _PLAIN_SCORE:
            warn(
                f"The counts {name!r} are overdispersed: they vary {ratio:,.3g} times as much as the model "
                f"allows, so the intervals are too narrow. {self.if_overdispersed.format(name=name)}"
            )

    def _far_safe_tails(self, counts: Array, laws: CellLaws, is_lower: np.ndarray) -> Array:
        """`log_tails`, for any counts and however far out."""
        logs = np.full(counts.shape, -np.inf)
        is_inner = (counts >= 0) & (counts < self.most(laws.shapes))
        with np.errstate(divide="ignore"):
            logs[is_inner] = self.log_tails(counts[is_inner], laws.at(is_inner), is_lower[is_inner])
        far = is_inner & (logs < _FAR_LOG_TAIL)
        nearest = counts[far] + ~is_lower[far]
        further = (nearest + np.where(is_lower[far], -1, 1)).clip(0, self.most(laws.shapes[far]))
        first, second = (self.log_masses(each, laws.at(far)) for each in (nearest, further))
        fall = np.where(further == nearest, -np.inf, np.minimum(second - first, -1e-15))
        logs[far] = first - np.log(-np.expm1(fall))
        return logs

    def bounds(self, counts: Array, laws: CellLaws) -> tuple[Array, Array]:
        """Each count's interval of a standard normal, from its mass and the tail on its side of the mean."""
        is_lower = counts + 0.5 < self.moments(laws)[0]
        beyond = self._far_safe_tails(counts - is_lower, laws, is_lower)
        outer = special.ndtri_exp(beyond)
        inner = special.ndtri_exp(np.minimum(np.logaddexp(beyond, self.log_masses(counts, laws)), -1e-300))
        lower = np.where(is_lower, outer, -inner)
        return np.where(counts == 0, -np.inf, lower), np.where(is_lower, inner, -outer)

    def counts(self, scores: Array, laws: CellLaws) -> Array:
        """The counts whose intervals hold those standard normals, by a search from a normal's quantile."""
        mean, variance = (each.ravel() for each in self.moments(laws))
        flat = CellLaws(*(each.ravel() for each in laws))
        least, most = np.zeros(scores.size), self.most(flat.shapes).copy()
        trials = np.floor(mean + np.sqrt(variance) * scores.ravel()).clip(0, most - 1)
        cells = np.flatnonzero(least < most)
        for step in range(_SEARCH_STEPS):
            if len(cells) == 0:
                break
            trial = trials[cells]
            is_lower = trial + 0.5 < mean[cells]
            tops = special.ndtri_exp(self._far_safe_tails(trial, flat.at(cells), is_lower))
            is_within = scores.ravel()[cells] <= np.where(is_lower, tops, -tops)
            most[cells[is_within]] = trial[is_within]
            least[cells[~is_within]] = trial[~is_within] + 1
            middle = (least[cells] + most[cells]) // 2
            down, up = np.maximum(trial - 2.0**step, middle), np.minimum(trial + 2.0**step, middle)
            trials[cells] = np.where(is_within, down, up)
            cells = cells[least[cells] < most[cells]]
        return least.reshape(scores.shape)

    def log_average_masses(self, counts: Array, laws: CellLaws, sds: Array) -> Array:
        """`log_masses` with a normal added to each predictor, by Gauss-Hermite quadrature about the mode."""
        mode = np.zeros(counts.shape)
        for _ in range(_NEWTON_STEPS):
            slope, information = self.slopes(counts, laws._replace(predictors=laws.predictors + sds * mode))
            curvature = 1 + sds**2 * information
            step = (sds * slope - mode) / curvature
            mode += step / np.maximum(np.abs(sds * step), 1)
            if (step**2 * curvature).max(initial=0) < 1e-4:
                break
        logs = []
        for node, weight in zip(*special.roots_hermitenorm(_NODES)):
            effect = mode + node / np.sqrt(curvature)
            log_mass = self.log_powers(counts, laws._replace(predictors=laws.predictors + sds * effect))
            logs.append(log_mass + (node**2 - effect**2) / 2 + np.log(weight))
        constant = self.log_ways(counts, laws.shapes) - np.log(2 * np.pi * curvature) / 2
        return special.logsumexp(logs, axis=0) + constant
