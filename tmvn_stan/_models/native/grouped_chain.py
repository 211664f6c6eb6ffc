"""The sweep with grouping terms: their arrays, their start, and their draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.types import Array, Indices, Rng
from ..._kernels.groups import arrays
from ..._kernels.groups.arrays import GroupArrays
from ..._kernels.regression.arrays import MISSING
from ..._samplers.base import Chain
from ..parameters import Draws, Parameter
from .latent_chain import LatentGibbs
from .sweep_plan import Block, GroupBlock, SweepPlan

_MOST_SHIFTS = 200  # in one move
_FIRST_CURVATURE = 0.5  # of a cell, before warm-up has measured it


class _Pair(NamedTuple):
    block: int
    outcome: int
    term: Array
    scale: float
    guess: float


class _Shift(NamedTuple):
    """As `GroupArrays.shifts` holds it, with its number for each level."""

    coefficient: int
    pair: int
    place: int
    by_level: Array


def _with_sds(plan: SweepPlan, pairs: list[_Pair]) -> tuple[SweepPlan, Indices, Indices]:
    """The plan with each sd after its outcome's own coefficients; the sds' places, and the others'."""
    covariates = np.concatenate(plan.covariates)
    loc, scale, beta = map(np.concatenate, (plan.loc, plan.scale, plan.beta))
    grown = replace(plan, covariates=[], loc=[], scale=[], beta=[], own={}, roots={}, draws_jointly=False)
    places = np.empty((len(pairs), 2), np.intp)
    fixed = np.empty(len(loc), np.intp)
    for k, (first_covariate, first_coefficient, size) in plan.own.items():
        own = slice(first_coefficient, first_coefficient + size)
        added = [place for place, pair in enumerate(pairs) if pair.outcome == k]
        scales = np.array([pairs[place].scale for place in added])
        guesses = np.array([pairs[place].guess for place in added])
        covariate = grown.add_covariates(covariates[first_covariate : first_covariate + size].T)
        grown.add_covariates(np.zeros((plan.rows, len(added))))
        first = grown.add_coefficients(
            np.append(loc[own], 0 * scales), np.append(scale[own], scales), np.append(beta[own], guesses)
        )
        root = linalg.block_diag(
            plan.roots[k], *(guesses[:, None, None] * 2 / np.sqrt(plan.total_weight + 16))
        )
        grown.set_blocks(k, [Block(covariate, first, size + len(added))], root)
        places[added] = np.array([first, covariate]) + size + np.arange(len(added))[:, None]
        fixed[own] = first + np.arange(size)
    return grown, places, fixed


def _per_level(covariate: Array, term: Array, level: Indices, count: int) -> Array | None:
    """The number for each level that takes the term to the covariate, if there are such."""
    squares = np.bincount(level, term * term, count)
    values = np.bincount(level, covariate * term, count) / np.where(squares > 0, squares, 1)
    is_exact = np.abs(values[level] * term - covariate).max() <= 1e-12 * np.abs(covariate).max()
    return values if is_exact else None


def _padded(rows: list[np.ndarray], width: int, dtype: type = float) -> np.ndarray:
    out: np.ndarray = np.zeros((len(rows), width), dtype)
    for place, row in enumerate(rows):
        out[place, : len(row)] = row
    return out


class GroupedGibbs(LatentGibbs):
    default_warmup = 150

    def __init__(self, plan: SweepPlan) -> None:
        self.blocks = plan.groups
        self.pairs = [
            _Pair(place, *each)
            for place, block in enumerate(self.blocks)
            for each in zip(block.outcomes, block.terms, block.scales, block.guesses)
        ]
        grown, self.places, self.fixed = _with_sds(plan, self.pairs)
        super().__init__(grown)
        self.most_levels = max(block.levels for block in self.blocks)
        self.keeps_levels = plan.keeps_levels
        self.shared = self._shared_arrays()
        self.own_width = self.width
        self.width += sum(len(self._correlations(block).free) for block in self.blocks)
        self.width += self.keeps_levels * sum(self.blocks[pair.block].levels for pair in self.pairs)

    @staticmethod
    def _correlations(block: GroupBlock) -> Parameter:
        pairs = range(len(block.outcomes))
        return Parameter({"pair": pairs, "other_pair": pairs}, is_correlation=True)

    def _known(self, k: int) -> np.ndarray:
        """The rows of an outcome's cells, but for the missing ones."""
        return self.cells.rows[k, : self.cells.starts[k, MISSING]]

    def _shifts(self, own: list[int]) -> list[_Shift]:
        """Those of one move, whose pairs are `own`."""
        number = self.pairs[own[0]].block
        block = self.blocks[number]
        k = self.pairs[own[0]].outcome
        rows = self._known(k)
        level = block.level[rows]
        is_own = np.equal(block.outcomes, k)
        # A covariate may match a term as the user wrote it, or as it was centred.
        uncentring = block.uncentring[np.ix_(is_own, is_own)]
        sums = np.unique(np.vstack([uncentring.T, np.eye(len(own))]), axis=0)[::-1]
        terms = sums @ block.terms[is_own][:, rows]
        first_covariate, first_coefficient, size = self.plan.own[k]
        found: list[_Shift] = []
        for at in range(size - sum(pair.outcome == k for pair in self.pairs)):
            covariate = self.model.covariates[first_covariate + at, rows]
            place = found[-1].place + 1 if found else 0
            for multiples, term in zip(sums, terms):
                values = _per_level(covariate, term, level, block.levels)
                if values is not None and place < _MOST_SHIFTS:
                    used = np.flatnonzero(multiples)
                    found += [
                        _Shift(first_coefficient + at, own[i], place, multiples[i] * values) for i in used
                    ]
                    break
        return found

    def _nests(self) -> list[tuple[int, int, Indices]]:
        found = []
        for outer, one in enumerate(self.pairs):
            for inner, other in enumerate(self.pairs):
                large, small = self.blocks[one.block], self.blocks[other.block]
                if one.outcome != other.outcome or (large.levels, one.block) >= (small.levels, other.block):
                    continue
                rows = self._known(one.outcome)
                parent = np.zeros(small.levels, np.intp)
                parent[small.level[rows]] = large.level[rows]
                is_nested = np.array_equal(parent[small.level[rows]], large.level[rows])
                if is_nested and np.array_equal(one.term[rows], other.term[rows]):
                    found.append((outer, inner, parent))
        return found

    def _shared_arrays(self) -> dict[str, np.ndarray]:
        """The fields of `GroupArrays` that no chain changes."""
        by_move: dict[tuple[int, int], list[int]] = {}
        for place, pair in enumerate(self.pairs):
            by_move.setdefault((pair.block, pair.outcome), []).append(place)
        moves = []
        shifts: list[_Shift] = []
        grams = []
        first_information = 0
        for (block, _), own in by_move.items():
            found = self._shifts(own)
            moves.append([block, own[0], len(own), first_information, len(shifts), len(found)])
            first_information += len(own) ** 2
            shifts += found
            values = _padded([each.by_level for each in found], self.blocks[block].levels)
            grams += list(values @ values.T)
        nests = self._nests()
        sizes = np.array([len(block.outcomes) for block in self.blocks])
        move_of = np.repeat(np.arange(len(moves)), [len(own) for own in by_move.values()])
        return {
            "pairs": np.column_stack([[pair.outcome for pair in self.pairs], self.places, move_of]).astype(
                np.intp
            ),
            "blocks": np.column_stack([sizes.cumsum() - sizes, sizes, [each.levels for each in self.blocks]]),
            "moves": np.array(moves, np.intp),
            "level": np.array([self.blocks[b].level[self.cells.rows[k]] for b, k in by_move], np.uint32),
            "terms": np.array([pair.term[self.cells.rows[pair.outcome]] for pair in self.pairs]),
            "eta": np.array([block.eta for block in self.blocks], float),
            "shifts": np.array([each[:3] for each in shifts], np.intp).reshape(-1, 3),
            "shift_values": _padded([each.by_level for each in shifts], self.most_levels),
            "shift_gram": _padded(grams, max(map(len, grams), default=0)),
            "nests": np.array([each[:2] for each in nests], np.intp).reshape(-1, 2),
            "parents": _padded([each[2] for each in nests], self.most_levels, np.uint32),
        }

    def _first_information(self) -> Array:
        rows = []
        for _, first, count, *_ in self.shared["moves"]:
            own = self.pairs[first : first + count]
            block = self.blocks[own[0].block]
            known = self._known(own[0].outcome)
            weights = _FIRST_CURVATURE * (1 if self.plan.weights is None else self.plan.weights[known])
            for one in own:
                products = (weights * one.term[known] * other.term[known] for other in own)
                rows += [np.bincount(block.level[known], each, block.levels) for each in products]
        return _padded(rows, self.most_levels)

    def start_groups(self, rng: Rng) -> GroupArrays:
        sizes = [len(block.outcomes) for block in self.blocks]
        identities = _padded([row for size in sizes for row in np.eye(size)], max(sizes))
        own = self.shared["moves"][:, arrays.OWN_PAIRS].max()
        side = max(*sizes, self.shared["shift_gram"].shape[1])
        standard = [rng.standard_normal(self.blocks[pair.block].levels) for pair in self.pairs]
        return GroupArrays(
            **self.shared,
            standard=_padded(standard, self.most_levels),
            correlation=identities,
            precision=identities.copy(),
            information=self._first_information(),
            totals=np.zeros((0 if self.keeps_levels else 2, len(self.pairs), self.most_levels)),
            by_cell=np.zeros((arrays.BY_CELL, self.plan.rows)),
            by_level=np.zeros((arrays.BY_LEVEL, own, self.most_levels)),
            factor=np.zeros((own, own, self.most_levels)),
            tallies=np.zeros((2, self.most_levels)),
            squares=np.zeros((2, side, side)),
            vector=np.zeros(side),
        )

    def covariates_at(self, groups: GroupArrays) -> Array:
        """A chain's own copy, with its sds' covariates."""
        covariates = self.model.covariates.copy()
        for pair, (_, covariate), standard in zip(self.pairs, self.places, groups.standard):
            covariates[covariate] = pair.term * standard[self.blocks[pair.block].level]
        return covariates

    def start(self, rng: Rng) -> Chain:
        groups = self.start_groups(rng)
        return self.start_with(rng, self.model._replace(covariates=self.covariates_at(groups)), groups)

    def warm_up(self, chain: Chain, steps: int, run: Callable[[int, int], Array]) -> None:
        super().warm_up(chain, steps, run)
        chain.state.groups.totals.fill(0.0)

    def _of_block(self, place: int) -> list[int]:
        return [number for number, pair in enumerate(self.pairs) if pair.block == place]

    def unpacked(self, steps: Array) -> Draws:
        """With each block's `sd`, `cor` and `effect`, followed by its key."""
        draws = super().unpacked(steps[:, : self.own_width])
        signed = draws["beta"][..., self.places[:, 0]]
        draws["beta"] = draws["beta"][..., self.fixed]
        rest = steps[None, :, self.own_width :]
        for place, block in enumerate(self.blocks):
            own = signed[..., self._of_block(place)]
            parameter = self._correlations(block)
            free, rest = np.split(rest, [len(parameter.free)], axis=-1)
            signs = np.where(own < 0, -1.0, 1.0)
            draws[f"sd {block.key}"] = np.abs(own)
            draws[f"cor {block.key}"] = parameter.unpacked(free) * signs[..., None] * signs[..., None, :]
        for block in self.blocks if self.keeps_levels else ():
            effects, rest = np.split(rest, [len(block.outcomes) * block.levels], axis=-1)
            draws[f"effect {block.key}"] = effects.reshape(1, len(steps), len(block.outcomes), block.levels)
        return draws

    def summaries(self, chains: list[Chain]) -> Draws:
        """Where no draws are kept: for each block, the effects' means and sds as (2, pair, level)."""
        if self.keeps_levels:
            return {}
        count = sum(chain.counts["sweeps"] for chain in chains)
        mean, square = np.sum([chain.state.groups.totals for chain in chains], axis=0) / count
        moments = np.array([mean, np.sqrt((square - mean**2).clip(0))])
        return {
            block.key: moments[:, self._of_block(place), : block.levels]
            for place, block in enumerate(self.blocks)
        }
