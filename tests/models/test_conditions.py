"""Conditions mean what they do in R, wherever a formula takes one."""

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.test_formulas import AGE, TABLE, X, design
from tests.models.test_left_side import outcome_of

FLAG = TABLE["flag"].to_numpy()
CODE = TABLE["code"].to_numpy()
IS_WEST = (TABLE["site"] == "west").to_numpy()
CONDITIONS = {
    "age > 40 & age < 60": (AGE > 40) & (AGE < 60),
    "age > 40 && age < 60": (AGE > 40) & (AGE < 60),
    "40 < age < 60": (AGE > 40) & (AGE < 60),
    "age < 30 | age > 40 & x > 0": (AGE < 30) | ((AGE > 40) & (X > 0)),
    "(age < 30 | age > 40) & x > 0": ((AGE < 30) | (AGE > 40)) & (X > 0),
    "code == 1 | code == 5": CODE != 2,
    "flag & age > 40": FLAG & (AGE > 40),
    "code & (age > 40)": AGE > 40,
    "flag & code == 2": FLAG & (CODE == 2),
    "~flag & x^2 > 1": ~FLAG & (X**2 > 1),
    "(Q('x') + 1)^2 > 1": (X + 1) ** 2 > 1,
    "site == 'west' | x > 0": IS_WEST | (X > 0),
    "!flag": ~FLAG,
    "!age > 40 & flag == TRUE": (AGE <= 40) & FLAG,
    "!(flag | x > 0)": ~(FLAG | (X > 0)),
    "code %in% c(1, 5)": CODE != 2,
    "!site %in% c('north', 'south') & x > 0": IS_WEST & (X > 0),
    "np.where(age > 40 & flag, 1, 0) == 1": (AGE > 40) & FLAG,
    "age %% 2 == 0": AGE % 2 == 0,
    "(code & 4) > 0": CODE == 5,
}


@pytest.mark.parametrize(("text", "expected"), CONDITIONS.items(), ids=CONDITIONS)
def test_in_a_term_an_outcome_and_a_wrapper(text, expected):
    np.testing.assert_array_equal(design(f"0 + I({text})").iloc[:, 0], expected)
    np.testing.assert_array_equal(outcome_of(f"I({text})", TABLE).cells(TABLE).lower == 0, expected)
    censored = outcome_of(f"censored(`body mass`, above={text})", TABLE)
    np.testing.assert_array_equal(np.isinf(censored.cells(TABLE).upper), expected)


def test_a_mask_of_bits_keeps_its_meaning_with_a_warning():
    with pytest.warns(ts.AccuracyWarning, match=r"\(flags & 4\) > 0"):
        np.testing.assert_array_equal(design("0 + I(code & 4 > 0)").iloc[:, 0], CODE == 5)


def test_rs_factors_and_vectors():
    np.testing.assert_array_equal(design("as.factor(code)"), design("C(code)"))
    np.testing.assert_array_equal(design("bs(age, knots=c(30, 50))"), design("bs(age, knots=[30, 50])"))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("!flag", r"I\(!smokes\)"),
        ("code %in% c(1, 2)", r"I\(x %in% c\(1, 2\)\)"),
        ("I(code %in% 1:2)", "takes a list"),
        ("as.numeric(code)", "astype"),
        ("I(site & x > 0)", "needs numbers"),
    ],
)
def test_other_spellings_of_r_get_their_own_advice(text, advice):
    with pytest.raises(ValueError, match=advice):
        design(text)


def test_gaps_on_purpose_are_told_from_invalid_arithmetic_by_their_values():
    table = pd.DataFrame({"y": [-1.5, 2.5, 99, 4.5]})
    for left in ("y.replace(99, np.nan)", "np.where(y < 99, y, np.nan)", "I(2 * y.mask(y == 99))"):
        assert outcome_of(left, table).cells(table).is_missing.tolist() == [False, False, True, False]
    assert outcome_of("np.where(y > 0, sqrt(y), np.nan)", table).cells(table).is_missing[0]
    with pytest.raises(ValueError, match="not a number in row 0"):
        outcome_of("np.where(y < 99, sqrt(y), 0)", table)
