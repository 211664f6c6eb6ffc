"""From a table and the right side of a formula to a design, without sampling."""

from decimal import Decimal

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tmvn_stan as ts
from tmvn_stan._tables.formulas.algebra import read_layout
from tmvn_stan._tables.formulas.covariates import Covariates

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": RNG.integers(20, 66, 60),
        "x": RNG.normal(size=60),
        "site": RNG.choice(["north", "south", "west"], 60),
        "code": RNG.choice([1, 2, 5], 60),
        "flag": RNG.random(60) < 0.5,
        "body mass": RNG.uniform(50, 90, 60),
    }
)
AGE, X, MASS = (TABLE[name].to_numpy(float) for name in ("age", "x", "body mass"))


def fit_terms(text, table, reserved):
    return Covariates.fit(read_layout(text, table, reserved), table)


def design(text, table=TABLE):
    terms, matrix = fit_terms(text, table, ())
    return pd.DataFrame(matrix, columns=terms.names)


@pytest.mark.parametrize(
    "text",
    [
        "age * site + flag",
        "0 + site:flag + x",
        "C(code) + C(flag) + C(age // 20) + C(np.floor(age / 20)):x",
        "C(site, contr.sum) + C(code, contr.treatment(base=2)) - 1",
        "C(site, Treatment('west')) + C(code, contr.poly)",
        "C(site, levels=['west', 'south', 'north'])",
        "(age + x + site)**2 - age:x",
        "site/x + x %in% flag",
        "poly(x, 3) + bs(age, df=5) + cr(x, df=3):flag + poly(age, 2, raw=True)",
        "scale(x) + center(age) + standardize(age) + np.log(`body mass`) + `body mass`",
        "{x+1} + I(age**2/100) + I(site == 'north') + I((x > 0) & flag) + I(flag ^ (x > 0)) + I(~flag)",
        "x.clip(0) + np.where(x > 0, x, 0):site + Q('body mass') + 2:age + I(age & 3)",
        "I(x.apply(lambda x: x * x)) + hashed(site, levels=3) + C(site + site)",
    ],
)
def test_formulaics_own_names_and_values_are_kept(text):
    expected = formulaic.model_matrix(text, TABLE, context={})
    terms, found = fit_terms(text, TABLE, ())
    assert list(terms.names) == list(expected.columns)
    np.testing.assert_allclose(found, expected.to_numpy(float))
    if "lambda" not in text:
        np.testing.assert_allclose(terms.matrix(TABLE[7:9]), found[7:9], atol=1e-12)


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "int16", "Int8", "int64", "float16", "float32", "Float32"]
)
def test_narrow_numbers_neither_wrap_nor_round(dtype):
    table = pd.DataFrame({"a": TABLE["age"], "b": TABLE["age"] + 50}).astype(dtype)
    found = design(
        "0 + I(a**2) + I(a**12) + I(a - b) + I(a**-1) + np.square(b) + a.pow(12) + log(a) + a:b", table
    )
    expected = [
        AGE**2,
        AGE**12,
        0 * AGE - 50,
        1 / AGE,
        (AGE + 50) ** 2,
        AGE**12,
        np.log(AGE),
        AGE * (AGE + 50),
    ]
    np.testing.assert_allclose(found.T, expected, rtol=1e-14)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_count_as_0_and_1(dtype):
    flag = TABLE["flag"].to_numpy(float)
    found = design("0 + I(flag + flag) + I(flag - (x > 0)) + exp(flag)", TABLE.astype({"flag": dtype}))
    np.testing.assert_allclose(found.T, [2 * flag, flag - (X > 0), np.exp(flag)], rtol=1e-14)


def test_a_single_precision_column_equals_its_decimals():
    table = pd.DataFrame({"dose": np.tile([0.1, 0.3], 3)})
    terms, found = fit_terms("I(dose == 0.1) + C(dose)", table.astype("float32"), ())
    np.testing.assert_array_equal(found[:2], [[1, 1, 0], [1, 0, 1]])
    np.testing.assert_array_equal(terms.matrix(table), found)


@pytest.mark.parametrize("dtype", ["string", str, object, "category"])
def test_text_of_any_dtype_is_categorical_and_new_codes_may_be_numbers(dtype):
    terms, _ = fit_terms("code", TABLE.astype({"code": str}).astype({"code": dtype}), ())
    assert terms.names == ("Intercept", "code[T.2]", "code[T.5]")
    for new in ([5, 1], [5.0, 1.0], ["5", " 1"], pd.Categorical([5, 1])):
        np.testing.assert_array_equal(terms.matrix(pd.DataFrame({"code": new})), [[1, 0, 1], [1, 0, 0]])


def test_numbers_stay_numbers_and_a_refusal_changes_nothing():
    terms, _ = fit_terms("age + scale(x)", TABLE.assign(age=[Decimal(int(each)) for each in AGE]), ())
    before = terms.matrix(TABLE[:2])
    with pytest.raises(ValueError, match="held numbers at the fit, but has '60' in row 0"):
        terms.matrix(pd.DataFrame({"age": ["60"], "x": 1}))
    with pytest.raises(ValueError, match=r"has '1,060' in row 1\."):
        terms.matrix(pd.DataFrame({"age": ["60", "1,060"], "x": 1}))
    np.testing.assert_array_equal(terms.matrix(TABLE[:2].astype({"age": "category"})), before)


@given(st.text(min_size=1, max_size=12))
def test_any_name_is_one_covariate(name):
    table = pd.DataFrame({name: X})
    np.testing.assert_array_equal(design("0 + .", table)[name], X)
    np.testing.assert_allclose(design(f"0 + I(2 * Q({name!r}))", table).iloc[:, 0], 2 * X)
    if "`" not in name:
        np.testing.assert_allclose(design(f"0 + center(`{name}`)", table).iloc[:, 0], X - X.mean())


@pytest.mark.parametrize("name", ["x` + I(2 * x) + `x", "__import__('os').abort()", "a:b", "1", 7, "a | b"])
def test_a_header_is_never_code(name):
    assert list(design(".", pd.DataFrame({"x": X, name: AGE}))) == ["Intercept", "x", str(name)]


@pytest.mark.parametrize(
    "name",
    ["blood.pressure", "log", "scale", "C", "I", "class", "lambda", "in", "None", "degree", "µg"],
)
def test_awkward_names_work_bare(name):
    text = f"0 + {name} + np.log({name}) + I({name} - {name}.min()) + scale({name}) + poly({name}, degree=1)"
    found = design(text, pd.DataFrame({name: MASS}))
    assert list(found)[:2] == [name, f"np.log({name})"]
    expected = [MASS, np.log(MASS), MASS - MASS.min(), (MASS - MASS.mean()) / MASS.std(ddof=1)]
    np.testing.assert_allclose(found.T[:4], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(age^2)", AGE**2),
        ("I(2*x^2 + 1)", 2 * X**2 + 1),
        ("I((age - 40)^2)", (AGE - 40) ** 2),
        ("age**2", AGE**2),
        ("`body mass`^0.5", MASS**0.5),
        ("log(age)**2", np.log(AGE) ** 2),
        ("sqrt(age)", AGE**0.5),
        ("abs(x)", np.abs(X)),
        ("exp10(x)", 10**X),
        ("I(x - x.mean())", X - X.mean()),
        ("I(x / np.std(x) - x.quantile(0.3))", X / X.std() - np.quantile(X, 0.3)),
        ("I(x > np.median(x))", np.median(X) < X),
        ("I(30 < age <= 50)", (AGE > 30) & (AGE <= 50)),
        ("I(site == 'a) + (b')", 0 * X),
    ],
)
def test_expressions_mean_what_they_say_on_new_rows_too(text, expected):
    terms, found = fit_terms(f"0 + {text}", TABLE, ())
    np.testing.assert_allclose(found[:, 0], expected)
    np.testing.assert_allclose(terms.matrix(TABLE[3:4])[0], expected[3])


def test_a_term_that_looks_at_other_rows_warns_on_new_ones():
    terms, _ = fit_terms("x.rank() + factor(code)", TABLE, ())
    with pytest.warns(ts.AccuracyWarning, match=r"'x.rank\(\)' is computed afresh"):
        terms.matrix(TABLE[:3])


@pytest.mark.parametrize("dtype", [object, "category"])
def test_spaces_and_unicode_forms_make_no_new_level(dtype):
    spelt = [" Zürich", "Zu\u0308rich", "Zürich\u00a0", "Ａ 1", "A  1", "\ufeffA 1", "< 5", "<5"]
    found = design("0 + site + I(site == 'Zürich ')", pd.DataFrame({"site": spelt}, dtype=dtype))
    assert sorted(found.sum()) == [2, 3, 3, 3]


@pytest.mark.parametrize(
    ("text", "cells", "message"),
    [
        ("site", ["North"] * 2, "'North' and 'north'"),
        ("C(site)", ["north."] * 2, r"'north' and 'north\.'"),
        ("site", ["Total"], "'Total', which occurs in one row"),
        ("age/x", [], r"write I\(age/x\)"),
        ("age - 40", [], r"write I\(x - 40\)"),
        ("age - x", [], r"write I\(a - b\)"),
    ],
)
def test_likely_slips_warn(text, cells, message):
    with pytest.warns(ts.AccuracyWarning, match=message):
        design(text, TABLE.assign(site=[*cells, *TABLE["site"][len(cells) :]]))


@pytest.mark.parametrize("negative", ["−{}", "({})", "{}-", "– {}"])
def test_numbers_in_odd_spellings_are_named(negative):
    def spelt(values):
        return pd.DataFrame({"x": [negative.format(-each) if each < 0 else str(each) for each in values]})

    first = int(np.argmax(X < 0))
    for text in ("x", "scale(x)"):
        with pytest.raises(
            ValueError, match=rf"numbers as text, such as '.*{-X[first]:.1f}.*' in row {first}\b"
        ):
            design(text, spelt(X.round(1)))
    with pytest.warns(ts.AccuracyWarning, match="numbers as text.*taken as 2 categories"):
        design("x", spelt(np.sign(X)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ns(x, 3)", "unknown function 'ns'"),
        ("tanh(x)", "Write np.tanh"),
        ("np.logit(x)", "unknown function 'np.logit'"),
        ("log(agee)", "no column 'agee'. Did you mean 'age'"),
        ("log(x, 10)", "takes 1 argument"),
        ("(x - 1)**2", r"write I\(\(x - 1\)\*\*2\)"),
        ("x*x", r"write I\(x\*\*2\)"),
        ("x > 0", r"inside I\(\)"),
        ("x + 5", r"inside I\(\)"),
        ("I(x", "does not close"),
        ("I(site * 2)", "arithmetic needs numbers"),
        ("I(3)", "a value for each row"),
        ("C(site, contr.treatment(base='east'))", "east"),
        ("poly(x, 100000)", "limit of 1,000"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        design(text)


def test_a_design_past_the_limits_is_refused_before_it_is_made():
    wide = pd.DataFrame(np.tile([[0.0], [1.0]], (2, 30))).add_prefix("x")
    for text in (" * ".join(wide), "(.)**9", ":".join(f"C({name})" for name in wide)):
        with pytest.raises(ValueError, match="past the limit"):
            design(text, wide)
    crossed = pd.DataFrame(RNG.integers(300, size=(400_000, 2)), columns=["a", "b"]).astype("category")
    for text, message in (("a + b", "400,000 rows by 599 columns"), ("a * b", "90,000, past the limit")):
        with pytest.raises(ValueError, match=message):
            design(text, crossed)
