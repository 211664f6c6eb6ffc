import numpy as np
import pandas as pd
import polars as pl
import pytest

import tmvn_stan as ts
from tests.models.systems import TREATMENT, trial
from tests.models.tables import GRADES, clinic, shopping

SHORT = {"draws": 500, "seed": 1}
TABLE = clinic(120).set_axis([f"case {i}" for i in range(120)])
TABLE = TABLE.assign(
    wheeze=TABLE["wheeze"].str.title().astype("string"),
    height=(TABLE["body mass"] + 100 + np.sin(np.arange(120)) * 9).round().astype("Int16"),
    note="kept",
).astype({"body mass": "float32"})
FORMULA = "wheeze + grade + log(copper) + `body mass` + height ~ age"


def test_tables_come_back_complete_in_their_own_terms():
    fit = ts.fit_regression(FORMULA, TABLE, priors={"lkj_eta": 1}, **SHORT)
    first, second, _ = fit.impute(3, seed=1)
    assert (
        not first.isna().any().any() and not first.equals(second) and first.equals(fit.impute(3, seed=1)[0])
    )
    same = first.drop(columns="copper").where(TABLE.notna())
    pd.testing.assert_frame_equal(same, TABLE.drop(columns="copper"))
    assert set(first["wheeze"]) == {"Yes", "No"}
    is_low = (TABLE["copper"] == "<1").to_numpy()
    assert first["copper"][is_low].between(0, 1, "neither").all()
    seen = TABLE["copper"][~is_low].dropna().astype(float)
    assert (first["copper"][seen.index] == seen).all()
    with pytest.raises(ValueError, match="m is 2,001"):
        fit.impute(2001)


def test_polars_stays_polars():
    columns = {name: TABLE[name].astype(object).where(TABLE[name].notna(), None).tolist() for name in TABLE}
    table = pl.DataFrame(columns).cast(
        {"grade": pl.Enum(GRADES), "height": pl.Int16, "body mass": pl.Float32}
    )
    (filled,) = ts.fit_regression(FORMULA, table, priors={"lkj_eta": 1}, **SHORT).impute(1, seed=1)
    assert dict(filled.schema) == dict(table.schema) | {"copper": pl.Float64}
    assert sum(filled.null_count().row(0)) == 0


def test_intervals_expressions_and_a_long_table():
    table = TABLE.assign(id=np.arange(120) // 2, visit=np.arange(120) % 2).drop(index="case 3").iloc[::-1]
    table = table.assign(low=table["age"] // 10 * 10, high=table["age"] // 10 * 10 + 10)
    formula = "interval(low, high) + I(`body mass` > 70) ~ 1"
    (filled,) = ts.fit_regression(formula, table, subject="id", occasion="visit", **SHORT).impute(1, seed=1)
    assert (filled["low"] == filled["high"]).all() and filled["low"].between(
        table["low"], table["high"]
    ).all()
    seen = table["body mass"].dropna()
    heavy = filled["I(body mass > 70)"]
    assert heavy.dtype == bool and (heavy[seen.index] == (seen > 70)).all()


def test_an_outcome_is_imputed_after_its_cause():
    table = trial(300)
    table.loc[:19, ["treated", "y"]] = np.nan
    (filled,) = ts.fit_regression(TREATMENT, table, **SHORT).impute(1, seed=1)
    assert not filled.isna().any().any() and filled[20:].equals(table[20:])


def test_unknown_choices_are_filled():
    table = shopping(60)
    table["bought"] = table["bought"].astype("boolean").mask(table["trip"] < 5)
    (filled,) = ts.fit_choice("bought ~ price", table, subject="trip", alternative="brand", **SHORT).impute(1)
    assert filled["bought"].dtype == "boolean" and (filled.groupby("trip")["bought"].sum() == 1).all()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_rounding_never_takes_a_value_out_of_its_cell(frame):
    value = np.exp(1 + 1.5 * np.random.default_rng(0).normal(size=600))
    table = frame({"copies": value.round().clip(1).astype(int), "low": value < 1})
    (filled,) = ts.fit_regression("log(censored(copies, below=low)) ~ 1", table, **SHORT).impute(1, seed=1)
    low = np.asarray(filled["copies"])[value < 1]
    assert ((low > 0) & (low < 1)).all()
    (filled,) = ts.fit_regression("log(censored(copies, upper=9)) ~ 1", table, **SHORT).impute(1, seed=1)
    assert (
        filled["copies"].dtype == table["copies"].dtype and np.asarray(filled["copies"])[value > 9].min() >= 9
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_each_person_of_a_row_gets_a_draw(frame):
    table = frame({"y": [0, None, 1], "n": [5000, 10_001, 5000]})
    for filled in ts.fit_regression("y ~ 1", table, weights="n", **SHORT).impute(3, seed=1):
        assert len(filled) == 4 and filled["n"].sum() == 20_001 and filled["n"].dtype == table["n"].dtype
        assert np.average(filled["y"], weights=filled["n"]) == pytest.approx(0.5, abs=0.05)
    with pytest.warns(ts.AccuracyWarning, match="all get the same draw"):
        ts.fit_regression("y ~ 1", table, weights=[5, 9, 5], **SHORT).impute(1)


def test_a_counted_subject_becomes_several():
    table = pd.DataFrame({"id": np.arange(10) // 2, "t": [0, 1] * 5, "n": 30})
    table["y"] = [0, 0, 0, 1, 1, 0, 1, 1, 1, None]
    (filled,) = ts.fit_regression("y ~ 1", table, subject="id", occasion="t", weights="n", **SHORT).impute(
        1, seed=1
    )
    wide = filled.pivot(index=["id", "n"], columns="t", values="y").reset_index()
    parts = wide[wide["id"].str.startswith("4 #")]
    assert wide["n"].sum() == 150 and len(parts) == 30 and set(parts[0]) == {1} and set(parts[1]) == {0, 1}


def test_a_count_with_no_trials_stays_missing():
    table = pd.DataFrame({"k": [14, 15, 13, None], "f": [6, 5, 7, 6]})
    fit = ts.fit_regression("binomial(k, k + f) ~ 1", table, **SHORT)
    pd.testing.assert_frame_equal(fit.impute(1, seed=1)[0], table)
    assert np.isnan(fit.predict(conditional=False)[..., 3, 0]).all()
