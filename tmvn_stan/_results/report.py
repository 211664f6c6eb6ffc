"""Self-contained HTML reports on a fit and on a comparison."""

from __future__ import annotations

import os
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.types import Array
from .._problem.describe import listed
from . import check_plots, markup, model_plots, plots
from .arviz import summarise
from .files import replacing
from .geweke import diagnostics
from .mixing import limits
from .plot_data import Check
from .variables import Variable

_LARGEST_MEAN_DISTANCE = 5.0
_PLOTS = {
    "pairs": "Each coordinate's distribution, and each pair's.",
    "trace": "Chains that have mixed overlap, with no trend.",
    "rank": "Chains that have mixed stay near the dashed line.",
    "autocorrelation": "The sooner it falls to zero, the more each draw is worth.",
}


class Sample(NamedTuple):
    """What a report says of a fit."""

    draws: Array
    names: list[str]
    method: str
    independent: bool
    warnings: list[str]
    facts: dict[str, Any]
    variables: dict[str, Variable]


def _write(path: str | os.PathLike[str], title: str, parts: list[str]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(markup.page(title, parts), encoding="utf-8", errors="replace")


def _fit_verdict(fit: Sample, summary: pd.DataFrame) -> str:
    if fit.independent:
        headline = "The draws are exact and independent, so there is no convergence to check."
        return markup.verdict(not fit.warnings, headline, fit.warnings)
    unjudged = [
        label
        for name, each in fit.variables.items()
        if not each.is_identified
        for label, _ in each.cells(name)
    ]
    moving = summary[(summary["sd"] > 1e-13 * summary["mean"].abs()) & ~summary.index.isin(unjudged)]
    ess = moving[["ess_bulk", "ess_tail"]].min(axis=1)
    faults = list(fit.warnings)
    rhat_limit, least_ess = limits(len(moving), len(fit.draws), ess.quantile(0.2))
    if (moving["r_hat"] > rhat_limit).any():
        worst = moving["r_hat"][moving["r_hat"] > rhat_limit].sort_values(ascending=False)
        faults.append(f"The chains disagree (R-hat above {rhat_limit}) on {listed(worst.index)}.")
    if not (ess >= least_ess).all():
        faults.append(
            f"The effective sample size is under {least_ess:.0f} for "
            f"{listed(ess.index[~(ess >= least_ess)])}."
        )
    if faults:
        return markup.verdict(False, "Do not rely on these draws yet.", faults)
    return markup.verdict(
        True, "The chains have mixed.", [f"The draws are worth at least {ess.min():,.0f} independent ones."]
    )


def _model_sections(variables: dict[str, Variable]) -> list[str]:
    sections = []
    if "beta" in variables and variables["beta"].values.size:
        sections.append(
            markup.section("Coefficients", markup.image(model_plots.forest(variables["beta"]), "forest plot"))
        )
    if "Omega" in variables and variables["Omega"].values.shape[-1] > 1:
        sections.append(
            markup.section("Correlations", markup.image(model_plots.heat_map(variables["Omega"]), "heat map"))
        )
    return sections


def _effects_section(table: pd.DataFrame, note: str) -> str:
    reading = (
        "How each probability or mean moves with a covariate, on average over the rows, with all else held."
    )
    shown = [markup.data_table(table.set_axis([": ".join(map(str, key)) for key in table.index]))]
    return markup.section("Effects", markup.paragraph(f"{reading} {note}".strip()), *shown[: len(table)])


def _checks_section(checks: list[Check]) -> str:
    failed = [each for each in checks if each.p_value < check_plots.FAILING_P]
    names = [
        f"the dependence of the {each.outcome}" if each.kind == "dependence" else each.outcome
        for each in failed
    ]
    reading = "Where the model fits, the data stay mostly within the band of its replicates."
    reading += f" It does not fit {listed(dict.fromkeys(names))}." * bool(failed)
    picture = markup.image(check_plots.predictive(checks), "predictive checks")
    return markup.section("Predictive checks", markup.paragraph(reading), picture)


def write_fit_report(
    fit: Sample, effects: tuple[pd.DataFrame, str] | None, checks: list[Check], path: str | os.PathLike[str]
) -> None:
    summary = summarise(fit.draws, fit.names)
    slowest = sorted(
        np.argsort(summary["ess_bulk"].to_numpy(), kind="stable")[: plots.MOST_BY_DEFAULT].tolist()
    )
    parts = [
        _fit_verdict(fit, summary),
        markup.section("Problem", markup.fact_table(fit.facts)),
        markup.section("Summary", markup.data_table(summary)),
        markup.section(
            "Geweke's diagnostics",
            markup.paragraph(
                "nse is the standard error of the mean, and rne the efficiency beside independent draws. "
                "cd sets early draws against late ones; about 1 in 20 should lie beyond ±2."
            ),
            markup.data_table(diagnostics(fit.draws, fit.names)),
        ),
    ]
    some = f" Shown: the {len(slowest)} of {len(summary):,} coordinates with the least ESS." * (
        len(slowest) < len(summary)
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such a label in full
        parts[3:3] = _model_sections(fit.variables)
        if checks:
            parts.insert(3, _checks_section(checks))
        if effects is not None:
            parts.insert(3, _effects_section(*effects))
        for kind, reading in _PLOTS.items():
            figure = getattr(plots, kind)(
                fit.draws[..., slowest], [fit.names[i] for i in slowest], fit.method
            )
            picture = markup.image(figure, f"{kind} plot")
            parts.append(markup.section(kind.capitalize(), markup.paragraph(reading + some), picture))
    _write(path, "tmvn-stan: sampling report", parts)


def _comparison_verdict(table: pd.DataFrame) -> str:
    sound = table[table["status"] == "ok"]
    apart = sound.index[sound["mean_distance"] > _LARGEST_MEAN_DISTANCE]
    details = [f"{method}: {row['note']}" for method, row in table.iterrows() if row["note"]]
    if sound.empty:
        return markup.verdict(False, "No method gave draws that can be relied on.", details)
    if len(apart):
        return markup.verdict(
            False, f"The means of {listed(apart)} disagree with the others'. Sample for longer.", details
        )
    fastest = sound["ess_per_second"].fillna(0).idxmax()
    agreement = ", and those methods agree" if len(sound) > 1 else ""
    return markup.verdict(True, f"{fastest} is the fastest of the methods that mixed{agreement}.", details)


def write_comparison_report(
    table: pd.DataFrame, subject: dict[str, Any], curves: dict[str, Array], path: str | os.PathLike[str]
) -> None:
    reading = (
        "Each figure is the worst coordinate's. tau is the draws needed for an independent one, nse and "
        "rne are Geweke's, and mean_distance is the gap to the other methods' means in Monte Carlo errors."
    )
    shown = table.drop(columns="note").rename(columns={"seconds_per_independent_draw": "seconds / ESS"})
    parts = [
        _comparison_verdict(table),
        markup.section("Problem", markup.fact_table(subject)),
        markup.section("Methods", markup.paragraph(reading), markup.data_table(shown)),
        markup.section("Speed", markup.image(plots.efficiency(table), "ESS per second by method")),
        markup.section(
            "Autocorrelation",
            markup.image(plots.autocorrelation_by_method(curves), "autocorrelation by method"),
        ),
    ]
    _write(path, "tmvn-stan: comparison of methods", parts)
