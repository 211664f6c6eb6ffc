"""The fit of a model, with the questions that it answers."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.inputs import as_choice
from ..._base.text import matching_name
from ..._base.types import Array, Seed
from ..._results.estimate import Estimate
from ..._results.fit import Fit, Record
from ..._results.plot_data import Check
from ..._results.variables import Groups, Variable
from ..._running.plan import spawn_seeds
from ..checking.cross_validation import CrossValidation, Folding
from ..correlations.structured import Structured
from ..effects.asked import Asked
from ..effects.effects import ordered_index
from ..effects.maps import coordinate_columns, grid_table, map_of
from ..sampling import Refit
from ..terms.groups import GroupEffects
from .arviz_groups import plain_groups, pointwise_groups
from .fitted_model import FittedModel
from .predictions import impute, predict
from .replicates import predictive_checks
from .structured_omega import mean_omega, omega_draws

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MAPPED_DRAWS = 400


class ModelFit(Fit):
    """The `Fit` that a ``fit_*`` function gives. It adds predictions, effects and checks.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> table = pd.DataFrame({"age": rng.normal(size=200)})
    >>> table["wheeze"] = table["age"] + rng.normal(size=200) > 0
    >>> fit = ts.fit_regression("wheeze ~ age", table, seed=1)
    >>> fit.draws.shape
    (4, 1000, 2)
    >>> fit.summary()["mean"].round().abs().tolist()
    [0.0, 1.0]
    >>> fit.predict(table[["age"]][:5]).shape
    (4, 1000, 5, 1)
    """

    def __init__(
        self,
        posterior: dict[str, Variable],
        record: Record,
        source: FittedModel,
        refit: Refit,
        names: list[str] | None = None,
    ) -> None:
        super().__init__(posterior, record, names)
        self._source = source
        self._refit = refit

    def __getitem__(self, variable: str) -> Array:
        """A variable's draws in its own shape, after (chain, draw)."""
        correlation = self._source.model.correlation
        if variable == "Omega" and variable not in self._posterior and isinstance(correlation, Structured):
            return omega_draws(correlation, self._source.draws)
        return super().__getitem__(variable)

    def predict(
        self, new: Any = None, *, seed: Seed = None, conditional: bool = True, **outcomes: Any
    ) -> Array:
        """Draws of the outcomes of new rows, as (chain, draw, row, outcome), given those that `new` holds.

        So an observed cell comes back as it is, and a censored or missing one is imputed. An ordinal outcome
        is its level's number, from 0. `new` is a table, and by default the data that were fitted. For a
        model fitted to arrays it may be ``X``, with `outcomes` as ``y``, or ``lower`` and ``upper``.
        ``conditional=False`` ignores the outcomes and draws them all afresh, as a what-if comparison needs.
        """
        return predict(self._source, new, seed, outcomes, conditional=conditional)

    def log_likelihood(self, new: Any = None, *, seed: Seed = 0, **outcomes: Any) -> Array:
        """The joint log-probability or density of the outcomes that `new` holds, as (chain, draw, row).

        The arguments are as for `predict`. Integrals have a standard error of about 0.01 or less.
        """
        new = self._source.tidied(new)
        fitted = self._source.with_occasions(new)
        data = fitted.data_of(new, outcomes, with_outcomes=True)
        if data.cells.are_all_missing:
            raise ValueError("new holds no outcome or choice, so it has no likelihood. Add their columns.")
        fitted.model.correlation.check_new_rows(fitted.draws, data)
        return fitted.pointwise.log_likelihoods(data, spawn_seeds(seed, 1)[0])

    def expected(self, new: Any = None, *, mean: str = "uncensored", units: str = "formula") -> xr.DataArray:
        """Probabilities and means, as (chain, draw, row, quantity), not conditioned on any outcomes in `new`.

        A quantity is a binary outcome's probability, that of each ordinal level or alternative, or any other
        outcome's mean, on the scale that the formula gives it. For a censored outcome that is the mean before
        censoring, or with ``mean="recorded"`` the mean of values that stop at the limits.
        ``units="original"`` undoes the formula's logarithm, and gives the mean of the outcome itself.
        An outcome that is also a covariate is set to its column in `new`, and averaged over if it has none.
        """
        return self._source.expected(new, Asked(mean, units=units))

    def effects(
        self,
        variables: Any = None,
        new: Any = None,
        *,
        by: Any = None,
        contrasts: str = "reference",
        mean: str = "uncensored",
        levels: str = "fitted",
        units: str = "formula",
    ) -> pd.DataFrame:
        """Average effects on the quantities of `expected`, indexed by variable, contrast and quantity.

        `variables` is a column's name or a list; by default all. A number has a slope, and each level of
        anything else a contrast with the first. The other covariates keep their values, and the average is
        over the rows of `new`, or else the fitted ones, by their weights and trials.
        With groups, it holds for the rows' own levels. ``levels="new"`` gives it for the population that the
        levels came from, as a coefficient does. ``attrs["levels"]`` says which it is.
        `by` names a column or a list, within each of whose levels the rows are averaged; it joins the index.
        ``contrasts="pairwise"`` compares every pair of levels. `mean` and `units` are as for `expected`.
        """
        return self._source.averages(new).effects(variables, Asked(mean, levels, units, by, contrasts))

    def group_effects(self, group: Hashable = None) -> pd.DataFrame:
        """Each level's own effects, as lme4's ``ranef`` gives them. By default the first group's.

        It has their mean, sd and quantiles, indexed by level, term and outcome.
        """
        own = self._group(group)
        keys = [(level, own.terms[term], own.outcomes[k]) for level in own.levels for term, k in own.pairs]
        columns = {name: values.ravel() for name, values in own.figures(self._source.draws).items()}
        return pd.DataFrame(columns, ordered_index(keys, ["level", "term", "outcome"]))

    def cross_validate(
        self,
        folds: int = 10,
        *,
        by: Any = None,
        seed: Seed = None,
        executor: Any = None,
        cores: int | None = None,
        progress: bool | None = None,
    ) -> Estimate:
        """The elpd, on the scale of `compare_models`, from a refit without each of `folds` random folds.

        A fold holds rows, a long table's subjects, or whole levels of the column `by`. The refits keep this
        fit's priors and settings. One `seed` gives every model of the same rows the same folds.
        """
        fitted = self._source
        if self.info.get("prior_only"):
            raise ValueError("These draws are of the prior alone, so there is no fit to cross-validate.")
        if not fitted.has_own_priors:
            raise ValueError(
                "A refit would not have the priors and likelihood of this Stan run. Use compare_models."
            )
        table = None if fitted.table is None else fitted.table.rows
        validation = CrossValidation(
            fitted.model, fitted.data, fitted.draws, table, fitted.sampling, self.info, self._refit
        )
        return validation.elpd(Folding(folds, by, seed, executor, cores, progress))

    def impute(self, m: int = 5, *, seed: Seed = None) -> list[Any]:
        """`m` copies of the fitted table with missing and censored outcomes filled in, each by one draw."""
        return impute(self._source, m, seed)

    def plot_effects(
        self,
        variable: Hashable,
        new: Any = None,
        *,
        by: Any = None,
        mean: str = "uncensored",
        levels: str = "fitted",
        units: str = "formula",
    ) -> Figure:
        """The average of `expected` as every row takes each value of `variable`, with a 95% band.

        With `by`, each level of that column gets a curve, averaged over its own rows.
        """
        from ..._results import model_plots

        curves = self._source.averages(new).curves(variable, Asked(mean, levels, units, by))
        return model_plots.curves(curves)

    def plot_predictive(self, *, seed: Seed = 0) -> Figure:
        """The data beside 200 replicates from the model, by the check that suits each outcome.

        Several outcomes, or a subject's visits, also get a check of their dependence. Each title has the
        share of replicates that lie as far out as the data.
        """
        from ..._results import check_plots

        return check_plots.predictive(predictive_checks(self._source, seed))

    def plot_map(
        self,
        new: Any = None,
        *,
        threshold: float | None = None,
        quantity: str | None = None,
        units: str = "formula",
    ) -> Figure:
        """For a model with ``gp()``: the posterior mean and sd of `expected`'s first quantity, or another.

        With `threshold`, it maps the chance that the quantity exceeds that. The places are the rows of
        `new`, or else a grid over the sites, on which other covariates take their medians or usual levels.
        """
        from ..._results import model_plots

        model, own_rows = self._source.model, self._source.table_of()
        coordinate_columns(model)  # which refuses a model with no field
        places = grid_table(model, own_rows) if new is None else self._source.tidied(new)
        expected = self._source.thinned(_MAPPED_DRAWS).expected(places, Asked(units=units))
        return model_plots.field_map(map_of(model, places, own_rows, expected, quantity, threshold))

    def plot_groups(self, group: Hashable = None) -> Figure:
        """The effects of a group's levels, in order, with 95% intervals. By default the first group's."""
        from ..._results import model_plots

        term = self._group(group)
        quantiles = np.array(list(term.figures(self._source.draws).values())[2:])  # after the mean and sd
        by_term = dict(zip(term.pair_labels, np.moveaxis(quantiles, 2, 0)))
        return model_plots.caterpillars(term.name, term.levels, by_term)

    def _group(self, group: Hashable) -> GroupEffects:
        groups = {each.name: each for each in self._source.model.terms if isinstance(each, GroupEffects)}
        if not groups:
            raise ValueError("This model has no grouping term, such as (1 | g).")
        name = next(iter(groups)) if group is None else matching_name(str(group), groups)
        return groups[as_choice("group", name, groups)]

    def _subject(self) -> dict[str, Any]:
        return self._source.subject

    def _shown(self) -> dict[str, Any]:
        """A model on arrays has no formula, and prints one line."""
        fitted = self._source
        if fitted.table is None:
            return {}
        lines = super()._shown() | fitted.model.describe()
        if not fitted.has_own_priors:
            lines = {key: text for key, text in lines.items() if not key.startswith(("prior", "lkj_eta"))}
            lines["priors"] = "those of the Stan run"
        return lines | ({"rows dropped": fitted.table.dropped} if fitted.table.dropped else {})

    @cached_property
    def _groups(self) -> Groups:
        return plain_groups(self._source)

    @cached_property
    def _pointwise(self) -> Groups:
        return pointwise_groups(self._source)

    def _mean_correlations(self) -> Variable | None:
        model = self._source.model
        if not isinstance(model.correlation, Structured) or model.correlation.size == 1:
            return None
        return mean_omega(model.correlation, self._source.draws, model.outcomes.names)

    def _reported(self) -> tuple[tuple[pd.DataFrame, str] | None, list[Check]]:
        fitted = self._source
        has_effects = fitted.table is not None and not fitted.model.reader.unsafe_terms()
        effects = fitted.averages(None).reported() if has_effects else None
        with suppress(ValueError):  # as when a loaded formula cannot be computed
            return effects, predictive_checks(fitted, 0)
        return effects, []

    def _source_to_store(self) -> FittedModel:
        reader, table = self._source.model.reader, self._source.table
        for label in reader.unsafe_terms():
            warn(
                f"The term {label!r} is more than arithmetic, comparisons and known functions, so the loaded "
                "fit will not take new rows. Make it a column of the table."
            )
        return replace(self._source, table=table and table.with_only(reader.columns))
