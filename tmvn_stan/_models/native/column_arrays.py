"""What the chains of structured models share: their columns' coordinates, and the way back from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._base.types import Array, Indices, Rng
from ..._kernels.columns import Columns
from ..._tables.outcomes.cells import Scales
from ..correlations.factors import Factors
from ..model import Task
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.measured import Measured
from ..parameters import Draws
from ..terms.coefficients import Coefficients
from ..terms.equations import Equations
from ..terms.groups import GroupEffects
from .group_layout import group_blocks, padded, pairs_of
from .sweep_plan import GroupBlock

_RELATIVE_KEYS = ("beta_scale", "sigma_scale", "cutpoint_scale")


@dataclass(frozen=True)
class ColumnArrays:
    task: Task

    @cached_property
    def _linear(self) -> Coefficients | Equations:
        """The model's coefficients. Beside them there may be groups, and an offset."""
        (linear,) = (each for each in self.task.model.terms if isinstance(each, Coefficients | Equations))
        return linear

    @cached_property
    def blocks(self) -> list[GroupBlock]:
        groups = (each for each in self.task.model.terms if isinstance(each, GroupEffects))
        return [block for term in groups for block in group_blocks(term, self.task.data)]

    @cached_property
    def _sds(self) -> list[Array]:
        """For each column, the prior scales and the guesses of its groups' sds, which follow its terms."""
        pairs = pairs_of(self.blocks)
        return [
            np.reshape([(each.scale, each.guess) for each in pairs if each.outcome == column], (-1, 2)).T
            for column in range(self.count)
        ]

    @cached_property
    def _outcomes(self) -> Measured:
        assert isinstance(self.task.model.outcomes, Measured)
        return self.task.model.outcomes

    @property
    def count(self) -> int:
        return len(self._linear.columns)

    @property
    def occasions(self) -> int:
        return len(self._outcomes.names) // self.count

    @cached_property
    def sources(self) -> Indices:
        """(term, column): each coefficient's covariate, or -1."""
        if isinstance(self._linear, Equations):
            return self._linear.sources
        return np.tile(np.arange(len(self._linear.covariates))[:, None], self.count)

    @cached_property
    def terms(self) -> list[Indices]:
        """Each column's, in the order of its covariates."""
        return [np.argsort(own, kind="stable")[(own < 0).sum() :] for own in self.sources.T]

    @cached_property
    def scales(self) -> Scales:
        """Of the columns."""
        scales = self._outcomes.scales
        return Scales(
            *(each[:: self.occasions] for each in (scales.has_sigma, scales.levels, scales.first_cutpoint))
        )

    def _by_column(self, table: Array, of_sds: list[Array]) -> Array:
        rows = [np.append(table[own, column], of_sds[column]) for column, own in enumerate(self.terms)]
        return padded(rows, max(map(len, rows)))

    @cached_property
    def columns(self) -> Columns:
        model, _, guess = self.task
        factors = model.correlation if isinstance(model.correlation, Factors) else None
        has_sigma = self.scales.has_sigma
        sigma = guess.sigma.reshape(self.count, -1).mean(axis=1)
        return Columns(
            first=np.array(
                [self.sources[own[0], k] if len(own) else 0 for k, own in enumerate(self.terms)], np.intp
            ),
            counts=np.array([len(own) + sds.shape[1] for own, sds in zip(self.terms, self._sds)], np.intp),
            gaps=(self.scales.levels - 2).clip(0).astype(np.intp),
            factors=factors.count if factors else 0,
            centre=self._by_column(guess.beta, [guesses for _, guesses in self._sds]) * has_sigma[:, None],
            loc=self._by_column(self._linear.prior.loc, [0 * scales for scales, _ in self._sds]),
            precision=self._by_column(
                self._linear.prior.scale**-2.0, [scales**-2.0 for scales, _ in self._sds]
            ),
            unit=np.where(has_sigma, sigma, 1.0),
            sigma_scale=np.where(has_sigma, self._outcomes.sigma_prior.scale[:: self.occasions], 0.0),
            gap_scale=float(model.cutpoints.gap_prior.scale)
            if isinstance(model.cutpoints, Cutpoints)
            else 1.0,
            is_relative=np.array([factors is not None and key in factors.relative for key in _RELATIVE_KEYS]),
            follows_sd=not self.blocks,
        )

    @cached_property
    def sizes(self) -> Indices:
        """Of each column's point."""
        columns = self.columns
        return columns.counts + columns.factors + self.scales.has_sigma + columns.gaps

    @property
    def natural_width(self) -> int:
        columns = self.columns
        return columns.centre.shape[1] + columns.factors + 1 + int(columns.gaps.max())

    def root(self, column: int, cells: int) -> Array:
        """A guess at a root of its point's covariance, from so many cells."""
        own = self.terms[column]
        root = np.eye(self.sizes[column]) / np.sqrt(1 + cells / 4)
        root[: len(own), : len(own)] = (
            self.task.guess.roots[column][np.ix_(own, own)].T / self.columns.unit[column]
        )
        sds = np.arange(len(own), self.columns.counts[column])
        root[sds, sds] *= self._sds[column][1] / self.columns.unit[column]
        return root

    def first_point(self, rng: Rng, column: int, root: Array, loadings: Array) -> Array:
        """Scattered about the guess. `loadings` are in units of the unique sd."""
        guess = self.task.guess
        whole = np.sqrt(1 + loadings @ loadings)
        if self.scales.has_sigma[column]:
            point = np.concatenate([np.zeros(self.columns.counts[column]), loadings, [-np.log(whole)]])
        else:
            cutpoints = guess.cutpoints[self.scales.first_cutpoint[column] :][: self.columns.gaps[column] + 1]
            beta = np.append(guess.beta[self.terms[column], column], self._sds[column][1])
            point = np.concatenate([whole * beta, loadings, np.log(whole * np.diff(cutpoints))])
        return point + rng.standard_normal(len(point)) @ root

    def rough_residuals(self) -> Array:
        """The standardised errors' means given each cell alone, at the guess; 0 where it is missing."""
        model, data, guess = self.task
        means = sum(each.means(data, {"beta": guess.beta}) for each in model.terms if not each.has_levels)
        bounds = data.cells.bounds(self._outcomes.scales, guess.cutpoints)
        sds = np.repeat(self.columns.unit, self.occasions)
        lower, upper = (((each - means) / sds).clip(-6, 6) for each in bounds)
        mass = special.ndtr(upper) - special.ndtr(lower)
        moment = (np.exp(-0.5 * lower**2) - np.exp(-0.5 * upper**2)) / np.sqrt(2 * np.pi)
        return np.where(mass > 1e-8, moment / mass.clip(1e-8), (lower + upper) / 2)

    def draws(self, natural_values: Array) -> Draws:
        """From (draw, column, natural), as one chain."""
        columns = self.columns
        at_loadings = columns.centre.shape[1]
        at_sd = at_loadings + columns.factors
        places = np.where(self.sources >= 0, self.sources - columns.first, 0)
        beta = natural_values[:, np.arange(self.count), places] * (self.sources >= 0)
        loadings = natural_values[..., at_loadings:at_sd]
        sigma = np.sqrt(natural_values[..., at_sd] ** 2 + np.einsum("dkj,dkj->dk", loadings, loadings))
        # With the sd's place as each set's first cutpoint, 0.
        cutpoints = natural_values[..., at_sd:] * (np.arange(self.natural_width - at_sd) > 0)
        is_real = (np.arange(cutpoints.shape[-1]) <= columns.gaps[:, None]) & (columns.gaps[:, None] > 0)
        found = {
            "beta": beta,
            "sigma": sigma,
            "loadings": loadings / sigma[..., None],
            "cutpoints": cutpoints.cumsum(axis=-1)[:, is_real],
        }
        return {name: values[None] for name, values in found.items()}
