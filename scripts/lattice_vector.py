"""Writes the generating vector of the lattice sequence, found component by component.

As in Cools, Kuo and Nuyens (2006), each component keeps the worst-case error near its best for every
number of points at once. The candidates are a random sample (Wang and Sloan 2006).
"""

from __future__ import annotations

import textwrap
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parent.parent / "tmvn_stan" / "_integrate" / "lattice_vector.py"
COMPONENTS = 128
LEVELS = np.arange(6, 18)  # of 2^level points
POINTS = 2 ** int(LEVELS[-1])


def weight(component: int) -> float:
    """The variables come in order of importance."""
    return 0.3 / (1 + component) ** 1.25


def search() -> list[int]:
    rng = np.random.default_rng(0)
    index = np.arange(POINTS)
    kernel = 2 * np.pi**2 * ((index / POINTS) ** 2 - index / POINTS + 1 / 6)
    products = np.ones(POINTS)
    vector: list[int] = []
    for component in range(COMPONENTS):
        count = 1 if component == 0 else 4000 if component < 10 else 300
        candidates = (2 * rng.integers(2**31, size=count) + 1).tolist() if component else [1]
        errors = np.empty((count, len(LEVELS)))
        for place, candidate in enumerate(candidates):
            terms = products * (1 + weight(component) * kernel[index * candidate & POINTS - 1])
            errors[place] = [terms[:: POINTS >> level].mean() - 1 for level in LEVELS]
        best = candidates[int(((errors / errors.min(axis=0)) ** 4).sum(axis=1).argmin())]
        products *= 1 + weight(component) * kernel[index * best & POINTS - 1]
        vector.append(best)
    return vector


if __name__ == "__main__":
    numbers = textwrap.fill(
        ", ".join(map(str, search())) + ",", 110, initial_indent="    ", subsequent_indent="    "
    )
    TARGET.write_text(
        f'"""Written by scripts/lattice_vector.py."""\n\nVECTOR = (\n{numbers}\n)  # fmt: skip\n'
    )
