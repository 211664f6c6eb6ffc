"""What the rows say of each level's effects and each site of a field, by which a program centres them.

The coefficients come first, then any field, then the groups from the fewest levels to the most. Each is
guessed at with the later ones integrated out, and each outcome apart from the others.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.types import Array, Indices
from ..._kernels.gp.vecchia import Neighbours, new_work, set_whitener
from ..guess import EffectGuess, FieldGuess, widening
from ..model import Task
from ..parts import Part
from ..stan_draft import Layout
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.field import Field
from ..terms.groups import GroupEffects
from ..terms.sites import neighbours_of
from .mixed_fit import Batch, FieldBatch, MixedFit, factorised
from .working_cells import WorkingCells

_WEAK_LINK = 0.1  # an effect is not centred on one that moves it by fewer of its sds
_OWN_SHARE = 0.5  # of a site's information. Later sites, which lie about it, explain the rest
_RANGE_STEP = 2.0  # in sds of the range's log


def level_count(part: Part) -> int:
    """A program declares its parts in this order, so that inner levels can be centred on outer ones."""
    return len(part.levels) if isinstance(part, GroupEffects) else 0


def _design(level: Indices, values: Array, levels: int) -> Any:
    """As (cell, level). A cell may have none, or, if it has no trials, a site that is not fitted."""
    own = np.flatnonzero((level >= 0) & (level < levels))
    return sparse.csr_array((values[own], (own, level[own])), shape=(len(level), levels))


def _whitener(neighbours: Neighbours, unit: float, log_range: float) -> Any:
    count = len(neighbours.parents)
    rows = np.empty((count, neighbours.parents.shape[1] + 1))
    set_whitener(neighbours, np.exp(log_range) / unit, new_work(neighbours), rows)
    columns = np.column_stack([neighbours.parents, np.arange(count)]).ravel()
    starts = np.arange(count + 1) * rows.shape[1]
    return sparse.tril(sparse.csr_array((rows.ravel(), columns, starts), (count, count)), format="csr")


def _field_batch(field: Field, layout: Layout, column: int, rows: Indices) -> FieldBatch:
    place = field.has_field[:column].sum()
    site = layout.by_row(field.placed(layout.data)[0].reshape(len(layout.data), -1))[rows]
    neighbours = neighbours_of(field.sites.points, 0, field.neighbours, field.smoothness)
    return FieldBatch(
        design=_design(site, np.ones(len(site)), len(field.sites)),
        sd=field.sd_guess[place],
        sd_scale=field.sd_prior.scale[place],
        whitener_at=partial(_whitener, neighbours, field.sites.unit),
        range_prior=(field.range_prior.loc[place], field.range_prior.scale[place]),
        log_range=field.range_prior.loc[place],
    )


def _block_diagonal(blocks: Array) -> Any:
    """From (level, effect, effect), to a matrix over every level's first effect, then its second, and on."""
    level, row, column = np.indices(blocks.shape).reshape(3, -1)
    return sparse.csr_array((blocks.ravel(), (row * len(blocks) + level, column * len(blocks) + level)))


class _ColumnFit:
    """The fit of one column of `mu`."""

    def __init__(self, task: Task, layout: Layout, column: int, linear: Coefficients | Equations) -> None:
        model, data, guess = task
        self.cells = cells = WorkingCells(task, layout, column)
        self.terms = np.arange(len(guess.beta))
        X = layout.by_row(data.covariates.X)[cells.rows]
        self.slots = np.eye(len(self.terms))  # each coefficient's place among the program's raw ones
        if isinstance(linear, Equations):
            self.terms = linear.own_terms[column]
            X = X[:, linear.covariate_range(column)]
            self.slots = np.eye(len(linear.free_cells[1]))[linear.free_cells[1] == column]
        beta, root = guess.beta[self.terms, column], guess.roots[column][np.ix_(self.terms, self.terms)]
        loc, scale = linear.prior.loc[self.terms, column], linear.prior.scale[self.terms, column]
        cells.offsets = cells.offsets + X @ beta
        batches = self._gather_batches(sorted(model.terms, key=level_count), layout, column)
        self.fit = MixedFit(cells, X @ root, np.column_stack([beta - loc, root]) / scale[:, None], batches)
        self.fit.run()
        self.solution = self.fit.solve()
        covariance, regression = self.solution.on_coefficients(len(beta))
        self.raw_root = np.linalg.cholesky(covariance)
        self.beta = beta + root @ self.solution.mean[: len(beta)]
        self.root = root @ self.raw_root
        # Each unknown's mean, and its slopes in the raw coefficients.
        self.moments = np.column_stack([self.solution.mean, regression @ self.raw_root @ self.slots])

    def _gather_batches(self, terms: list[Any], layout: Layout, column: int) -> list[Batch]:
        """Also sets `blocks`, which has each block's batches, and `places`."""
        rows = self.cells.rows
        fields = [each for each in terms if isinstance(each, Field) and each.has_field[column]]
        batches: list[Batch] = [_field_batch(each, layout, column, rows) for each in fields]
        self.blocks: dict[str, range] = {}
        self.places: list[int] = []  # of this column's effects, among all the groups' effects in the program
        self.effect_count = 0  # of the latter
        for group in (each for each in terms if isinstance(each, GroupEffects)):
            level, values = (layout.by_row(each)[rows] for each in group.rows_of(layout.data))
            values = values @ group.centring_matrix
            levels = len(group.levels)
            for key, pairs in group.block_pairs.items():
                first = len(batches)
                for pair in pairs:
                    if group.pairs[pair, 1] == column:
                        design = _design(level, values[:, pair], levels)
                        batches.append(Batch(design, group.sd_guess[pair], group.sd_prior.scale[pair]))
                        self.places += range(self.effect_count, self.effect_count + levels)
                    self.effect_count += levels
                if len(batches) > first:
                    self.blocks[key] = range(first, len(batches))
        return batches

    def of_block(self, key: str) -> EffectGuess:
        """The score is set so that the effects' means, given the coefficients, are the fit's."""
        fit, own = self.fit, self.blocks[key]
        sds = np.array([each.sd for each in fit.batches])
        units = np.append(np.ones(fit.starts[0]), np.repeat(sds, np.diff(fit.starts)))
        effects = np.arange(fit.starts[own.start], fit.starts[own.stop])
        scores = units[effects, None] * fit.marginal_scores(own.start, own.stop)
        by_level = np.stack(np.split(scores, len(own)), axis=1)
        information = by_level @ by_level.swapaxes(1, 2) / scores.shape[1]
        earlier = np.arange(len(units) - len(self.places), effects[0])
        links = self._links(information, effects, earlier, units)
        moments = self.moments / units[:, None]
        pulls = _block_diagonal(information + np.eye(len(own))) @ moments[effects] + links @ moments[earlier]
        in_program = links.data, (links.row, np.array(self.places)[links.col])
        return EffectGuess(
            sds=sds[own],
            information=information,
            score=pulls[:, 0],
            cross=np.array(np.split(-pulls[:, 1:], len(own))),
            links=sparse.csr_array(in_program, (len(effects), self.effect_count)),
        )

    def _links(self, information: Array, effects: Indices, earlier: Indices, units: Array) -> Any:
        """The information that effects share with earlier ones, shrunk as their own is by the later ones."""
        whole = sparse.diags_array(units) @ self.fit.information @ sparse.diags_array(units)
        by_level = effects.reshape(-1, len(information)).T
        rows, columns = np.broadcast_arrays(by_level[:, :, None], by_level[:, None])
        own = whole[rows.ravel(), columns.ravel()].reshape(information.shape)
        shares = _block_diagonal(information @ np.linalg.pinv(own, 1e-9, hermitian=True))
        links = sparse.coo_array(shares @ whole[effects][:, earlier])
        precisions = 1 + np.diagonal(information, axis1=1, axis2=2).T.ravel()
        links.data[np.abs(links.data) < _WEAK_LINK * np.sqrt(precisions[links.row])] = 0
        links.eliminate_zeros()
        return links

    def of_field(self, field: FieldBatch) -> FieldGuess:
        """A range to either side of the fit's shows how each figure changes with it."""
        count, end = self.fit.starts[:2]
        scores = self.fit.marginal_scores(0, 1)
        logs, seen = [], []
        for side in (-1, 0, 1):
            whitener = field.whitener(side * _RANGE_STEP * field.log_range_sd)
            information = np.square(factorised(whitener.T, "NATURAL").solve(scores)).mean(axis=1)
            logs.append(np.log(_OWN_SHARE * information + 1e-12) / 2)
            there = self.fit.solve(whitener)
            regression = there.on_coefficients(count)[1]
            mean = there.mean - regression @ (there.mean - self.solution.mean)[:count]
            moments = np.column_stack([mean, regression @ self.raw_root @ self.slots])[count:end]
            seen.append(2 * np.cosh(logs[-1])[:, None] * (whitener @ moments))
        slopes = (logs[2] - logs[0]) / (2 * _RANGE_STEP)
        bends = ((logs[0] + logs[2]) / 2 - logs[1]).clip(max=0) / (np.hypot(1, _RANGE_STEP) - 1)
        drifts = (seen[2] - seen[0]) / (2 * np.tanh(_RANGE_STEP / 3))
        signal = np.column_stack([logs[1] - bends, slopes, bends])
        return FieldGuess(field.sd, field.log_range, field.log_range_sd, signal, np.hstack([seen[1], drifts]))


def _columns_with_effects(task: Task) -> list[int]:
    found: set[int] = set()
    for term in task.model.terms:
        if isinstance(term, Field):
            found.update(np.flatnonzero(term.has_field).tolist())
        elif isinstance(term, GroupEffects):
            found.update(term.pairs[:, 1].tolist())
    return sorted(found)


def with_effects_guessed(task: Task) -> Task:
    """The task, with a guess that counts its groups and fields. A choice's groups get none."""
    model, data, guess = task
    linear = model.terms[0]
    if not isinstance(linear, Coefficients | Equations):
        return task
    layout = Layout(data, model.variables, is_vector=False)
    beta, roots, sigma = guess.beta.copy(), guess.roots.copy(), guess.sigma.copy()
    effects: dict[str, list[EffectGuess]] = {}
    fields = []
    for column in _columns_with_effects(task):
        own = _ColumnFit(task, layout, column, linear)
        beta[own.terms, column] = own.beta
        # The program widens the root again. Here the raw coefficients should be as wide as the effects.
        roots[column][np.ix_(own.terms, own.terms)] = own.root / widening(data)
        if own.cells.has_sigma:
            by_occasion = sigma.reshape(len(roots), -1)[column]
            by_occasion *= own.cells.noise / by_occasion.mean()
        for key in own.blocks:
            effects.setdefault(key, []).append(own.of_block(key))
        fields += [own.of_field(each) for each in own.fit.batches if isinstance(each, FieldBatch)]
    joined = {key: EffectGuess.joined(each) for key, each in effects.items()}
    return task._replace(
        guess=guess._replace(beta=beta, roots=roots, sigma=sigma, effects=joined, fields=fields)
    )
