"""How far the error of the default points moves a posterior: `python -m benchmarks.normaliser [FORM ...]`.

An error e in the log-likelihood's gradient moves the mode by the inverse information times e. The shift is
that move in posterior sds, for the worst parameter. The exact gradient is the package's own, on far more
points.
"""

from __future__ import annotations

import sys
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.types import Array, Indices
from tmvn_stan._distributions.smooth import order_by_data, smooth_log_probability
from tmvn_stan._stan.installation import quiet

from .measure import print_header, print_row
from .problems import ar1, equicorrelated, random_correlation

FORMS = {  # in the order of the program's `form`, with the interfaces that have each
    "one mean": ("Stan", "PyMC", "JAX"),
    "a mean for each row": ("Stan", "PyMC", "JAX"),
    "probit": ("Stan", "JAX"),
    "Student-t": ("Stan",),
    "loop": ("Stan",),
    "loop, a mean for each row": ("Stan",),
    "loop, Student-t": ("Stan",),
}
CORRELATIONS = {
    "equal 0.5": lambda dim: equicorrelated(dim, 0.5),
    "equal 0.9": lambda dim: equicorrelated(dim, 0.9),
    "AR(1) 0.9": lambda dim: ar1(dim, 0.9),
    "negative": lambda dim: equicorrelated(dim, -0.7 / (dim - 1)),
    "random": lambda dim: 0.95 * random_correlation(dim, 1) + 0.05 * np.eye(dim),
    "random, nearly singular": lambda dim: 0.99 * random_correlation(dim, 2) + 0.01 * np.eye(dim),
}
DIMENSIONS, ROWS, PROBABILITIES = (3, 5, 8, 12), (200, 1000, 5000, 20_000), (0.5, 0.02, 1e-6)
_DF, _SLOPE = 5, 0.3
_LEVELS = 32  # of the covariate, which is jittered so that no two rows are equal


def _gradients(mu: Array, Sigma: Array, points: int, **bounds: Any) -> Any:
    with collecting_warnings():  # it is asked for more than the points can give
        return ts.log_probability_gradient(mu, Sigma, **bounds, rtol=1e-9, max_points=points, seed=1, cores=1)


def _packed(x: Array, in_mean: Array, in_covariance: Array) -> Array:
    """Each row's slopes in the program's parameters."""
    rows, columns = np.tril_indices(in_mean.shape[1])
    in_triangle = in_covariance[:, rows, columns] * np.where(rows == columns, 1, 2)
    return np.hstack([in_mean, x[:, None] * in_mean, in_triangle])


@cache
def _program() -> Any:
    return ts.compile_model(Path(__file__).with_suffix(".stan"))


class Case:
    """Rows from a normal on the positive orthant, or on a box that ends at `upper`; or their signs."""

    def __init__(
        self, form: str, correlation: str, dim: int, probability: float, rows: int, upper: float = np.inf
    ) -> None:
        self.form, self.correlation, self.dim, self.upper = form, correlation, dim, upper
        self.Sigma = CORRELATIONS[correlation](dim)
        rng = np.random.default_rng(0)

        def excess(mean: float) -> float:
            box = ts.TruncatedMVN(mean, self.Sigma, lower=0, upper=upper)
            return box.log_probability(rtol=0.01, seed=1).value - np.log(probability)

        self.intercept = optimize.brentq(excess, -7, min(4, upper / 2), xtol=0.01)
        self.slope = _SLOPE * form.endswith(("a mean for each row", "probit"))
        self.levels = stats.norm.ppf((np.arange(_LEVELS) + 0.5) / _LEVELS)
        self.level = rng.integers(_LEVELS, size=rows)
        self.x = self.levels[self.level] + 1e-9 * rng.normal(size=rows)
        self.mu = np.outer(self.intercept + self.slope * self.x, np.ones(dim))
        self.bounds: dict[str, Any] = {"lower": 0.0, "upper": upper}
        if form == "probit":
            self.y = self.mu + rng.multivariate_normal(np.zeros(dim), self.Sigma, rows)
            self.bounds = {
                "lower": np.where(self.y > 0, 0, -np.inf),
                "upper": np.where(self.y > 0, np.inf, 0),
            }
        else:
            df = _DF if form.endswith("Student-t") else None
            self.y = ts.rvs_rows(self.mu, self.Sigma, **self.bounds, df=df, seed=rng, cores=1)

    def _of_student_normaliser(self) -> tuple[Array, Array]:
        """By the trapezoid rule over the log of the precision's multiple."""
        multiples = np.exp(np.arange(-11, 2.5, 0.3))
        covariances = self.Sigma / multiples[:, None, None]
        found = _gradients(self.mu[:1].repeat(len(multiples), 0), covariances, 2**17, **self.bounds)
        weights = np.exp(found.value) * multiples * stats.gamma(_DF / 2, scale=2 / _DF).pdf(multiples)
        weights /= weights.sum()
        return weights @ found.mu, np.tensordot(weights / multiples, found.Sigma, 1)

    @cached_property
    def _of_integrals(self) -> Array:
        """Each row's exact slopes of its log-probability."""
        if self.form == "probit":
            found = _gradients(self.mu, self.Sigma, 4096, **self.bounds)
            return _packed(self.x, found.mu, found.Sigma)
        place = self.level * bool(self.slope)
        if self.form.endswith("Student-t"):
            in_mean, in_covariance = self._of_student_normaliser()
            return _packed(self.x, in_mean[None][place], in_covariance[None][place])
        levels = self.levels[: place.max() + 1]
        means = np.outer(self.intercept + self.slope * levels, np.ones(self.dim))
        found = _gradients(means, self.Sigma, 2**22 // len(levels), **self.bounds)
        return _packed(self.x, found.mu[place], found.Sigma[place])

    @cached_property
    def scores(self) -> Array:
        """Each row's exact slopes of its log-likelihood."""
        if self.form == "probit":
            return self._of_integrals
        precision = np.linalg.inv(self.Sigma)
        pull = (self.y - self.mu) @ precision
        weight = np.ones((len(pull), 1))
        if self.form.endswith("Student-t"):
            weight = (_DF + self.dim) / (_DF + (pull * (self.y - self.mu)).sum(axis=1, keepdims=True))
        in_covariance = 0.5 * ((weight * pull)[:, :, None] * pull[:, None] - precision)
        return _packed(self.x, weight * pull, in_covariance) - self._of_integrals

    def error_in_stan(self, rows: int, is_L_data: bool = False) -> Array:
        """Of the gradient on the leading rows."""
        data: dict[str, Any] = {
            "form": list(FORMS).index(self.form) + 1,
            "N": rows,
            "K": self.dim,
            "ub": self.upper,
            "is_L_data": int(is_L_data),
            "known_L": np.linalg.cholesky(self.Sigma),
        }
        data |= {"x": self.x[:rows], "y": self.y[:rows], "signs": (self.y[:rows] > 0).astype(int)}
        point: dict[str, Any] = {"intercept": [self.intercept] * self.dim, "slope": [self.slope] * self.dim}
        point["triangle"] = self.Sigma[np.tril_indices(self.dim)]
        with quiet():
            gradient = _program().log_prob(point, data, sig_figs=17).to_numpy()[0, 1:]
        return gradient - self.scores[:rows].sum(axis=0)

    def _error_in_adaptor(self, rows: int, order: Indices) -> Array:
        lower, upper = (np.broadcast_to(each, self.mu.shape)[:rows, order] for each in self.bounds.values())
        box = self.mu[:rows, order], self.Sigma[np.ix_(order, order)], lower, upper
        _, in_mean, in_covariance, *_ = smooth_log_probability(*box, points=0, gradients=True)
        back = np.argsort(order)
        found = _packed(self.x[:rows], in_mean[:, back], in_covariance[:, back][..., back])
        return (found - self._of_integrals[:rows]).sum(axis=0)

    def error_in_jax(self, rows: int) -> Array:
        """The same, of the adaptors' `log_probability`."""
        return self._error_in_adaptor(rows, np.arange(self.dim))

    def error_in_pymc(self, rows: int) -> Array:
        """The same, of `TruncatedMvNormal`, which orders by the data."""
        return self._error_in_adaptor(rows, order_by_data(self.y[:rows]))

    def shifts(self, error: Array, rows: int) -> tuple[float, float]:
        """With the means unknown, and with the covariance unknown too. A probit's variances are 1."""
        means = np.arange(self.dim * (2 if self.slope else 1))
        is_free = np.not_equal(*np.tril_indices(self.dim)) | (self.form != "probit")
        # Signs can say next to nothing of a correlation, so it gets the precision of a uniform prior.
        prior = np.append(np.zeros(2 * self.dim), is_free * (self.form == "probit") * (self.dim + 1))
        found = []
        for unknown in (means, np.append(means, 2 * self.dim + np.flatnonzero(is_free))):
            posterior = np.linalg.inv(rows * np.cov(self.scores[:, unknown].T) + np.diag(prior[unknown]))
            found.append(float(np.abs(posterior @ error[unknown] / np.sqrt(np.diag(posterior))).max()))
        return found[0], found[1]

    def shifts_in(self, interface: str, rows: int) -> tuple[float, float]:
        """Those of an interface's error. A loop is run with L as data too, when it takes fewer points."""
        of_means, of_all = self.shifts(getattr(self, f"error_in_{interface.lower()}")(rows), rows)
        if self.form.startswith("loop") and not self.form.endswith("Student-t"):
            of_means = max(of_means, self.shifts(self.error_in_stan(rows, is_L_data=True), rows)[0])
        return of_means, of_all


def _worst(cases: list[Case], interface: str, rows: int) -> str:
    try:
        shifts = [case.shifts_in(interface, rows) for case in cases]
    except (RuntimeError, ValueError):
        return "refused"
    return "{:.2f}; {:.2f}".format(*np.max(shifts, axis=0))


def main(forms: list[str]) -> None:
    quick = [form for form in FORMS if not form.startswith("loop, ")]  # those take hours
    print_header("form", "in", "K", *(f"{rows:,} rows" for rows in ROWS))
    for form, dim in product(forms or quick, DIMENSIONS):
        # A probit has no region, so the orthant's probability only sets how rare the ones are.
        probabilities = (0.5, 0.02) if form == "probit" else PROBABILITIES
        cases = [Case(form, name, dim, each, ROWS[-1]) for name, each in product(CORRELATIONS, probabilities)]
        for interface in FORMS[form]:
            print_row(form, interface, dim, *(_worst(cases, interface, rows) for rows in ROWS))


if __name__ == "__main__":
    main(sys.argv[1:])
