"""What an engine is asked to run, and what it returns."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .sources import Code

_STATISTICS = {
    "lp__": ("lp", float),
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", int),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
    "energy__": ("energy", float),
}

# What Stan says when the posterior, and not the machine, has stopped it.
_POSTERIOR_AT_FAULT = re.compile(r"initiali[sz]ation failed|posterior is improper|small step size", re.I)


@dataclass(frozen=True)
class Job:
    program: str | Path | Code  # the package's own go by name, since a worker keeps them elsewhere
    data: dict[str, Any]
    variables: tuple[str, ...]
    chains: int
    draws: int
    warmup: int
    thin: int
    seed: int
    cores: int
    progress: bool
    adapt_delta: float
    max_treedepth: int
    metric: str = "diag_e"
    step_size: float | None = None  # if given, nothing is adapted
    init_radius: float = 2.0
    digits: int = 17  # fewer would round a draw in the tail onto its bound
    advice: str = ""

    @property
    def adapts(self) -> bool:
        return self.warmup > 0 and self.step_size is None

    @property
    def transitions(self) -> int:
        return self.chains * (self.warmup + self.draws * self.thin)

    def failure(self, detail: str, advice: str | None = None) -> RuntimeError:
        name = "the model" if isinstance(self.program, Code) else f"{Path(self.program).stem}.stan"
        advice = self.advice if advice is None else advice
        return RuntimeError(f"Stan could not sample {name}. {advice}\n{detail}")


def blames_the_posterior(console: str) -> bool:
    return bool(_POSTERIOR_AT_FAULT.search(console))


def check_writable(folder: Path) -> None:
    """Raises the OSError that a failed run's own writes met, if any did. Stan does not say."""
    largest = max(folder.iterdir(), key=lambda path: path.stat().st_size, default=folder / "probe")
    with largest.open("ab") as stream:
        stream.write(bytes(2**16))


class Table(NamedTuple):
    names: list[str]
    values: Array  # (chain, draw, column)
    engine: str = "cmdstan"

    def variable(self, name: str) -> Array:
        """A variable's draws in its declared shape, from columns named `a.1.2` or `a[1,2]`."""
        parts = [re.findall(r"[^.,\[\]]+", column) for column in self.names]
        places = {i: [int(k) - 1 for k in part[1:]] for i, part in enumerate(parts) if part[0] == name}
        shape = np.max(list(places.values()), axis=0).astype(int) + 1
        out = np.empty((*self.values.shape[:2], *shape))
        for column, place in places.items():
            index: Any = (..., *place)
            out[index] = self.values[..., column]
        return out

    def with_vector(self, name: str, draws: Array) -> Table:
        """The sampler's columns, and this variable in place of the others."""
        kept = [i for i, column in enumerate(self.names) if column.endswith("__")]
        names = [self.names[i] for i in kept] + [f"{name}.{k + 1}" for k in range(draws.shape[2])]
        return self._replace(names=names, values=np.concatenate([self.values[..., kept], draws], axis=2))

    def statistics(self) -> dict[str, np.ndarray]:
        """The sampler's columns, under ArviZ's names."""
        return {name: self.variable(column).astype(kind) for column, (name, kind) in _STATISTICS.items()}
