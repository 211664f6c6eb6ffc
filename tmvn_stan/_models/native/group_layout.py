"""The grouping terms' arrays, their start and their draws, for any sweep that holds sds as coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices, Rng
from ..._kernels.groups import arrays
from ..._kernels.groups.arrays import GroupArrays
from ..._tables.readers.data import Data
from ..parameters import Draws, Parameter
from ..terms.coefficients import stacked_rows
from ..terms.groups import GroupEffects
from .sweep_plan import GroupBlock

_MOST_SHIFTS = 200  # in one move
_FIRST_CURVATURE = 0.5  # of a cell, before warm-up has measured it


class Pair(NamedTuple):
    """One term's effects on one outcome."""

    block: int
    outcome: int
    term: Array
    scale: float
    guess: float


class OutcomeCells(NamedTuple):
    """One outcome's cells, in the order of its sweep, and its own coefficients."""

    rows: Indices  # of the blocks' arrays
    known: int  # so many come first, and the others are missing
    first_coefficient: int
    covariates: Array  # (coefficient, row), without those of the sds


class _Shift(NamedTuple):
    """As `GroupArrays.shifts` holds it, with its number for each level."""

    coefficient: int
    pair: int
    place: int
    by_level: Array


def group_blocks(term: GroupEffects, data: Data) -> list[GroupBlock]:
    """Their rows are those of the data, or a long table's occasions, subject after subject."""
    level, terms = term.rows_of(data)
    centring = term.centring_matrix
    return [
        GroupBlock(
            key=key,
            level=level.ravel().clip(0),
            levels=len(term.levels),
            outcomes=term.pairs[own, 1].tolist(),
            terms=(stacked_rows(terms) @ centring).T[own],
            uncentring=np.asarray(np.linalg.inv(centring), float)[np.ix_(own, own)],
            scales=term.sd_prior.scale[own],
            guesses=term.sd_guess[own],
            eta=term.eta,
        )
        for key, own in term.block_pairs.items()
    ]


def pairs_of(blocks: Sequence[GroupBlock]) -> list[Pair]:
    return [
        Pair(place, *each)
        for place, block in enumerate(blocks)
        for each in zip(block.outcomes, block.terms, block.scales, block.guesses)
    ]


def _per_level(covariate: Array, term: Array, level: Indices, count: int) -> Array | None:
    """The number for each level that takes the term to the covariate, if there are such."""
    squares = np.bincount(level, term * term, count)
    values = np.bincount(level, covariate * term, count) / np.where(squares > 0, squares, 1)
    is_exact = np.abs(values[level] * term - covariate).max() <= 1e-12 * np.abs(covariate).max()
    return values if is_exact else None


def padded(rows: list[np.ndarray], width: int, dtype: type = float) -> np.ndarray:
    out: np.ndarray = np.zeros((len(rows), width), dtype)
    for place, row in enumerate(rows):
        out[place, : len(row)] = row
    return out


class GroupLayout:
    """`places` has, for each pair, its sd's place among the coefficients and that of the sd's covariate."""

    def __init__(
        self,
        blocks: Sequence[GroupBlock],
        cells: Sequence[OutcomeCells],
        places: Indices,
        *,
        keeps_levels: bool,
    ) -> None:
        self.blocks = blocks
        self.pairs = pairs_of(blocks)
        self.cells = cells
        self.places = places
        self.keeps_levels = keeps_levels
        self.most_levels = max(block.levels for block in blocks)
        self.shared = self._shared_arrays()
        self.width = sum(len(self._correlations(block).free) for block in blocks)
        self.width += keeps_levels * sum(blocks[pair.block].levels for pair in self.pairs)

    @staticmethod
    def _correlations(block: GroupBlock) -> Parameter:
        pairs = range(len(block.outcomes))
        return Parameter({"pair": pairs, "other_pair": pairs}, is_correlation=True)

    def _known(self, k: int) -> np.ndarray:
        """The rows of an outcome's cells, but for the missing ones."""
        return self.cells[k].rows[: self.cells[k].known]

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
        first_coefficient = self.cells[k].first_coefficient
        found: list[_Shift] = []
        for at, whole in enumerate(self.cells[k].covariates):
            covariate = whole[rows]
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
            values = padded([each.by_level for each in found], self.blocks[block].levels)
            grams += list(values @ values.T)
        nests = self._nests()
        longest = max(len(each.rows) for each in self.cells)
        sizes = np.array([len(block.outcomes) for block in self.blocks])
        move_of = np.repeat(np.arange(len(moves)), [len(own) for own in by_move.values()])
        return {
            "pairs": np.column_stack([[pair.outcome for pair in self.pairs], self.places, move_of]).astype(
                np.intp
            ),
            "blocks": np.column_stack([sizes.cumsum() - sizes, sizes, [each.levels for each in self.blocks]]),
            "moves": np.array(moves, np.intp),
            "level": padded(
                [self.blocks[b].level[self.cells[k].rows] for b, k in by_move], longest, np.uint32
            ),
            "terms": padded([pair.term[self.cells[pair.outcome].rows] for pair in self.pairs], longest),
            "eta": np.array([block.eta for block in self.blocks], float),
            "shifts": np.array([each[:3] for each in shifts], np.intp).reshape(-1, 3),
            "shift_values": padded([each.by_level for each in shifts], self.most_levels),
            "shift_gram": padded(grams, max(map(len, grams), default=0)),
            "nests": np.array([each[:2] for each in nests], np.intp).reshape(-1, 2),
            "parents": padded([each[2] for each in nests], self.most_levels, np.uint32),
        }

    def _first_information(self, row_weights: Array | None) -> Array:
        rows = []
        for _, first, count, *_ in self.shared["moves"]:
            own = self.pairs[first : first + count]
            block = self.blocks[own[0].block]
            known = self._known(own[0].outcome)
            weights = _FIRST_CURVATURE * (1 if row_weights is None else row_weights[known])
            for one in own:
                products = (weights * one.term[known] * other.term[known] for other in own)
                rows += [np.bincount(block.level[known], each, block.levels) for each in products]
        return padded(rows, self.most_levels)

    def start(self, rng: Rng, weights: Array | None = None) -> GroupArrays:
        sizes = [len(block.outcomes) for block in self.blocks]
        identities = padded([row for size in sizes for row in np.eye(size)], max(sizes))
        own = self.shared["moves"][:, arrays.OWN_PAIRS].max()
        side = max(*sizes, self.shared["shift_gram"].shape[1])
        standard = [rng.standard_normal(self.blocks[pair.block].levels) for pair in self.pairs]
        return GroupArrays(
            **self.shared,
            standard=padded(standard, self.most_levels),
            correlation=identities,
            precision=identities.copy(),
            information=self._first_information(weights),
            totals=np.zeros((0 if self.keeps_levels else 2, len(self.pairs), self.most_levels)),
            by_cell=np.zeros((arrays.BY_CELL, self.shared["terms"].shape[1])),
            by_level=np.zeros((arrays.BY_LEVEL, own, self.most_levels)),
            factor=np.zeros((own, own, self.most_levels)),
            tallies=np.zeros((2, self.most_levels)),
            squares=np.zeros((2, side, side)),
            vector=np.zeros(side),
        )

    def _of_block(self, place: int) -> list[int]:
        return [number for number, pair in enumerate(self.pairs) if pair.block == place]

    def unpacked(self, signed: Array, recorded: Array) -> Draws:
        """Each block's `sd`, `cor` and `effect`, followed by its key, from the sds and `record_groups`."""
        draws = {}
        rest = recorded[None]
        for place, block in enumerate(self.blocks):
            own = signed[..., self._of_block(place)]
            parameter = self._correlations(block)
            free, rest = np.split(rest, [len(parameter.free)], axis=-1)
            signs = np.where(own < 0, -1.0, 1.0)
            draws[f"sd {block.key}"] = np.abs(own)
            draws[f"cor {block.key}"] = parameter.unpacked(free) * signs[..., None] * signs[..., None, :]
        for block in self.blocks if self.keeps_levels else ():
            effects, rest = np.split(rest, [len(block.outcomes) * block.levels], axis=-1)
            draws[f"effect {block.key}"] = effects.reshape(
                1, len(recorded), len(block.outcomes), block.levels
            )
        return draws

    def summaries(self, chains: Sequence[GroupArrays], sweeps: int) -> Draws:
        """Where no draws are kept: for each block, the effects' means and sds as (2, pair, level)."""
        mean, square = np.sum([each.totals for each in chains], axis=0) / sweeps
        moments = np.array([mean, np.sqrt((square - mean**2).clip(0))])
        return {
            block.key: moments[:, self._of_block(place), : block.levels]
            for place, block in enumerate(self.blocks)
        }
