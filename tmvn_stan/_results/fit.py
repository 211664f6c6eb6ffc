"""The result of sampling, whatever the method or model."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.storable import stored_as
from .._base.text import matching_name
from .._base.types import Array, Seed
from .estimate import Estimate
from .source import Asked, Folding, Source
from .variables import Groups, Variable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

Selection = Sequence[Hashable] | None


@stored_as("record")
@dataclass(frozen=True)
class Record:
    """Of a run; see `Fit`."""

    method: str
    engine: str
    info: dict[str, Any]
    warnings: list[str]


class Fit:
    """Draws with their diagnostics, from ``sample`` or a ``fit_*`` model.

    Attributes
    ----------
    draws : ndarray of shape (chain, draw, dim)
        In the caller's coordinates and order. For a model, the elements of its parameters side by side.
    names : list of str
        What the last axis of `draws` holds.
    method : str
        What ran. After ``"auto"``, the reason follows in brackets.
    engine : str
        ``"native"``, ``"cmdstan"`` or ``"embedded"``.
    info : dict
        The method's bare name, the seconds taken, and the method's own figures.
    warnings : list of str
        The accuracy warnings that the run gave.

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
        self, posterior: dict[str, Variable], record: Record, source: Source, names: list[str] | None = None
    ) -> None:
        self.method = record.method
        self.engine = record.engine
        self.info = record.info
        self.warnings = record.warnings
        self._posterior = posterior
        self._source = source
        cells = {name: list(variable.cells(name)) for name, variable in posterior.items()}
        self.names = names or [label for each in cells.values() for label, _ in each]
        flat = {name: v.values.reshape(*v.values.shape[:2], -1) for name, v in posterior.items()}
        if len(flat) == 1:
            (self.draws,) = flat.values()
        else:
            free = [flat[name][..., [place for _, place in cells[name]]] for name in flat]
            self.draws = np.ascontiguousarray(np.concatenate(free, axis=-1))

    def __getitem__(self, variable: str) -> Array:
        """A variable's draws in its own shape, after (chain, draw)."""
        variable = matching_name(variable, self._posterior)
        if variable in self._posterior:
            return self._posterior[variable].values
        derived = self._source.derived(variable)
        if derived is None:
            raise KeyError(
                f"{variable!r} is not a variable of this fit; it has {', '.join(self._posterior)}."
            )
        return derived

    def summary(self) -> pd.DataFrame:
        """ArviZ's mean, sd, quantiles, MCSE, bulk and tail ESS and R-hat, a row for each of `names`."""
        from .arviz import summarise

        return summarise(self.draws, self.names)

    @cached_property
    def _groups(self) -> Groups:
        return self._source.groups()

    @cached_property
    def _pointwise(self) -> Groups:
        return self._source.pointwise_groups()

    def to_arviz(self, *, pointwise: bool = True) -> Any:
        """The installed ArviZ's own container: InferenceData before 1.0, and DataTree from then on.

        ``pointwise=False`` leaves out a model's log-likelihoods and predictive draws, which take time.
        """
        from .arviz import container

        return container(self._with_posterior(self._groups | (self._pointwise if pointwise else {})))

    def _with_posterior(self, groups: Groups) -> Groups:
        return groups | {"posterior": self._posterior | groups.get("posterior", {})}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, whole or not at all, which `tmvn_stan.load` and ArviZ both open.

        A model's file holds the rows that it was fitted to, as numbers.
        """
        from .storage import write_fit

        contents = {
            "posterior": self._posterior,
            "record": Record(self.method, self.engine, self.info, self.warnings),
            "source": self._source.for_storage(),
            "names": self.names,
        }
        write_fit(contents, self._with_posterior(self._groups), path)

    def predict(
        self, new: Any = None, *, seed: Seed = None, conditional: bool = True, **outcomes: Any
    ) -> Array:
        """Draws of the outcomes of new rows, as (chain, draw, row, outcome), given those that `new` holds.

        So an observed cell comes back as it is, and a censored or missing one is imputed. An ordinal outcome
        is its level's number, from 0. `new` is a table, and by default the data that were fitted. For a
        model fitted to arrays it may be ``X``, with `outcomes` as ``y``, or ``lower`` and ``upper``.
        ``conditional=False`` ignores the outcomes and draws them all afresh, as a what-if comparison needs.
        """
        return self._source.predict(new, seed, outcomes, conditional=conditional)

    def log_likelihood(self, new: Any = None, *, seed: Seed = 0, **outcomes: Any) -> Array:
        """The joint log-probability or density of the outcomes that `new` holds, as (chain, draw, row).

        The arguments are as for `predict`. Integrals have a standard error of about 0.01 or less.
        """
        return self._source.log_likelihood(new, seed, outcomes)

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
        return self._source.effects(variables, new, Asked(mean, levels, units, by, contrasts))

    def group_effects(self, group: Hashable = None) -> pd.DataFrame:
        """Each level's own effects, as lme4's ``ranef`` gives them. By default the first group's.

        It has their mean, sd and quantiles, indexed by level, term and outcome.
        """
        return self._source.group_effects(group)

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
        return self._source.cross_validate(Folding(folds, by, seed, executor, cores, progress), self.info)

    def impute(self, m: int = 5, *, seed: Seed = None) -> list[Any]:
        """`m` copies of the fitted table with missing and censored outcomes filled in, each by one draw."""
        return self._source.impute(m, seed)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the draws, indexed by chain and draw, with a column for each of `names`."""
        import pandas as pd

        index = pd.MultiIndex.from_product(map(range, self.draws.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(self.draws.reshape(len(index), -1), index=index, columns=self.names, copy=True)

    def geweke(self, g: Callable[[Array], Any] | None = None) -> pd.DataFrame:
        """Geweke's mean, sd, NSE, RNE and convergence diagnostic (CD), for each element of g(x).

        `g` takes one draw, a vector, and returns a number or an array. The default is the draw itself.
        """
        from .geweke import diagnostics, series_of

        return diagnostics(*series_of(self.draws, self.names, g))

    def spectral_density(self, g: Callable[[Array], Any] | None = None) -> pd.DataFrame:
        """The spectral density of g(x) by frequency, 0 to pi. Independent draws give their variance."""
        from .geweke import series_of, spectral_density

        return spectral_density(*series_of(self.draws, self.names, g))

    def plot_pairs(self, coords: Selection = None) -> Figure:
        """Histograms and scatter plots. `coords` holds names or positions; by default, up to six."""
        return self._plot("pairs", coords)

    def plot_trace(self, coords: Selection = None) -> Figure:
        """Each chain against the draw number."""
        return self._plot("trace", coords)

    def plot_rank(self, coords: Selection = None) -> Figure:
        """Each chain's share of the pooled ranks, which is flat once the chains have mixed."""
        return self._plot("rank", coords)

    def plot_autocorrelation(self, coords: Selection = None) -> Figure:
        """The autocorrelation against the lag."""
        return self._plot("autocorrelation", coords)

    def plot_coefficients(self) -> Figure:
        """A forest plot of a model's coefficients: medians, with 50% and 95% intervals, a scale a term."""
        from . import model_plots

        return model_plots.forest(self._variable_to_plot("beta"))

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
        from . import model_plots

        return model_plots.curves(self._source.curves(variable, new, Asked(mean, levels, units, by)))

    def plot_predictive(self, *, seed: Seed = 0) -> Figure:
        """The data beside 200 replicates from the model, by the check that suits each outcome.

        Several outcomes, or a subject's visits, also get a check of their dependence. Each title has the
        share of replicates that lie as far out as the data.
        """
        from . import check_plots

        return check_plots.predictive(self._source.predictive_checks(seed))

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
        from . import model_plots

        return model_plots.field_map(self._source.map(new, Asked(units=units), quantity, threshold))

    def plot_groups(self, group: Hashable = None) -> Figure:
        """The effects of a group's levels, in order, with 95% intervals. By default the first group's."""
        from . import model_plots

        return model_plots.caterpillars(*self._source.level_effects(group))

    def plot_correlations(self) -> Figure:
        """A heat map of the posterior mean of a model's correlations."""
        from . import model_plots

        return model_plots.heat_map(self._source.mean_correlations() or self._variable_to_plot("Omega"))

    def _variable_to_plot(self, name: str) -> Variable:
        if name not in self._posterior or self._posterior[name].values.size == 0:
            raise ValueError(f"This fit has no {name} to plot; it has {', '.join(self._posterior)}.")
        return self._posterior[name]

    def plot_spectrum(self, g: Callable[[Array], Any] | None = None) -> Figure:
        """`spectral_density`, for up to six elements."""
        from . import plots

        return plots.spectrum(self.spectral_density(g))

    def _plot(self, kind: str, coords: Selection) -> Figure:
        from . import plots

        chosen = plots.choose(self.names, coords)
        return getattr(plots, kind)(
            self.draws[..., chosen], [self.names[i] for i in chosen], self.info["method"]
        )

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the problem, a verdict, tables and plots."""
        from .files import check_destination
        from .report import Sample, write_fit_report

        facts = {key: value for key, value in self._facts().items() if key not in ("warnings", "dim")}
        how = self.info["method"], bool(self.info.get("independent"))
        check_destination(path)
        facts = self._source.facts() | facts
        Omega = self._source.mean_correlations()
        variables = self._posterior | ({"Omega": Omega} if Omega else {})
        sample = Sample(self.draws, self.names, *how, self.warnings, facts, variables)
        write_fit_report(sample, self._source.reported_effects(), self._source.reported_checks(), path)

    def _facts(self) -> dict[str, Any]:
        chains, draws, dim = self.draws.shape
        facts = {"method": self.method, "engine": self.engine, "chains": chains, "draws": draws, "dim": dim}
        return facts | ({"warnings": " ".join(self.warnings)} if self.warnings else {})

    def __repr__(self) -> str:
        line = f"Fit({', '.join(f'{key}={value!r}' for key, value in self._facts().items())})"
        return "\n".join([line, *(f"  {key}: {value}" for key, value in self._source.shown().items())])

    def _repr_html_(self) -> str:
        from .markup import fact_table

        return fact_table(self._facts() | self._source.shown(), "Fit")
