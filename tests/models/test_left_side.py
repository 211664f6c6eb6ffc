"""Wrappers and expressions on the left of a formula, by the cells that they give."""

import numpy as np
import pandas as pd
import pytest
from numpy import inf, log, nan

import tmvn_stan as ts
from tmvn_stan._tables.outcomes.left_side import left_terms, read_outcomes

TABLE = pd.DataFrame(
    {
        "hours": [0, 10, 80, 95, nan],
        "limit": [1, 10, nan, 1, 2],
        "flag": ["<", None, "", " < ", "<"],
        "died": [1, 0, 1, 0, nan],
        "low": [nan, 1, 2, 0, nan],
        "high": [1, 1, nan, 4, nan],
        "income": [1e4, 6e4, nan, 5e4, 9e4],
        "lab value": ["<1", "3", "12", "NA", "0.5"],
        "single": np.float32([0.1, 0.2, 0.1, 0.7, 0.3]),
        "rating": [1, 5, 3, 3, nan],
        "sex": [1, 2, 2, 1, 1],
    }
)


def outcome_of(left, table=TABLE, kinds=None):
    ((outcome,),) = read_outcomes([left_terms(left, table)], table, kinds)
    return outcome


@pytest.mark.parametrize(
    ("left", "name", "lower", "upper"),
    [
        ("censored(hours, lower=0, upper=80)", "hours", [-inf, 10, 80, 80, -inf], [0, 10, inf, inf, inf]),
        ("censored(hours, 0)", "hours", [-inf, 10, 80, 95, -inf], [0, 10, 80, 95, inf]),
        ("censored(hours, lower=limit)", "hours", [-inf, -inf, 80, 95, -inf], [1, 10, 80, 95, inf]),
        ("censored(hours, upper=hours.max())", "hours", [0, 10, 80, 95, -inf], [0, 10, 80, inf, inf]),
        ("censored(hours, above=died == 0)", "hours", [0, 10, 80, 95, -inf], [0, inf, 80, inf, inf]),
        (
            "censored(hours, below=flag == '<', lower=limit)",
            "hours",
            [-inf, -inf, 80, -inf, -inf],
            [1, 10, 80, 95, 2],
        ),
        (
            "log10(censored(hours, lower=1))",
            "log10(hours)",
            np.log10([1, 10, 80, 95, 1]) - [inf, 0, 0, 0, inf],
            np.log10([1, 10, 80, 95, inf]),
        ),
        (
            "censored(log(hours), lower=log(10))",
            "log(hours)",
            [-inf, -inf, log(80), log(95), -inf],
            log([10, 10, 80, 95, inf]),
        ),
        ("censored(`lab value`, upper=10)", "lab value", [-inf, 3, 10, -inf, 0.5], [1, 3, inf, inf, 0.5]),
        ("censored(single, 0.1, 0.7)", "single", [-inf, 0.2, -inf, 0.7, 0.3], [0.1, 0.2, 0.1, inf, 0.3]),
        ("interval(low, high)", "interval(low, high)", [-inf, 1, 2, 0, -inf], [1, 1, inf, 4, inf]),
        (
            "log(interval(low, high))",
            "log(interval(low, high))",
            [-inf, 0, log(2), -inf, -inf],
            [0, 0, inf, log(4), inf],
        ),
        ("I(income > 50000)", "I(income > 50000)", [-inf, 0, -inf, -inf, 0], [0, inf, inf, 0, inf]),
        ("binary(sex)", "sex", [-inf, 0, 0, -inf, -inf], [0, inf, inf, 0, 0]),
        ("log(hours + 1)", "log(hours + 1)", [*log([1, 11, 81, 96]), -inf], log([1, 11, 81, 96, inf])),
        ("hours / limit", "hours / limit", [0, 1, -inf, 95, -inf], [0, 1, inf, 95, inf]),
        (
            "hours.where(sex == 2)",
            "hours.where(sex == 2)",
            [-inf, 10, 80, -inf, -inf],
            [inf, 10, 80, inf, inf],
        ),
    ],
)
def test_the_cells(left, name, lower, upper):
    outcome = outcome_of(left)
    assert outcome.name == name
    for rows in (slice(None), slice(1, 2), slice(4, 5)):
        cells = outcome.cells(TABLE[rows])
        np.testing.assert_allclose(cells.lower, np.array(lower)[rows], rtol=1e-7)
        np.testing.assert_allclose(cells.upper, np.array(upper)[rows], rtol=1e-7)
    assert outcome.cells(TABLE[[]]).is_missing.all()


def test_ordinal_codes_and_a_column_named_like_a_call():
    assert outcome_of("ordinal(rating)").cells(TABLE).level.tolist() == [0, 2, 1, 1, -1]
    assert outcome_of("binary(x)", pd.DataFrame({"binary(x)": [0.5, 2.0, 3.0]})).kind == "continuous"


def test_new_rows_are_scaled_as_the_fits_were():
    outcome = outcome_of("scale(income)")
    assert outcome.cells(TABLE[:1]).lower[0] == outcome.cells(TABLE).lower[0] < -1


def test_a_flag_without_a_value_or_a_limit_warns():
    with pytest.warns(ts.AccuracyWarning, match="flagged as censored but has no value in row 4"):
        outcome_of("censored(hours, below=flag == '<')")
    with pytest.warns(ts.AccuracyWarning, match="No cell of 'hours' is censored"):
        outcome_of("censored(hours, below=flag == 'U')")


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(hours, died)", r"log\(censored\(time, above=event == 0\)\)"),
        ("survival::Surv(hours, died)", "is R's"),
        ("cbind(hours, limit)", r"binomial\(cases"),
        ("censored(hours, left=0)", "cannot take 'left=0'. Its arguments are value, lower"),
        ("censored(hours, 0, 80, died)", "cannot take 'died'"),
        ("censored(hours, lower=80, upper=0)", "lower limit is not below the upper"),
        ("censored(hours, lower=flag)", "must be numbers"),
        ("censored(hours, above=sex)", "takes a condition"),
        ("censored(income, above=died == 0)", "is missing in row 4"),
        ("censored(hours, above=sex == 1, below=sex < 3)", "both below and above"),
        ("censored(hours, lower=limt)", "no column 'limt'"),
        ("log(censored(hours, lower=0))", "needs positive values and limits.* row 0"),
        ("interval(high, low)", "low end is above its high end in row 3"),
        ("interval(low)", "needs its high"),
        ("log(ordinal(rating))", "no logarithm"),
        ("sqrt(hours - 5)", "not a number in row 0"),
        ("I(1 / hours)", "infinite in row 0"),
        ("I(2)", "same number in every row"),
        ("hours + censored(hours, 0)", "stands twice"),
        ("logit(hours)", "unknown function 'logit'"),
    ],
)
def test_faults_are_named(left, message):
    with pytest.raises(ValueError, match=message):
        outcome_of(left).cells(TABLE)


def test_kinds_may_not_contradict_the_formula():
    with pytest.raises(ValueError, match="makes 'sex' binary, but kinds makes it ordinal"):
        outcome_of("binary(sex)", kinds={"sex": "ordinal"})
