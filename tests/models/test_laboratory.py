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
        *(
            (cell, (-inf, 0.5))
            for cell in ("0.5 U", "0.5UJ", "ND (0.5)", "ND<0.5", "n.d. (<0.5 µg/L)", "<0.5 U")
        ),
        *((cell, (1.2, 1.2)) for cell in ("1.2 J", "1.2 mg/L", "1.2 J mg/L", "1.2 U/L", "1.2%", "1.2 ppb J")),
        *((cell, (-inf, inf)) for cell in ("N.A.", "-", "–")),
        ("10+", (10, inf)),
        ("2 to 5", (2, 5)),
        ("2–5", (2, 5)),
        ("<−1", (-inf, -1)),
    ],
)
def test_cells_as_people_type_them(cell, bounds):
    assert tuple(side[0] for side in ts.parse_censored([cell])) == bounds


@pytest.mark.parametrize(
    "cell", ["ND", "<", "5 mg", "5 to 2", "1,5", "1 000", "10³", "1e999", inf, True, "<<5", "5 R", ">5 U"]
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


def test_a_masked_cell_is_missing():
    lower, upper = ts.parse_censored(np.ma.masked_equal([1.0, -999], -999))
    assert (lower.tolist(), upper.tolist()) == ([1, -inf], [1, inf])


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        (1, [[1, 1], [1, 0.3]]),
        ([1, 2], [[1, 2], [1, 0.3]]),
        ({"b": 2, "a": [1, 3]}, [[1, 2], [3, 0.3]]),
        (pd.Series({"b": 2, "a": 1}), [[1, 2], [1, 0.3]]),
        (pd.DataFrame({"b": [np.nan, 2], "a": [3, 1]}, index=[1, 0]), [[1, 2], [3, 0.3]]),
    ],
)
def test_limits(limits, expected):
    table = pd.DataFrame({"a": ["ND", "<LOD"], "b": ["BDL", "ND (0.3)"]})
    np.testing.assert_array_equal(ts.parse_censored(table, limits=limits)[1], expected)
    with pytest.raises(ValueError, match=r"column 'b'.*limits="):
        ts.parse_censored(table, limits={"a": 1})


def test_thousands_and_units():
    assert ts.parse_censored(["1,234.5", ">12,000"], thousands=",")[0].tolist() == [1234.5, 12000]
    assert ts.parse_censored(["1.234,5"], thousands=".", decimal=",")[0] == 1234.5
    with pytest.raises(ValueError, match="decimal mark"):
        ts.parse_censored(["1,5"], thousands=",")
    assert ts.parse_censored([["1 µg/L", "2 mg/L"], ["<3 ug/l", "ND (4)"]])[1].tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="mixes mg/l with μg/l"):
        ts.parse_censored(["1 mg/L", "2 µg/L"])
