"""Text as people type it: which spellings of a name are the same name."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Hashable
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"))


def tidy_text(text: str) -> str:
    """The text with single spaces, none at the ends, no invisible marks and composed accents."""
    if text.isascii():
        return " ".join(text.split())
    if text.isascii():
        return " ".join(text.split())
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def without_spaces(name: Hashable) -> str:
    """A key that is equal for two names that differ only by spaces."""
    return tidy_text(str(name)).replace(" ", "")


def matching_name(name: Any, names: Collection[Any]) -> Any:
    """The one of `names` that differs from `name` by spaces at most. Failing that, `name` itself."""
    if name is None or not isinstance(name, Hashable) or name in names:
        return name
    key = without_spaces(name)
    matches = [each for each in names if without_spaces(each) == key]
    return matches[0] if len(matches) == 1 else name
