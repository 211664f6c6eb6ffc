"""Whether an effect is a slope or a step follows from a term's values, however it is spelt."""

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.test_formulas import fit_terms
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._tables.formulas.syntax import split_at

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.normal(size=500), "z": RNG.normal(size=500), "n": RNG.integers(30, size=500)})
TABLE = TABLE.assign(year=2000 + TABLE["n"], p=RNG.random(500) ** 20, stamp=1.7e9 + 1e3 * TABLE["x"])
SMOOTH = {
    "x": "I(x**2), poly(x, 3), bs(x, df=5), cr(x, df=4), abs(x), x.clip(0), np.cbrt(x), exp(5 * x), scale(x)"
    ", np.where(x > 0, x, 0), I((x > 0.3) * (x - 0.3)), I(x * (z > 0)), I(1 / x), x.astype(float), np.tanh(9 "
    "* x)",
    "n": "sqrt(n + 1), log(n + 1), I(n**1.5), np.maximum(n, 10), np.sin(n)",
    "year": "I(year**2), log(year), np.power(year, 0.5)",
    "p": "log(p), sqrt(p)",
    "stamp": "I(stamp**2), center(stamp), I((stamp - 1.7e9)**2)",
}
ROUGH = {
    "x": "np.round(x), np.around(x), x.round(2), np.floor(x), I(x > 0), I(x > z), I(x % 1), np.signbit(x)"
    ", np.copysign(1, x), I(100 * x - (x > 2)), I((x > 1) * (n == 7)), np.searchsorted([0], x), C(x > 0)",
    "n": "sqrt(n), np.power(n, 0.5), n.pow(0.3), I(n**(2 / 4)), I(n == 0), I(n == 7), I(n & 1), n.isin([3])"
    ", sqrt(abs(n - 5)), I(n // 10), sqrt(29 - n)",
    "stamp": "I(stamp > 1.7e9)",
}


def cases(listed):
    return [(name, term) for name, terms in listed.items() for term in split_at(terms, ",")]


@pytest.mark.parametrize(("variable", "term"), cases(SMOOTH) + cases(ROUGH))
def test_jumps_and_infinite_slopes_are_found(variable, term):
    terms, _ = fit_terms(term, TABLE, ())
    with collecting_warnings():  # some terms are computed afresh
        assert terms.is_smooth(variable, TABLE) == ((variable, term) in cases(SMOOTH))


@pytest.mark.parametrize(
    ("variable", "terms"), [("n", ("sqrt(n)", "np.power(n, 0.5)")), ("x", ("np.round(x)", "np.around(x)"))]
)
def test_two_spellings_give_one_effect(variable, terms):
    table = TABLE.assign(y=2 * np.sqrt(TABLE["n"]) + 2 * TABLE["x"].round() + TABLE["z"])
    one, other = (ts.fit_regression(f"y ~ {term}", table, seed=1).effects(variable) for term in terms)
    pd.testing.assert_frame_equal(one, other)
    assert one.index[0][1].startswith("+")
