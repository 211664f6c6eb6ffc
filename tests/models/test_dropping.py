"""missing="drop"."""

import numpy as np
import pytest

import tmvn_stan as ts
from tests.models.systems import SELECTION, workers
from tests.models.tables import clinic, shopping

TABLE = clinic(80).set_axis([f"case {i}" for i in range(80)])
SHORT = {"draws": 500, "seed": 1}


def test_it_says_how_many_and_fits_the_rest():
    table = TABLE.assign(**{"home town": TABLE["home town"].mask(TABLE.index == "case 2", " ")})
    kept = table["body mass"].notna() & (table.index != "case 2")
    weights = np.arange(80) % 3
    formula = "wheeze ~ scale(`body mass`) + `home town`"
    with pytest.warns(UserWarning, match=f"Dropped {(~kept).sum()} of 80 rows.*'case 2'"):
        fit = ts.fit_regression(formula, table, weights=weights, missing="drop", **SHORT)
    assert fit.info["dropped"] == (~kept).sum() and f"rows dropped: {(~kept).sum()}" in repr(fit)
    by_hand = ts.fit_regression(formula, table[kept], weights=weights[kept], **SHORT)
    np.testing.assert_array_equal(fit.draws, by_hand.draws)


def test_a_row_stays_if_it_lacks_only_what_it_does_not_need():
    table = workers(100)
    table.loc[table["works"].idxmax(), "school"] = np.nan
    with pytest.warns(UserWarning, match="Dropped 1 of 100 rows"):
        assert ts.stan_program(SELECTION, table, missing="drop").data["N"] == 99


def test_a_choice_loses_the_whole_subject():
    table = shopping(40)
    table.loc[table.index[0], "price"] = np.nan
    with pytest.warns(UserWarning, match="Dropped 3 of"):
        program = ts.stan_program(
            "bought ~ price", table, subject="trip", alternative="brand", missing="drop"
        )
    assert program.data["N"] == table["trip"].nunique() - 1


@pytest.mark.parametrize(("missing", "message"), [("drop", "leaves no data"), ("omit", "missing")])
def test_faults_are_named(missing, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_regression("wheeze ~ age", TABLE.assign(age=np.nan), missing=missing)
