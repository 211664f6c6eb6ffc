import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tmvn_stan as ts
from tmvn_stan._tables.frames.design import make_design

SIGMA = pd.DataFrame([[1, 0.5], [0.5, 4]], ["a", "b"], ["a", "b"])


@pytest.mark.parametrize(
    "Sigma",
    [
        xr.DataArray(SIGMA.values, {"i": ["a", "b"], "j": ["a", "b"]}),
        xr.DataArray(SIGMA.values, {"i": ["a", "b"]}, ("i", "j")),
        pl.DataFrame({"a": [1.0, 0.5], "b": [0.5, 4.0]}),
    ],
)
def test_xarray_and_polars_labels_align(Sigma):
    mu, lower = xr.DataArray([1, 0], {"i": ["b", "a"]}), xr.DataArray([0, 2], {"i": ["a", "b"]})
    expected = ts.TruncatedMVN(mu.to_pandas(), SIGMA, lower=lower.to_pandas()).mean()
    pd.testing.assert_series_equal(ts.TruncatedMVN(mu, Sigma, lower=lower).mean(), expected)


def test_rows_in_polars():
    mu, lower = pl.DataFrame({"b": [1.0, 2.0], "a": [0.0, 3]}), pl.DataFrame({"a": [0.0, 0], "b": [5.0, 5]})
    found = ts.log_probability_rows(mu, SIGMA, lower=lower).value
    np.testing.assert_allclose(
        found, ts.log_probability_rows([[0, 1], [3, 2]], SIGMA.values, lower=[0, 5]).value
    )
    assert ts.parse_censored(pl.DataFrame({"zinc": ["<1", None]}))[1]["zinc"].to_list() == [1, np.inf]


def test_a_design_takes_labels_of_any_kind():
    y, X = pd.Series([0, 1, 1], [1, np.nan, 2], name="y"), pd.DataFrame({"x": [7.0, 8, 9]}, [np.nan, 2, 1])
    assert make_design(X, y, (3, 1)).X.ravel().tolist() == [9, 7, 8]
    design = make_design(pl.DataFrame({"x": [1.0]}), pl.DataFrame({"p": [0], "q": [1]}), (1, 2))
    assert (design.covariates, design.outcomes) == (("x",), ("p", "q"))
    X = xr.DataArray([[[1.0], [2.0]]], {"outcome": ["q", "p"], "term": ["x"]}, ("row", "outcome", "term"))
    assert make_design(X, pd.DataFrame({"p": [0], "q": [1]}), (1, 2)).X.ravel().tolist() == [2, 1]


def test_categories_and_text_are_named():
    with pytest.warns(ts.AccuracyWarning, match="column 'site' of X is categorical"):
        make_design(pd.DataFrame({"site": pd.Categorical([1, 2, 3])}), [0, 1, 1], (3, 1))
    with pytest.raises(ValueError, match=r"column 'site' holds the text 'north'.*get_dummies"):
        ts.fit_probit([0, 1], pd.DataFrame({"age": [1, 2], "site": ["north", "south"]}))
    with pytest.raises(ValueError, match=r"column 'wheeze' holds the text 'yes'.*fit_regression"):
        ts.fit_probit(pl.DataFrame({"wheeze": ["yes", "no"]}))
