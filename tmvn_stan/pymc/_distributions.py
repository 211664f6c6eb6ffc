"""The two distributions: their random variables, log densities and transforms."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.transforms import Interval, _default_transform
from pymc.pytensorf import convert_observed_data
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable

from .._base.types import Array
from .._distributions.rowwise import rvs_rows
from .._distributions.smooth import as_points, order_by_data
from ._op import broadcast_arguments, log_probability

_SINGLE_ROUNDING = 2.0**-22


class _BoxedRV(RandomVariable):
    signature = "(n),(n,n),(n),(n),()->(n)"
    dtype = "floatX"


class _CensoredRV(_BoxedRV):
    name = "censored_mv_normal"
    _print_name = ("CensoredMvNormal", "\\operatorname{CensoredMvNormal}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, mu: Array, Sigma: Array, lower: Array, upper: Array, _: Any, size: Any
    ) -> Array:
        noise = rng.standard_normal(mu.shape if size is None else (*size, mu.shape[-1]))
        return np.clip(mu + (np.linalg.cholesky(Sigma) @ noise[..., None])[..., 0], lower, upper)


class _TruncatedRV(_BoxedRV):
    name = "truncated_mv_normal"
    _print_name = ("TruncatedMvNormal", "\\operatorname{TruncatedMvNormal}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, mu: Array, Sigma: Array, lower: Array, upper: Array, _: Any, size: Any
    ) -> Array:
        mu = mu if size is None else np.broadcast_to(mu, (*size, mu.shape[-1]))
        return rvs_rows(mu, Sigma, lower=lower, upper=upper, seed=rng, cores=1, progress=False).reshape(
            mu.shape
        )


def _points_of(points: Any) -> int | None:
    return int(pt.get_underlying_scalar_constant_value(points)) or None


def _as_typed(bound: Any) -> Any:
    """A limit in float32 stands for its decimals, which the data may hold in either precision."""
    if isinstance(bound, Variable) or np.asarray(bound).dtype != np.float32:
        return bound
    return np.asarray(bound).astype(str).astype(float)


def _onto(bound: Any, value: Any) -> Any:
    """Cells that are on a bound but for float32's rounding are put on it."""

    def is_single(x: Any) -> Any:
        return pt.eq(x.astype("float32").astype("float64"), x)

    is_near = pt.abs(value - bound) <= _SINGLE_ROUNDING * pt.abs(bound)
    return pt.where(is_near & is_single(value) & ~is_single(bound), bound, value)


def _with_gaps(observed: Any) -> Any:
    """As a constant, or PyMC would impute missing cells as though they had a density and no bounds."""
    cells = convert_observed_data(observed)
    if isinstance(cells, Variable) or not np.isnan(filled := np.ma.filled(cells.astype(float), np.nan)).any():
        return observed
    return pt.constant(filled)


class _Boxed(Continuous):
    def __new__(cls, name: str, *arguments: Any, observed: Any = None, **options: Any) -> Any:
        observed = None if observed is None else _with_gaps(observed)
        return super().__new__(cls, name, *arguments, observed=observed, **options)

    @classmethod
    def dist(
        cls,
        mu: Any = 0.0,
        Sigma: Any = None,
        lower: Any = None,
        upper: Any = None,
        *,
        cov: Any = None,
        chol: Any = None,
        points: int | None = None,
        **kwargs: Any,
    ) -> Any:
        if sum(each is not None for each in (Sigma, cov, chol)) != 1:
            raise ValueError("Give one of Sigma, cov and chol.")
        if chol is not None:
            cov = pt.as_tensor(chol) @ pt.as_tensor(chol).mT
        arguments = broadcast_arguments(
            mu, cov if Sigma is None else Sigma, _as_typed(lower), _as_typed(upper)
        )
        return super().dist([*arguments, pt.as_tensor(as_points(points))], **kwargs)


def _inner_point(rv: Any, size: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: Any) -> Any:
    margin = pt.minimum(pt.sqrt(pt.diagonal(Sigma, axis1=-2, axis2=-1)), upper - lower) / 2
    return pt.broadcast_to(pt.clip(mu, lower + margin, upper - margin), rv.shape)


class CensoredMvNormal(_Boxed):
    """``clip(x, lower, upper)`` for x ~ N(mu, Sigma): a value on its bound stands for all beyond it.

    The arguments are ``mu, Sigma, lower, upper``; ``cov=`` or ``chol=`` may stand for `Sigma`.
    They and ``points=`` are as for `log_probability`. It is meant for observed data, in which a NaN
    is a missing cell, and is integrated out.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     mu = pm.Normal("mu", shape=2)
    ...     y = CensoredMvNormal("y", mu, np.eye(2), lower=0, observed=[[0, 1.5], [0.3, 0]])
    """

    rv_op = _CensoredRV()
    support_point = _inner_point

    def logp(value: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: Any) -> Any:
        value = _onto(upper, _onto(lower, value))
        low = pt.where(pt.isnan(value) | (value <= lower), -np.inf, value)
        high = pt.where(pt.isnan(value) | (value >= upper), np.inf, value)
        outside = pt.any((value < lower) | (value > upper), axis=-1)
        return pt.where(outside, -np.inf, log_probability(mu, Sigma, low, high, points=_points_of(points)))


def _log_normaliser(value: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: int | None) -> Any:
    if points:
        return log_probability(mu, Sigma, lower, upper, points=points)
    # A mean for each row shows how many share the normaliser, and so how many points it needs.
    mu = pt.broadcast_arrays(mu, value)[0]
    if not isinstance(value, Constant | SharedVariable):
        return log_probability(mu, Sigma, lower, upper)
    order = order_by_data(value.eval())
    Sigma = Sigma[..., order, :][..., order]
    return log_probability(mu[..., order], Sigma, lower[..., order], upper[..., order])


class TruncatedMvNormal(_Boxed):
    """N(mu, Sigma) given ``lower <= x <= upper``, with its normaliser and exact draws.

    The arguments are as for `CensoredMvNormal`. It serves as a likelihood or as a prior.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     slopes = TruncatedMvNormal("slopes", np.zeros(2), np.eye(2), lower=0)
    """

    rv_op = _TruncatedRV()
    support_point = _inner_point

    def logp(value: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: Any) -> Any:
        given, value = value, _onto(upper, _onto(lower, value))
        low = pt.where(pt.isnan(value), lower, value)
        high = pt.where(pt.isnan(value), upper, value)
        density = log_probability(mu, Sigma, low, high, points=_points_of(points))
        normaliser = _log_normaliser(given, mu, Sigma, lower, upper, _points_of(points))
        outside = pt.any((value < lower) | (value > upper) | (lower >= upper), axis=-1)
        return pt.where(outside | ~(normaliser > -np.inf), -np.inf, density - normaliser)


class _Box(Interval):
    """PyMC's interval transform, for a vector."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


@_default_transform.register(_TruncatedRV)
def _within_bounds(op: _TruncatedRV, rv: Any) -> Interval:
    return _Box(bounds_fn=lambda *inputs: inputs[-3:-1])
