"""Passes over the graph of a sparse matrix, given as the `starts` and `columns` of its rows."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array, Indices
from ..jit import allocating


@allocating
def colour(starts: Indices, columns: Indices) -> Indices:
    """Greedy colours, so that no two neighbours share one."""
    count = len(starts) - 1
    colours, taken_by = np.full(count, -1, np.intp), np.full(count + 1, -1, np.intp)
    for i in range(count):
        for at in range(starts[i], starts[i + 1]):
            taken_by[colours[columns[at]]] = i
        for candidate in range(count):
            if taken_by[candidate] != i:
                colours[i] = candidate
                break
    return colours


@allocating
def pair_up(starts: Indices, columns: Indices, couplings: Array, least: float) -> tuple[Indices, Array]:
    """Joins each site to its strongest free neighbour. Returns its group, or -1, and its sign in that."""
    count, groups = len(starts) - 1, 0
    group, sign = np.full(count, -1, np.intp), np.ones(count)
    for i in range(count):
        strongest, best, best_free, strongest_free = 0.0, -1, -1, 0.0
        for at in range(starts[i], starts[i + 1] if group[i] < 0 else 0):
            size = abs(couplings[at])
            if size > strongest:
                strongest, best = size, at
            if group[columns[at]] < 0 and size > 1.001 * strongest_free:
                strongest_free, best_free = size, at
        if strongest <= least:
            continue
        if strongest_free > 0.3 * strongest:
            j = columns[best_free]
            group[i], group[j], groups = groups, groups, groups + 1
            sign[j] = np.sign(couplings[best_free])
        else:
            group[i], sign[i] = group[columns[best]], sign[columns[best]] * np.sign(couplings[best])
    return group, sign


@allocating
def factor_work(starts: Indices, columns: Indices, most_entries: int) -> tuple[int, float]:
    """The entries and multiplications of a Cholesky factor, by its elimination tree. Stops past the most."""
    count, entries, work = len(starts) - 1, 0, 0.0
    parent, seen_in, heights = np.full(count, -1, np.intp), np.arange(count), np.zeros(count)
    for i in range(count):
        for at in range(starts[i], starts[i + 1]):
            j = np.intp(columns[at])
            for _ in range(i):
                if j >= i or seen_in[j] == i:
                    break
                if parent[j] < 0:
                    parent[j] = i
                heights[j] += 1
                seen_in[j], entries, work = i, entries + 1, work + heights[j]
                j = parent[j]
        if entries > most_entries:
            break
    return entries, work


@allocating
def parents_first(starts: Indices, columns: Indices, targets: Indices) -> Indices:
    """The `targets` in their order, each after any of its ancestors that have not come yet."""
    count, placed = len(targets), 0
    order, stack, next_parent = (
        np.empty(count, np.intp),
        np.empty(count, np.intp),
        starts[:-1].astype(np.intp),
    )
    entered = np.zeros(count, np.bool_)
    for target in targets:
        depth = 0 if entered[target] else 1
        stack[0], entered[target] = target, True
        for _ in range(len(columns) + count):
            if depth == 0:
                break
            i = stack[depth - 1]
            if next_parent[i] == starts[i + 1]:
                order[placed], placed, depth = i, placed + 1, depth - 1
            else:
                j = columns[next_parent[i]]
                next_parent[i] += 1
                if not entered[j]:
                    stack[depth], entered[j], depth = j, True, depth + 1
    return order


@allocating
def share_slots(starts: Indices, columns: Indices) -> Indices:
    """A slot for each variable, reused once its last child has read it. Rows hold their diagonal."""
    count, spare, used = len(starts) - 1, 0, 0
    last_use, slots, free = np.arange(count), np.empty(count, np.intp), np.empty(count, np.intp)
    for i in range(count):
        for at in range(starts[i], starts[i + 1]):
            last_use[columns[at]] = i
    for i in range(count):
        if spare:
            spare -= 1
            slots[i] = free[spare]
        else:
            slots[i], used = used, used + 1
        for at in range(starts[i], starts[i + 1]):
            if last_use[columns[at]] == i:
                free[spare], spare = slots[columns[at]], spare + 1
    return slots
