"""Timing, ESS, tables, and calling R."""

from __future__ import annotations

import math
import multiprocessing
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.types import Array
from tmvn_stan._results.arviz import load_arviz

from .problems import Box

T = TypeVar("T")
HERE = Path(__file__).parent
MODELS_RSCRIPT = os.environ.get("MODELS_RSCRIPT", "Rscript")  # one that has MCMCglmm and Hmsc


class PeerFailed(Exception):
    pass


def distribution(box: Box) -> ts.TruncatedMVN:
    return ts.TruncatedMVN(box[0], box[1], lower=box[2], upper=box[3])


def timed(task: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result and the median seconds. Accuracy warnings are held back; the tables speak for them."""
    seconds = []
    with collecting_warnings():
        for _ in range(repeats):
            start = time.perf_counter()
            result = task()
            seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def timed_in_turn(tasks: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each task's median seconds. They take turns, so that a machine's drift falls on all alike."""
    seconds = [[timed(task)[1] for task in tasks] for _ in range(rounds)]
    return np.median(seconds, axis=0).tolist()


def _with_peak(task: Callable[[], T]) -> tuple[T, float]:
    result = task()
    return result, int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3


def in_new_process(task: Callable[[], T]) -> tuple[T, float]:
    """The result and the process's peak memory in MB, on Linux."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak, (task,))


def least_ess(draws: Array) -> float:
    """ArviZ's bulk ESS of the worst coordinate."""
    arviz = load_arviz()
    return min(float(arviz.ess(draws[..., i], method="bulk")) for i in range(draws.shape[-1]))


def geometric_mean(values: Iterable[float]) -> float:
    kept = [math.log(value) for value in values if math.isfinite(value)]
    return math.exp(sum(kept) / len(kept)) if kept else math.nan


def shown(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "–"
    return f"{float(f'{value:.3g}'):,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"


def print_header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}")


def print_row(*cells: Any) -> None:
    print(f"| {' | '.join(map(shown, cells))} |", flush=True)


def run_r(task: str, cap: float, **arrays: Any) -> Array:
    """What a task of peers.R writes, as a flat array."""
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.asarray(array, dtype=float).tofile(Path(folder, name))
        try:
            command = ["Rscript", str(HERE / "peers.R"), task, folder]
            subprocess.run(command, check=True, capture_output=True, timeout=cap)
        except FileNotFoundError:
            raise PeerFailed("R is not installed") from None
        except subprocess.TimeoutExpired:
            raise PeerFailed(f"over {cap:g} s") from None
        except subprocess.CalledProcessError:
            raise PeerFailed("error in R") from None
        return np.fromfile(Path(folder, "out"))


def table_from_r(
    program: str, script: str, task: str, table: pd.DataFrame, sweeps: int = 0
) -> pd.DataFrame | None:
    """What a script writes of a table; None if it fails."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        try:
            command = [program, str(HERE / script), task, folder, str(sweeps)]
            subprocess.run(command, check=True, capture_output=True, timeout=7200)
        except (OSError, subprocess.SubprocessError):
            return None
        return pd.read_csv(Path(folder, "out.csv"))
