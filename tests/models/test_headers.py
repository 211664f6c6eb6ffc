"""Headers and last rows as spreadsheets leave them, in the fitted table and in new rows."""

import re

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.tables import shopping

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"home town": np.repeat(list("abcdefgh"), 10), "visit": np.arange(80) % 2})
TABLE = TABLE.assign(id=np.arange(80) // 2, n=2, x=RNG.normal(size=80), z=RNG.normal(size=80))
TABLE["y"] = np.repeat(np.linspace(-6, 6, 8), 10) + TABLE["x"] + TABLE["z"] + RNG.normal(size=80)
PADDED = TABLE.rename(columns=lambda name: f" {name.replace(' ', '  ')}\u00a0")
FORMULA = "y + z ~ x + (1 | `home town`)"


def with_blank_rows(table):
    return table.reset_index(drop=True).reindex(range(len(table) + 2))


def assert_same_data(one, other):
    assert one.data.keys() == other.data.keys()
    for name, value in one.data.items():
        np.testing.assert_array_equal(value, other.data[name])


@pytest.fixture(scope="module")
def fit():
    return ts.fit_regression(FORMULA, TABLE, seed=1)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"weights": "n", "priors": {"sd_home town_scale": 3}, "kinds": {"y": "continuous"}}),
        ("y ~ x", {"subject": "id", "occasion": "visit", "weights": "n"}),
        ("~ x", {"outcomes": ["y", "z"], "kinds": {"y": "continuous"}}),
        ("~ x", {"outcomes": "[yz]"}),
        ("~ x", {"outcomes": "y"}),
        ("~ x", {"outcomes": re.compile("^[yz]$")}),
        ("y ~ 1", {"weights": "n"}),
        ("y ~ x", {"weights": "n", "missing": "drop"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped 2 of 82")
def test_spaces_in_headers_and_blank_last_rows_change_nothing(formula, options):
    clean = ts.stan_program(formula, TABLE, **options)
    assert_same_data(ts.stan_program(formula, with_blank_rows(PADDED), **options), clean)


def test_choices_take_them_too():
    trips = shopping(30)
    messy = with_blank_rows(trips.add_suffix(" "))
    assert_same_data(
        *(
            ts.stan_program("bought ~ price", each, subject="trip", alternative="brand")
            for each in (trips, messy)
        )
    )


def test_a_blank_last_row_is_a_missing_outcome_where_it_can_be_one():
    fit = ts.fit_regression("y ~ 1", with_blank_rows(TABLE), seed=1)
    assert fit.impute(1, seed=1)[0]["y"].notna().sum() == len(TABLE) + 2


def test_new_rows_with_spaces_and_blank_rows(fit):
    clean = TABLE.assign(y=np.nan)[::10]
    messy = with_blank_rows(clean.set_axis(PADDED.columns, axis=1))
    np.testing.assert_array_equal(fit.predict(messy, seed=1), fit.predict(clean, seed=1))
    np.testing.assert_array_equal(fit.log_likelihood(messy), fit.log_likelihood(clean))
    np.testing.assert_array_equal(fit.expected(messy), fit.expected(clean))
    pd.testing.assert_frame_equal(fit.effects(" x", messy), fit.effects("x", clean))


def test_a_fit_to_padded_headers_answers_to_clean_names(fit):
    padded = ts.fit_regression(FORMULA, PADDED, seed=1)
    np.testing.assert_array_equal(padded["sd_home town"], fit["sd_home town"])
    np.testing.assert_array_equal(padded.expected(TABLE), fit.expected(TABLE))
    np.testing.assert_array_equal(padded.effects("x"), fit.effects("x"))


@pytest.mark.parametrize("name", ["home town", "z"])
def test_a_header_in_another_case_is_not_taken_for_absent_in_silence(fit, name):
    with pytest.warns(ts.AccuracyWarning, match=f"no column {name!r}.* it has {name.upper()!r}"):
        fit.predict(TABLE[:2].drop(columns="y").rename(columns={name: name.upper()}))


def test_a_covariate_in_another_case_is_refused_with_the_spelling(fit):
    with pytest.raises(ValueError, match="Did you mean 'X'"):
        fit.expected(TABLE.rename(columns={"x": "X"}))
