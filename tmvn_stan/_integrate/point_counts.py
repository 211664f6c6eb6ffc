"""How many fixed points keep an integral's error from moving a posterior.

The Stan library has the same rule, in stan/tmvn/points.stanfunctions. docs/findings.md has its errors.
"""

from __future__ import annotations

import math

_HARDNESS = 9  # of an integral whose coordinates no data have put in a good order
_MOST_WORK = 10**8  # of a gradient, in cells times points


def point_count(sharing: float, rows: float, dim: int) -> int:
    """A power of 2, for an integral over `dim` cells that `sharing` of so many rows have in common.

    Each integral has points of its own. Its error then counts `sharing` times, and the bias of its log
    counts for every row.
    """
    for_own_error = 0.53 * dim**2 * (_HARDNESS * sharing) ** 0.64
    for_common_bias = 0.4 * dim * (_HARDNESS * rows) ** 0.35
    return 1 << math.ceil(math.log2(max(for_own_error, for_common_bias, 32)))


def is_affordable(points: int, most_points: int, integrals: int, dim: int) -> bool:
    return points <= most_points and points * integrals * dim <= _MOST_WORK


def check_affordable(points: int, most_points: int, rows: int, integrals: int, dim: int, mend: str) -> None:
    """Refuse, by its sizes, a problem whose chosen points would make a gradient too slow."""
    if not is_affordable(points, most_points, integrals, dim):
        raise ValueError(
            f"{rows:,} rows with integrals over {dim} dimensions need more points than a gradient can "
            "afford, if their error is not to move the posterior. Give points=, and refit with more to check "
            f"them. {mend}".rstrip()
        )
