"""Write each public Stan function's checks on its arguments: `make docs`.

Stan has no strings, so a shared check could not say which function was called. Each function gets its own,
put together here from shared pieces.
"""

from __future__ import annotations

import re
import textwrap

_TYPES = {"nu": "real", "L": "matrix", "D": "matrix", "points": "matrix", "frame": "matrix"}


def _size(name: str, expected: str, size: str = "rows") -> str:
    return (
        f"if ({size}({name}) != {expected}) "
        f'reject("@: {name} has size ", {size}({name}), " but must have size ", {expected});\n'
    )


def _shape(name: str, rows: str, columns: str) -> str:
    return f"""if (rows({name}) != {rows} || cols({name}) != {columns}) {{
  reject("@: {name} is ", rows({name}), " by ", cols({name}), " but must be ", {rows}, " by ", {columns});
}}
"""


def _element(name: str, finder: str, rule: str) -> str:
    """`finder` gives the position of a vector's first bad element, or 0."""
    return f'k = {finder};\nif (k) reject("@: {name}[", k, "] is ", {name}[k], " but {rule}");\n'


def _finite(name: str) -> str:
    return _element(name, f"tmvn_impl_first_non_finite({name})", "must be finite")


def _place_and_value(name: str) -> str:
    """A message's "[row,column] is value", at the position `k`. Stan 2.27 cannot print an array."""
    place = f'"[", tmvn_impl_row(k, rows({name})), ",", tmvn_impl_column(k, rows({name}))'
    return f'{place}, "] is ", to_vector({name})[k]'


def _cell(name: str, finder: str, rule: str) -> str:
    """`finder` gives the position, by columns, of a matrix's first bad element, or 0."""
    return f"""k = {finder};
if (k) reject("@: {name}", {_place_and_value(name)}, " but {rule}");
"""


def _finite_cells(name: str) -> str:
    return _cell(name, f"tmvn_impl_first_non_finite_cell({name})", "must be finite")


def _positive(name: str) -> str:
    return f'if (!({name} > 0) || is_inf({name})) reject("@: {name} is ", {name}, " but must be positive and finite");\n'


def _factor(size: str) -> str:
    return f"""if ({size} < 1) reject("@: mu must have at least one element");
{_shape("L", size, size)}if (!tmvn_impl_is_finite(L)) reject("@: L must be finite, but holds NaN or infinity");
k = tmvn_impl_first_bad_column(L);
if (k) {{
  if (L[k, k] <= 0) reject("@: L[", k, ", ", k, "] is ", L[k, k], " but must be positive");
  reject("@: L must be lower triangular, but column ", k, " is not; use cholesky_decompose");
}}
"""


def _bounds(size: str, finder: str = "tmvn_impl_first_crossed(lb, ub)") -> str:
    return f"""{_size("lb", size)}{_size("ub", size)}k = {finder};
if (k) reject("@: lb[", k, "] is ", lb[k], " but must be below ub[", k, "], which is ", ub[k]);
"""


def _points(size: str) -> str:
    return f"""if (!tmvn_impl_can_integrate(points, {size})) {{
  reject("@: points is ", rows(points), " by ", cols(points), " but needs a row and ", {size} - 1,
         " columns, strictly between 0 and 1; use tmvn_qmc_points");
}}
"""


def _cells(rows: str, columns: str) -> str:
    return f"""{_shape("lb", rows, columns)}{_shape("ub", rows, columns)}k = tmvn_impl_first_bad_cell(lb, ub);
if (k) {{
  reject("@: lb", {_place_and_value("lb")},
         " and ub", {_place_and_value("ub")},
         " but lb must be below ub, or equal to it and finite");
}}
"""


def _base(size: str) -> str:
    return _size("z", size) + _finite("z")


def _codes(least: str, most: str, rule: str) -> str:
    """Of an array of rows of integers."""
    return f"""if (size(y) != rows(mu) || (size(y) > 0 && dims(y)[2] != cols(mu))) {{
  reject("@: y has the dimensions ", to_row_vector(dims(y)), " but mu is ", rows(mu), " by ", cols(mu));
}}
k = tmvn_impl_first_bad_code(y, {least}, {most});
if (k) reject("@: row ", k, " of y is ", to_row_vector(y[k]), " but {rule}, or -1 if missing");
"""


def _counts(predictor: str, most: str = "") -> str:
    rule = "must not exceed its trials" if most == "trials" else "must be from 0 up"
    finder = f"tmvn_impl_first_bad_count(y, {'trials' if most == 'trials' else 'rep_array(0, 0)'})"
    return (
        _size("y", f"rows({predictor})", "size")
        + _element("y", finder, f"{rule}, or -1 if missing")
        + _finite(predictor)
    )


def _binary(predictor: str) -> str:
    finder = "tmvn_impl_first_bad_count(y, rep_array(1, size(y)))"
    return (
        _size("y", f"rows({predictor})", "size")
        + _element("y", finder, "must be 0 or 1, or -1 if missing")
        + _finite(predictor)
    )


def _scores(predictor: str) -> str:
    return _size("score", f"rows({predictor})") + _finite("score") + _finite(predictor)


def _trials(predictor: str) -> str:
    finder = "tmvn_impl_first_negative(trials)"
    return _size("trials", f"rows({predictor})", "size") + _element("trials", finder, "must be from 0 up")


_NU = _positive("nu")
_NORMAL = _finite("mu") + _factor("rows(mu)")
_BOX = _NORMAL + _bounds("rows(mu)")
_INTEGRAL = _BOX + _points("rows(mu)")
_MEANS = _finite_cells("mu") + _factor("cols(mu)")
_CELLS = _cells("rows(mu)", "cols(mu)")
_ROWS = _MEANS + _CELLS
_ALL_LATENTS = "tmvn_impl_latent_count(lb, ub, cols(mu))"
_LEADING_LATENTS = "tmvn_impl_latent_count(lb, ub, cols(mu) - 1)"
_ROW_POINTS = _points("cols(mu)")
_SDS = _shape("sd", "rows(mu)", "cols(mu)") + _cell(
    "sd", "tmvn_impl_first_not_positive(to_vector(sd))", "must be positive and finite"
)
_SD = _element("sd", "tmvn_impl_first_not_positive(sd)", "must be positive and finite")
_ROW_BASE = _shape("z", "rows(mu)", "cols(mu) - 1") + _finite_cells("z")
_POLYTOPE = f"""if (cols(D) != rows(mu) || rows(D) < 1) {{
  reject("@: D is ", rows(D), " by ", cols(D), " but must have a row and ", rows(mu), " columns");
}}
if (!tmvn_impl_is_finite(D)) reject("@: D must be finite, but holds NaN or infinity");
{_NORMAL}{_bounds("rows(D)", "tmvn_impl_first_bad_interval(lb, ub)")}k = tmvn_impl_first_zero_row(D);
if (k) reject("@: row ", k, " of D is zero");
"""
_FRAME = """if (rows(frame) != cols(D) + 1 || cols(frame) != 2 * cols(D) + 2) {
  reject("@: frame is ", rows(frame), " by ", cols(frame), " but must come from tmvn_polytope_frame");
}
k = tmvn_impl_first_unsuited_row(frame, D, lb, ub);
if (k) reject("@: frame does not suit row ", k, " of D; make it from the same D, lb and ub");
"""
_VARIATE = _size("y", "rows(mu)") + 'if (is_nan(dot_self(y))) reject("@: y must not hold NaN");\n'
_VARIATES = f"""if (rows(y) != rows(mu) && rows(y) != 1 && rows(mu) != 1) {{
  reject("@: y has ", rows(y), " rows but mu has ", rows(mu));
}}
{_MEANS}{_bounds("cols(mu)")}{_ROW_POINTS}if (cols(y) != cols(mu)) reject("@: y has size ", cols(y), " but must have size ", cols(mu));
{_cell("y", "tmvn_impl_first_nan(to_vector(y))", "must not be NaN")}"""
_BINARY_ROWS = _MEANS + _codes("0", "rep_array(1, cols(mu))", "each must be 0 or 1")
_ORDERED_ROWS = f"""{_MEANS}{_size("cutpoints", "cols(mu)", "size")}k = tmvn_impl_first_unordered(cutpoints);
if (k) reject("@: cutpoints[", k, "] is ", cutpoints[k]', " but must rise");
{_codes("1", "tmvn_impl_level_counts(cutpoints)", "each must be a level from 1 up")}"""
_PARENTS = """k = tmvn_impl_first_bad_parent(parents);
if (k) reject("@: parents[", k, "] is ", to_row_vector(parents[k]), " but each must come before ", k, ", or be 0");
"""
_SPARSE = f"""{_finite("mu")}{_size("parents", "rows(mu)", "size")}if (rows(mu) < 1) reject("@: mu must have at least one element");
{_shape("weights", "rows(mu)", "size(parents[1])")}{_finite_cells("weights")}{_PARENTS}{_size("sd", "rows(mu)")}{_SD}"""
_SPARSE_CELLS = (
    _SPARSE
    + _bounds("rows(mu)", "tmvn_impl_first_bad_interval(lb, ub)")
    + _base("tmvn_impl_unobserved_count(lb, ub)")
)
_COLUMN_SDS = _finite_cells("mu") + _CELLS + _base(_LEADING_LATENTS) + _size("sd", "cols(mu)") + _SD

_BOX_ARGUMENTS = "mu, L, lb, ub"
_ROW_ARGUMENTS = "matrix mu, L, matrix lb, matrix ub"
_SCALED_ARGUMENTS = "matrix mu, matrix sd, L, matrix lb, matrix ub"
_SPARSE_ARGUMENTS = "z, mu, array[,] int parents, matrix weights, sd, lb, ub"
_ORDERED_ARGUMENTS = "array[,] int y, matrix mu, array[] vector cutpoints, L"

# Each function's arguments, which are vectors unless `_TYPES` or the text says otherwise; and its checks.
CHECKS = {
    "make_stuff": ("mu, L", _NORMAL),
    "tmvn_transform": (f"z, {_BOX_ARGUMENTS}", _BOX + _base("rows(mu)")),
    "tmvn_constrain_jacobian": (f"z, {_BOX_ARGUMENTS}", _BOX + _base("rows(mu)")),
    "tmvt_transform": (f"z, nu, {_BOX_ARGUMENTS}", _NU + _BOX + _base("rows(mu) + 1")),
    "tmvn_prior_transform": (f"z, {_BOX_ARGUMENTS}, points", _INTEGRAL + _base("rows(mu)")),
    "tmvn_polytope_frame": ("mu, L, D, lb, ub", _POLYTOPE),
    "tmvn_polytope_transform": ("z, mu, L, D, lb, ub, frame", _POLYTOPE + _base("rows(mu)") + _FRAME),
    "tmvn_linear_transform": ("z, mu, L, D, lb, ub", _POLYTOPE + _base("rows(mu)")),
    "tmvt_linear_transform": ("z, nu, mu, L, D, lb, ub", _NU + _POLYTOPE + _base("rows(mu) + 1")),
    "tmvn_log_probability": (f"{_BOX_ARGUMENTS}, points", _INTEGRAL),
    "tmvt_log_probability": (f"nu, {_BOX_ARGUMENTS}, points", _NU + _INTEGRAL),
    "tmvn_lpdf": (f"y, {_BOX_ARGUMENTS}, points", _INTEGRAL + _VARIATE),
    "tmvt_lpdf": (f"y, nu, {_BOX_ARGUMENTS}, points", _NU + _INTEGRAL + _VARIATE),
    "tmvn_lpdf of rows": ("matrix y, matrix mu, L, lb, ub, points", _VARIATES),
    "tmvt_lpdf of rows": ("matrix y, nu, matrix mu, L, lb, ub, points", _NU + _VARIATES),
    "tmvn_array_lpdf": ("matrix y, matrix mu, L, lb, ub, points", _VARIATES),
    "tmvn_lcdf": ("matrix y, matrix mu, L, lb, ub, points", _VARIATES),
    "tmvn_lccdf": ("matrix y, matrix mu, L, lb, ub, points", _VARIATES),
    "tmvn_order": (_BOX_ARGUMENTS, _BOX),
    "tmvn_rng": (_BOX_ARGUMENTS, _BOX),
    "tmvt_rng": (f"nu, {_BOX_ARGUMENTS}", _NU + _BOX),
    "tmvn_latent_size": ("matrix lb, matrix ub", _cells("rows(lb)", "cols(lb)")),
    "tmvn_latent_slice": (
        "matrix z, matrix lb, matrix ub",
        _cells("rows(z)", "cols(lb)") + _finite_cells("z"),
    ),
    "tmvn_censored_transform": (f"z, {_ROW_ARGUMENTS}", _ROWS + _base(_ALL_LATENTS)),
    "tmvn_censored_log_weight": (f"z, {_ROW_ARGUMENTS}", _ROWS + _base(_LEADING_LATENTS)),
    "tmvn_censored_log_lik": (f"{_ROW_ARGUMENTS}, points", _ROWS + _ROW_POINTS),
    "tmvn_censored_rng": (_ROW_ARGUMENTS, _ROWS),
    "tmvn_scaled_censored_transform": (f"z, {_SCALED_ARGUMENTS}", _ROWS + _SDS + _base(_ALL_LATENTS)),
    "tmvn_scaled_censored_log_weight": (f"z, {_SCALED_ARGUMENTS}", _ROWS + _SDS + _base(_LEADING_LATENTS)),
    "tmvn_scaled_censored_log_lik": (f"{_SCALED_ARGUMENTS}, points", _ROWS + _SDS + _ROW_POINTS),
    "tmvn_scaled_censored_rng": (_SCALED_ARGUMENTS, _ROWS + _SDS),
    "tmvt_censored_transform": (
        f"z, nu, {_ROW_ARGUMENTS}",
        _NU + _ROWS + _base(f"rows(mu) + {_ALL_LATENTS}"),
    ),
    "tmvt_censored_log_weight": (
        f"z, nu, {_ROW_ARGUMENTS}",
        _NU + _ROWS + _base(f"rows(mu) + {_LEADING_LATENTS}"),
    ),
    "tmvt_censored_log_lik": (f"nu, {_ROW_ARGUMENTS}, points", _NU + _ROWS + _ROW_POINTS),
    "tmvn_interval_log_lik": (
        "mu, real sd, lb, ub",
        _finite("mu") + _positive("sd") + _bounds("rows(mu)", "tmvn_impl_first_bad_interval(lb, ub)"),
    ),
    "tmvn_factor_log_weight": (
        "z, matrix mu, matrix loadings, sd, matrix lb, matrix ub",
        _COLUMN_SDS + _shape("loadings", "cols(mu)", "cols(loadings)") + _finite_cells("loadings"),
    ),
    "tmvn_exchangeable_log_weight": (
        "z, matrix mu, sd, real rho, matrix lb, matrix ub",
        _COLUMN_SDS
        + 'if (!(rho < 1 && rho * (cols(mu) - 1) > -1)) reject("@: rho is ", rho, " but must lie between -1 / (K - 1) and 1");\n',
    ),
    "tmvn_probit_lpmf": ("array[,] int y, matrix mu, L, points", _BINARY_ROWS + _ROW_POINTS),
    "tmvn_probit_log_lik": ("array[,] int y, matrix mu, L, points", _BINARY_ROWS + _ROW_POINTS),
    "tmvn_probit_log_weight": ("matrix z, array[,] int y, matrix mu, L", _BINARY_ROWS + _ROW_BASE),
    "tmvn_ordered_probit_lpmf": (f"{_ORDERED_ARGUMENTS}, points", _ORDERED_ROWS + _ROW_POINTS),
    "tmvn_ordered_probit_log_weight": (f"matrix z, {_ORDERED_ARGUMENTS}", _ORDERED_ROWS + _ROW_BASE),
    "tmvn_bernoulli_probit_lpmf": ("array[] int y, mu", _binary("mu")),
    "tmvn_probit_bounds": (
        "array[] int y",
        _element(
            "y", "tmvn_impl_first_bad_count(y, rep_array(1, size(y)))", "must be 0 or 1, or -1 if missing"
        ),
    ),
    "tmvn_bernoulli_logit_bounds": ("array[] int y, log_odds", _binary("log_odds")),
    "tmvn_poisson_bounds": ("array[] int y, log_mean", _counts("log_mean")),
    "tmvn_neg_binomial_bounds": ("array[] int y, log_mean, real phi", _counts("log_mean") + _positive("phi")),
    "tmvn_binomial_bounds": (
        "array[] int y, array[] int trials, log_odds",
        _trials("log_odds") + _counts("log_odds", "trials"),
    ),
    "tmvn_poisson_counts": ("score, log_mean", _scores("log_mean")),
    "tmvn_neg_binomial_counts": ("score, log_mean, real phi", _scores("log_mean") + _positive("phi")),
    "tmvn_binomial_counts": (
        "score, array[] int trials, log_odds",
        _trials("log_odds") + _scores("log_odds"),
    ),
    "tmvn_sparse_transform": (_SPARSE_ARGUMENTS, _SPARSE + _bounds("rows(mu)") + _base("rows(mu)")),
    "tmvn_sparse_censored_transform": (_SPARSE_ARGUMENTS, _SPARSE_CELLS),
    "tmvn_sparse_censored_log_weight": (_SPARSE_ARGUMENTS, _SPARSE_CELLS),
    "tmvn_matern_weights": (
        "matrix sites, array[,] int parents, real range",
        _finite_cells("sites") + _size("parents", "rows(sites)", "size") + _PARENTS + _positive("range"),
    ),
}


def _function(name: str, arguments: str, body: str) -> str:
    typed = [
        each if " " in each else f"{_TYPES.get(each, 'vector')} {each}"
        for each in re.split(r", (?![^\[]*\])", arguments)
    ]
    public, *variant = name.split()
    own = "_".join([public.removeprefix("tmvn_"), *variant])
    own = re.sub(
        r"(rng|lpdf|lpmf|lcdf|lccdf|jacobian)$", r"\1_arguments", own
    )  # Stan gives those endings a meaning
    lines = textwrap.indent("int k = 0;\n" + body.replace("@", public), "  ")
    return f"/** Reject unless `{public}` can take these. */\nvoid tmvn_impl_check_{own}({', '.join(typed)}) {{\n{lines}}}\n"


def render() -> str:
    head = "// Made by scripts/stan_checks.py, with `make docs`. Edit that.\n"
    return "\n".join([head, *(_function(name, *each) for name, each in CHECKS.items())])
