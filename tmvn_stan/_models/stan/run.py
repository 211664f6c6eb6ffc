"""A CmdStanPy run, as arrays, and the files that it came from."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._stan.compiler import cache_folder
from ..._stan.job import Table
from ..._stan.sources import read_source


def _executables_in(folders: Iterable[Path], stem: str) -> list[Path]:
    """Only those that stand beside their program."""
    found = [folder.absolute() / (stem + (".exe" if os.name == "nt" else "")) for folder in folders]
    return [each for each in dict.fromkeys(found) if each.is_file() and each.with_suffix(".stan").is_file()]


def _cached_from(source: Path) -> list[Path]:
    """The cache's folders for a copy of their program. The copy may only declare some functions."""

    def blocks(path: Path) -> str:
        return read_source(path).rpartition("\ndata")[2]

    own = blocks(source)
    return [
        each.parent for each in cache_folder().glob(f"{source.stem}-*/{source.name}") if blocks(each) == own
    ]


def _built_by(flags: str) -> tuple[str, list[Path]]:
    """A program's name, and any executables that stanc's flags lead to. CmdStanPy 2 keeps no more."""
    options = dict(re.findall(r"--([\w-]+)=(.*?)(?= --|$)", flags.replace("\\ ", " ")))
    stem = Path(options.get("filename-in-msg", "model")).stem
    folders = [Path(each) for each in options.get("include-paths", "").split(",") if each]
    found = _executables_in(folders, stem)
    if not found and folders and (source := folders[0] / f"{stem}.stan").is_file():
        found = _executables_in(_cached_from(source), stem)  # make could not take the cache's own path
    return stem, found


@dataclass(frozen=True)
class Run:
    table: Table
    stem: str  # of its program's file
    executables: list[Path]  # those that it names, if they are still there
    data_file: Path | None  # likewise

    @classmethod
    def of(cls, result: Any) -> Run:
        from cmdstanpy import CmdStanMCMC

        if not isinstance(result, CmdStanMCMC):
            raise ValueError(f"to_fit takes what CmdStanModel.sample returns; got {type(result).__name__}.")
        table = Table(list(result.column_names), np.ascontiguousarray(result.draws().swapaxes(0, 1)))
        if "divergent__" not in table.names:
            raise ValueError("to_fit takes a run of NUTS, and this one has no sampler's statistics.")
        run: Any = result
        if hasattr(run, "runset"):  # CmdStanPy 1
            config = run.metadata.cmdstan_config
            stem, executables = _built_by(str(config.get("stancflags", "")))
            command = Path(run.runset.cmd(0)[0])
            executables = _executables_in([command.parent], command.stem) or executables
            data_file = Path(str(config.get("data_file", "")))
        else:
            stem, executables = _built_by(run.config.stancflags or "")
            data_file = Path(getattr(run.config, "data", {}).get("file", ""))
        is_readable = data_file.is_file() and data_file.suffix == ".json"
        return cls(table, stem, executables, data_file if is_readable else None)

    def likely_executables(self, folders: Iterable[Path]) -> list[Path]:
        """Those that it names, or else any of its program's name in `folders`, by its data, or here."""
        by_data = [self.data_file.parent] if self.data_file else []
        return self.executables or _executables_in([*folders, *by_data, Path()], self.stem)

    @cached_property
    def variables(self) -> dict[str, Array]:
        """The program's own, with (chain, draw) in front."""
        return variables_of(self.table)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws."""
        return self.table.values.shape[0], self.table.values.shape[1]


def variables_of(table: Table) -> dict[str, Array]:
    """Without the sampler's statistics, tuples and complex numbers."""
    owners = [re.split(r"[.\[]", column)[0] for column in table.names]
    found = {}
    start = 0
    for name, count in Counter(owners).items():
        own = Table(table.names[start : start + count], table.values[..., start : start + count])
        start += count
        if not name.endswith("__") and all(
            re.fullmatch(r"\w+([.\[][\d.,]+\]?)?", each) for each in own.names
        ):
            found[name] = own.variable(name)
    return found
