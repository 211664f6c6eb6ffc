"""The effects of one grouping's levels: normal about 0, with unknown sds and correlations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.limits import MAX_CORRELATED_EFFECTS, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices, Rng
from ..._samplers import costs
from ..._tables.formulas.groupings import Grouping
from ..._tables.readers.data import Data
from ..native.sweep_plan import GroupBlock, Guess, SweepPlan
from ..parameters import Draw, Draws, Parameter
from ..parts import Term
from ..priors.given import WIDTH, GivenPriors, Normal, span
from ..priors.rough_fit import inverse_variances
from ..stan_draft import Draft
from .centring import find_centring, transformed_covariance, warn_of_far_origins
from .groups_stan import StanBlock, write_groups

_GUESSED_SHARE = 0.2  # of the default prior's scale


def _default_scales(grouping: Grouping, all_terms: Array, weights: Array, spreads: Array) -> Array:
    """As for a coefficient: each term may move the fitted values by 2.5 of the outcome's sds."""
    scales = np.empty(len(grouping.pairs))
    for k in np.unique(grouping.pairs[:, 1]):
        own = grouping.pairs[:, 1] == k
        rows = weights[:, k] > 0
        terms = all_terms[np.ix_(rows, own)]
        for block in np.unique(grouping.blocks[own]):
            is_in = grouping.blocks[own] == block
            variances = inverse_variances(terms[:, is_in], weights[rows, k])
            scales[np.flatnonzero(own)[is_in]] = WIDTH * spreads[k] * np.sqrt(variances)
    return scales


def _root(correlations: Array) -> Array:
    """Far from a slope's origin, its correlation with the intercept is 1 to rounding."""
    values, vectors = np.linalg.eigh(correlations)
    return vectors * np.sqrt(values.clip(0))


@stored_as("groups")
@dataclass(frozen=True)
class GroupEffects(Term):
    """`pairs` and `blocks` are as in `Grouping`. Arrays over the pairs are in that order."""

    name: str
    levels: Sequence[Hashable]
    terms: Sequence[str]
    outcomes: Sequence[Hashable]
    pairs: Indices
    blocks: Indices
    sd_prior: Normal
    sd_guess: Array
    eta: float
    is_eta_default: bool
    keeps_draws: bool = True
    summary: Array | None = None  # if not: the effects' means and sds, as (2, level, pair)
    centring: Array | None = (
        None  # see centring.py. The prior, the guess and the summary are of centred effects
    )
    has_levels = True

    @classmethod
    def scaled_to(
        cls, grouping: Grouping, data: Data, outcomes: Mapping[Hashable, float], given: GivenPriors
    ) -> GroupEffects:
        """`outcomes` has the sd of each."""
        name = grouping.name
        most = int(np.bincount(grouping.blocks).max())
        mend = "Write || for terms that need no correlation, or fit fewer outcomes."
        check_limit(f"The number of correlated effects of {name!r}", most, MAX_CORRELATED_EFFECTS, mend)
        terms = data.covariates[f"terms of {name}"]
        weights = data.weights[:, None] * ~data.cells.is_missing
        has_priors = f"sd_{name}_scale" in given or f"cor_{name}_eta" in given
        centring = None if has_priors else find_centring(grouping, terms, weights)
        if centring is not None:
            terms = terms @ centring
        warn_of_far_origins(grouping, terms, weights)
        default = _default_scales(grouping, terms, weights, np.array(list(outcomes.values())))
        table = np.ones((len(grouping.terms), len(outcomes)))
        table[*grouping.pairs.T] = default
        scale = given.array(f"sd_{name}_scale", table, grouping.terms, list(outcomes))[*grouping.pairs.T]
        return cls(
            name=name,
            levels=grouping.labels,
            terms=grouping.terms,
            outcomes=tuple(outcomes),
            pairs=grouping.pairs,
            blocks=grouping.blocks,
            sd_prior=Normal(np.zeros(len(scale)), scale, f"sd_{name}_scale" not in given),
            sd_guess=np.minimum(_GUESSED_SHARE * default, scale),
            eta=given.number(f"cor_{name}_eta", 1.0),
            is_eta_default=f"cor_{name}_eta" not in given,
            centring=centring,
        )

    @property
    def _centring(self) -> Array:
        return np.eye(len(self.pairs)) if self.centring is None else self.centring

    @cached_property
    def _are_linked(self) -> np.ndarray:
        return self.blocks[:, None] == self.blocks

    @property
    def _has_correlations(self) -> bool:
        return bool(self._are_linked.sum() > len(self.pairs))

    def _as_table(self, by_pair: Array) -> Array:
        """From (..., pair) to (..., term, outcome), with 0 for what the model lacks."""
        table = np.zeros((*by_pair.shape[:-1], len(self.terms), len(self.outcomes)))
        table[..., *self.pairs.T] = by_pair
        return table

    @property
    def pair_labels(self) -> list[str]:
        if len(self.outcomes) == 1:
            return list(self.terms)
        return [f"{self.terms[term]}: {self.outcomes[k]}" for term, k in self.pairs]

    def parameters(self) -> dict[str, Parameter]:
        axes = {f"{self.name}_term": self.terms, "outcome": self.outcomes}
        pair_axes = {f"{self.name}_pair": self.pair_labels, f"other_{self.name}_pair": self.pair_labels}
        is_pair = self._as_table(np.ones(len(self.pairs))).ravel() > 0
        found = {
            f"sd_{self.name}": Parameter(axes, is_free=is_pair, fixed=0.0),
            f"cor_{self.name}": Parameter(pair_axes, is_correlation=True, is_free=self._are_linked.ravel()),
        }
        if self.keeps_draws:
            found[f"effect_{self.name}"] = Parameter(
                {f"{self.name}_level": self.levels} | axes, is_listed=False
            )
        return found

    def priors(self) -> dict[str, Any]:
        table = self._as_table(self.sd_prior.scale)
        return {f"sd_{self.name}_scale": np.where(table > 0, table, 1.0), f"cor_{self.name}_eta": self.eta}

    def describe(self) -> dict[str, Any]:
        kept = "" if self.keeps_draws else ", whose effects are kept as means and sds"
        centred = "" if self.centring is None else ", with the slopes' covariates centred"
        shown = {
            f"group {self.name}": f"{len(self.levels):,} levels{kept}",
            f"prior on sd_{self.name}": f"half-normal({span(self.sd_prior.scale)}){centred}",
        }
        return shown | (
            {f"prior on cor_{self.name}": f"LKJ({self.eta:.3g})"} if self._has_correlations else {}
        )

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        sds = draws[f"sd_{self.name}"][..., *self.pairs.T]
        if self.centring is not None:
            sds, _ = transformed_covariance(np.linalg.inv(self.centring), sds, draws[f"cor_{self.name}"])
        return {f"sd_{self.name}_scale": self.sd_prior.log_density(sds)} if self.sd_prior.is_default else {}

    def _rows(self, data: Data) -> tuple[Indices, Array]:
        """Each one's level, and its terms by pair."""
        level = data.covariates[f"level of {self.name}"].astype(np.intp, copy=False)
        return level, data.covariates[f"terms of {self.name}"]

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        level, _ = self._rows(data)
        counts = np.where(data.weights > 0, data.weights.clip(1), 0) * data.covariates.get("trials", 1)
        if self.sd_prior.is_default and np.bincount(level[level >= 0], counts[level >= 0]).max() <= 1:
            warn(
                f"Each level of {self.name!r} has one row, so its effect cannot be told from the error, "
                f"and the default prior decides sd_{self.name}. Drop the term."
            )

    @cached_property
    def _to_outcomes(self) -> Array:
        return np.eye(len(self.outcomes))[self.pairs[:, 1]]

    def effects(self, draw: Draw) -> Array:
        """(level, pair)"""
        if self.summary is None:
            return draw[f"effect_{self.name}"][:, *self.pairs.T]
        return self._moments[0]

    @cached_property
    def _moments(self) -> Array:
        """`summary`, on the user's scale."""
        assert self.summary is not None
        means, sds = self.summary
        return np.array([means @ self._centring.T, np.sqrt(sds**2 @ self._centring.T**2)])

    def means(self, data: Data, draw: Draw) -> Array:
        """A new level adds nothing here."""
        level, terms = self._rows(data)
        return (terms * self.effects(draw)[level.clip(0)] * (level >= 0)[:, None]) @ self._to_outcomes

    def _covariance(self, draw: Draw) -> Array:
        sds = draw[f"sd_{self.name}"][*self.pairs.T]
        return draw[f"cor_{self.name}"] * np.outer(sds, sds)

    def spread(self, data: Data, draw: Draw) -> Array | None:
        level, terms = self._rows(data)
        is_new = (level < 0) & terms.any(axis=1)
        if self.summary is None and not is_new.any():
            return None
        loadings = terms[:, None, :] * self._to_outcomes.T
        spread = is_new[:, None, None] * (loadings @ self._covariance(draw) @ loadings.swapaxes(1, 2))
        if self.summary is not None:
            scaled = (loadings @ self._centring) * (self.summary[1, level.clip(0)] * (level >= 0)[:, None])[
                :, None
            ]
            spread += scaled @ scaled.swapaxes(1, 2)
        return spread

    def surprise(self, data: Data, draw: Draw, rng: Rng) -> Array:
        level, terms = self._rows(data)
        distinct, place = np.unique(level, return_inverse=True)
        noise = rng.standard_normal((len(distinct), len(self.pairs)))
        root = draw[f"sd_{self.name}"][*self.pairs.T, None] * _root(draw[f"cor_{self.name}"])
        known = (
            0.0 if self.summary is None else (noise * self.summary[1, distinct.clip(0)]) @ self._centring.T
        )
        return (terms * np.where(distinct[:, None] < 0, noise @ root.T, known)[place]) @ self._to_outcomes

    @cached_property
    def block_pairs(self) -> dict[str, Indices]:
        """By a key for each block, and outcome after outcome."""
        by_outcome = np.argsort(self.pairs[:, 1], kind="stable")
        return {
            f"{b} of {self.name}": by_outcome[self.blocks[by_outcome] == b] for b in np.unique(self.blocks)
        }

    def join(self, sweep: SweepPlan, data: Data, guess: Guess) -> None:
        level, terms = self._rows(data)
        sweep.keeps_levels = self.keeps_draws
        for key, own in self.block_pairs.items():
            block = GroupBlock(
                key=key,
                level=level.clip(0),
                levels=len(self.levels),
                outcomes=self.pairs[own, 1].tolist(),
                terms=(terms @ self._centring).T[own],
                uncentring=np.linalg.inv(self._centring)[np.ix_(own, own)],
                scales=self.sd_prior.scale[own],
                guesses=self.sd_guess[own],
                eta=self.eta,
            )
            sweep.groups.append(block)
            sweep.cost += costs.group_block(sweep.rows, len(self.levels), len(own), len(set(block.outcomes)))

    def reported(self, native: Draws) -> Draws:
        leading = native["beta"].shape[:2]
        sds = np.empty((*leading, len(self.pairs)))
        correlations = np.zeros((*leading, *self._are_linked.shape))
        effects = np.empty((*leading, len(self.levels) * self.keeps_draws, len(self.pairs)))
        for key, own in self.block_pairs.items():
            sds[..., own] = native[f"sd {key}"]
            correlations[..., own[:, None], own] = native[f"cor {key}"]
            if self.keeps_draws:
                effects[..., own] = native[f"effect {key}"].swapaxes(2, 3)
        if self.centring is not None:
            sds, correlations = transformed_covariance(self.centring, sds, correlations)
            effects = effects @ self.centring.T
        return native | {
            f"sd_{self.name}": self._as_table(sds),
            f"cor_{self.name}": correlations,
            f"effect_{self.name}": self._as_table(effects),
        }

    def with_summary(self, by_block: Draws) -> GroupEffects:
        summary = np.empty((2, len(self.levels), len(self.pairs)))
        for key, own in self.block_pairs.items():
            summary[..., own] = by_block[key].swapaxes(1, 2)
        return replace(self, summary=summary)

    def summary_tables(self) -> dict[str, Array]:
        """For `fit.info`, as (level, term, outcome)."""
        if self.summary is None:
            return {}
        return dict(
            zip((f"effect_{self.name}_mean", f"effect_{self.name}_sd"), self._as_table(self._moments))
        )

    def intervals(self, draws: Draws) -> Array:
        """The effects' 2.5%, 50% and 97.5% quantiles, as (3, level, pair)."""
        if self.summary is None:
            return np.quantile(
                draws[f"effect_{self.name}"][..., *self.pairs.T], (0.025, 0.5, 0.975), axis=(0, 1)
            )
        return self._moments[0] + np.array([-1.96, 0, 1.96])[:, None, None] * self._moments[1]

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        level, terms = self._rows(data)
        blocks = [
            StanBlock(
                own,
                self.pairs[own],
                terms[:, own],
                self.sd_prior.scale[own],
                self.sd_guess[own],
                self.eta,
                self._centring[np.ix_(own, own)],
            )
            for own in self.block_pairs.values()
        ]
        write_groups(
            draft, self.name, level.clip(0), (len(self.levels), len(self.terms), len(self.pairs)), blocks
        )
