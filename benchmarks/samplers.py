"""The native samplers beside tmvtnorm and tmg-hmc, by least bulk ESS per second on one core."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tmvn_stan._base.types import Array
from tmvn_stan._samplers.registry import METHODS

from .measure import (
    PeerFailed,
    distribution,
    geometric_mean,
    least_ess,
    print_header,
    print_row,
    run_r,
    timed,
    timed_in_turn,
)
from .problems import PROBLEMS, Box

CAP = 45.0
BATCH_SECONDS = 6.0  # tmg-hmc is rated on the draws that it makes in this time
NATIVE = [name for name, method in METHODS.items() if method.is_native]


class Speed(NamedTuple):
    ess: float = math.nan  # per second, as are the draws
    draws: float = math.nan
    note: str = ""


def _draws(box: Box, method: str, count: int) -> Array:
    return distribution(box).sample(count // 4, method, seed=1, cores=1).draws


def _own(box: Box, count: int) -> dict[str, Speed]:
    runs = {method: partial(_draws, box, method, count) for method in NATIVE}
    ess, seconds = {}, {}
    for method, run in runs.items():
        with contextlib.suppress(RuntimeError):  # hopeless acceptance
            if method in ("rejection", "tilting") and timed(partial(_draws, box, method, 200))[1] > 0.5:
                continue
            timed(run)  # may compile
            draws, seconds[method] = timed(run)
            ess[method] = least_ess(draws)
    quick = [method for method in seconds if seconds[method] < 1]
    seconds.update(zip(quick, timed_in_turn([runs[method] for method in quick], 9)))
    return {
        method: Speed(ess[method] / seconds[method], count / seconds[method])
        if method in ess
        else Speed(note="too slow")
        for method in NATIVE
    }


def _tmvtnorm(box: Box, count: int) -> tuple[Array, float]:
    out = run_r("gibbs", CAP, mean=box[0], cov=box[1], lower=box[2], upper=box[3], count=count)
    return out[1:].reshape(count, -1), out[0]


def _tmg_hmc_batches(box: Box, start: Array, count: int) -> tuple[Array, float]:
    from tmg_hmc import TMGSampler

    np.random.seed(1)
    began, (mean, cov, lower, upper) = time.perf_counter(), box
    sampler = TMGSampler(mean[:, None], cov)
    for sign, bounds in ((1, lower), (-1, upper)):
        for i in np.flatnonzero(np.isfinite(bounds)):
            sampler.add_constraint(f=sign * np.eye(len(mean))[:, [i]], c=-sign * bounds[i])
    batches = [sampler.sample(start[:, None], 20, burn_in=0)]
    for _ in range(count // 20 - 1):
        if time.perf_counter() - began > BATCH_SECONDS:
            break
        batches.append(sampler.sample(n_samples=20, burn_in=0, cont=True))
    return np.concatenate(batches), time.perf_counter() - began


def _tmg_hmc(box: Box, count: int) -> tuple[Array, float]:
    start = timed(lambda: distribution(box).sample(1, "hmc", chains=1, seed=1))[0].draws[0, 0]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_tmg_hmc_batches, (box, start, count)).get(CAP)
        except multiprocessing.TimeoutError:
            raise PeerFailed(f"over {CAP:g} s") from None
        except Exception as error:
            raise PeerFailed(type(error).__name__) from None


def _peer(run: Callable[[Box, int], tuple[Array, float]], box: Box, count: int) -> Speed:
    try:
        draws, seconds = run(box, count)
    except PeerFailed as failure:
        return Speed(note=f"failed: {failure}")
    if not np.isfinite(draws).all():
        return Speed(note="failed: NaN or infinite draws")
    if not ((draws >= box[2] - 1e-9) & (draws <= box[3] + 1e-9)).all():
        return Speed(note="failed: draws outside the region")
    return Speed(least_ess(draws[None]) / seconds, len(draws) / seconds)


def main() -> None:
    for method in NATIVE:  # the one-time compile
        timed(lambda: distribution(PROBLEMS["goodrich2"]()).sample(method=method))  # noqa: B023
    results: dict[str, dict[str, Speed]] = {}
    print("Least bulk ESS per second.")
    print_header("problem", *NATIVE, "tmvtnorm", "tmg-hmc")
    for name, make in PROBLEMS.items():
        box = make()
        count = 100_000 if len(box[0]) <= 20 else 20_000
        row = results[name] = _own(box, count)
        row |= {"tmvtnorm": _peer(_tmvtnorm, box, count), "tmg-hmc": _peer(_tmg_hmc, box, count)}
        print_row(name, *(speed.note or speed.ess for speed in row.values()))

    print_header(
        "problem", "auto / better peer", "our best / auto", "gibbs / tmvtnorm, draws", "tilting / tmvtnorm"
    )
    ratios = []
    for name, row in results.items():
        peer, best = np.fmax(row["tmvtnorm"].ess, row["tmg-hmc"].ess), np.nanmax([row[m].ess for m in NATIVE])
        auto, tmvtnorm = row["auto"].ess, row["tmvtnorm"]
        ratios.append(
            [auto / peer, best / auto, row["gibbs"].draws / tmvtnorm.draws, row["tilting"].ess / tmvtnorm.ess]
        )
        print_row(name, *ratios[-1])
    print_row("geometric mean", *map(geometric_mean, zip(*ratios)))
