"""R's spellings within an expression, written as Python.

In R, comparisons bind before `!`, `&` and `|`. In Python they bind after, so those get brackets.
"""

from __future__ import annotations

import keyword
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..._base.errors import warn
from .functions import unknown_function
from .syntax import CLOSERS, OPENERS, is_word, pieces_of

_WORDS = {"TRUE": "True", "FALSE": "False", "as.factor": "factor"}
_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_LOGICAL = ("&", "|")
_SEPARATORS = (",", "=", ":", "lambda", "if", "else", "for", "in", "and", "or", "not")


class _Item(NamedTuple):
    """A piece of text, or a bracket with all that it holds."""

    text: str
    has_name: bool = False  # else it is a constant
    is_condition: bool = False


def _joined(items: list[_Item]) -> _Item:
    is_condition = any(each.is_condition or each.text in _COMPARISONS for each in items)
    return _Item("".join(each.text for each in items), any(each.has_name for each in items), is_condition)


def _split(items: list[_Item], marks: Collection[str]) -> Iterator[tuple[list[_Item], str]]:
    """Each run of items between the marks, with the mark that ends it."""
    run: list[_Item] = []
    for item in items:
        if item.text in marks:
            yield run, item.text
            run = []
        else:
            run.append(item)
    yield run, ""


def _solid(items: list[_Item]) -> list[_Item]:
    return [each for each in items if not each.text.isspace()]


def _is_condition(items: list[_Item]) -> bool:
    """Whether they are one comparison, bare or in brackets."""
    solid = _solid(items)
    return any(each.text in _COMPARISONS for each in solid) or (len(solid) == 1 and solid[0].is_condition)


def _with_membership(items: list[_Item]) -> list[_Item]:
    """x %in% c(1, 2) becomes x.isin([1, 2])."""
    (found, _), *rest = _split(items, ["%in%"])
    for run, _ in rest:
        values, *others = _solid(run) or [_Item("")]
        if not values.text.startswith(("[", "(")):
            raise ValueError("%in% takes a list of values, as in I(site %in% c('north', 'south')).")
        found += [_Item(f".isin({values.text})"), *others]
    return found


def _with_negations(items: list[_Item]) -> list[_Item]:
    """A `!` takes all that follows it."""
    *earlier, (found, _) = _split(items, ["!"])
    for run, _ in reversed(earlier):
        operand = _joined(found)
        found = [*run, _Item(f"(+({operand.text}) == 0)", operand.has_name, is_condition=True)]
    return found


def _as_condition(items: list[_Item]) -> _Item:
    """Any number but 0 is true. The + refuses text. Python's ~ gives -2 for true, so it stays as it is."""
    operand = _joined(items)
    if _is_condition(items) or operand.text.lstrip().startswith("~"):
        return _Item(f"({operand.text})", operand.has_name, is_condition=True)
    return _Item(f"(+({operand.text}) != 0)", operand.has_name, is_condition=True)


def _with_brackets(items: list[_Item], typed: str) -> _Item:
    """For one argument or element."""
    runs, marks = zip(*_split(items, _LOGICAL))
    operands = [_with_negations(_with_membership(run)) for run in runs]
    has_condition = any(map(_is_condition, operands))
    is_logical = len(operands) > 1 and has_condition
    if is_logical and not all(_joined(each).has_name for each in operands):
        is_logical = False
        warn(
            f"In {typed!r}, one side of & or | holds no column, so it works on bits and binds first, as in "
            "Python. Write (flags & 4) > 0 for bits, and (x == 1) | (x == 2) for two conditions."
        )
    found: list[_Item] = []
    for operand, mark in zip(operands, marks):
        found += [_as_condition(operand)] if is_logical else operand
        found.append(_Item(mark))
    return _joined(found)._replace(is_condition=has_condition)


def _translated(items: list[_Item], typed: str) -> _Item:
    """For all that one bracket holds."""
    found: list[_Item] = []
    for run, mark in _split(items, _SEPARATORS):
        found += [_with_brackets(run, typed), _Item(mark)]
    return _joined(found)._replace(is_condition=len(found) == 2 and found[0].is_condition)


def _item_of(piece: str) -> _Item:
    text = _WORDS.get(piece, piece)
    start, dot, _ = text.partition(".")
    if dot and start in ("as", "is"):  # R's functions, which Python cannot even parse
        raise unknown_function(text)
    return _Item(text, has_name=start.isidentifier() and not keyword.iskeyword(start))


def as_python(code: str, typed: str) -> str:
    """`code` names its columns safely, and `typed` is what the user wrote. Python's own text is unchanged."""
    stack: list[list[_Item]] = [[]]
    previous = ""
    for piece in pieces_of(code):
        is_doubled = piece == previous and piece in (*_LOGICAL, "%")  # R's &&, || and %%
        previous = piece
        if is_doubled:
            continue
        if piece in OPENERS:
            stack.append([_Item(piece)])
        elif piece in CLOSERS and len(stack) > 1:
            opener, *held = stack.pop()
            inside = _translated(held, typed)
            if opener.text == "(" and stack[-1] and stack[-1][-1].text == "c":
                stack[-1][-1] = _Item(f"[{inside.text}]", inside.has_name)
            else:
                stack[-1].append(inside._replace(text=f"{opener.text}{inside.text}{piece}"))
        else:
            stack[-1].append(_item_of(piece) if is_word(piece) else _Item(piece))
    return _translated(stack[0], typed).text.strip() if len(stack) == 1 else code
