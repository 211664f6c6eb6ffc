"""The cost model, in nanoseconds. It counts work and never reads a clock, so a seed fixes the draws.

To measure it again, run `python -m benchmarks costs`, which prints measured over modelled time for each
sampler and size, and scale the constants until the ratios agree. Only their proportions matter.
"""

from __future__ import annotations

from .._base.types import Array
from .._problem.form import Form

SECOND = 1e9
SLICE = 0.02 * SECOND  # one call to a kernel, between checks for Ctrl-C
INTEGRAL_BUDGET = 20 * SECOND
COUNTING_BUDGET = 5 * SECOND  # for the estimators that are there for comparison

_STEP = 15  # to start a step and record it
_TRUNCATED_DRAW = 18
_NORMAL_DRAW = 7
_DOT_TERM = 1 / 14  # of a long inner product
_PRODUCT_TERM = 1 / 35  # of a matrix product
_TRIANGLE_TERM = 1 / 30  # for each dimension, of a row of a triangular factor
_CHORD_WALL = 2  # one cut's limit on a move
_NAIVE_WALL = 12
_NAIVE_MIXING = 15
_TILTED_VARIABLE = 22  # and as much again for a second bound
_LANE_VARIABLE, _LANE_SECOND_BOUND = 9, 3
_BOUNCE, _BOUNCE_WALL, _BOUNCE_SEARCH = 45, 0.3, 0.45
_MOVE, _MOVE_WALL, _MOVE_TERM = 50, 12, 0.1
_MIXING, _MIXING_VARIABLE, _MIXING_TERM, _CUT_TERM = 60, 4, 1 / 20, 1 / 8
_BLOCK, _BLOCK_CUBE = 2000, 10
_NEWTON_CUBE, _NEWTON_OVERHEAD, _SOLVES_WITH_CUTS, _SOLVES_WITH_MIXING = 2.5 / 6, 2e4, 30, 4
_POINT, _POINT_VARIABLE, _POINT_TERM = 60, 12, 1 / 16
_UNION_POINT, _UNION_WALL, _STUDENT_QUANTILE = 30, 1, 60
_BALL, _BALL_TERM = 3, 0.5
UNUSED_DRAW = 0.7  # the share of a tilted variable's cost that a dropped proposal saves


def sweep(form: Form) -> float:
    return _STEP + form.dim * (_TRUNCATED_DRAW + form.dim * _DOT_TERM + _CHORD_WALL * len(form.cuts))


def mixing(form: Form) -> float:
    """A Markov chain's update of the Student-t's mixing variable."""
    each = _MIXING_VARIABLE + form.dim * _MIXING_TERM + len(form.cuts) * _CUT_TERM
    return 0.0 if form.is_normal else _MIXING + form.dim * each


def block(size: int) -> float:
    return _BLOCK + _BLOCK_CUBE * size**3


def direction_move(dim: int, walls: int) -> float:
    return _MOVE + walls * (_MOVE_WALL + dim * _MOVE_TERM)


def bounce(walls: int, sides: int) -> float:
    return _BOUNCE + walls * (_BOUNCE_WALL + _BOUNCE_SEARCH * sides)


def velocity(dim: int, walls: int) -> float:
    return dim * (_NORMAL_DRAW + walls * _PRODUCT_TERM)


def naive_wall(form: Form) -> float:
    return _NAIVE_WALL + form.dim * _TRIANGLE_TERM + (0 if form.is_normal else _NAIVE_MIXING)


def tilted_variable(dim: int, two_sided: float) -> float:
    return _TILTED_VARIABLE * (1 + two_sided) + dim * _TRIANGLE_TERM


def lane_variable(dim: int, two_sided: float) -> float:
    return _LANE_VARIABLE + _LANE_SECOND_BOUND * two_sided + dim * _POINT_TERM


def finding_tilt(form: Form) -> float:
    solves = (1 if form.is_box else _SOLVES_WITH_CUTS) * (1 if form.is_normal else _SOLVES_WITH_MIXING)
    return (_NEWTON_CUBE * form.dim**3 + _NEWTON_OVERHEAD * form.dim**0.5) * solves


def weighted_point(form: Form) -> float:
    return _POINT + form.dim * (_POINT_VARIABLE + form.dim * _POINT_TERM + len(form.cuts) * _CUT_TERM)


def union_point(form: Form, bounds: int) -> float:
    each = _UNION_WALL + form.dim * _PRODUCT_TERM
    return (
        _UNION_POINT
        + form.dim * _NORMAL_DRAW / 2
        + bounds * each
        + (0 if form.is_normal else _STUDENT_QUANTILE)
    )


def ball_test(dim: int) -> float:
    return _BALL + dim * _BALL_TERM


_CELL, _SECOND_BOUND, _OUTCOME = 18, 25, 2500


def latent_cells(cells: int, two_sided: int, outcomes: int) -> float:
    return _CELL * cells + _SECOND_BOUND * two_sided + _OUTCOME * outcomes


_REGRESSOR, _METRIC_TERM, _OUTCOME_CUBE = 0.6, 1.0, 0.1


def own_coefficients(rows: int, outcomes: int, covariates: int) -> float:
    return outcomes * covariates * (_REGRESSOR * rows + _METRIC_TERM * (covariates + 2 * outcomes))


def correlations(rows: int, outcomes: int) -> float:
    return outcomes**2 * (_REGRESSOR * rows + _METRIC_TERM * outcomes + _OUTCOME_CUBE * outcomes**2)


_JOINT_PASS, _GRAM_TERM, _GRAM_ROW, _CHOLESKY_CUBE = 0.5, 0.4, 4.0, 0.03


def joint_draw(rows: int, outcomes: int, covariates: int, coefficients: int) -> float:
    passes = _JOINT_PASS * rows * outcomes * (covariates + outcomes / 4)
    information = outcomes**2 * covariates * (_GRAM_ROW + _GRAM_TERM * covariates)
    return passes + information + _CHOLESKY_CUBE * coefficients**3


def pooled_gap(rows: int, outcomes: int) -> float:
    return rows * outcomes * (3 + outcomes / 8)


_GROUP_ROW, _SHEAR_ROW, _LEVEL = 8, 8, 20


def group_block(rows: int, levels: int, pairs: int, outcomes: int) -> float:
    passes = rows * (outcomes * _GROUP_ROW + pairs * _SHEAR_ROW)
    return passes + levels * pairs * (_LEVEL + pairs) + _OUTCOME * outcomes + pairs**5


_FACTOR_CELL, _FACTOR_TERM, _FACTOR_SECOND_BOUND, _FACTOR_PRIOR = 25, 1.0, 60, 50


def factor_sweep(rows: int, outcomes: int, two_sided: int, terms: int, stretches: int) -> float:
    each = rows * (_FACTOR_CELL + terms * _FACTOR_TERM) + _OUTCOME + stretches * _FACTOR_PRIOR + 6 * terms**2
    return outcomes * each + two_sided * _FACTOR_SECOND_BOUND


_SERIES_CELL, _SERIES_BOUNDED, _SERIES_STEP = 50, 100, 400


def series_sweep(cells: int, bounded: int, steps: int, terms: int, parameters: int) -> float:
    passes = cells * (_SERIES_CELL + terms * _FACTOR_TERM) + bounded * _SERIES_BOUNDED + steps * _SERIES_STEP
    return passes + _OUTCOME + parameters**2


_MAP_PAIR, _MAP_LINK, _MAP_ROW = 3, 12, 120


def map_sweep(sites: int, neighbours: int, rows: int, terms: int) -> float:
    each = _MAP_PAIR * neighbours**2 + _MAP_LINK * neighbours * (terms + 3)
    return sites * (each + terms**2) + rows * (_MAP_ROW + 6 * terms * _FACTOR_TERM) + _OUTCOME


_NUMPY_GRADIENT, _ROW, _PLANAR_ROW, _ROW_POINT = 2e5, 1500, 8000, 25


def truncated_gradient(rows: int, normalisers: int, outcomes: int, points: int) -> float:
    each = _ROW if outcomes == 1 else _PLANAR_ROW + (outcomes > 2) * outcomes * points * _ROW_POINT
    return _NUMPY_GRADIENT + rows * outcomes * _NORMAL_DRAW + normalisers * each


def weighted_gradient(rows: list[int], points: int) -> float:
    """`rows` counts those with no bounded cell, with one, and so on."""
    exact = [_ROW, _ROW, _PLANAR_ROW]
    each = [exact[cells] if cells <= 2 else _ROW + cells * points * _ROW_POINT for cells in range(len(rows))]
    return 2 * _NUMPY_GRADIENT + sum(count * cost for count, cost in zip(rows, each))


_NUTS_TRANSITION, _STAN_GRADIENT, _STAN_CELL, _STAN_TERM = 1e4, 1000, 100, 2
_COUNT_INTERVAL, _COUNT_TERM, _MOST_COUNT_TERMS = 500, 10, 500


def nuts_transition(leapfrog_steps: float, gradient: float) -> float:
    return _NUTS_TRANSITION + leapfrog_steps * gradient


def stan_gradient(cells: int, terms: int, integrated_points: int = 0) -> float:
    """Each cell is a sum of `terms`. `integrated_points` counts the points of every cell that has any."""
    return _STAN_GRADIENT + cells * (_STAN_CELL + terms * _STAN_TERM) + integrated_points * _ROW_POINT


def stan_count_intervals(counts: Array) -> float:
    """The gradient of the intervals that a copula's counts stand for."""
    return float((_COUNT_INTERVAL + _COUNT_TERM * counts.clip(0, _MOST_COUNT_TERMS)).sum())


_FIELD_PASS, _FIELD_SITE, _FIELD_ENTRY, _FIELD_DRAW = 100, 1.0, 0.5, 14


def field_pass(sites: int, entries: int, draws: bool) -> float:
    return _FIELD_PASS + sites * (_FIELD_SITE + draws * _FIELD_DRAW) + entries * _FIELD_ENTRY


_DENSE_DRAW_TERM, _PARTICLE_SITE, _PARTICLE_ENTRY = 0.3, 18, 0.4


def dense_draw(dim: int) -> float:
    """Roughly what an independent draw of a hard problem costs on the dense path."""
    return _DENSE_DRAW_TERM * dim**2


def particle(sites: int, entries: int) -> float:
    return sites * _PARTICLE_SITE + entries * _PARTICLE_ENTRY


_SOLVE_SITE, _SOLVE_ENTRY, _FIELD_WALL = 3.0, 0.6, 1.2


def sparse_solve(sites: int, entries: int) -> float:
    return sites * _SOLVE_SITE + entries * _SOLVE_ENTRY


def field_trajectory(sites: int, entries: int) -> float:
    return sites * _NORMAL_DRAW + sparse_solve(sites, entries)


def field_bounce(sites: int, sides: int) -> float:
    return _BOUNCE + sites * _FIELD_WALL * (1 + sides) / 2
