"""A formula's Python expression, in which each column goes by a safe name."""

from __future__ import annotations

import ast
import keyword
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from ..._base.storable import stored_as
from .functions import is_member
from .r_syntax import as_python
from .syntax import is_quoted_name, is_word, pieces_of


def safe_name(place: int) -> str:
    return f"_column{place}_"


def parsed(code: str, typed: str) -> ast.expr:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"The formula cannot be read at {typed!r}. Put a name that has spaces or marks between backticks."
        ) from None


@stored_as("expression")
@dataclass(frozen=True)
class Expression:
    label: str  # as results show it
    code: str
    columns: tuple[Hashable, ...]  # those that `code` calls by `safe_name`

    @classmethod
    def of_column(cls, name: Hashable) -> Expression:
        return cls(str(name), safe_name(0), (name,))

    @property
    def is_column(self) -> bool:
        return self.code == safe_name(0)

    def with_powers(self) -> Expression:
        """With ^ as a power, which also binds more tightly than Python's exclusive or."""
        code = "".join("**" if piece == "^" else piece for piece in pieces_of(self.code))
        return Expression(self.label, code, self.columns)


def _is_number(word: str) -> bool:
    try:
        return isinstance(ast.literal_eval(word), int | float | complex) and not word.isalpha()
    except (SyntaxError, ValueError):
        return False


def _ends_a_value(piece: str) -> bool:
    if piece in (")", "]", "}") or piece[:1] in ("'", '"', "`"):
        return True
    return is_word(piece) and not keyword.iskeyword(piece)


def _column_in(word: str, following: str, names: Mapping[str, Hashable]) -> str | None:
    """The longest start of a dotted word that is a column's name. What is called or assigned to is none."""
    parts = word.split(".")
    if following == "=" or _is_number(word):
        return None
    if len(parts) > 1 and is_member(parts[0], parts[1]) and (following == "(" or word not in names):
        return None
    longest = len(parts) - 1 if following == "(" else len(parts)
    starts = (".".join(parts[:count]) for count in range(longest, 0, -1))
    return next((start for start in starts if start in names), None)


class _Renamer:
    def __init__(self, names: Mapping[str, Hashable]) -> None:
        self.names = names
        self.columns: list[Hashable] = []
        self.shown: dict[str, str] = {}

    def safe(self, spelling: str, shown: str) -> str:
        """A name that is no column is kept, and is reported when the columns are read."""
        name = self.names.get(spelling, spelling)
        if name not in self.columns:
            self.columns.append(name)
        safe = safe_name(self.columns.index(name))
        self.shown.setdefault(safe, shown)
        return safe

    def _without_q(self, pieces: list[str]) -> list[str]:
        """Q("name") is another way to write a column."""
        solid = [at for at, piece in enumerate(pieces) if not piece.isspace()]
        for call, opening, argument, closing in zip(solid, solid[1:], solid[2:], solid[3:]):
            if (pieces[call], pieces[opening], pieces[closing]) != ("Q", "(", ")"):
                continue
            with suppress(SyntaxError, ValueError):
                name = ast.literal_eval(pieces[argument])
                pieces[call : closing + 1] = [" "] * (closing + 1 - call)
                pieces[call] = f" {self.safe(str(name), f'Q({name!r})')} "
        return pieces

    def code(self, text: str) -> str:
        pieces = [*self._without_q(pieces_of(text)), ""]
        solid = [at for at, piece in enumerate(pieces) if not piece.isspace()]
        previous = ""
        for at, after in pairwise(solid):
            piece = pieces[at]
            if is_quoted_name(piece):
                name = piece[1:-1]
                pieces[at] = f" {self.safe(name, name if name.isidentifier() else piece)} "
            elif is_word(piece) and not _ends_a_value(previous):
                name = _column_in(piece, pieces[after], self.names) or ""
                if name:
                    pieces[at] = self.safe(name, name) + piece.removeprefix(name)
            previous = pieces[at].strip()
        return "".join(" " if piece.isspace() else piece for piece in pieces).strip()

    def label(self, code: str, typed: str) -> str:
        """In Python's own spacing, unless it has spellings that only R reads."""
        try:
            tree = parsed(code, typed)
        except ValueError:
            return " ".join(typed.split())
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = self.shown.get(node.id, node.id)
            elif isinstance(node, ast.arg):
                node.arg = self.shown.get(node.arg, node.arg)
        return ast.unparse(tree)


def read_expression(text: str, names: Mapping[str, Hashable]) -> Expression:
    """`names` gives the table's columns by their spellings."""
    renamer = _Renamer(names)
    renamed = renamer.code(text)
    # The code keeps its own brackets, since ^ may yet be read as a power.
    code = as_python(renamed, text)
    parsed(code, text)
    return Expression(renamer.label(renamed, text), code, tuple(renamer.columns))
