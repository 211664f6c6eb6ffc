"""`nuts` on regions with more walls than dimensions: divergences, ESS, and the gap from a native sampler."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import tmvn_stan as ts

from .measure import least_ess, print_header, print_row, timed


def _regions() -> Iterator[tuple[str, int, dict[str, Any]]]:
    for dim in (3, 10, 30, 100):
        yield "simplex", dim, ts.simplex(dim)
    for dim, count in ((2, 6), (5, 20), (10, 50), (30, 100)):
        normals = np.random.default_rng(0).normal(size=(count, dim))
        yield f"{count} random faces", dim, {"D": normals, "upper": np.linalg.norm(normals, axis=1)}


def main() -> None:
    timed(partial(ts.TruncatedMVN(0, 1, **ts.simplex(3)).sample, 10, "nuts", engine="cmdstan"))
    print_header("region", "dimension", "mean", "seconds", "least ESS", "divergent, %", "largest gap, sds")
    for name, dim, region in _regions():
        for where, reach in (("near", 0), ("10 sd out", 10)):
            dist = ts.TruncatedMVN(reach * np.eye(dim)[0], 1, **region)
            fit, seconds = timed(partial(dist.sample, 1000, "nuts", engine="cmdstan", seed=1, cores=1))
            native = timed(partial(dist.sample, 5000, seed=1))[0].draws
            gap = np.abs(fit.draws.mean(axis=(0, 1)) - native.mean(axis=(0, 1))) / native.std(axis=(0, 1))
            divergent = 100 * float(fit.to_arviz().sample_stats["diverging"].mean())
            print_row(name, dim, where, seconds, least_ess(fit.draws), divergent, gap.max())
