import io

import numpy as np
import pandas as pd
import pytest
from numpy import inf

import tmvn_stan as ts


@pytest.mark.parametrize(
    ("cell", "bounds"),
    [
        *((cell, (-inf, 5)) for cell in ("<5", " < 5 ", "<=5.0", "≤5", "＜５", "<\u00a05", "\ufeff<5")),
        *((cell, (10, inf)) for cell in ("> 10", ">=1e1", "≥ 10")),
        *((cell, (3.2, 3.2)) for cell in ("3.2", 3.2, "+3.2", "=3.2")),
        *((cell, (-inf, inf)) for cell in ("", " ", "NA", "n/a", None, np.nan, pd.NA)),
        ("2 to 5", (2, 5)),
        ("2–5", (2, 5)),
        ("<−1", (-inf, -1)),
    ],
)
def test_cells_as_people_type_them(cell, bounds):
    assert tuple(side[0] for side in ts.parse_censored([cell])) == bounds


@pytest.mark.parametrize(
    "cell", ["ND", "<", "5 mg", "5 to 2", "1,5", "1 000", "10³", "1e999", inf, True, "<<5"]
)
def test_an_unreadable_cell_is_named(cell):
    table = pd.DataFrame({"zinc": ["1", cell]}, index=["well 1", "well 2"])
    with pytest.raises(ValueError, match="at row 'well 2', column 'zinc'"):
        ts.parse_censored(table)


def test_a_table_keeps_its_labels():
    table = pd.read_csv(io.StringIO("well;copper;zinc\na;<1;2,5\nb;;>3\n"), sep=";", index_col=0)
    lower, upper = ts.parse_censored(table, log=True, decimal=",")
    np.testing.assert_allclose(np.exp(lower), [[0, 2.5], [0, 3]])
    np.testing.assert_allclose(np.exp(upper), [[1, 2.5], [inf, inf]])
    assert lower.index.equals(table.index) and upper.columns.equals(table.columns)
    with pytest.raises(ValueError, match="must be positive"):
        ts.parse_censored(["0"], log=True)
