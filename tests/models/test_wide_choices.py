"""A wide table of choices, and slopes that differ by alternative."""

import numpy as np
import pytest

import tmvn_stan as ts
from tests.models.tables import shopping

LONG = shopping(80)
CHOICE = {"subject": "trip", "alternative": "brand"}
SHORT = {"draws": 500, "seed": 1}


def wide(pattern="price_{}"):
    prices = LONG.pivot(index="trip", columns="brand", values="price").rename(columns=pattern.format)
    chosen = LONG[LONG["bought"]].set_index("trip")
    return prices.assign(bought=chosen["brand"], income=chosen["income"]).rename(index="trip {}".format)


@pytest.mark.parametrize("pattern", ["price_{}", "price.{}", "{}_price", "price {}", "price{}"])
def test_it_is_the_long_table(pattern):
    expected = ts.stan_program("bought ~ I(price**2) | income | price", LONG, **CHOICE)
    found = ts.stan_program("bought ~ I(price**2) | income | price", wide(pattern), choice=True)
    assert found.labels == expected.labels
    for name, values in expected.data.items():
        np.testing.assert_allclose(found.data[name], values, atol=1e-12)


def test_new_rows_are_wide_too():
    table = wide()
    table.loc["trip 1", "bought"] = None
    fit = ts.fit_choice("bought ~ price | income", table, **SHORT)
    expected = fit.expected(table[:12].drop(columns="bought"))
    assert list(expected["row"]) == list(table.index[:12])
    assert ((expected.values[0, 0] == 0) == table.filter(like="price")[:12].isna()).all().all()
    assert fit.effects("price", table[:5]).loc["price", "slope, for b", "P(bought = b)"]["q97.5"] < 0
    assert fit.impute(1, seed=1)[0].loc["trip 1", "bought"] in "abc"


def test_slopes_by_alternative_are_an_interaction():
    third = ts.stan_program("bought ~ 1 | income | price", LONG, **CHOICE)
    product = ts.stan_program("bought ~ price:brand | income", LONG, **CHOICE)
    assert third.labels["beta"]["covariate"][:3] == ["price: a", "price: b", "price: c"]
    np.testing.assert_array_equal(third.data["attributes"], product.data["attributes"])


@pytest.mark.parametrize(
    ("table", "given", "message"),
    [
        (wide().drop(columns="price_c"), {}, "no such column of 'price' for the alternative 'c'"),
        (wide().assign(price_a=np.nan), {}, "'price' is missing in rows 'trip"),
        (LONG, {"subject": "trip"}, "Pass alternative= too"),
        (LONG, {}, "looks long"),
        (LONG, {"alternative": "brand"}, "needs both"),
    ],
)
def test_faults_are_named(table, given, message):
    with pytest.raises(ValueError, match=message):
        ts.fit_choice("bought ~ price", table, **given)
