"""From normal integrals to the Student-t's, by the trapezoid rule over the log of the mixing variable."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Array, Indices
from ..._kernels.boxes.quadrature import QUADRATURE_ERROR
from ..._kernels.scalar.mixture import LEAST_MIXING, log_mixing_density

# (problems, factors on their bounds, relative errors allowed) -> the logs of their normal integrals
GivenScale = Callable[[Indices, Array, Array], Array]

MIXTURE_ERROR = 3 * QUADRATURE_ERROR
_ROUGH = 1e-3
_FIRST_STEP = 2.0
_STEPS = 24  # at most, to either side
_NEGLIGIBLE = 27.0  # a fall in the log
_AGREEMENT = 1e-7  # of two steps; halving the step squares the error
_HALVINGS = 6


class _Mixture:
    """Each problem's integrand has one peak. Past it on the left the nodes spread out, for slow tails."""

    def __init__(self, given: GivenScale, df: Array, depths: Array) -> None:
        self.given = given
        self.df = df
        distinct, places = np.unique(df, return_inverse=True)
        self.log_constant = np.array([log_mixing_density(0.0, each) for each in distinct])[places]
        self.middle = np.log(np.sqrt(df) / np.hypot(np.sqrt(df), depths))
        self.unit = 1 / np.sqrt(2 * df + 20)
        self._find_peaks()

    def _log_integrand(self, rows: Indices, log_scales: Array, rtols: Array) -> Array:
        normal = self.given(rows, np.maximum(np.exp(log_scales), LEAST_MIXING), rtols)
        return normal + self.log_constant[rows] + self.df[rows] * (log_scales - np.expm1(2 * log_scales) / 2)

    def _find_peaks(self) -> None:
        """Fits power t - weight exp(2 t) to three heights, which is right near the mean and far out."""
        rows = np.arange(len(self.df))
        for _ in range(40):
            step = 2 * self.unit[rows]
            places = self.middle[rows] + np.outer([-1, 0, 1], step)
            heights = self._log_integrand(np.tile(rows, 3), places.ravel(), np.full(places.size, 1e-5))
            left, middle, right = heights.reshape(3, -1)
            weight = np.maximum((2 * middle - left - right) / (2 * np.sinh(step)) ** 2, 1e-300)
            power = np.maximum(((right - left) / 2 + weight * np.sinh(2 * step)) / step, self.df[rows])
            move = np.nan_to_num(np.log(power / (2 * weight)) / 2).clip(-2, 2)
            self.middle[rows] += move
            self.unit[rows] = 1 / np.sqrt(2 * np.nan_to_num(power) + 20)
            rows = rows[np.abs(move) > 2 * self.unit[rows]]
            if len(rows) == 0:
                break

    def terms(self, rows: Indices, nodes: Array, falls: Array) -> Array:
        """Each is known to lie `falls` under the largest, and needs only the digits that count."""
        stretch = np.exp(-nodes / 3 - 2)
        log_scales = self.middle[rows] + self.unit[rows] * (nodes - 3 * stretch)
        rtols = np.minimum(QUADRATURE_ERROR * np.exp(0.8 * falls), _ROUGH)
        return self._log_integrand(rows, log_scales, rtols) + np.log(self.unit[rows] * (1 + stretch))

    def first_terms(self) -> Array:
        """(problem, node), outwards from the peak for as long as they count."""
        count = len(self.df)
        terms = np.full((count, 2 * _STEPS + 1), -np.inf)
        terms[:, _STEPS] = self.terms(np.arange(count), np.zeros(count), np.zeros(count))
        top = terms[:, _STEPS]
        for done in range(_STEPS + 1):
            falls = top[:, None] - terms[:, [_STEPS - done, _STEPS + done]]
            rows, sides = np.nonzero(falls < _NEGLIGIBLE)
            if len(rows) == 0 or done == _STEPS:
                terms[rows] = np.nan
                break
            steps = (2 * sides - 1) * (done + 1)
            nodes = _FIRST_STEP * steps.astype(float)
            terms[rows, _STEPS + steps] = self.terms(rows, nodes, falls[rows, sides])
            top = terms.max(axis=1)
        return terms


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


def over_mixing(given: GivenScale, df: Array, depths: Array) -> Array:
    """The logs of the mixtures, or NaN. `depths` says roughly how many sds out each problem's mass lies."""
    out = np.full(len(df), np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        mixture = _Mixture(given, df, depths)
        terms = mixture.first_terms()
        rows = np.arange(len(df))
        step = _FIRST_STEP
        previous = _log_sum(terms) + math.log(step)
        for halving in range(_HALVINGS):
            step /= 2
            falls = terms.max(axis=1, keepdims=True) - np.maximum(terms[:, :-1], terms[:, 1:])
            row, gap = np.nonzero(falls < _NEGLIGIBLE)
            finer = np.full((len(rows), 2 * terms.shape[1] - 1), -np.inf)
            finer[:, ::2] = terms
            nodes = (2 * gap + 1) * step - _FIRST_STEP * _STEPS
            finer[row, 2 * gap + 1] = mixture.terms(rows[row], nodes, falls[row, gap])
            value = _log_sum(finer) + math.log(step)
            agrees = (np.abs(value - previous) < _AGREEMENT) & (halving > 0)
            out[rows[agrees]] = value[agrees]
            goes_on = ~agrees & ~np.isnan(value)
            rows, terms, previous = rows[goes_on], finer[goes_on], value[goes_on]
            if len(rows) == 0:
                break
    return out
