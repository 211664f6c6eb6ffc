"""The result of sampling, whatever the method or model."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .._base.storable import stored_as
from .._base.text import matching_name
from .._base.types import Array
from .plot_data import Check
from .variables import Groups, Variable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Selection = Sequence[Hashable] | None

# The methods that only a `ModelFit` has. Any other fit says why it cannot answer them.
MODEL_METHODS = (
    "predict", "log_likelihood", "impute", "expected", "effects", "group_effects", "cross_validate",
    "plot_effects", "plot_predictive", "plot_map", "plot_groups",
)  # fmt: skip


@stored_as("record")
@dataclass(frozen=True)
class Record:
    """Of a run; see `Fit`."""

    method: str
    engine: str
    info: dict[str, Any]
    warnings: list[str]


@stored_as("fixed source")
@dataclass(frozen=True)
class FixedSource:
    """What a file keeps, beside the draws, of a fit that has no model to work things out from."""

    fixed_facts: dict[str, Any]  # for the report
    fixed_groups: Groups  # for ArviZ


class Fit:
    """Draws with their diagnostics, from ``sample``. A ``fit_*`` function gives the subclass `ModelFit`.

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
    >>> fit = ts.TruncatedMVN([0, 0], [[1, 0.5], [0.5, 1]], lower=0).sample(seed=1)
    >>> fit.draws.shape
    (4, 1000, 2)
    >>> fit.summary()["mean"].round().tolist()
    [1.0, 1.0]
    """

    def __init__(
        self, posterior: dict[str, Variable], record: Record, names: list[str] | None = None
    ) -> None:
        self.method = record.method
        self.engine = record.engine
        self.info = record.info
        self.warnings = record.warnings
        self._posterior = posterior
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
        if variable not in self._posterior:
            raise KeyError(
                f"{variable!r} is not a variable of this fit; it has {', '.join(self._posterior)}."
            )
        return self._posterior[variable].values

    def summary(self) -> pd.DataFrame:
        """ArviZ's mean, sd, quantiles, MCSE, bulk and tail ESS and R-hat, a row for each of `names`."""
        from .arviz import summarise

        return summarise(self.draws, self.names)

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
            "source": self._source_to_store(),
            "names": self.names,
        }
        write_fit(contents, self._with_posterior(self._groups), path)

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

    def plot_correlations(self) -> Figure:
        """A heat map of the posterior mean of a model's correlations."""
        from . import model_plots

        return model_plots.heat_map(self._mean_correlations() or self._variable_to_plot("Omega"))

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
        facts = self._subject() | self._shown() | facts
        Omega = self._mean_correlations()
        variables = self._posterior | ({"Omega": Omega} if Omega else {})
        sample = Sample(self.draws, self.names, *how, self.warnings, facts, variables)
        write_fit_report(sample, *self._reported(), path)

    def _facts(self) -> dict[str, Any]:
        chains, draws, dim = self.draws.shape
        facts = {"method": self.method, "engine": self.engine, "chains": chains, "draws": draws, "dim": dim}
        return facts | ({"warnings": " ".join(self.warnings)} if self.warnings else {})

    def __repr__(self) -> str:
        line = f"Fit({', '.join(f'{key}={value!r}' for key, value in self._facts().items())})"
        return "\n".join([line, *(f"  {key}: {value}" for key, value in self._shown().items())])

    def _repr_html_(self) -> str:
        from .markup import fact_table

        return fact_table(self._facts() | self._shown(), "Fit")

    if not TYPE_CHECKING:  # a type checker should find these methods on `ModelFit` alone

        def __getattr__(self, name: str) -> Any:
            return self._refuse if name in MODEL_METHODS else object.__getattribute__(self, name)

    def _refuse(self, *_arguments: Any, **_options: Any) -> NoReturn:
        raise ValueError(self._refusal())

    # What a subclass knows of where its draws came from.

    def _refusal(self) -> str:
        """Why it has none of `MODEL_METHODS`."""
        return "These are draws of a distribution. Only the fit of a model has rows to predict."

    def _subject(self) -> dict[str, Any]:
        """What was sampled, for the report."""
        return {}

    def _shown(self) -> dict[str, Any]:
        """The lines that printing adds."""
        return {"sampled": "the prior alone, with the data left out"} if self.info.get("prior_only") else {}

    @cached_property
    def _groups(self) -> Groups:
        """ArviZ's, but for the posterior's variables and the pointwise groups."""
        return {}

    @cached_property
    def _pointwise(self) -> Groups:
        return {}

    def _mean_correlations(self) -> Variable | None:
        """As one draw, where the posterior holds no Omega."""
        return None

    def _reported(self) -> tuple[tuple[pd.DataFrame, str] | None, list[Check]]:
        """The report's effects, with a note on any left out, and its predictive checks."""
        return None, []

    def _source_to_store(self) -> Any:
        """The value from which `load` makes the fit again."""
        return FixedSource(self._subject(), self._groups)
