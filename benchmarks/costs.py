"""Measured over modelled time, for tuning tmvn_stan/_samplers/costs.py."""

from __future__ import annotations

from functools import partial

import numpy as np

from tmvn_stan._models.calls.model_building import regression_task
from tmvn_stan._models.native.grouped_chain import latent_sampler
from tmvn_stan._running.plan import generator
from tmvn_stan._running.progress import Monitor
from tmvn_stan._samplers import costs
from tmvn_stan._samplers.driver import Runner
from tmvn_stan._samplers.registry import METHODS
from tmvn_stan._tables.outcomes.cells import Cells, binary_cells
from tmvn_stan._tables.readers.array_reader import read_arrays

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
    _sweeps()


def _sweeps() -> None:
    rng = np.random.default_rng(1)
    print_header("rows", "outcomes", "covariates", "shared", "intervals", "measured over modelled")
    for rows, outcomes, covariates, is_shared, has_intervals in (
        (1000, 1, 3, False, False),
        (1000, 1, 3, False, True),
        (1000, 8, 3, False, False),
        (5000, 1, 300, False, False),
        (200, 20, 20, False, False),
        (300, 60, 2, False, False),
        (100, 30, 240, True, False),
        (40, 90, 60, True, False),
        (1000, 5, 10, True, True),
    ):
        y = rng.normal(size=(rows, outcomes))
        X = rng.normal(size=(rows, outcomes, covariates) if is_shared else (rows, covariates))
        cells = Cells(np.floor(y), np.ceil(y)) if has_intervals else binary_cells(1.0 * (y > 0))
        reader, data = read_arrays("censored" if has_intervals else "binary", cells, y, X)
        sampler = latent_sampler(regression_task("any", reader, data, None))
        runner = Runner(sampler, sampler.start(generator(1)), Monitor())
        runner.warm_up(100)
        out = np.empty((1 + int(costs.SECOND / 2 / sampler.step_cost), sampler.width))
        seconds = timed(partial(runner.fill, out))[1]
        ratio = seconds * costs.SECOND / (len(out) * sampler.step_cost)
        print_row(rows, outcomes, covariates, str(is_shared), str(has_intervals), ratio)
