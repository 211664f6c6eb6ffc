"""One outcome that counts the cases among a row's trials, each of which is a probit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._running.plan import generator
from ..._tables.outcomes.cells import binary_cells
from ..._tables.readers.data import Data
from ..parts import Latent
from .measured import Measured

_NEWTON_STEPS, _NODES = 50, 31


def counts_of(data: Data) -> tuple[Array, Array]:
    """The cases and the other trials; 0 where the cases are not known."""
    is_known = ~data.cells.is_missing[:, 0]
    cases = np.where(is_known, data.cells.lower[:, 0], 0)
    return cases, is_known * (data.covariates["trials"] - cases)


def _log_kernel(cases: Array, others: Array, means: Array) -> Array:
    return cases * special.log_ndtr(means) + others * special.log_ndtr(-means)


def _hazard(z: Array) -> Array:
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def _log_average(cases: Array, others: Array, means: Array, sds: Array) -> Array:
    """Of the kernel over a normal effect, by Gauss-Hermite quadrature about the integrand's mode."""
    mode = np.zeros(len(means))
    for _ in range(_NEWTON_STEPS):
        z = means + sds * mode
        up, down = _hazard(z), _hazard(-z)
        curvature = 1 + sds**2 * (cases * up * (up + z) + others * down * (down - z))
        step = (sds * (cases * up - others * down) - mode) / curvature
        mode += step
        if (step**2 * curvature).max() < 1e-4:
            break
    nodes, weights = special.roots_hermitenorm(_NODES)
    effects = mode + nodes[:, None] / np.sqrt(curvature)
    logs = _log_kernel(cases, others, means + sds * effects) + (nodes[:, None] ** 2 - effects**2) / 2
    return special.logsumexp(logs, axis=0, b=weights[:, None]) - np.log(2 * np.pi * curvature) / 2


def as_binary_rows(data: Data) -> Data:
    """A row for the cases and one for the other trials, weighted by their numbers."""
    rows = np.tile(np.arange(len(data)), 2)
    weights = np.concatenate(counts_of(data)) * data.weights[rows]
    is_case = np.arange(len(rows)) < len(data)
    kept = weights > 0
    covariates = {name: values[rows[kept]] for name, values in data.covariates.items() if name != "trials"}
    return Data(covariates, binary_cells(is_case[kept, None]), weights[kept])


@stored_as("binomial")
@dataclass(frozen=True)
class Binomial(Measured):
    """A lone binomial outcome, which needs no latent normal. A cell holds the cases, as an observed value."""

    label = "a binomial outcome"

    @property
    def has_latent_form(self) -> bool:
        return False

    def recorded(self, data: Data) -> Array:
        return np.where(data.cells.is_missing, np.nan, data.cells.lower)

    def bounded_counts(self, data: Data) -> Indices:
        return np.ones(len(data), np.intp)

    def has_direct_likelihood(self, data: Data, latent: Latent) -> np.ndarray:
        return np.ones(len(data), bool)

    def direct_log_likelihoods(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        cases, others = counts_of(data)
        means = latent.means[:, 0]
        log_ways = -np.log1p(cases + others) - special.betaln(cases + 1, others + 1)
        if latent.loadings is None:
            return log_ways + _log_kernel(cases, others, means)
        return log_ways + _log_average(cases, others, means, np.linalg.norm(latent.loadings[:, 0], axis=1))

    def simulate(self, data: Data, latent: Latent, seed: np.random.SeedSequence) -> Array:
        trials = data.covariates["trials"].astype(np.int64)[:, None]
        drawn = generator(seed).binomial(trials, special.ndtr(latent.means))
        return np.where(data.cells.is_missing, np.where(data.is_present, drawn, np.nan), data.cells.lower)
