"""The public distributions. Their methods check arguments and hand over."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.errors import NotApplicableError, recording_warnings
from .._base.inputs import as_array, as_position, as_positions, as_positive, as_shape
from .._base.labels import aligned
from .._base.limits import check_output
from .._base.types import Array, Seed
from .._integrate import density
from .._integrate.moments import find_moments
from .._integrate.probability import find_log_probability
from .._problem.describe import brief, describe
from .._problem.polytope import find_mode
from .._problem.reduction import Reduction, reduce_problem
from .._problem.statement import bounds_from_signs
from .._results.estimate import Estimate
from .._results.fit import Fit
from .._running.plan import make_plan
from .._running.workers import serial_blas
from .._samplers.auto import run_exact
from .._samplers.registry import check_options, run_method
from .distribution_fit import DistributionFit
from .reading import read_problem
from .sparse_path import SparsePath

_RVS_STREAMS = 8
_RVS_VALUES_A_STREAM = 2**18


class _Truncated:
    def __init__(self, mu: Any, Sigma: Any, **arguments: Any) -> None:
        with serial_blas:
            self._problem, field, self._is_intrinsic = read_problem(mu, Sigma, arguments)
            self._sparse = None if field is None else SparsePath(field)
            if field is None:
                self._reduction = reduce_problem(self._problem)

    @cached_property
    def _reduction(self) -> Reduction:
        """A sparse problem is made dense only when a call needs that."""
        assert self._sparse is not None
        with serial_blas:
            return reduce_problem(self._sparse.problem.dense())

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._problem.dim

    def sample(
        self,
        draws: int = 1000,
        method: str = "auto",
        *,
        chains: int = 4,
        seed: Seed = None,
        warmup: int | None = None,
        thin: int | None = None,
        cores: int | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        keep: Any = None,
        **options: Any,
    ) -> Fit:
        """Run chains of one method. Warns with ``AccuracyWarning`` if they have not mixed.

        Parameters
        ----------
        draws
            The draws kept from each chain, after warm-up and thinning.
        method
            ``auto``, ``nuts``, ``goodrich``, ``gibbs``, ``odg1``, ``odg2``, ``slice``, ``rejection``,
            ``tilting`` or ``hmc``.
        seed
            Whatever ``numpy.random.default_rng`` takes. `cores` and `executor` do not change the draws.
        warmup, thin
            Steps discarded at the start, and steps for each draw kept. By default the method decides.
        cores
            The chains that run at once; by default, as many as there are cores.
        progress
            Whether to show a bar; by default, on long runs in a terminal or a notebook.
        executor
            Runs the chains in place of threads.
        keep
            The coordinates to return: positions, labels, a slice or a mask. By default, all. With a sparse
            precision the others are never stored.
        **options
            The method's own; see docs/methods.md.
        """
        start, problem = time.perf_counter(), self._problem
        settings: dict[str, Any] = {"warmup": warmup, "thin": thin, "cores": cores, "progress": progress}
        kept = np.arange(self.dim) if keep is None else as_positions("keep", keep, problem.labels, self.dim)
        plan = make_plan(1, draws, chains, seed, executor=executor, **settings)
        check_options(method, options)
        with recording_warnings() as messages:
            run = self._sparse.sample(method, plan, kept, options) if self._sparse else None
            if run is None:
                reduction = self._reduction
                check_output(plan.chains * plan.draws * self.dim)
                run = run_method(method, reduction, plan, options)
                run = run if keep is None else replace(run, draws=run.draws[..., kept])
        precision = self._sparse.problem.precision if self._sparse else None
        return DistributionFit(problem, run, kept, time.perf_counter() - start, messages, precision)

    def rvs(self, size: int | tuple[int, ...] | None = None, seed: Seed = None) -> Array:
        """Independent exact draws, of shape ``(*size, dim)``, by rejection or minimax tilting.

        Raises ``RuntimeError`` at once if too few proposals would be accepted.
        """
        shape = as_shape("size", size)
        count = math.prod(shape)
        if count == 0:
            return np.empty((*shape, self.dim))
        streams = min(_RVS_STREAMS, 1 + count * self.dim // _RVS_VALUES_A_STREAM)
        plan = make_plan(self.dim, -(-count // streams), streams, seed)
        draws = run_exact(self._reduction, plan).draws
        return draws.reshape(-1, self.dim)[:count].reshape(*shape, self.dim)

    def log_probability(
        self, *, method: str = "auto", rtol: float = 1e-3, max_points: int | None = None, seed: Seed = None
    ) -> Estimate:
        """The log-probability of the region under the untruncated distribution, with its standard error.

        Parameters
        ----------
        method
            ``auto``: quadrature for up to three bounded dimensions, and for independent blocks, one factor
            or a Markov chain. Otherwise the estimator that a pilot finds best, usually ``qmc``. ``ghk``,
            ``rejection`` and ``geweke`` are there for comparison.
        rtol
            The standard error wanted, relative to the probability or, if that is above 0.9, to its
            complement ``-expm1(value)``.
        max_points
            The budget; by default some twenty seconds' work. Warns if it ends before `rtol` is met.
        """
        if self._is_intrinsic:
            raise NotApplicableError(
                "precision is singular, so the law is improper without its region, which has no probability."
            )
        settings = method, as_positive("rtol", rtol), max_points, seed
        found = self._sparse.log_probability(*settings) if self._sparse else None
        return find_log_probability(self._reduction, *settings) if found is None else found

    def probability(
        self, *, method: str = "auto", rtol: float = 1e-3, max_points: int | None = None, seed: Seed = None
    ) -> Estimate:
        """``exp(log_probability())``, with its standard error. It underflows below about 1e-308."""
        return self.log_probability(method=method, rtol=rtol, max_points=max_points, seed=seed).exp()

    @cached_property
    def _normalisers(self) -> dict[float, float]:
        return {}

    def _normaliser(self, rtol: float) -> float:
        """From a fixed seed, so that densities are functions of x alone."""
        rtol = as_positive("rtol", rtol)
        if rtol not in self._normalisers:
            self._normalisers[rtol] = density.log_normaliser(self._reduction, rtol)
        return self._normalisers[rtol]

    def _points(self, x: Any) -> Array:
        points = as_array("x", aligned("x", x, -1, self._problem.labels), infinite=True)
        if points.ndim == 0:
            return np.full(self.dim, points)
        if self.dim == 1 and (points.ndim == 1 or points.shape[-1] != 1):
            return points[..., None]
        if points.shape[-1] != self.dim:
            raise ValueError(f"x has shape {points.shape}, but its last axis must have {self.dim} values.")
        return points

    def logpdf(self, x: Any, *, rtol: float = 1e-3) -> Any:
        """The normalised log density at points `x`, whose last axis holds the coordinates.

        With equalities or a singular Sigma it is the density on the support, by length, area or volume.
        """
        points = self._points(x)
        return (density.log_unnormalised(self._reduction, points) - self._normaliser(rtol))[()]

    def pdf(self, x: Any, *, rtol: float = 1e-3) -> Any:
        """``exp(logpdf(x))``."""
        return np.exp(self.logpdf(x, rtol=rtol))

    def cdf(self, x: Any, *, rtol: float = 1e-3) -> Any:
        """The probability that no coordinate exceeds that of `x`. Each point costs an integral."""
        points = self._points(x)
        return density.cdf(self._reduction, points, self._normaliser(rtol), rtol)[()]

    def marginal_pdf(self, coord: Hashable, x: Any, *, rtol: float = 1e-3) -> Any:
        """The density of one coordinate, given by label or position, at the values `x`."""
        index = as_position("coord", coord, self._problem.labels, self.dim)
        values = as_array("x", x, infinite=True)
        return density.marginal_pdf(self._reduction, index, values, self._normaliser(rtol), rtol)[()]

    def _labelled(self, values: Array) -> Any:
        if self._problem.labels is None:
            return values
        import pandas as pd

        labels = list(self._problem.labels)
        return pd.Series(values, labels) if values.ndim == 1 else pd.DataFrame(values, labels, labels)

    def mode(self) -> Any:
        """The point of highest density."""
        return self._labelled(self._reduction.restore(find_mode(self._reduction.form)))

    def mean(self, *, rtol: float = 2e-3, seed: Seed = 0) -> Any:
        """The mean, with a standard error of at most `rtol` sds; exact for up to two bounded dimensions.

        Where a Student-t has none, the element is infinite or NaN, and a warning says why.
        """
        rtol = as_positive("rtol", rtol)
        found = self._sparse.moment(1, rtol, seed) if self._sparse else None
        return self._labelled(find_moments(self._reduction, 1, rtol, seed) if found is None else found)

    def std(self, *, rtol: float = 2e-3, seed: Seed = 0) -> Any:
        """Each coordinate's sd, with a standard error of at most `rtol` of itself.

        With a sparse precision, this and `mean` come from one run that stores no draws.
        """
        rtol = as_positive("rtol", rtol)
        found = self._sparse.moment(2, rtol, seed) if self._sparse else None
        if found is None:
            found = np.sqrt(np.maximum(np.diag(find_moments(self._reduction, 2, 2 * rtol, seed)), 0))
        return self._labelled(found)

    def cov(self, *, rtol: float = 5e-3, seed: Seed = 0) -> Any:
        """The covariance, each element with a standard error of at most `rtol` times its two sds.

        Where a Student-t has none, the element is infinite or NaN, and a warning says why.
        """
        return self._labelled(find_moments(self._reduction, 2, as_positive("rtol", rtol), seed))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({brief(self._problem)})"

    def _repr_html_(self) -> str:
        from .._results.markup import fact_table

        return fact_table(describe(self._problem), type(self).__name__)


class TruncatedMVN(_Truncated):
    """``x ~ N(mu, Sigma)`` subject to ``lower <= D x <= upper``.

    Parameters
    ----------
    mu
        The mean before truncation. Scalars broadcast, here and below; pandas labels align the arguments.
    Sigma, L, precision
        Exactly one: the covariance, which may be singular, its lower Cholesky factor, or its inverse.
        A SciPy sparse `precision` with no `D` stays sparse. A singular one needs a region that makes the
        law proper: observed cells, finite bounds or a fixed sum.
    lower, upper
        The bounds, which may be infinite. A row with ``lower == upper`` is an equality.
    D
        A matrix with any number of rows; by default the identity.

    Examples
    --------
    >>> dist = ts.TruncatedMVN([0, 0], [[1, 0.5], [0.5, 1]], lower=0)
    >>> round(dist.probability().value, 6)
    0.333333
    >>> dist.sample(seed=1).draws.shape
    (4, 1000, 2)
    >>> dist.mean().round(3).tolist(), dist.mode().tolist()
    ([0.898, 0.898], [0.0, 0.0])
    """

    def __init__(
        self,
        mu: Any,
        Sigma: Any = None,
        *,
        L: Any = None,
        precision: Any = None,
        lower: Any = None,
        upper: Any = None,
        D: Any = None,
    ) -> None:
        super().__init__(mu, Sigma, L=L, precision=precision, lower=lower, upper=upper, D=D)

    @classmethod
    def from_signs(cls, mu: Any, L: Any, b: Any, s: Any) -> TruncatedMVN:
        """Goodrich's arguments: ``b[k]`` is a lower bound, none or an upper as ``s[k]`` is 1, 0 or -1."""
        lower, upper = bounds_from_signs(mu, L, b, s)
        return cls(mu, L=L, lower=lower, upper=upper)


class TruncatedMVT(_Truncated):
    """``x ~ t(df, mu, Sigma)`` subject to ``lower <= D x <= upper``.

    `Sigma` is the scale matrix, and `df` any positive number. The rest is as for `TruncatedMVN`.

    Examples
    --------
    >>> dist = ts.TruncatedMVT([0, 0], [[1, 0.5], [0.5, 1]], df=4, lower=0)
    >>> dist.mean().round(3).tolist()
    [1.125, 1.125]
    >>> dist.rvs(10, seed=1).shape
    (10, 2)
    """

    def __init__(
        self,
        mu: Any,
        Sigma: Any = None,
        df: float | None = None,
        *,
        L: Any = None,
        precision: Any = None,
        lower: Any = None,
        upper: Any = None,
        D: Any = None,
    ) -> None:
        super().__init__(mu, Sigma, L=L, precision=precision, lower=lower, upper=upper, D=D, df=df)

    @classmethod
    def from_signs(cls, mu: Any, L: Any, b: Any, s: Any, df: float) -> TruncatedMVT:
        """As `TruncatedMVN.from_signs`."""
        lower, upper = bounds_from_signs(mu, L, b, s)
        return cls(mu, df=df, L=L, lower=lower, upper=upper)
