"""Measured over modelled time, for tuning tmvn_stan/_samplers/costs.py."""

from __future__ import annotations

from functools import partial

import numpy as np

from tmvn_stan._running.plan import generator
from tmvn_stan._running.progress import Monitor
from tmvn_stan._samplers import costs
from tmvn_stan._samplers.driver import Runner
from tmvn_stan._samplers.registry import METHODS

from .measure import distribution, print_header, print_row, timed
from .problems import box, equicorrelated


def main() -> None:
    kinds = {name: method.source for name, method in METHODS.items() if isinstance(method.source, type)}
    print_header("dimension", *kinds)
    for dim in (2, 10, 50, 300):
        form, ratios = distribution(box(equicorrelated(dim, 0.7), 0))._reduction.form, []
        for kind in kinds.values():
            sampler, out = kind(form), np.empty((500_000 // dim, dim))
            runner = Runner(sampler, sampler.start(generator(1)), Monitor())
            runner.fill(out)
            before, seconds = runner.chain.cost, timed(partial(runner.fill, out))[1]
            ratios.append(seconds * costs.SECOND / (runner.chain.cost - before))
        print_row(dim, *ratios)
