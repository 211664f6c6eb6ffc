"""Write the Stan library's overloads, each of which converts its arguments and makes one call: `make docs`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

_NOTE = "// Made by scripts/stan_overloads.py, with `make docs`. Edit that.\n"
_HEAD = """\
// Any kind of argument as the rows of a matrix.
matrix tmvn_impl_rows(real x, int K) { return rep_matrix(x, 1, K); }
matrix tmvn_impl_rows(vector x, int K) { return to_matrix(x'); }
matrix tmvn_impl_rows(row_vector x, int K) { return to_matrix(x); }
matrix tmvn_impl_rows(array[] vector x, int K) { return tmvn_impl_stacked(x, K); }
matrix tmvn_impl_rows(array[] row_vector x, int K) { return size(x) > 0 ? to_matrix(x) : rep_matrix(0, 0, K); }
"""
_SINGLE = ("vector", "row_vector")
_ARRAYS = ("array[] vector", "array[] row_vector")
_MANY = (*_ARRAYS, "matrix")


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
    """Passed on as a matrix, with one row unless the kind has several."""
    converted = f"tmvn_impl_rows({name}, rows(L))"
    return [
        Form(f"{kind} {name}", name if kind == "matrix" else converted, kind == "vector") for kind in kinds
    ]


def _pairs(lower: list[Form], upper: list[Form]) -> list[Form]:
    return [
        Form(f"{low.declared}, {high.declared}", f"{low.passed}, {high.passed}", low.is_base and high.is_base)
        for low, high in product(lower, upper)
    ]


def _bounds(size: str = "rows(L)") -> list[Form]:
    """Passed on as vectors."""
    lower, upper = (
        [*_fixed(f"vector {name}"), Form(f"real {name}", f"rep_vector({name}, {size})")]
        for name in ("lb", "ub")
    )
    return _pairs(lower, upper)


def _shared_bounds() -> list[Form]:
    """Passed on as matrices of one row."""
    return _pairs(_rows("lb", "vector", "real"), _rows("ub", "vector", "real"))


def _bounds_by_row(*kinds: str) -> list[Form]:
    """One or both bounds have a row for each variate."""
    own_lower = _pairs(_rows("lb", *kinds), _rows("ub", *kinds, "vector", "real"))
    return own_lower + _pairs(_rows("lb", "vector", "real"), _rows("ub", *kinds))


def _cell_bounds() -> list[Form]:
    return [
        *_fixed("matrix lb", "matrix ub"),
        *_pairs(_rows("lb", "array[] vector"), _rows("ub", "array[] vector")),
        Form("real lb, matrix ub", "rep_matrix(lb, rows(ub), cols(ub)), ub"),
        Form("matrix lb, real ub", "lb, rep_matrix(ub, rows(lb), cols(lb))"),
    ]


def _locations(count: str) -> list[Form]:
    """For `count` rows."""
    return [
        *_fixed("matrix mu"),
        Form("vector mu", f"rep_matrix(mu', {count})"),
        Form("row_vector mu", f"rep_matrix(mu, {count})"),
        *_rows("mu", *_ARRAYS),
    ]


def _overloads(result: str, name: str, *arguments: list[Form], call: str = "") -> Iterator[str]:
    """`call` is the start of the call that each makes, if that is not to the base form of the same name."""
    for forms in product(*arguments):
        if all(each.is_base for each in forms):
            continue
        declared = ", ".join(each.declared for each in forms if each.declared)
        passed = ", ".join(each.passed for each in forms)
        if name.endswith(("_lpdf", "_lpmf")):
            passed = f"{forms[0].passed} | {passed.removeprefix(forms[0].passed + ', ')}"
        count = (
            "rows(ub)" if "matrix ub" in declared else "rows(lb)" if "matrix lb" in declared else "size(lb)"
        )
        passed = passed.replace("$N", count)
        yield f"{result} {name}({declared}) {{ return {call or name + '('}{passed}); }}"


_Z, _NU, _L = _fixed("vector z"), _fixed("real nu"), _fixed("matrix L")
_POINTS = [*_fixed("matrix points"), Form("", "tmvn_impl_no_points()")]
_BOX = _vector("mu"), _L, [*_bounds(), Form("row_vector lb, row_vector ub", "lb', ub'")]
_CELLS = _locations("$N"), _L, _cell_bounds()
_UNBOUNDED = Form(
    "", "rep_matrix(negative_infinity(), 1, rows(L)), rep_matrix(positive_infinity(), 1, rows(L))"
)


def _densities() -> Iterator[str]:
    """The normal's rows with one mean and one box have a function of their own, which works on sums."""
    variates, means = (_rows(name, *_SINGLE, *_MANY) for name in ("y", "mu"))
    shared = _L, _shared_bounds(), _POINTS
    on_sums, normal, student = (f"tmvn_impl_{each}_lupdf(" for each in ("shared", "rows", "student"))
    yield from _overloads("real", "tmvn_lpdf", variates, _vector("mu"), _L, _bounds(), _POINTS, call=on_sums)
    yield from _overloads("real", "tmvn_lpdf", variates, _rows("mu", *_MANY), *shared, call=normal)
    yield from _overloads("real", "tmvt_lpdf", variates, _NU, means, *shared, call=student)
    for kind in _MANY:
        own_kind = _bounds_by_row(kind) if kind == "array[] row_vector" else []
        by_row = _L, _bounds_by_row("array[] vector", "matrix") + own_kind, _POINTS
        yield from _overloads("real", "tmvn_lpdf", _rows("y", kind), means, *by_row, call=normal)
        yield from _overloads("real", "tmvt_lpdf", _rows("y", kind), _NU, means, *by_row, call=student)


def _cdfs() -> Iterator[str]:
    means = _rows("mu", *_SINGLE, "array[] vector", "matrix")
    for is_above, name in enumerate(("tmvn_lcdf", "tmvn_lccdf")):
        for kind in ("vector", "array[] vector", "matrix"):
            by_row = _bounds_by_row(kind) if kind in _MANY else []
            bounds = [*_shared_bounds(), _UNBOUNDED, *by_row]
            call = f"tmvn_impl_log_corner({is_above}, "
            yield from _overloads("real", name, _rows("y", kind), means, _L, bounds, _POINTS, call=call)


def _boxes() -> Iterator[str]:
    for prefix, nu in (("tmvn", ()), ("tmvt", (_NU,))):
        yield from _overloads("vector", f"{prefix}_transform", _Z, *nu, *_BOX)
        yield from _overloads("vector", f"{prefix}_rng", *nu, *_BOX)
        yield from _overloads("real", f"{prefix}_log_probability", *nu, *_BOX, _POINTS)
        for kind, bounds in product(_ARRAYS, _bounds()):
            declared = ", ".join(
                [*(each[0].declared for each in nu), f"{kind} mu, matrix L", bounds.declared]
            )
            yield (
                f"array[] vector {prefix}_rng({declared}) {{\n  array[size(mu)] vector[rows(L)] y;\n"
                f"  for (n in 1:size(mu)) y[n] = {prefix}_rng({'nu, ' * len(nu)}mu[n], L, lb, ub);\n"
                "  return y;\n}"
            )
    yield from _overloads("vector", "tmvn_prior_transform", _Z, *_BOX, _POINTS)
    bounds_of_priors = [*_shared_bounds(), *_bounds_by_row("array[] vector")]
    priors = [Form("array[] vector z", "z")], _rows("mu", *_SINGLE, *_MANY), _L, bounds_of_priors, _POINTS
    yield from _overloads(
        "array[] vector", "tmvn_prior_transform", *priors, call="tmvn_impl_prior_transforms("
    )
    sparse = _fixed("vector z", "vector mu", "array[,] int parents", "matrix weights", "vector sd")
    yield from _overloads("vector", "tmvn_sparse_transform", sparse, _bounds("rows(mu)"))


def _censored_rows() -> Iterator[str]:
    for prefix, nu in (("tmvn", ()), ("tmvt", (_NU,))):
        yield from _overloads("matrix", f"{prefix}_censored_transform", _Z, *nu, *_CELLS)
        yield from _overloads("vector", f"{prefix}_censored_log_weight", _Z, *nu, *_CELLS)
        yield from _overloads("vector", f"{prefix}_censored_log_lik", *nu, *_CELLS, _POINTS)
    yield from _overloads("vector", "tmvn_censored_log_lik", *_CELLS, _fixed("int M"))
    yield from _overloads("matrix", "tmvn_censored_rng", *_CELLS)
    matrices = [form._replace(passed=form.passed.replace("rows(L)", "0")) for form in _cell_bounds()]
    yield from _overloads("int", "tmvn_latent_size", matrices, _fixed("int columns"))
    scaled = _fixed("matrix mu", "matrix sd", "matrix L", "matrix lb", "matrix ub")
    yield from _overloads("vector", "tmvn_scaled_censored_log_lik", scaled, _POINTS)


def _probits() -> Iterator[str]:
    many = _fixed("array[,] int y"), _locations("size(y)")
    one = [Form("array[] int y", "{y}")], _rows("mu", *_SINGLE)
    cutpoints = [
        *_fixed("array[] vector cutpoints"),
        Form("vector cutpoints", "rep_array(cutpoints, rows(L))"),
    ]
    for name, own in (("probit", ()), ("ordered_probit", (cutpoints,))):
        for rows in (many, one):
            yield from _overloads("real", f"tmvn_{name}_lpmf", *rows, *own, _L, _POINTS)
        yield from _overloads("vector", f"tmvn_{name}_log_weight", _fixed("matrix z"), *many, *own, _L)
    for rows in (many, one):
        yield from _overloads("vector", "tmvn_probit_log_lik", *rows, _L, _POINTS + _fixed("int M"))


def render() -> str:
    forms = [*_densities(), *_cdfs(), *_boxes(), *_censored_rows(), *_probits()]
    return "\n".join([_NOTE, _HEAD, *forms]) + "\n"


def render_jacobians() -> str:
    return "\n".join([_NOTE, *_overloads("vector", "tmvn_constrain_jacobian", _Z, *_BOX)]) + "\n"
