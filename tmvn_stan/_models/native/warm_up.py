"""The warm-up of the Hamiltonian moves: stages of sweeps, between which each metric follows the curvature."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..._kernels.chains.hamiltonian import PROBE

_STAGES = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1)


class Stage(NamedTuple):
    sweeps: int
    share: float  # of the way that the metrics move first
    gain: float  # how fast the steps adapt


def _stages(steps: int) -> Iterator[Stage]:
    for stage, (start, stop) in enumerate(pairwise(_STAGES)):
        count = round(stop * steps) - round(start * steps)
        if count > 0 or (stage == 0 and steps > 0):
            yield Stage(count, 1 / max(1, stage - 3), 0.3 if stop < 1 else 0.08)


def tune_in_stages(
    tuning: Any,
    longest_step: float,
    steps: int,
    move_metrics: Callable[[float], None],
    run: Callable[[int, int], Array],
) -> None:
    """`tuning` holds each outcome's step and acceptances, and the gain. `move_metrics` takes a share."""
    for stage in _stages(steps):
        move_metrics(stage.share)
        np.clip(tuning.steps, 0.1, longest_step, out=tuning.steps)
        tuning.gain[0] = stage.gain
        run(stage.sweeps, 0)
    tuning.gain[0] = 0.0
    tuning.accepted.fill(0)


def reshape(root: Array, slopes: Array, share: float) -> None:
    """In place. `slopes` is the change in the gradient after a step of PROBE along each of its rows."""
    curvature = -slopes @ root.T / PROBE
    if root.size and np.isfinite(curvature).all():
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        values = 1 - share + share * np.abs(values).clip(0.02)
        root[:] = (vectors / np.sqrt(values)).T @ root
