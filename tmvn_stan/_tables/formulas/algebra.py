"""From the right side of a formula to its terms, by formulaic's algebra on safe names."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._base.errors import warn
from ..._base.limits import MAX_COEFFICIENTS, check_limit
from ..frames.table import no_column, spellings
from .expressions import Expression, read_expression, safe_name
from .syntax import Token, as_call, tokens_of

SAFE_FACTOR = re.compile(r"_factor(\d+)_")
_MARKS = ("+", "-", "*", "/", ":", "**", "^", "%in%", "(", ")")
_MOST_PRODUCTS = 2**18  # that a power of a sum may take to expand
_FEWER = "Each * doubles them; write + or (a + b + c)**2 for fewer interactions."


@dataclass(frozen=True)
class Layout:
    """Each term is a product. A factor in it is `_factor0_` for the first expression, or else a number."""

    terms: tuple[tuple[str, ...], ...]
    expressions: dict[str, Expression]
    nestings: tuple[tuple[str, str], ...]  # each a / b between two factors

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys(name for each in self.expressions.values() for name in each.columns))


def _squared(base: Token, exponent: Token, names: dict[str, Hashable]) -> Expression:
    """formulaic takes x**2 for x crossed with itself, which is x."""
    inner = _expression(base, names)
    label = inner.label if base.kind == "expression" or inner.label.isidentifier() else f"`{inner.label}`"
    code = safe_name(0) if inner.is_column else f"({inner.code})"
    return Expression(f"I({label} ** {exponent.text})", f"I({code} ** {exponent.text})", inner.columns)


def _expression(token: Token, names: dict[str, Hashable]) -> Expression:
    if token.kind == "name":
        return Expression.of_column(names.get(token.text, token.text))
    return read_expression(token.text, names)


def _is_power(tokens: list[Token]) -> bool:
    return len(tokens) == 2 and tokens[0].text in ("**", "^") and tokens[1].kind == "number"


def _check_mark(mark: str, text: str) -> None:
    if mark == "|":
        raise ValueError(
            f"{text!r} has a '|' where none belongs. A regression's group is a term by itself: + (1 | g)."
        )
    if mark == "!":
        raise ValueError("The formula has '!' between terms. Put a condition inside I(), as in I(!smokes).")
    if mark not in _MARKS:
        raise ValueError(
            f"The formula has {mark!r} between terms. Put a calculation inside I(), as in I(x > 0), "
            "and a name that has spaces or marks between backticks."
        )


class _Writer:
    """Writes the formula again, with a safe name for each factor."""

    def __init__(self) -> None:
        self.expressions: dict[str, Expression] = {}
        self.mentions: Counter[str] = Counter()
        self._names: dict[Hashable, str] = {}

    def name(self, expression: Expression) -> str:
        key = expression.label, expression.columns  # the code may differ by its spaces
        name = self._names.setdefault(key, f"_factor{len(self._names)}_")
        self.expressions.setdefault(name, expression)
        self.mentions[name] += 1
        return name

    def text(self, text: str, table: pd.DataFrame, others: list[Hashable]) -> str:
        tokens = tokens_of(text)
        names = spellings(table)
        words = []
        at = 0
        while at < len(tokens):
            token = tokens[at]
            at += 1
            if token.kind == "dot":
                check_limit("The number of terms", len(others), MAX_COEFFICIENTS)
                every = " + ".join(self.name(Expression.of_column(name)) for name in others)
                words.append(f"({every or 1})")
            elif token.kind == "mark":
                _check_mark(token.text, text)
                words.append(token.text)
            elif words[-1:] == ["%in%"] and as_call(token.text)[0] == "c":
                raise ValueError(
                    f"Between terms, %in% is nesting. For a condition, write I(x %in% {token.text})."
                )
            elif token.kind == "number":
                words.append(token.text)
            elif _is_power(tokens[at : at + 2]):
                words.append(self.name(_squared(token, tokens[at + 1], names)))
                at += 2
            else:
                words.append(self.name(_expression(token, names)))
        return " ".join(words)


def _operations(tree: Any) -> list[Any]:
    """The nodes of formulaic's tree, each after its arguments. A long sum is too deep for recursion."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    return nodes[::-1]


def _count_of_power(count: int, exponent: str) -> int:
    if count == 1 or not exponent.isdigit():
        raise ValueError(
            "Outside I(), ** crosses a sum of terms with itself, as in (a + b + c)**2. "
            "For a power of a number, write I((x - 1)**2)."
        )
    power = min(int(exponent), 64)
    check_limit("The number of products in a power of terms", count**power, _MOST_PRODUCTS, _FEWER)
    return sum(math.comb(count, degree) for degree in range(1, power + 1))


def _count(node: Any, counts: list[int]) -> int:
    """At most so many terms come of one operation."""
    mark = node.operator.symbol
    last = getattr(node.args[-1], "token", "")
    if mark == "-" and last[:1].isdigit() and last != "1":
        warn(f"In the formula, '- {last}' does nothing. To subtract, write I(x - {last}).")
    if len(counts) == 1 or mark == "-":
        return counts[0]
    left, right = counts
    if mark in ("**", "^"):
        return _count_of_power(left, last)
    if mark in ("*", ":") and SAFE_FACTOR.fullmatch(last) and getattr(node.args[0], "token", "") == last:
        raise ValueError(f"In a formula, x{mark}x is x alone. For the square, write I(x**2).")
    return {"*": left + right + left * right, ":": left * right}.get(mark, left + right)


def _check_operations(tree: Any) -> tuple[tuple[str, str], ...]:
    """Refuses what would vanish or take too long to expand. Returns the nestings."""
    counts: dict[int, int] = {}
    nestings = []
    for node in _operations(tree):
        if not hasattr(node, "args"):
            counts[id(node)] = 1
            continue
        counts[id(node)] = _count(node, [counts[id(each)] for each in node.args])
        check_limit("The number of terms", counts[id(node)] - 1, MAX_COEFFICIENTS, _FEWER)
        if node.operator.symbol == "/":
            outer, inner = (getattr(each, "token", "") for each in node.args)
            nestings.append((outer, inner))
    return tuple(nestings)


def _expand(text: str, typed: str) -> tuple[tuple[tuple[str, ...], ...], tuple[tuple[str, str], ...]]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        nestings = _check_operations(DefaultFormulaParser().get_ast(text))
        formula: Any = Formula(text)
    except FormulaicError as error:
        if "Missing operator" in str(error):
            reason = "Two terms have no operator between them. Put a name that has spaces between backticks."
        elif "literal" in str(error):
            reason = (
                "A number other than 0 or 1 stands as a term. Put a calculation inside I(), as in I(x - 5)."
            )
        else:
            reason = str(error).splitlines()[0]
        raise ValueError(f"The formula cannot be read at {typed!r}. {reason}") from None
    return tuple(tuple(factor.expr for factor in term.factors) for term in formula), nestings


def read_layout(text: str, table: pd.DataFrame, reserved: Iterable[Hashable]) -> Layout:
    """A dot stands for every column that is not `reserved`."""
    writer = _Writer()
    taken = set(reserved)
    others = [name for name in table.columns if name not in taken]
    terms, nestings = _expand(writer.text(text, table, others), text)
    used = {factor for term in terms for factor in term}
    for name, expression in writer.expressions.items():
        for column in expression.columns:
            if column not in table.columns:
                raise no_column(table, column)
        if name not in used and writer.mentions[name] == 1 and not taken.issuperset(expression.columns):
            warn(
                f"In the formula, '- {expression.label}' removes a term that is not there. "
                "For a difference, write I(a - b)."
            )
    return Layout(terms, {name: each for name, each in writer.expressions.items() if name in used}, nestings)
