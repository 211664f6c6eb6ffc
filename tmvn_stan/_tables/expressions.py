"""A formula's Python expression, in which each column goes by a safe name."""

from __future__ import annotations

import ast
import keyword
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from .._base.storable import stored_as
from .functions import is_member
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

    def code(self, text: str) -> str:
        pieces = [*pieces_of(text), ""]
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


class _Quoted(ast.NodeTransformer):
    """Q("name") is another way to write a column."""

    def __init__(self, renamer: _Renamer) -> None:
        self.renamer = renamer

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_q = isinstance(node.func, ast.Name) and node.func.id == "Q" and len(node.args) == 1
        if is_q and isinstance(node.args[0], ast.Constant):
            return ast.Name(self.renamer.safe(str(node.args[0].value), ast.unparse(node)))
        return self.generic_visit(node)


def read_expression(text: str, names: Mapping[str, Hashable]) -> Expression:
    """`names` gives the table's columns by their spellings."""
    renamer = _Renamer(names)
    code = renamer.code(text)
    labelled = parsed(code, text)
    for node in ast.walk(labelled):
        if isinstance(node, ast.Name):
            node.id = renamer.shown.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = renamer.shown.get(node.arg, node.arg)
    # The code keeps its own brackets where it can, since ^ may yet be read as a power.
    if "Q" in pieces_of(code):
        code = ast.unparse(_Quoted(renamer).visit(parsed(code, text)))
    return Expression(ast.unparse(labelled), code, tuple(renamer.columns))
