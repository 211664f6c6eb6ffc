"""Any correlation matrix, under an LKJ prior."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array
from ..._samplers import costs
from ..._tables.readers.data import Data
from ..native.sweep_plan import Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Coordinates, Correlation
from ..stan_draft import Draft

# Past these, 95% intervals cover under about 90%; see docs/findings.md.
_MOST_SHRINKING = 0.2  # of the log variance in the outcomes' main direction
_MOST_PULL, _MANY_OUTCOMES = 0.75, 5  # in posterior sds, of a typical correlation
_LEAST_DRAWS = 100
NEAR_ONE = 0.99  # a cause that is so correlated with its effect leaves chains no way to mix
_MOST_VALUES = 2**23  # of Omega's draws that are looked at


def _lkj_effects(sigma: Array, Omega: Array) -> tuple[float, float]:
    """How far LKJ(1) lowers the log variance in the main direction, and a typical correlation in its sds.

    It is flat, so no power of it shows this. But it is Jeffreys's prior, whose intervals cover,
    times det(Omega)^((K + 1) / 2), and that factor can be scaled.
    """
    count = Omega.shape[-1]
    stride = max(1, Omega.size // _MOST_VALUES)
    Omega = Omega.reshape(-1, count, count)[::stride]
    sigma = sigma.reshape(-1, count)[::stride]
    log_factor = (count + 1) / 2 * np.linalg.slogdet(Omega)[1]
    mean = Omega.mean(axis=0)
    loadings = np.linalg.eigh(mean)[1][:, -1] * sigma / sigma.mean(axis=0)
    log_variance = np.log(np.einsum("ni,nij,nj->n", loadings, Omega, loadings))
    above = np.triu_indices(count, 1)
    correlations = Omega[:, *above]
    typical = (correlations / correlations.std(axis=0).clip(1e-12)) @ mean[above] / np.abs(mean[above]).sum()
    shrinking, pull = -np.cov([log_factor, log_variance, typical])[0, 1:]
    return shrinking, pull


def lkj_at(count: int, eta: float, points: Array) -> tuple[Array, Array]:
    """Correlation matrices whose partial correlations are tanh(points), and the log prior of the points.

    Under LKJ those are independent betas (Lewandowski, Kurowicka and Joe 2009).
    """
    rows, columns = np.tril_indices(count, -1)
    partial_correlations = np.tile(np.eye(count), (len(points), 1, 1))
    partial_correlations[:, rows, columns] = np.tanh(points)
    log_left = np.zeros(partial_correlations.shape)  # the log of the share of a row's sd that a column leaves
    log_left[:, rows, columns] = -np.log(np.cosh(points))
    factor = partial_correlations * np.exp(log_left.cumsum(axis=2) - log_left)
    return factor @ factor.swapaxes(1, 2), log_left[:, rows, columns] @ (2 * eta + count - 2 - columns)


def _lkj_point(Omega: Array) -> Array:
    """The point at which `lkj_at` gives that matrix."""
    factor = np.linalg.cholesky(Omega)
    left = np.sqrt(np.square(factor)[:, ::-1].cumsum(axis=1)[:, ::-1])
    below = np.tril_indices(len(Omega), -1)
    return np.arctanh(factor[below] / left[below])


def write_lkj(draft: Draft, eta: float) -> None:
    draft.prior_data.add("real<lower=0>", "lkj_eta", eta)
    draft.parameters.add("cholesky_factor_corr[K] L_Omega;")
    draft.priors.add("L_Omega ~ lkj_corr_cholesky(lkj_eta);")
    draft.locals.add("matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);")
    draft.generated.add("matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);")


@stored_as("unstructured")
@dataclass(frozen=True)
class Unstructured(Correlation):
    outcomes: Sequence[Hashable]
    eta: float
    is_default: bool

    def parameters(self) -> dict[str, Parameter]:
        return {
            "Omega": Parameter(
                {"outcome": self.outcomes, "other_outcome": self.outcomes}, is_correlation=True
            )
        }

    def priors(self) -> dict[str, Any]:
        return {"lkj_eta": np.array(self.eta)}

    def describe(self) -> dict[str, Any]:
        return {"prior on Omega": f"LKJ({self.eta:.3g})"} if len(self.outcomes) > 1 else {}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        count = len(self.outcomes)
        Omega = draws["Omega"]
        if not self.is_default or count < 3 or Omega.size < _LEAST_DRAWS * count**2:
            return
        shrinking, pull = _lkj_effects(draws.get("sigma", np.ones(Omega.shape[:3])), Omega)
        if shrinking <= _MOST_SHRINKING and (count < _MANY_OUTCOMES or pull <= _MOST_PULL):
            return
        is_long = data.covariates["X"].shape[1] > 1
        units, parts = ("subjects", "occasions") if is_long else ("rows", "outcomes")
        mend = "correlation='exchangeable' or 'ar1'" if is_long else "factors= or correlation='exchangeable'"
        harm = ", and the coefficients' intervals may be too narrow" if shrinking > _MOST_SHRINKING else ""
        warn(
            f"With {data.weights.sum():,.0f} {units} for {count} {parts}, the default LKJ prior shrinks the "
            f"correlations in Omega{harm}. Give them a structure, with fit_regression's {mend}, or use fewer "
            f"{parts}. No lkj_eta mends it, but setting one in priors accepts it."
        )

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        """Each outcome's correlations move with its other parameters."""
        sweep.eta = self.eta
        sweep.Omega = np.eye(sweep.outcomes) if guess.Omega is None else guess.Omega
        sweep.spreads_starts = guess.Omega is not None
        sweep.cost += costs.correlations(sweep.rows, sweep.outcomes)

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        if len(self.outcomes) > 1:
            write_lkj(draft, self.eta)
            return
        draft.locals.add("matrix[K, K] L = diag_matrix(sigma);")
        draft.generated.add("matrix[K, K] Omega = identity_matrix(K);")

    def _at(self, start: Array | float, points: Array) -> tuple[Draw, Array]:
        Omega, log_prior = lkj_at(len(self.outcomes), self.eta, start + points)
        return {"Omega": Omega}, log_prior

    def coordinates(self, data: Data, guess: Guess) -> Coordinates:
        start = 0.0 if guess.Omega is None else _lkj_point(guess.Omega)
        return Coordinates(math.comb(len(self.outcomes), 2), partial(self._at, start))

    def matrix(self, draw: Draw) -> Array:
        return draw["Omega"]
