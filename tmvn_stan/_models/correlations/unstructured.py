"""Any correlation matrix, under an LKJ prior."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.storable import stored_as
from ..._base.types import Array
from ..._stan.layout import Lines
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..parts import Correlation
from ..stan_draft import Draft
from .dense_stan import write_dense, write_factor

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


def write_lkj(draft: Draft, eta: float) -> None:
    draft.prior_data.add("real<lower=0>", "lkj_eta", eta)
    draft.parameters.add("cholesky_factor_corr[K] L_Omega;")
    draft.priors.add("L_Omega ~ lkj_corr_cholesky(lkj_eta);")
    draft.generated.add("matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);")
    draft.starts["Omega"] = lambda Omega: {"L_Omega": np.linalg.cholesky(Omega)}


@stored_as("unstructured")
@dataclass(frozen=True)
class Unstructured(Correlation):
    outcomes: Sequence[Hashable]
    eta: float
    is_default: bool

    label = "an unstructured correlation"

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
        is_long = data.covariates.X.shape[1] > 1
        units, parts = ("subjects", "occasions") if is_long else ("rows", "outcomes")
        mend = "correlation='exchangeable' or 'ar1'" if is_long else "factors= or correlation='exchangeable'"
        harm = ", and the coefficients' intervals may be too narrow" if shrinking > _MOST_SHRINKING else ""
        warn(
            f"With {data.weights.sum():,.0f} {units} for {count} {parts}, the default LKJ prior shrinks the "
            f"correlations in Omega{harm}. Give them a structure, with fit_regression's {mend}, or use fewer "
            f"{parts}. No lkj_eta mends it, but setting one in priors accepts it."
        )

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        if len(self.outcomes) > 1:
            draft.summary.append("The errors of a row may have any correlations, Omega.")
            write_lkj(draft, self.eta)

    def write_likelihood(self, draft: Draft, data: Data) -> None:
        lines = Lines()
        write_factor(lines, draft.sds, "L_Omega")
        write_dense(draft, data, lines)

    def matrix(self, draw: Draw) -> Array:
        return draw["Omega"]
