"""Cores, memory, growth with the dimension, and start-up."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import tmvn_stan as ts

from .measure import distribution, print_header, print_row, timed, timed_in_turn
from .problems import PROBLEMS, ar1, box

_FIRST_DRAW = """import numpy as np, tmvn_stan as ts
index = np.arange({dim})
ts.TruncatedMVN(0, 0.9 ** abs(index - index[:, None]), lower={lower}).sample(seed=1)"""


def _run(name: str, method: str, draws: int, cores: int) -> ts.Fit:
    return distribution(PROBLEMS[name]()).sample(draws, method, seed=1, cores=cores)


def _seconds(task: Callable[[], ts.Fit]) -> float:
    """For a worker process, which must not spend time on sending its draws back."""
    return timed(task)[1]


def _cores_and_memory() -> None:
    print("Two separate processes share nothing but the hardware, so they show the most that it can give.")
    print_header("problem", "method", "two cores / one", "two processes / one", "draws, MB", "peak, MB")
    for name, method, draws in (
        ("ar20", "tilting", 200_000),
        ("ar100", "gibbs", 50_000),
        ("ar100", "hmc", 50_000),
        ("equi400", "auto", 20_000),
    ):
        run = partial(_run, name, method, draws)
        with multiprocessing.get_context("spawn").Pool(2) as pool:
            both = partial(pool.map, _seconds, [partial(run, 1)] * 2, chunksize=1)
            timed_in_turn([partial(run, 1), both], 1)  # loads the kernels
            one, two, side_by_side = timed_in_turn([partial(run, 1), partial(run, 2), both], 7)
        tracemalloc.start()  # sees NumPy's and Numba's arrays
        size = timed(partial(run, 2))[0].draws.nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(name, method, one / two, 2 * one / side_by_side, size / 1e6, peak / 1e6)


def _growth() -> None:
    print("\nSeconds for 4 chains of 1,000 draws, on one core: AR(1) with correlation 0.9 on the orthant.")
    print_header("dimension", "auto", "hmc", "gibbs", "peak of auto, in dim² matrices beyond the draws")
    for dim in (10, 50, 200, 500, 1000, 2000):
        problem = box(ar1(dim, 0.9), 0)

        def run(method: str, problem: tuple = problem) -> ts.Fit:
            return distribution(problem).sample(method=method, seed=1, cores=1)

        seconds = [timed(partial(run, method))[1] for method in ("auto", "hmc", "gibbs")]
        tracemalloc.start()
        size = timed(partial(run, "auto"))[0].draws.nbytes
        beyond = (tracemalloc.get_traced_memory()[1] - size) / (8 * dim**2)
        tracemalloc.stop()
        print_row(f"{dim:,}", *seconds, beyond if dim >= 500 else "")


def _start_up() -> None:
    def process(code: str, cache: str, repeats: int) -> float:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return timed(
            lambda: subprocess.run([sys.executable, "-c", code], check=True, env=environment), repeats
        )[1]

    print_header("a new process", "no compile cache, s", "warm cache, s")
    for label, code in (
        ("import tmvn_stan", "import tmvn_stan"),
        ("first draw, 2 dimensions, orthant (rejection)", _FIRST_DRAW.format(dim=2, lower=0)),
        ("first draw, 2 dimensions, 10 sd out (tilting)", _FIRST_DRAW.format(dim=2, lower=10)),
        ("first draw, 100 dimensions (all four pilots)", _FIRST_DRAW.format(dim=100, lower=0)),
    ):
        with tempfile.TemporaryDirectory() as cache:
            print_row(label, process(code, cache, 1), process(code, cache, 5))


def _formula_example() -> None:
    readme = Path(__file__).parent.parent / "README.md"
    code = readme.read_text(encoding="utf-8").split("```python")[2].split("```")[0]
    print_header("the README's formula example", "seconds", "processor seconds")
    with tempfile.TemporaryDirectory() as cache:
        shutil.copytree(readme.parent / "examples", Path(cache, "examples"))
        for label in ("no compile cache", "warm cache"):
            before = os.times()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-c", code],
                check=True,
                env=environment,
                cwd=cache,
                capture_output=True,
            )
            spent = np.subtract(os.times(), before)
            print_row(label, spent[4], spent[2] + spent[3])


def main() -> None:
    timed(lambda: distribution(PROBLEMS["ar100"]()).sample(seed=1))  # the one-time compile
    _cores_and_memory()
    _growth()
    _start_up()
    _formula_example()
