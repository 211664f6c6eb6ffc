"""A linear regression given its sigma, and the posterior probability of its constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._base.errors import warn
from ..._base.types import Array
from ..._integrate.probability import log_probability_of
from ..._problem.covariance import lower_inverse, triangular_root
from ..._problem.form import Form
from ..._problem.reduction import Reduction
from ..._results.estimate import Estimate
from ..._running.plan import generator


@dataclass(frozen=True)
class Conjugate:
    """The regression in the prior's reduced variables w, as y = X (w - prior.mean) + error."""

    prior: Form
    X: Array  # with y, the triangular factor of the data
    y: Array
    count: int
    sigma_scale: float

    @classmethod
    def of(cls, prior: Reduction, X: Array, y: Array, sigma_scale: float) -> Conjugate:
        columns = np.column_stack([X @ prior.loadings, y - X @ prior.centre])
        triangle = np.asarray(np.linalg.qr(columns, mode="r"))
        return cls(prior.form, triangle[:, :-1], triangle[:, -1], len(y), sigma_scale)

    def given(self, sigma: float) -> tuple[Form, float]:
        """The posterior of w given sigma, and the unconstrained log posterior of log sigma."""
        system = np.vstack([self.X / sigma, self.prior.whitener])
        goal = np.concatenate([self.y / sigma, np.zeros(self.prior.dim)])
        rotation, triangle = np.linalg.qr(system)
        root = lower_inverse(np.ascontiguousarray(triangle.T)).T
        shift = root @ (rotation.T @ goal)
        misfit = np.square(goal - system @ shift).sum() + (sigma / self.sigma_scale) ** 2
        log_density = (
            (1 - self.count) * math.log(sigma) - np.log(np.abs(np.diag(triangle))).sum() - misfit / 2
        )
        moved = self.prior.cuts @ shift
        cuts = {"cut_lower": self.prior.cut_lower - moved, "cut_upper": self.prior.cut_upper - moved}
        return replace(
            self.prior, mean=self.prior.mean + shift, root=triangular_root(root), **cuts
        ), log_density

    def log_evidence(
        self, start: float, constrained: bool, seed: np.random.SeedSequence
    ) -> tuple[float, float]:
        """The integral over log sigma by the trapezoid rule, outwards from `start`, and its error."""
        step, rng = 0.7 / math.sqrt(2 * max(self.count, 8)), generator(seed)
        terms, errors = [-math.inf], [0.0]
        for nodes in (range(0, 2000), range(-1, -2000, -1)):
            for node in nodes:
                form, term = self.given(start * math.exp(node * step))
                # Nodes far from the peak hardly count, so their probabilities may be rough.
                rtol = 2e-3 if terms[-1] > max(terms) - 5 or node == -1 else 0.05
                share = log_probability_of(form, rtol, rng) if constrained else Estimate(0.0, 0.0, "exact")
                terms.append(term + share.value)
                errors.append(share.error)
                if terms[-1] < max(terms) - 18:
                    break
        return float(special.logsumexp(terms)), float(np.linalg.norm(special.softmax(terms) * errors))


def constraint_log_probability(
    model: Conjugate, guess: float, fitted: float, seed: np.random.SeedSequence
) -> Estimate:
    try:
        inside, error = model.log_evidence(fitted, True, seed)
    except RuntimeError as fault:  # the draws are worth having without it
        warn(f"The probability of the constraints could not be found. {fault}")
        return Estimate(math.nan, math.nan, "quadrature over sigma")
    value = min(inside - model.log_evidence(guess, False, seed)[0], 0.0)
    return Estimate(value, max(error, 1e-7), "quadrature over sigma")
