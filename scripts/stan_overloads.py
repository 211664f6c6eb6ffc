"""Write the Stan library's overloads, each of which converts its arguments and makes one call: `make docs`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

_NOTE = "// Made by scripts/stan_overloads.py, with `make docs`. Edit that.\n"
_HEAD = """\
// tmvn-stan for Stan 2.29 and later. Include this file in place of tmvn.stanfunctions.
// It adds scalar bounds, row vectors, arrays and shared locations. `points` defaults to tmvn_qmc_points(128, K).
#include tmvn.stanfunctions
// Stan 2.27 takes no two-dimensional variate, so the base library leaves these out.
#include tmvn/probit_masses.stanfunctions

// A vector or an array of them as the rows of a matrix.
matrix tmvn_impl_rows(vector x, int K) { return to_matrix(x'); }
matrix tmvn_impl_rows(row_vector x, int K) { return to_matrix(x); }
matrix tmvn_impl_rows(array[] vector x, int K) { return tmvn_impl_stacked(x, K); }
matrix tmvn_impl_rows(array[] row_vector x, int K) { return size(x) > 0 ? to_matrix(x) : rep_matrix(0, 0, K); }
matrix tmvn_impl_rows(matrix x, int K) { return x; }

// What takes them.
real tmvn_impl_lpdf_of_rows(matrix y, matrix mu, matrix L, vector lb, vector ub, matrix points) {
  tmvn_impl_check_lpdf_of_rows(y, mu, L, lb, ub, points);
  return tmvn_impl_log_density(y, mu, L, lb, ub, points);
}
real tmvn_impl_tmvt_lpdf_of_rows(matrix y, real nu, matrix mu, matrix L, vector lb, vector ub, matrix points) {
  tmvn_impl_check_tmvt_lpdf_of_rows(y, nu, mu, L, lb, ub, points);
  return tmvn_impl_student_log_density(y, nu, mu, L, lb, ub, points);
}
real tmvn_impl_lcdf_of_rows(matrix y, matrix mu, matrix L, vector lb, vector ub, matrix points) {
  tmvn_impl_check_lcdf_arguments(y, mu, L, lb, ub, points);
  return tmvn_impl_log_corner(0, y, mu, L, lb, ub, points);
}
real tmvn_impl_lccdf_of_rows(matrix y, matrix mu, matrix L, vector lb, vector ub, matrix points) {
  tmvn_impl_check_lccdf_arguments(y, mu, L, lb, ub, points);
  return tmvn_impl_log_corner(1, y, mu, L, lb, ub, points);
}
"""


class Form(NamedTuple):
    """One way to give some arguments: their declarations, and what is passed on for them."""

    declared: str
    passed: str
    is_base: bool = False  # whether the base library's function takes them so


def _fixed(*declared: str) -> list[Form]:
    return [Form(", ".join(declared), ", ".join(each.split()[-1] for each in declared), is_base=True)]


def _vector(name: str) -> list[Form]:
    return [*_fixed(f"vector {name}"), Form(f"row_vector {name}", f"{name}'")]


def _rows(name: str, *kinds: str) -> list[Form]:
    return [Form(f"{kind} {name}", f"tmvn_impl_rows({name}, rows(L))", kind == "vector") for kind in kinds]


def _bounds() -> list[Form]:
    passed = {"vector": "{}", "real": "rep_vector({}, rows(L))"}
    return [
        Form(
            f"{low} lb, {high} ub",
            f"{passed[low].format('lb')}, {passed[high].format('ub')}",
            low == high == "vector",
        )
        for low, high in product(passed, passed)
    ]


def _cell_bounds() -> list[Form]:
    return [
        *_fixed("matrix lb", "matrix ub"),
        Form("real lb, matrix ub", "rep_matrix(lb, rows(ub), cols(ub)), ub"),
        Form("matrix lb, real ub", "lb, rep_matrix(ub, rows(lb), cols(lb))"),
    ]


def _locations(count: str) -> list[Form]:
    """For `count` rows."""
    return [
        *_fixed("matrix mu"),
        Form("vector mu", f"rep_matrix(mu', {count})"),
        Form("row_vector mu", f"rep_matrix(mu, {count})"),
        Form("array[] vector mu", "tmvn_impl_stacked(mu, rows(L))"),
    ]


def _overloads(result: str, name: str, *arguments: list[Form], callee: str = "") -> Iterator[str]:
    for forms in product(*arguments):
        if all(each.is_base for each in forms):
            continue
        declared = ", ".join(each.declared for each in forms if each.declared)
        passed = ", ".join(each.passed for each in forms)
        if not callee and name.endswith("_lpmf"):
            passed = passed.replace(", ", " | ", 1)
        passed = passed.replace("$N", "rows(ub)" if "matrix ub" in declared else "rows(lb)")
        yield f"{result} {name}({declared}) {{\n  return {callee or name}({passed});\n}}"


_Z, _NU, _L = _fixed("vector z"), _fixed("real nu"), _fixed("matrix L")
_POINTS = [*_fixed("matrix points"), Form("", "tmvn_impl_default_points(rows(L))")]
_BOX = _vector("mu"), _L, [*_bounds(), Form("row_vector lb, row_vector ub", "lb', ub'")]
_CELLS = _locations("$N"), _L, _cell_bounds()
_VARIATES = ("vector", "row_vector", "array[] vector", "array[] row_vector")
_UNBOUNDED = Form("", "rep_vector(negative_infinity(), rows(L)), rep_vector(positive_infinity(), rows(L))")


def _distributions() -> Iterator[str]:
    for name, nu in (("tmvn_lpdf", ()), ("tmvt_lpdf", (_NU,))):
        callee = f"tmvn_impl_{name.removeprefix('tmvn_')}_of_rows"
        rest = _L, _bounds(), _POINTS
        yield from _overloads(
            "real", name, _rows("y", *_VARIATES), *nu, _rows("mu", *_VARIATES), *rest, callee=callee
        )
        yield from _overloads(
            "real", name, _rows("y", "matrix"), *nu, _rows("mu", "matrix"), *rest, callee=callee
        )
    for name in ("lcdf", "lccdf"):
        kinds = "vector", "array[] vector"
        arguments = _rows("y", *kinds), _rows("mu", *kinds), _L, [*_bounds(), _UNBOUNDED], _POINTS
        yield from _overloads("real", f"tmvn_{name}", *arguments, callee=f"tmvn_impl_{name}_of_rows")


def _boxes() -> Iterator[str]:
    for prefix, nu in (("tmvn", ()), ("tmvt", (_NU,))):
        yield from _overloads("vector", f"{prefix}_transform", _Z, *nu, *_BOX)
        yield from _overloads("vector", f"{prefix}_rng", *nu, *_BOX)
        yield from _overloads("real", f"{prefix}_log_probability", *nu, *_BOX, _POINTS)
        for kind, bounds in product(_VARIATES[2:], _bounds()):
            declared = ", ".join(
                [*(each[0].declared for each in nu), f"{kind} mu, matrix L", bounds.declared]
            )
            yield (
                f"array[] vector {prefix}_rng({declared}) {{\n  array[size(mu)] vector[rows(L)] y;\n"
                f"  for (n in 1:size(mu)) y[n] = {prefix}_rng({'nu, ' * len(nu)}mu[n], L, lb, ub);\n"
                "  return y;\n}"
            )
    yield from _overloads("vector", "tmvn_prior_transform", _Z, *_BOX, _POINTS)
    sparse = _fixed("vector z", "vector mu", "array[,] int parents", "matrix weights", "vector sd")
    bounds = [each._replace(passed=each.passed.replace("rows(L)", "rows(mu)")) for each in _bounds()]
    yield from _overloads("vector", "tmvn_sparse_transform", sparse, bounds)


def _censored_rows() -> Iterator[str]:
    for prefix, nu in (("tmvn", ()), ("tmvt", (_NU,))):
        yield from _overloads("matrix", f"{prefix}_censored_transform", _Z, *nu, *_CELLS)
        yield from _overloads("vector", f"{prefix}_censored_log_weight", _Z, *nu, *_CELLS)
        yield from _overloads("vector", f"{prefix}_censored_log_lik", *nu, *_CELLS, _POINTS)
    yield from _overloads("matrix", "tmvn_censored_rng", *_CELLS)
    yield from _overloads("int", "tmvn_latent_size", _cell_bounds(), _fixed("int columns"))
    scaled = _fixed("matrix mu", "matrix sd", "matrix L", "matrix lb", "matrix ub")
    yield from _overloads("vector", "tmvn_scaled_censored_log_lik", scaled, _POINTS)
    for name, cutpoints in (("probit", ()), ("ordered_probit", (_fixed("array[] vector cutpoints"),))):
        rows = _fixed("array[,] int y"), _locations("size(y)"), *cutpoints, _L
        yield from _overloads("real", f"tmvn_{name}_lpmf", *rows, _POINTS)
        yield from _overloads("vector", f"tmvn_{name}_log_weight", _fixed("matrix z"), *rows)


def render() -> str:
    return "\n".join([_NOTE + _HEAD, *_distributions(), *_boxes(), *_censored_rows()]) + "\n"


def render_jacobians() -> str:
    return "\n".join([_NOTE, *_overloads("vector", "tmvn_constrain_jacobian", _Z, *_BOX)]) + "\n"
