"""Finds the generating vectors of the lattice sequences, component by component.

It writes the package's, and prints the table of stan/tmvn/points.stanfunctions and stan/cpp/points.hpp.
As in Cools, Kuo and Nuyens (2006), each component keeps the worst-case error near its best for every
number of points at once. The candidates are a random sample (Wang and Sloan 2006).
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parent.parent / "tmvn_stan" / "_integrate" / "lattice_vector.py"
LAST_LEVEL = 17  # of 2^level points
POINTS = 2**LAST_LEVEL


def search(weights: list[float], first_level: int, candidates_for: Callable[[int], np.ndarray]) -> list[int]:
    """`weights` say how much each variable matters."""
    levels = range(first_level, LAST_LEVEL + 1)
    index = np.arange(POINTS)
    kernel = 2 * np.pi**2 * ((index / POINTS) ** 2 - index / POINTS + 1 / 6)
    products = np.ones(POINTS)
    vector: list[int] = []
    for component, weight in enumerate(weights):
        candidates = (2 * candidates_for(component) + 1).tolist() if component else [1]
        errors = np.empty((len(candidates), len(levels)))
        for place, candidate in enumerate(candidates):
            terms = products * (1 + weight * kernel[index * candidate & POINTS - 1])
            errors[place] = [terms[:: POINTS >> level].mean() - 1 for level in levels]
        best = candidates[int(((errors / errors.min(axis=0)) ** 4).sum(axis=1).argmin())]
        products *= 1 + weight * kernel[index * best & POINTS - 1]
        vector.append(best)
    return vector


def for_values() -> list[int]:
    """The variables come in order of importance."""
    rng = np.random.default_rng(0)
    weights = [0.3 / k**1.25 for k in range(1, 129)]
    return search(weights, 6, lambda component: rng.integers(2**31, size=4000 if component < 10 else 300))


def for_gradients() -> list[int]:
    """The slope in a covariance needs every pair of the first dozen variables alike."""
    rng = np.random.default_rng(0)
    weights = [0.1 * min(1, 12 / k) ** 2 for k in range(1, 33)]
    return search(weights, 5, lambda _: rng.integers(POINTS // 2, size=4000))


if __name__ == "__main__":
    numbers = textwrap.fill(
        ", ".join(map(str, for_values())) + ",", 110, initial_indent="    ", subsequent_indent="    "
    )
    TARGET.write_text(
        f'"""Written by scripts/lattice_vector.py."""\n\nVECTOR = (\n{numbers}\n)  # fmt: skip\n'
    )
    print(for_gradients())
