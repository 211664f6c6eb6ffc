"""The two distributions: their random variables, log densities and transforms."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous
from pymc.distributions.transforms import Interval, _default_transform
from pytensor.tensor.random.op import RandomVariable

from .._base.types import Array
from .._distributions.rowwise import rvs_rows
from .._distributions.smooth import as_points
from ._op import broadcast_arguments, log_probability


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


def _points_of(points: Any) -> int:
    return int(pt.get_underlying_scalar_constant_value(points))


class _Boxed(Continuous):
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
        points: int = 256,
        **kwargs: Any,
    ) -> Any:
        if sum(each is not None for each in (Sigma, cov, chol)) != 1:
            raise ValueError("Give one of Sigma, cov and chol.")
        if chol is not None:
            cov = pt.as_tensor(chol) @ pt.as_tensor(chol).mT
        arguments = broadcast_arguments(mu, cov if Sigma is None else Sigma, lower, upper)
        return super().dist([*arguments, pt.as_tensor(as_points(points))], **kwargs)


def _inner_point(rv: Any, size: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: Any) -> Any:
    margin = pt.minimum(pt.sqrt(pt.diagonal(Sigma, axis1=-2, axis2=-1)), upper - lower) / 2
    return pt.broadcast_to(pt.clip(mu, lower + margin, upper - margin), rv.shape)


class CensoredMvNormal(_Boxed):
    """``clip(x, lower, upper)`` for x ~ N(mu, Sigma): a value on its bound stands for all beyond it.

    The arguments are ``mu, Sigma, lower, upper``; ``cov=`` or ``chol=`` may stand for `Sigma`.
    They and ``points=`` are as for `log_probability`. It is meant for observed data.
    """

    rv_op = _CensoredRV()
    support_point = _inner_point

    def logp(value: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: Any) -> Any:
        cells = pt.where(value <= lower, -np.inf, value), pt.where(value >= upper, np.inf, value)
        inside = pt.all((value >= lower) & (value <= upper), axis=-1)
        return pt.where(inside, log_probability(mu, Sigma, *cells, points=_points_of(points)), -np.inf)


class TruncatedMvNormal(_Boxed):
    """N(mu, Sigma) given ``lower <= x <= upper``, with its normaliser and exact draws.

    The arguments are as for `CensoredMvNormal`. It serves as a likelihood or as a prior.
    """

    rv_op = _TruncatedRV()
    support_point = _inner_point

    def logp(value: Any, mu: Any, Sigma: Any, lower: Any, upper: Any, points: Any) -> Any:
        normaliser = log_probability(mu, Sigma, lower, upper, points=_points_of(points))
        inside = pt.all((value >= lower) & (value <= upper) & (lower < upper), axis=-1) & (
            normaliser > -np.inf
        )
        return pt.where(inside, log_probability(mu, Sigma, value, value) - normaliser, -np.inf)


class _Box(Interval):
    """PyMC's interval transform, for a vector."""

    ndim_supp = 1

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


@_default_transform.register(_TruncatedRV)
def _within_bounds(op: _TruncatedRV, rv: Any) -> Interval:
    return _Box(bounds_fn=lambda *inputs: inputs[-3:-1])
