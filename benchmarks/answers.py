"""The time of each check and answer that follows a fit of 2,000 rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import tmvn_stan as ts

from .measure import print_header, print_row, timed

_ROWS = 2000
_FORMULAS = (
    "ill ~ x * arm + site",
    "grade ~ x * arm + site",
    "log(censored(copper, lower=1)) ~ x * arm + site + (1 | clinic)",
    "ill + grade + log(censored(copper, lower=1)) ~ x * arm + site",
)


def _table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=_ROWS), "clinic": rng.integers(50, size=_ROWS)})
    table["arm"] = rng.choice(list("abc"), _ROWS)
    table["site"] = rng.choice(["north", "south"], _ROWS)
    mean = 0.5 * table["x"].to_numpy() + rng.normal(0, 0.5, 50)[table["clinic"]]
    latent = mean + rng.multivariate_normal(np.zeros(3), (np.eye(3) + 1) / 2, _ROWS).T
    table["ill"] = latent[0] > 0
    table["grade"] = pd.cut(latent[1], [-np.inf, -1, 0, 1, np.inf])
    table["grade"] = table["grade"].cat.rename_categories(list("dcba"))
    table["copper"] = np.exp(np.maximum(latent[2], 0))
    return table


def _calls(fit: ts.ModelFit, formula: str) -> dict[str, Callable[[], object] | None]:
    return {
        "plot_predictive": fit.plot_predictive,
        "compare_models": partial(ts.compare_models, [fit]),
        "effects, pairwise by site": partial(fit.effects, "arm", by="site", contrasts="pairwise"),
        "plot_effects by arm": partial(fit.plot_effects, "x", by="arm"),
        "expected, original units": partial(fit.expected, units="original") if "log" in formula else None,
        "group_effects": fit.group_effects if "|" in formula else None,
    }


def main() -> None:
    """A fit of fewer rows goes first, so that no compile or import is timed."""
    table = _table()
    for formula in _FORMULAS:
        for rows in (table.head(200), table):
            fit, _ = timed(partial(ts.fit_regression, formula, rows, seed=1))
            calls = _calls(fit, formula)
            seconds = [timed(call)[1] if call else "–" for call in calls.values()]
        if formula == _FORMULAS[0]:
            print_header("model", *calls)
        print_row(formula.partition(" ~")[0], *seconds)
