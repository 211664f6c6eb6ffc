"""A CmdStanPy run, as arrays."""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._stan.job import Table


def _executable(result: Any) -> Path | None:
    """CmdStanPy 2 does not keep its path, but the flags that built it name its program's folder."""
    if hasattr(result, "runset"):
        candidates = [Path(result.runset.cmd(0)[0])]
    else:
        flags = dict(re.findall(r"--([\w-]+)=(.*?)(?= --|$)", result.config.stancflags or ""))
        stem = Path(flags.get("filename-in-msg", "")).stem
        name = stem + (".exe" if os.name == "nt" else "")
        candidates = [Path(folder, name) for folder in flags.get("include-paths", "").split(",") if folder]
    return next((each for each in candidates if each.is_file() and each.with_suffix(".stan").is_file()), None)


@dataclass(frozen=True)
class Run:
    table: Table
    executable: Path | None  # if it is still there

    @classmethod
    def of(cls, result: Any) -> Run:
        from cmdstanpy import CmdStanMCMC

        if not isinstance(result, CmdStanMCMC):
            raise ValueError(f"to_fit takes what CmdStanModel.sample returns; got {type(result).__name__}.")
        table = Table(list(result.column_names), np.ascontiguousarray(result.draws().swapaxes(0, 1)))
        if "divergent__" not in table.names:
            raise ValueError("to_fit takes a run of NUTS, and this one has no sampler's statistics.")
        return cls(table, _executable(result))

    @cached_property
    def variables(self) -> dict[str, Array]:
        """The program's own, with (chain, draw) in front."""
        owners = [re.split(r"[.\[]", column)[0] for column in self.table.names]
        found = {}
        start = 0
        for name, count in Counter(owners).items():
            own = Table(
                self.table.names[start : start + count], self.table.values[..., start : start + count]
            )
            start += count
            if not name.endswith("__") and all(
                re.fullmatch(r"\w+([.\[][\d.,]+\]?)?", each) for each in own.names
            ):
                found[name] = own.variable(name)  # tuples and complex numbers are left out
        return found

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws."""
        return self.table.values.shape[0], self.table.values.shape[1]
