"""Computing an expression, with what it learnt at the fit: centres, knots, and means taken by hand."""

from __future__ import annotations

import ast
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._base.limits import MAX_COVARIATE_LEVELS, MAX_DESIGN_VALUES, check_limit
from ..frames.levels import level_key
from ..frames.table import no_column
from . import functions

Memory = dict[str, Any]  # by the text of a part of the expression
_PLAIN_NODES = (ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword)
_PLAIN_MARKS = (*functions.OPERATORS, *functions.COMPARISONS, ast.Load)


class CaretIsPower(Exception):
    """A ^ stands between numbers, and not between two conditions."""


def _value_key(node: ast.AST) -> str:
    return f"value of {ast.unparse(node)}"


def is_plain(node: ast.AST, memory: Memory) -> bool:
    """Whether all that a new row needs is arithmetic, comparisons and known functions of that row alone."""
    if isinstance(node, ast.Call | ast.Subscript | ast.Attribute) and _value_key(node) in memory:
        return True
    if isinstance(node, ast.Name):
        return node.id not in ("lag", "np", "contr")
    if isinstance(node, ast.Attribute):
        if isinstance(node.value, ast.Name) and node.value.id in functions.known_names():
            return functions.is_plain_member(node.value.id, node.attr)
        if node.attr not in functions.PLAIN_ATTRIBUTES:
            return False
    elif not isinstance(node, (ast.Call, *_PLAIN_NODES, *_PLAIN_MARKS)):
        return False
    return all(is_plain(child, memory) for child in ast.iter_child_nodes(node))


def _call_method(name: str, options: dict[str, Any], owner: Any, *arguments: Any) -> Any:
    return getattr(owner, name)(*arguments, **options)


@dataclass
class Evaluator:
    table: pd.DataFrame
    columns: dict[str, pd.Series]  # by their safe names
    spellings: dict[Any, str]  # of the columns' levels, by `level_key`
    memory: Memory
    learns: bool
    hides_invalid: bool = False  # whether arithmetic that makes a NaN gives 1 in its place

    def value(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            return self._computed(node)
        key = _value_key(node)
        if key in self.memory:
            return self.memory[key]
        value = self._computed(node)
        if self.learns and self._is_summary(value):
            self.memory[key] = value
        return value

    def _is_summary(self, value: Any) -> bool:
        """Such as a mean or a few quantiles, which new rows must take from the fit."""
        if type(value) in (np.ndarray, pd.Series):
            return value.ndim == 0 or len(value) != len(self.table)
        return isinstance(value, numbers.Real | str | np.bool_)

    def _computed(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str(text)):
                return self.spellings.get(level_key(text), text)
            case ast.Constant(value=int(whole)) if abs(whole) > 2**53:  # Python's own would grow without end
                return float(whole)
            case ast.Constant():
                return node.value
            case ast.Name():
                return self._named(node.id)
            case ast.List() | ast.Tuple():
                items = [self.value(each) for each in node.elts]
                return items if isinstance(node, ast.List) else tuple(items)
            case ast.Dict():
                return {self.value(key): self.value(item) for key, item in zip(node.keys, node.values) if key}
            case ast.UnaryOp() if type(node.op) in functions.OPERATORS:
                return self._operated(node.op, self.value(node.operand))
            case ast.BinOp() if type(node.op) in functions.OPERATORS:
                return self._operated(node.op, self.value(node.left), self.value(node.right))
            case ast.Compare() if all(type(mark) in functions.COMPARISONS for mark in node.ops):
                return self._compared(node)
            case ast.Attribute():
                return getattr(self.value(node.value), node.attr)
            case ast.Subscript():
                return self.value(node.value)[self.value(node.slice)]
            case ast.Slice():
                return slice(*(each and self.value(each) for each in (node.lower, node.upper, node.step)))
            case ast.Call():
                return self._called(node)
        # The rest of Python, as in a lambda. `is_plain` keeps a formula from a file from coming here.
        return eval(ast.unparse(node), functions.known_names() | self.columns)

    def _named(self, name: str) -> Any:
        if name in self.columns:
            return self.columns[name]
        if name in functions.known_names():
            return functions.known_names()[name]
        if name in ("float", "int", "bool", "str"):  # for astype
            return name
        raise no_column(self.table, name)

    def _operated(self, mark: ast.AST, *operands: Any) -> Any:
        kinds = {functions.kind_of(each) for each in operands}
        if isinstance(mark, ast.BitXor) and kinds != {"b"} and self.learns:
            raise CaretIsPower
        if isinstance(mark, ast.Add) and kinds == {"O"}:  # text is joined
            return operands[0] + operands[1]
        if isinstance(mark, ast.Mult) and "O" in kinds and not any(hasattr(x, "shape") for x in operands):
            raise TypeError("only numbers can be multiplied")
        if any(isinstance(each, pd.Series) and functions.kind_of(each) == "O" for each in operands):
            raise TypeError("arithmetic needs numbers, and a column holds text or categories")
        return self._applied(functions.OPERATORS[type(mark)], *operands)

    def _applied(self, function: Callable[..., Any], *arguments: Any) -> Any:
        result = functions.without_wrapping(function, *arguments)
        if not (self.hides_invalid and isinstance(function, np.ufunc) and functions.kind_of(result) == "f"):
            return result
        is_invalid = np.isnan(result)
        for each in arguments:
            is_invalid = is_invalid & ~pd.isna(each)
        return (
            result.mask(is_invalid, 1.0)
            if isinstance(result, pd.Series)
            else np.where(is_invalid, 1.0, result)
        )

    def _compared(self, node: ast.Compare) -> Any:
        values = [self.value(each) for each in (node.left, *node.comparators)]
        holds: Any = True
        for mark, left, right in zip(node.ops, values, values[1:]):
            pair = functions.in_like_precision(left, right), functions.in_like_precision(right, left)
            holds = holds & functions.COMPARISONS[type(mark)](*pair)
        return holds

    def _function(self, node: ast.expr) -> Callable[..., Any]:
        if isinstance(node, ast.Name) and node.id not in functions.known_names():
            raise functions.unknown_function(node.id)
        is_in_numpy = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "np"
        if is_in_numpy and not hasattr(np, ast.unparse(node).removeprefix("np.")):
            raise functions.unknown_function(ast.unparse(node))
        return self.value(node)

    def _called(self, node: ast.Call) -> Any:
        function = self._function(node.func)
        arguments = [self.value(each) for each in node.args]
        options = {str(each.arg): self.value(each.value) for each in node.keywords}
        if ast.unparse(node.func) in functions.SIZED:
            sizes = [options.get(name) for name in ("df", "degree", "levels")]
            self._check_size(ast.unparse(node.func), [*arguments[1:4], *sizes])
        if getattr(function, "__is_stateful_transform__", False):
            state = self.memory.setdefault(f"state of {ast.unparse(node)}", {})
            return function(functions.as_real(arguments[0]), *arguments[1:], **options, _state=state)
        owner = getattr(function, "__self__", None)
        if isinstance(owner, pd.Series) and isinstance(node.func, ast.Attribute):
            return functions.without_wrapping(
                partial(_call_method, node.func.attr, options), owner, *arguments
            )
        return self._applied(partial(function, **options) if options else function, *arguments)

    def _check_size(self, name: str, settings: list[Any]) -> None:
        width = max((each for each in settings if isinstance(each, numbers.Integral)), default=1)
        check_limit(f"The number of columns of {name}()", int(width), MAX_COVARIATE_LEVELS)
        check_limit(f"The number of values of {name}()", int(width) * len(self.table), MAX_DESIGN_VALUES)
