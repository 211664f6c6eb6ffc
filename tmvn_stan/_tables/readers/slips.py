"""Warnings for formulas and tables that are valid, but probably not what was meant."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._base.errors import warn
from ..._base.types import Array
from ..formulas.covariates import Covariates
from ..formulas.factors import PlainTable
from ..formulas.groupings import Grouping, GroupTerm
from ..frames.table import listed_rows
from ..outcomes.cells import Cells
from ..outcomes.outcome import Outcome

_TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "all", "overall", "mean", "average")
_LEAST_SUMMED = 3  # rows, below which one can be the sum of the others by chance


def _booleans(covariates: Covariates, table: pd.DataFrame) -> list[str]:
    """The safe names of the factors that compute True and False."""
    plain = PlainTable.of(covariates.sample_of(table), covariates.columns)
    return [
        name
        for name, factor in covariates.factors.items()
        if not factor.levels and getattr(factor.computed(plain), "dtype", None) == np.dtype(bool)
    ]


def _spelling(covariates: Covariates, product: Sequence[str], as_categories: Sequence[str] = ()) -> str:
    """A term as it would be typed, with C() round some of its factors."""
    labels = []
    for name in product:
        label = covariates.factors[name].expression.label
        if covariates.factors[name].expression.is_column and not label.isidentifier():
            label = f"`{label}`"
        labels.append(f"C({label})" if name in as_categories else label)
    return ":".join(labels)


def warn_of_booleans(covariates: Covariates, table: pd.DataFrame, *, has_intercept: bool = False) -> None:
    """Warn where R, which takes a boolean for a factor, would give it a column for False as well."""
    margins = {frozenset(product) - {"1"} for product in covariates.products}
    if has_intercept:
        margins.add(frozenset())
    for name in _booleans(covariates, table):
        for product in covariates.products:
            margin = frozenset(product) - {name}
            if name not in product or margin in margins:
                continue
            margins.add(margin)  # so that each is tried once
            factor = replace(covariates.factors[name], levels=(False, True), width=2)
            as_in_r = replace(covariates, factors=covariates.factors | {name: factor})
            if len(as_in_r.column_names(table)) > len(covariates.names):
                label = _spelling(covariates, [name])
                warn(
                    f"In the term {_spelling(covariates, product)}, the boolean {label} counts as 0 or 1, so "
                    "the term is 0 where it is False. R would fit a coefficient there too: for that, write "
                    f"{_spelling(covariates, product, [name])}. To keep this model, write I(1 * {label})."
                )
                return


def warn_of_double_bars(term: GroupTerm, table: pd.DataFrame) -> None:
    """Warn that || makes a factor's or a spline's columns independent, which in lme4 stay correlated."""
    covariates = term.covariates
    booleans = _booleans(covariates, table)
    wide = [name for name, factor in covariates.factors.items() if factor.width > 1 or name in booleans]
    if term.is_correlated or not wide:
        return
    group = ":".join(map(str, term.columns))
    terms = [
        "1" if each == ("1",) else f"0 + {_spelling(covariates, each, booleans)}"
        for each in covariates.products
    ]
    warn(
        f"With ||, every column of {_spelling(covariates, wide[:1])} has an independent effect by {group}. "
        f"lme4 keeps one term's columns correlated: for that, write "
        f"{' + '.join(f'({each} | {group})' for each in terms)}. To keep this model, give each column a term."
    )


def warn_of_proportions(outcome: Outcome, cells: Cells, weights: Array) -> None:
    """glm takes a share with its trials as weights for a binomial. Here the weights repeat a normal row."""
    is_known = ~cells.is_missing
    shares = cells.lower[is_known]
    trials = weights[is_known]
    if outcome.kind != "continuous" or shares.min() < 0 or shares.max() > 1 or (trials % 1).any():
        return
    cases = shares * trials
    if (shares % 1).any() and (np.abs(cases - cases.round()) <= 1e-6 * trials).all():
        warn(
            f"The outcome {outcome.name!r} looks like a share of the trials in weights=, but is fitted as a "
            "normal value that was seen that many times, so the intervals are too narrow. For a binomial, "
            "write binomial(cases, trials) and drop weights=."
        )


def _are_sums(values: pd.Series) -> np.ndarray:
    """For each cell, whether it is the sum of all the others."""
    numbers = np.nan_to_num(values.to_numpy(float, na_value=np.nan), posinf=0, neginf=0)
    total = numbers.sum()
    is_telling = np.count_nonzero(numbers) > _LEAST_SUMMED and abs(total) > 1e-6 * np.abs(numbers).sum()
    return is_telling & (np.abs(2 * numbers - total) <= 1e-6 * abs(total))


def warn_of_totals(grouping: Grouping, table: pd.DataFrame, columns: Sequence[Hashable]) -> None:
    """A group may have levels of one row, so only one that is named as a total, or adds up, is warned of."""
    codes = grouping.codes(table).clip(-1) + 1
    is_alone = (np.bincount(codes)[codes] == 1) & (codes > 0)
    if not is_alone.any():
        return
    is_total = np.zeros(len(table), bool)
    for name in grouping.columns:
        labels = table[name][is_alone].astype(str).str.strip(" :").str.casefold()
        is_total[is_alone] |= labels.isin(_TOTALS).to_numpy(bool)
    for name in columns:
        if table[name].dtype.kind in "iuf" and name not in grouping.columns:
            is_total |= is_alone & _are_sums(table[name])
    if is_total.any():
        level = grouping.labels[codes[is_total][0] - 1]
        warn(
            f"The group {grouping.name!r} has the level {level!r}, which looks like a row of totals, in "
            f"{listed_rows(table, is_total)}. If it is one, remove it."
        )
