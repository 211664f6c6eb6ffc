"""The effects of one grouping's levels: normal about 0, with unknown sds and correlations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.limits import MAX_CORRELATED_EFFECTS, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices, Rng
from ..._tables.formulas.groupings import Grouping
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..parts import Term
from ..priors.given import WIDTH, GivenPriors, Normal, span
from ..priors.rough_fit import inverse_variances
from ..stan_draft import Draft
from .centring import find_centring, transformed_covariance, warn_of_far_origins
from .coefficients import stacked_rows
from .groups_stan import StanBlock, StanPair, write_groups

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


def _ranks_within_rows(level: Indices) -> Indices:
    """Each row's distinct levels, numbered from 0."""
    order = np.argsort(level, axis=1)
    rises = np.diff(np.take_along_axis(level, order, 1), axis=1) > 0
    rank = np.empty(level.shape, np.intp)
    np.put_along_axis(rank, order, np.pad(rises.cumsum(axis=1), ((0, 0), (1, 0))), 1)
    return rank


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
    keeps_draws: bool = True
    summary: Array | None = None  # if not: the effects' means and sds, as (2, level, pair)
    centring: Array | None = (
        None  # see centring.py. The prior, the guess and the summary are of centred effects
    )
    are_utilities: bool = False  # then the outcomes are alternatives, and effects count less the first's
    is_beside_errors: bool = True  # a Poisson has none, so a row's own effect is its overdispersion

    label = "grouping terms"
    has_levels = True

    @classmethod
    def scaled_to(
        cls, grouping: Grouping, data: Data, outcomes: Mapping[Hashable, float], given: GivenPriors
    ) -> GroupEffects:
        """The term with its default priors scaled to the data. `outcomes` has the sd of each."""
        name = grouping.name
        most = int(np.bincount(grouping.blocks).max())
        mend = "Write || for terms that need no correlation, or fit fewer outcomes."
        check_limit(f"The number of correlated effects of {name!r}", most, MAX_CORRELATED_EFFECTS, mend)
        terms = stacked_rows(data.covariates.group_terms[name].reshape(len(data), data.occasions, -1))
        is_known = ~data.cells.is_missing.reshape(len(data), -1, data.occasions).swapaxes(1, 2)
        weights = stacked_rows(data.weights[:, None, None] * is_known)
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
            centring=centring,
        )

    @property
    def centring_matrix(self) -> Array:
        return np.eye(len(self.pairs)) if self.centring is None else self.centring

    @cached_property
    def are_linked(self) -> np.ndarray:
        return self.blocks[:, None] == self.blocks

    @property
    def _has_correlations(self) -> bool:
        return bool(self.are_linked.sum() > len(self.pairs))

    def as_table(self, by_pair: Array) -> Array:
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
        is_pair = self.as_table(np.ones(len(self.pairs))).ravel() > 0
        found = {
            f"sd_{self.name}": Parameter(axes, is_free=is_pair, fixed=0.0),
            f"cor_{self.name}": Parameter(pair_axes, is_correlation=True, is_free=self.are_linked.ravel()),
        }
        if self.keeps_draws:
            found[f"effect_{self.name}"] = Parameter(
                {f"{self.name}_level": self.levels} | axes, is_listed=False
            )
        return found

    def priors(self) -> dict[str, Any]:
        table = self.as_table(self.sd_prior.scale)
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
            uncentring: Array = np.asarray(np.linalg.inv(self.centring))
            sds, _ = transformed_covariance(uncentring, sds, draws[f"cor_{self.name}"])
        return {f"sd_{self.name}_scale": self.sd_prior.log_density(sds)} if self.sd_prior.is_default else {}

    def rows_of(self, data: Data) -> tuple[Indices, Array]:
        """The levels as (row, occasion), and the terms as (row, occasion, pair)."""
        level = data.covariates.levels[self.name].astype(np.intp, copy=False)
        level = level[:, None] if level.ndim == 1 else level
        return level, data.covariates.group_terms[self.name].reshape(*level.shape, len(self.pairs))

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        level, terms = self.rows_of(data)
        trials = data.trials.max(axis=1)
        counts = (np.where(data.weights > 0, data.weights.clip(1), 0) * trials)[:, None] * terms.any(axis=2)
        has_lone_rows = np.bincount(level[level >= 0], counts[level >= 0]).max() <= 1
        if self.sd_prior.is_default and self.is_beside_errors and has_lone_rows:
            warn(
                f"Each level of {self.name!r} has one row, so its effect cannot be told from the error, "
                f"and the default prior decides sd_{self.name}. Drop the term."
            )

    @cached_property
    def to_predictors(self) -> Array:
        """(pair, variable): what each pair's effect is multiplied by in each variable's predictor."""
        own = np.eye(len(self.outcomes))[self.pairs[:, 1]]
        return own[:, 1:] - own[:, :1] if self.are_utilities else own

    def _by_latent(self, by_pair: Array) -> Array:
        """From (row, occasion, pair) to (row, latent normal)."""
        by_variable = (stacked_rows(by_pair) @ self.to_predictors).reshape(*by_pair.shape[:2], -1)
        return by_variable.swapaxes(1, 2).reshape(len(by_pair), -1)

    def effects(self, draw: Draw) -> Array:
        """The levels' effects at one draw, or else their means, as (level, pair)."""
        if self.summary is None:
            return draw[f"effect_{self.name}"][:, *self.pairs.T]
        return self._moments[0]

    @cached_property
    def _moments(self) -> Array:
        """`summary`, on the user's scale."""
        assert self.summary is not None
        means, sds = self.summary
        return np.array([means @ self.centring_matrix.T, np.sqrt(sds**2 @ self.centring_matrix.T**2)])

    def means(self, data: Data, draw: Draw) -> Array:
        """A new level adds nothing here."""
        level, terms = self.rows_of(data)
        effects = np.vstack([self.effects(draw), np.zeros(len(self.pairs))])
        return self._by_latent(terms * effects.take(level.clip(-1), axis=0))

    def _new_level_root(self, draw: Draw) -> Array:
        """A root of the covariance of a new level's effects."""
        return draw[f"sd_{self.name}"][*self.pairs.T, None] * _root(draw[f"cor_{self.name}"])

    def unknown_loadings(self, data: Data, draw: Draw) -> Array | None:
        """A new level's effects are unknown, and so in part are those that are kept as means and sds."""
        level, terms = self.rows_of(data)
        if self.summary is None and level.min(initial=0) >= 0:
            return None
        is_unknown = terms.any(axis=2) & ((level < 0) | (self.summary is not None))
        if not is_unknown.any():
            return None
        by_pair = (terms * is_unknown[..., None])[:, None] * self.to_predictors.T[:, None]
        loadings = np.tensordot(by_pair, self._new_level_root(draw), 1)
        if self.summary is not None:
            fitted = (
                np.tensordot(by_pair, self.centring_matrix, 1)
                * self.summary[1].take(level.clip(0), 0)[:, None]
            )
            loadings = np.where((level >= 0)[:, None, :, None], fitted, loadings)
        if (level == level[:, :1]).all():  # each row has one level
            return loadings.reshape(len(level), -1, len(self.pairs))
        rank = _ranks_within_rows(np.where(is_unknown, level, level.min()))
        is_own = rank[:, None, :, None, None] == np.arange(rank.max() + 1)[:, None]
        return (loadings[:, :, :, None] * is_own).reshape(len(level), loadings[0, ..., 0].size, -1)

    def draw_unknown_effects(self, data: Data, draw: Draw, rng: Rng) -> Array:
        level, terms = self.rows_of(data)
        distinct, place = np.unique(level, return_inverse=True)
        noise = rng.standard_normal((len(distinct), len(self.pairs)))
        effects = (noise @ self._new_level_root(draw).T) * (distinct < 0)[:, None]
        if self.summary is not None:
            fitted = (noise * self.summary[1, distinct.clip(0)]) @ self.centring_matrix.T
            effects += fitted * (distinct >= 0)[:, None]
        return self._by_latent(terms * effects[place.reshape(level.shape)])

    @cached_property
    def block_pairs(self) -> dict[str, Indices]:
        """The pairs of each block of correlated effects, outcome after outcome, by a key for the block."""
        by_outcome = np.argsort(self.pairs[:, 1], kind="stable")
        return {
            f"{b} of {self.name}": by_outcome[self.blocks[by_outcome] == b] for b in np.unique(self.blocks)
        }

    def summary_tables(self) -> dict[str, Array]:
        """For `fit.info`, as (level, term, outcome)."""
        if self.summary is None:
            return {}
        return dict(zip((f"effect_{self.name}_mean", f"effect_{self.name}_sd"), self.as_table(self._moments)))

    def figures(self, draws: Draws) -> dict[str, Array]:
        """The effects' means, sds and quantiles, each as (level, pair)."""
        names = "mean", "sd", "q2.5", "q50", "q97.5"
        if self.summary is not None:
            means, sds = self._moments
            return dict(zip(names, (means, sds, means - 1.96 * sds, means, means + 1.96 * sds)))
        effects = draws[f"effect_{self.name}"][..., *self.pairs.T]
        effects = effects.reshape(-1, *effects.shape[2:])
        sds = effects.std(axis=0, ddof=min(1, len(effects) - 1))
        return dict(
            zip(names, (effects.mean(axis=0), sds, *np.quantile(effects, (0.025, 0.5, 0.975), axis=0)))
        )

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        level, terms = map(draft.layout.by_row, self.rows_of(data))
        pairs = [
            StanPair(place, term, self.terms[term], k, self.to_predictors[place], label)
            for place, ((term, k), label) in enumerate(zip(self.pairs.tolist(), self.pair_labels))
        ]
        blocks = [
            StanBlock(
                pairs=[pairs[place] for place in own],
                terms=terms[:, own],
                scales=self.sd_prior.scale[own],
                guesses=guess.effects[key].sds if guess.effects else self.sd_guess[own],
                likelihood=guess.effects.get(key),
                eta=self.eta,
                centring=self.centring_matrix[np.ix_(own, own)],
            )
            for key, own in self.block_pairs.items()
        ]
        level = np.where(terms.any(axis=1), level, 0)
        write_groups(draft, self.name, level, (len(self.levels), len(self.terms), len(self.outcomes)), blocks)
