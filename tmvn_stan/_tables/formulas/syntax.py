"""A formula's text as tokens. Nothing here is evaluated, and a quoted name is never looked into."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from ..._base.limits import MAX_FORMULA_LENGTH, check_limit

_WORD = r"[^\s!-\-/:-@\[-^`{-~]+"  # all but spaces and ASCII marks, of which . and _ count as letters
_QUOTED = r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_PIECE = re.compile(rf"{_QUOTED}|%in%|\*\*|[=!<>]=|{_WORD}|\s+|.", re.S)
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.S)  # an argument with a name
OPENERS = ("(", "[", "{")
CLOSERS = (")", "]", "}")


class Token(NamedTuple):
    kind: str  # name, expression, number, dot or mark
    text: str


def pieces_of(text: str) -> list[str]:
    """Words, quoted texts, marks and spaces, which together make up `text`."""
    return _PIECE.findall(text)


def is_word(piece: str) -> bool:
    return re.fullmatch(_WORD, piece) is not None


def is_quoted_name(piece: str) -> bool:
    return len(piece) > 1 and piece[0] == "`"


def split_at(text: str, mark: str) -> list[str]:
    """At each `mark` outside brackets and quotes."""
    parts = [""]
    depth = 0
    for piece in pieces_of(text):
        depth += (piece in OPENERS) - (piece in CLOSERS)
        if piece == mark and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def split_formula(formula: Any) -> tuple[str, str]:
    sides = []
    if isinstance(formula, str):
        check_limit("The length of the formula", len(formula), MAX_FORMULA_LENGTH)
        sides = split_at(formula, "~")
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"The formula must be text of the form 'outcomes ~ terms'; got {formula!r}.")
    return sides[0], sides[1]


def _after_bracket(pieces: list[str], start: int) -> int:
    depth = 0
    for at in range(start, len(pieces)):
        depth += (pieces[at] in OPENERS) - (pieces[at] in CLOSERS)
        if depth == 0:
            return at + 1
    raise ValueError(f"The formula does not close the bracket of {''.join(pieces[start:])!r}.")


def _after_calls(pieces: list[str], start: int) -> int:
    """The end of the calls, subscripts and attributes that follow the name at `start`."""
    at = start + 1
    while at < len(pieces):
        if pieces[at] in ("(", "["):
            at = _after_bracket(pieces, at)
        elif pieces[at].startswith("."):
            at += 1
        else:
            break
    return at


def _token_at(pieces: list[str], start: int) -> tuple[Token, int]:
    piece = pieces[start]
    if piece == "{":
        stop = _after_bracket(pieces, start)
        return Token("expression", "".join(pieces[start + 1 : stop - 1]).strip()), stop
    if piece == ".":
        return Token("dot", piece), start + 1
    if _NUMBER.fullmatch(piece):
        return Token("number", piece), start + 1
    if piece[0] in "`'\"" and not is_quoted_name(piece):
        raise ValueError(
            f"The formula has {piece} where a term belongs. Put a column's name between two backticks."
        )
    if not (is_word(piece) or is_quoted_name(piece)):
        return Token("mark", piece), start + 1
    stop = _after_calls(pieces, start)
    if stop > start + 1:
        return Token("expression", "".join(pieces[start:stop])), stop
    return Token("name", piece[1:-1] if is_quoted_name(piece) else piece), stop


def tokens_of(text: str) -> list[Token]:
    """Of one side of a formula. A call, with all that it holds, is one token."""
    pieces = pieces_of(text)
    tokens = []
    at = 0
    while at < len(pieces):
        if pieces[at].isspace():
            at += 1
        else:
            token, at = _token_at(pieces, at)
            tokens.append(token)
    return tokens


def as_call(text: str) -> tuple[str, list[str]]:
    """The function and the arguments if all of `text` is one call; else no name."""
    pieces = pieces_of(text.removeprefix("survival::"))
    opening = next((at for at, piece in enumerate(pieces[1:], 1) if not piece.isspace()), 0)
    if not opening or not is_word(pieces[0]) or pieces[opening] != "(":
        return "", []
    if _after_bracket(pieces, opening) != len(pieces):
        return "", []
    return pieces[0], split_at("".join(pieces[opening + 1 : -1]), ",")
