"""The native models beside bayesm, MCMCpack and MNP, by least bulk ESS per second on one core."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tmvn_stan as ts
from tmvn_stan._base.types import Array

from .measure import PeerFailed, least_ess, print_header, print_row, run_r, timed
from .problems import ar1
from .workloads import PROBITS, six_cities

_CAP = 1200.0
_SWEEPS = {"balanced": 40_000, "correlated": 150_000, "rare": 80_000, "Six Cities": 150_000}  # of rmvpGibbs
_ONE_CORE: dict[str, Any] = {"method": "gibbs", "cores": 1}
Peer = Callable[[], tuple[Array, float]]


class Contest(NamedTuple):
    name: str
    own: Callable[..., Array]
    peers: dict[str, Peer]


def _peer(task: str, count: int, X: np.ndarray, **arrays: Any) -> tuple[Array, float]:
    """The first tenth is warm-up."""
    out = run_r(task, _CAP, count=count, X=X, terms=X.shape[1], **arrays)
    return out[1:].reshape(count, -1)[None, count // 10 :], out[0]


def _draws(model: Callable[..., ts.Fit], *arguments: Any, seed: int) -> Array:
    return model(*arguments, seed=seed, **_ONE_CORE).draws


def _probits() -> Iterator[Contest]:
    for name, make in (PROBITS | {"Six Cities": six_cities}).items():
        y, X = make()
        count, shared = y.shape[1], X.ndim == 3
        stacked = X.reshape(-1, X.shape[2]) if shared else np.kron(X, np.eye(count))
        owner = np.arange(stacked.shape[1]) % count * (not shared)  # whose sd identifies each coefficient
        peer = partial(
            _peer, "rmvpGibbs", _SWEEPS[name] // 2, stacked, y=y, outcomes=count, owner=owner, thin=2
        )
        yield Contest(name, partial(_draws, ts.fit_probit, y, X), {"rmvpGibbs": peer})


def _single_outcomes() -> Iterator[Contest]:
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(1000), rng.normal(size=(1000, 2))])
    latent = X @ [0.2, 0.7, -0.5] + rng.normal(size=1000)
    y, top = latent > 0, np.maximum(latent, 0)
    peer = partial(_peer, "MCMCprobit", 20_000, X, y=y)
    yield Contest("one binary outcome", partial(_draws, ts.fit_probit, y, X), {"MCMCprobit": peer})
    own = partial(_draws, ts.fit_censored, np.where(y, latent, -np.inf), top, X)
    yield Contest("one censored outcome", own, {"MCMCtobit": partial(_peer, "MCMCtobit", 20_000, X, y=top)})
    level = np.searchsorted(np.quantile(latent, np.arange(1, 10) / 10), latent)
    table = pd.DataFrame({"y": pd.Categorical(level, ordered=True), "a": X[:, 1], "b": X[:, 2]})
    peers: dict[str, Peer] = {"MCMCoprobit": partial(_peer, "MCMCoprobit", 200_000, X, y=level)}
    yield Contest("10 ordered levels", partial(_draws, ts.fit_regression, "y ~ a + b", table), peers)


def _choices(count: int = 2500, alternatives: int = 6) -> Iterator[Contest]:
    rng = np.random.default_rng(0)
    price = rng.normal(size=(count, alternatives))
    errors = rng.multivariate_normal(np.zeros(alternatives), ar1(alternatives, 0.5), count)
    chosen = (np.linspace(0, 0.5, alternatives) - 0.7 * price + errors).argmax(axis=1)
    table = pd.DataFrame(np.indices(price.shape).reshape(2, -1).T, columns=["trip", "brand"])
    table["price"], table["bought"] = price.ravel(), table["brand"] == chosen[table["trip"]]

    def own(seed: int) -> Array:
        """In units of the first difference's sd, as for the peers."""
        fit = ts.fit_choice("bought ~ price", table, subject="trip", alternative="brand", seed=seed, cores=1)
        sigma, above = fit["sigma"], np.triu_indices(alternatives - 1, 1)
        scaled = np.dstack([fit["beta"], sigma[..., 1:]]) / sigma[..., :1]
        return np.dstack([scaled, fit["Omega"][..., *above]])

    peers: dict[str, Peer] = {
        task: partial(_peer, task, 20_000, price, y=chosen) for task in ("rmnpGibbs", "MNP")
    }
    yield Contest("2,500 choices of 6", own, peers)


def contests() -> Iterator[Contest]:
    for each in (_probits, _single_outcomes, _choices):
        yield from each()


def own_speed(contest: Contest) -> float:
    """The median of three seeds, after a run that may compile."""
    runs = [timed(partial(contest.own, seed=seed)) for seed in range(4)]
    return float(np.median([least_ess(draws) / seconds for draws, seconds in runs[1:]]))


def main() -> None:
    print_header("data", "ESS a second", "peer", "its seconds", "its ESS", "its ESS a second", "speed-up")
    for contest in contests():
        speed = own_speed(contest)
        for name, peer in contest.peers.items():
            try:
                draws, seconds = peer()
            except PeerFailed as failure:
                print_row(contest.name, speed, name, f"failed: {failure}", *[math.nan] * 3)
                continue
            ess = least_ess(draws)
            print_row(contest.name, speed, name, seconds, ess, ess / seconds, speed * seconds / ess)
