"""Counting the bounds that points cross."""

from __future__ import annotations

from ..._base.types import Array, Indices
from ..jit import looping


@looping
def fill_shares(
    depths: Array, sides: Indices, along: Array, overlaps: Array, swings: Array, out: Array
) -> None:
    """1 / (bounds crossed), summed over each antithetic pair.

    Pair i lies along[i] out on the normal of bound sides[i], and then to either side by a free normal draw.
    `overlaps` and `swings` hold that normal's and that draw's products with every bound's normal.
    """
    for i in range(len(out)):
        own = swings[i, sides[i]]
        one = 1
        other = 1
        for j in range(len(depths)):
            room = depths[j] - along[i] * overlaps[i, j]
            swing = swings[i, j] - own * overlaps[i, j]
            one += (swing > room) & (j != sides[i])
            other += (-swing > room) & (j != sides[i])
        out[i] = 1.0 / one + 1.0 / other
