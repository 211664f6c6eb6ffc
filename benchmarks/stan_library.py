"""The Stan library's count margins, sparse transform and threads, and what its overloads add to a build."""

from __future__ import annotations

import os
import tempfile
from functools import partial
from unittest import mock

import numpy as np
from cmdstanpy import CmdStanModel
from scipy.spatial import KDTree

import tmvn_stan as ts
from tmvn_stan._base.types import Array, Indices
from tmvn_stan._stan.installation import quiet

from .measure import HERE, print_header, print_row, timed_in_turn
from .stan_timing import ess_per_second, gradient_microseconds
from .workloads import counts, probit

EXAMPLES = HERE.parent / "examples"
_PARENTS = 10


def count_margins() -> None:
    model = ts.compile_model(HERE / "counts.stan")
    print_header(
        "rho",
        "poisson_cdf and inv_Phi, ESS per second",
        "tmvn_poisson_bounds",
        "speed-up",
        "a generated program",
    )
    for rho in (0.5, 0.85):
        y, x = counts(rho)
        data = {"N": len(x), "K": y.shape[1], "x": x, "y": y.T}
        usual, own = (
            ess_per_second(model, data | {"by_library": each}, ("alpha", "beta", "Omega"), chains, inits=0.5)
            for each, chains in ((0, 2), (1, 4))
        )
        table = {f"y{k}": column for k, column in enumerate(y.T)} | {"x": x}
        program = ts.stan_program("~ x", table, outcomes="y*", kinds="poisson")
        generated = ess_per_second(ts.compile_model(program.code), program.data, ("beta", "Omega"), inits=0.5)
        print_row(rho, usual, own, own / usual, generated)

    print_header("mean", "µs a cell, for a gradient")
    rng = np.random.default_rng(0)
    for mean in (3, 30, 400, 10_000, 1_000_000):
        data = {"N": 200, "K": 5, "by_library": 1, "x": np.zeros(200), "y": rng.poisson(mean, (5, 200))}
        start = {"alpha": np.full(5, np.log(mean)), "L": np.eye(5), "z": rng.normal(size=800)}
        print_row(f"{mean:,}", gradient_microseconds(model, data, start, 11) / 1000)


def _earlier_neighbours(sites: Array) -> Indices:
    """Each site's nearest earlier ones among its 200 nearest, from 1; 0 where there are too few."""
    near = KDTree(sites).query(sites, min(200, len(sites)))[1]
    is_earlier = near < np.arange(len(sites))[:, None]
    first = np.argsort(~is_earlier, axis=1, kind="stable")[:, :_PARENTS]
    return np.take_along_axis(np.where(is_earlier, near + 1, 0), first, 1)


def sparse_transform() -> None:
    model = ts.compile_model(HERE / "sparse_transform.stan")
    print_header("elements", "AR(1) at uneven times, µs an element", f"Matérn, {_PARENTS} parents")
    rng = np.random.default_rng(0)
    for size, depth in ((100, 13), (1000, 10), (10_000, 8)):
        sites = rng.random((size, 2))
        start = {"reach": 0.1, "z": rng.normal(size=size)}
        times = []
        for is_field, parents in enumerate((np.arange(size)[:, None], _earlier_neighbours(sites))):
            data = {"K": size, "is_field": is_field, "sites": sites, "parents": parents}
            times.append(gradient_microseconds(model, data, start, depth + 2 * (not is_field)) / size)
        print_row(f"{size:,}", *times)


def threads() -> None:
    y, X = probit(5000)
    data = {"N": 5000, "K": 8, "P": 3, "X": X, "y": y, "grainsize": 625}
    start = {"beta": np.zeros((3, 8)), "L": np.eye(8), "z": np.random.default_rng(0).normal(size=(5000, 7))}
    print_header("5,000 latent rows", "one thread, µs", "two threads, µs", "speed-up")
    for name, fast in (("pure Stan", False), ("C++ path", True)):
        program = EXAMPLES / "threaded_probit.stan"
        model = ts.compile_model(program, cpp_options={"STAN_THREADS": True}, fast=fast)
        one, two = (gradient_microseconds(model, data, start, 9 + fast, threads_per_chain=n) for n in (1, 2))
        print_row(name, one, two, one / two)


def _build(library: str, *, by_compile_model: bool) -> None:
    """The ordinal probit's example, with an empty cache."""
    code = (EXAMPLES / "ordinal_probit.stan").read_text().replace("tmvn.stanfunctions", library)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, TMVN_STAN_CACHE=folder),
        quiet(),
    ):
        program = os.path.join(folder, "model.stan")
        with open(program, "w", encoding="utf-8") as file:
            file.write(code)
        if by_compile_model:
            ts.compile_model(program)
        else:
            CmdStanModel(stan_file=program, stanc_options={"include-paths": [str(ts.include_path())]})


def builds() -> None:
    print_header("a build by", "base library, s", "with the overloads, s", "ratio")
    for name, is_ours in (("compile_model", True), ("CmdStanPy", False)):
        libraries = "tmvn.stanfunctions", "tmvn_overloads.stanfunctions"
        base, overloaded = timed_in_turn(
            [partial(_build, each, by_compile_model=is_ours) for each in libraries], 3
        )
        print_row(name, base, overloaded, overloaded / base)


def main() -> None:
    count_margins()
    sparse_transform()
    threads()
    builds()
