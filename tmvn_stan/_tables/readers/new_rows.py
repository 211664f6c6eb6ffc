"""A table of new rows, under the headers that the fit knows."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd

from ..._base.errors import warn
from ..._base.text import matching_name
from ..frames.table import are_blank_at_the_end, as_table, in_another_case, rows_of
from .data import Reader


def as_new_table(new: Any, reader: Reader) -> pd.DataFrame:
    """`new` with the fit's spelling of each header, and without blank last rows that would be refused."""
    table = as_table("new", new)
    wanted = set(reader.columns)
    required = reader.required_columns
    others = [name for name in table.columns if name not in wanted]
    renamed: dict[Hashable, Hashable] = {}
    for name in reader.columns:
        if name in table.columns:
            continue
        header = matching_name(name, others)
        if header in others:
            renamed[header] = name
        elif name not in required and (similar := in_another_case(name, others)):
            warn(
                f"The table has no column {name!r}, so that counts as unknown, though it has {similar[0]!r}. "
                "If they are the same, rename it."
            )
    if renamed:
        table = table.rename(columns=renamed)
    return rows_of(table, ~are_blank_at_the_end(table)) if required else table
