"""The functions that a formula may call, and arithmetic that does not wrap around."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.BitXor: np.bitwise_xor,
    ast.Invert: np.invert,
}
COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_LOGICAL = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.maximum, np.minimum)
_FROM_FORMULAIC = ("I", "bs", "cc", "cr", "cs", "center", "scale", "standardize", "poly", "hashed", "lag")
_CONTRASTS = ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")
_R_FUNCTIONS = {
    "ifelse": "np.where(condition, yes, no)",
    "as.numeric": "x.astype(float)",
    "as.integer": "x.astype(int)",
    "pmin": "np.minimum(x, y)",
    "pmax": "np.maximum(x, y)",
}
SIZED = ("bs", "cc", "cr", "cs", "poly", "hashed")  # an argument sets how many columns these make

# With NumPy's ufuncs and the known functions but `lag`, these take each row by itself and reach nothing else.
_NUMPY = (
    "where",
    "clip",
    "round",
    "around",
    "digitize",
    "isin",
    "select",
    "interp",
    "sinc",
    "pi",
    "e",
    "inf",
    "nan",
)
_CODINGS = ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
PLAIN_ATTRIBUTES = {
    *("abs", "astype", "between", "clip", "isin", "map", "mask", "pow", "round", "where"),
    *("eq", "ne", "lt", "le", "gt", "ge", "add", "sub", "mul", "div", "values", "to_numpy"),
    *("cat", "codes", "str", "lower", "upper", "strip", "startswith", "endswith", "len"),
}


@dataclass(frozen=True)
class Categories:
    """What `C` returns."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


def _power_of_ten(x: Any) -> Any:
    return np.power(10.0, x)


@cache
def known_names() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    known = {name: TRANSFORMS[name] for name in (*_FROM_FORMULAIC, *_CONTRASTS)}
    known |= {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "exp2", "sqrt", "abs")}
    return known | {"exp10": _power_of_ten, "C": Categories, "factor": Categories, "np": np}


def is_member(module: str, name: str) -> bool:
    """Whether `module.name` is known, whatever columns there are."""
    return module in ("np", "contr") and hasattr(known_names()[module], name)


def is_plain_member(module: str, name: str) -> bool:
    if module == "contr":
        return name in _CODINGS
    return module == "np" and (name in _NUMPY or isinstance(vars(np).get(name), np.ufunc))


def unknown_function(name: str) -> ValueError:
    if name == "offset":
        hint = "In fit_regression, offset(x) is a term by itself, joined to the others by +."
    elif name in _R_FUNCTIONS:
        hint = f"Write {_R_FUNCTIONS[name]}."
    elif callable(vars(np).get(name)):
        hint = f"Write np.{name} for NumPy's."
    else:
        names = sorted(set(known_names()) - {*_CONTRASTS, "np"}, key=str.lower)
        hint = f"The known ones are {', '.join(names)}, and NumPy's after 'np.'."
    return ValueError(f"The formula calls the unknown function {name!r}. {hint}")


def kind_of(value: Any) -> str:
    """NumPy's letter for the dtype of a number, an array or a column; else "O"."""
    if isinstance(value, bool | int | float):
        return np.dtype(type(value)).kind
    is_array = type(value) in (np.ndarray, pd.Series) or isinstance(value, np.generic)
    return value.dtype.kind if is_array else "O"


def _cast(value: Any, kinds: str, dtype: type) -> Any:
    if kind_of(value) not in kinds:
        return value
    return value.astype(dtype) if hasattr(value, "astype") else dtype(value)


def as_real(value: Any) -> Any:
    """An array of integers or booleans as float64; anything else as it is."""
    return _cast(value, "biu", float) if np.ndim(value) else value


def _cannot_wrap(result: Any, real_result: Any) -> bool:
    return kind_of(result) != "f" and np.allclose(result, real_result, rtol=1e-12, atol=0.5)


def without_wrapping(function: Callable[..., Any], *arguments: Any) -> Any:
    """Booleans count as 0 and 1, and integers stay integers only while they hold the right value."""
    if isinstance(function, np.ufunc):
        if len(arguments) != function.nin:
            raise TypeError(f"{function.__name__} takes {function.nin} argument(s), not {len(arguments)}")
        if function in _LOGICAL:
            return function(*arguments)
        arguments = tuple(_cast(each, "b", int) for each in arguments)
    reals = [_cast(each, "iu", float) for each in arguments]
    try:
        result = function(*arguments)
    except (ValueError, OverflowError):  # a negative power, or a constant past 64 bits
        return function(*reals)
    if kind_of(result) in "iu":
        with suppress(TypeError, ValueError):  # it takes integers alone
            real_result = function(*reals)
            return result if _cannot_wrap(result, real_result) else real_result
    return result


def in_like_precision(constant: Any, column: Any) -> Any:
    """A column that came as float32 holds 0.1 only as float32 rounds it."""
    if isinstance(constant, float) and kind_of(column) == "f" and np.all(np.float32(column) == column):
        return float(np.float32(constant))
    return constant
