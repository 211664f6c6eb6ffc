"""The log-probability of a box as a PyTensor op, on each of PyTensor's backends."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch import numba_funcify

from .._distributions.smooth import as_points, check_symmetric, smooth_log_probability


def broadcast_arguments(mu: Any, Sigma: Any, lower: Any, upper: Any) -> list[Any]:
    """In float64, with the same leading axes; one matrix for all rows stays one."""
    if isinstance(pt.as_tensor(Sigma), Constant):
        check_symmetric(pt.as_tensor(Sigma).data)
    given = (mu, Sigma, -np.inf if lower is None else lower, np.inf if upper is None else upper)
    mu, Sigma, lower, upper = (pt.as_tensor(each).astype("float64") for each in given)
    if Sigma.ndim < 2:
        raise ValueError(f"Sigma has {Sigma.ndim} axes; its last two must hold square matrices.")
    mu, lower, upper, _ = pt.broadcast_arrays(mu, lower, upper, Sigma[..., 0])
    return [mu, pt.atleast_Nd(Sigma, n=mu.ndim + 1), lower, upper]


class LogProbability(Op):
    """Its outputs are the value and then each row's slopes, which one pass gives."""

    __props__ = ("points",)

    def __init__(self, points: int) -> None:
        self.points = points

    def make_node(self, *arguments: Any) -> Apply:
        inputs = broadcast_arguments(*arguments)
        rows = inputs[0].type.shape
        shapes = rows[:-1], rows, (*rows, rows[-1]), rows, rows
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for output, result in zip(
            outputs, smooth_log_probability(*inputs, points=self.points, gradients=True)
        ):
            output[0] = result

    def pullback(self, inputs: Any, outputs: Any, adjoints: Any) -> list[Any]:
        if not all(isinstance(each.type, DisconnectedType) for each in adjoints[1:]):
            return [
                grad_not_implemented(self, i, each, "There are no second derivatives.")
                for i, each in enumerate(inputs)
            ]
        terms = [
            pt.shape_padright(adjoints[0], slope.ndim - adjoints[0].ndim) * slope for slope in outputs[1:]
        ]
        shared = [axis for axis, one in enumerate(inputs[1].broadcastable[:-2]) if one]
        terms[1] = terms[1].sum(shared, keepdims=True) if shared else terms[1]
        return terms

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@_vectorize_node.register(LogProbability)
def _with_more_axes(op: LogProbability, node: Apply, *arguments: Any) -> Apply:
    return op.make_node(*arguments)


@numba_funcify.register(LogProbability)
def _for_numba(op: LogProbability, node: Apply, **_: Any) -> Callable[..., Any]:
    compute = partial(smooth_log_probability, points=op.points, gradients=True)
    types = numba.types.Tuple([numba.types.Array(numba.float64, each.ndim, "C") for each in node.outputs])

    def call(*arguments: Any) -> Any:
        # Numba believes the layout that `types` states, and does not check it.
        return tuple(np.asarray(each, order="C") for each in compute(*arguments))

    @numba.njit
    def evaluate(mu: Any, Sigma: Any, lower: Any, upper: Any) -> Any:
        with numba.objmode(results=types):
            results = call(mu, Sigma, lower, upper)
        return results

    return evaluate


def _for_jax(op: LogProbability, **_: Any) -> Callable[..., Any]:
    import jax

    from ..jax import _call, _value

    def evaluate(*arguments: Any) -> Any:
        # JAX differentiates the value itself, and drops the slopes where nothing reads them.
        return _value(op.points, *arguments), *_call(op.points, True, *jax.lax.stop_gradient(arguments))[1:]

    return evaluate


if find_spec("jax") is not None:
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(LogProbability)(_for_jax)


def log_probability(
    mu: Any, Sigma: Any, lower: Any = None, upper: Any = None, *, points: int | None = None
) -> Any:
    """log P(lower <= x <= upper) for x ~ N(mu, Sigma), as a tensor with a gradient in all four.

    Leading axes broadcast. The rest is as for `tmvn_stan.jax.log_probability`.

    Examples
    --------
    >>> round(float(log_probability(np.zeros(2), np.eye(2), 0.0).eval()), 3)
    -1.386
    """
    return LogProbability(as_points(points))(mu, Sigma, lower, upper)[0]
