"""Stan code as text, laid out as `stanc --auto-format` leaves it."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

_LONGEST_LINE = 78
_LONGEST_ALIGNED = 16  # name of a function whose arguments stay aligned
_MOST_FILLED = 7  # arguments of a signature, past which each has a line
_MOST_LISTED = 8


def inert(text: Any, width: int = 90) -> str:
    """A user's text as part of a one-line comment, which it cannot leave."""
    plain = "".join(each if each.isprintable() else " " for each in str(text)[: 10 * width])
    plain = re.sub(r"/(?=\*)|\*(?=/)|#", r"\g<0> ", " ".join(plain.split()))
    return plain if len(plain) <= width else f"{plain[: width - 3]}..."


def listed(values: Iterable[Any]) -> str:
    """The first few names or numbers, for a comment."""
    shown = [
        f"{each:.3g}" if isinstance(each, float) else inert(each, 30)
        for each in list(values)[: _MOST_LISTED + 1]
    ]
    return ", ".join(shown[:_MOST_LISTED] + ["..."] * (len(shown) > _MOST_LISTED))


def shown_values(values: Any) -> str:
    """A prior's setting, column after column; one number if they are all the same."""
    flat = np.asarray(values, float).ravel("F")
    flat = np.where(np.abs(flat) < 1e-10 * np.abs(flat).max(initial=0), 0.0, flat)
    return listed(flat[:1].tolist() if len(set(flat)) == 1 else flat[: _MOST_LISTED + 1].tolist())


def block(head: str, lines: list[str]) -> list[str]:
    """The lines in braces, or nothing if there are none. With no head, it is a scope."""
    return [f"{head} {{".lstrip(), *(f"  {line}" for line in lines), "}"] if lines else []


def names_in(lines: list[str]) -> list[str]:
    """The identifiers outside comments, in order of appearance."""
    code = "\n".join(line.partition("//")[0] for line in lines)
    return list(dict.fromkeys(re.findall(r"[A-Za-z]\w*", code)))


class Lines(list[str]):
    def add(self, text: str) -> None:
        self.extend(textwrap.dedent(text).strip("\n").rstrip().split("\n"))


def _arguments(text: str) -> list[str]:
    """Split at the commas that no bracket encloses."""
    parts = [""]
    for piece in text.split(", "):
        is_open = sum(map(parts[-1].count, "([{")) > sum(map(parts[-1].count, ")]}"))
        if is_open:
            parts[-1] += f", {piece}"
        else:
            parts.append(piece)
    return parts[1:]


def _last_call(code: str) -> tuple[str, str, str] | None:
    """A line that ends in a call or a signature, as the text before its arguments, those, and the rest."""
    end = len(code) - (2 if code.endswith(");") else 3 if code.endswith(") {") else 0)
    depth = 0
    for at in range(end, 0, -1) if end < len(code) else ():
        depth += (code[at] == ")") - (code[at] == "(")
        if depth == 0:
            return (code[: at + 1], code[at + 1 : end], code[end:]) if code[at - 1].isalnum() else None
    return None


def wrapped(line: str) -> list[str]:
    """A long call or signature, broken between its arguments. Any other line stays whole."""
    code, mark, comment = line.partition(" //")
    if len(code) <= _LONGEST_LINE or line.lstrip().startswith("//") or (call := _last_call(code)) is None:
        return [line]
    head, arguments, tail = call
    *leading, last = _arguments(arguments)
    pieces = [f"{each}," for each in leading] + [last + tail]
    pieces[:1] = re.split(r"(?<= \|) ", pieces[0])  # a density's variate is an argument too
    is_call = tail == ");"
    is_filled = is_call or len(pieces) <= _MOST_FILLED
    name = re.split(r"\W", head[:-1])[-1]
    indent = len(head) - len(name) + 1 if is_call and len(name) > _LONGEST_ALIGNED else len(head)
    lines = [head + pieces[0]]
    for piece in pieces[1:]:
        if is_filled and len(lines[-1]) + 1 + len(piece) <= _LONGEST_LINE - (piece != pieces[-1]):
            lines[-1] += f" {piece}"
        else:
            lines.append(" " * indent + piece)
    lines[-1] += mark + comment
    return lines
