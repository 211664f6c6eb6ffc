"""Outcomes that are easily misread."""

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tmvn_stan._tables.outcomes.outcome import Outcome
from tmvn_stan._tables.outcomes.recipe import Recipe

RNG = np.random.default_rng(0)
X = RNG.normal(size=2000)
LATENT = X + RNG.normal(size=2000)
LEVEL = np.digitize(LATENT, [-1.5, -0.5, 0.5])


def read(cells, kind=None):
    return Outcome.of("y", Recipe("y"), pd.DataFrame({"y": cells}), kind)


def test_categories_in_the_alphabets_order_warn_unless_they_are_ordered():
    grades = ["low", "middle", "high"] * 3
    with pytest.warns(ts.AccuracyWarning, match="by the alphabet: high < low < middle"):
        read(pd.Categorical(grades), "ordinal")
    assert read(pd.Categorical(grades, grades[:3]), "ordinal").levels == ("low", "middle", "high")
    assert read(pd.Categorical(list("abc"), ordered=True)).levels == ("a", "b", "c")


def test_spaces_make_no_new_level():
    outcome = read(pd.Categorical(["low", "low ", "mid", "top"], ordered=True))
    assert outcome.levels == ("low", "mid", "top")
    np.testing.assert_array_equal(outcome.codes(pd.Series(["top ", " low", None])), [2, 0, np.nan])


@pytest.mark.parametrize("cells", [LATENT.clip(0), LATENT.clip(0).round(2).astype(str)])
def test_plain_numbers_are_not_censored(cells):
    with pytest.warns(ts.AccuracyWarning, match="No cell of 'y' is censored"):
        read(cells, "censored")


@pytest.mark.parametrize("word", ["ND", "n.d.", "BDL", "not detected"])
def test_a_non_detect_beside_one_number_is_a_laboratory_column(word):
    with pytest.raises(ValueError, match="needs its detection limit"):
        ts.fit_regression("y ~ 1", {"y": [word, "5"] * 5})
    assert read([word, "5"], "binary").levels == (word, "5")
    assert read([word, "detected"]).levels == (word, "detected")


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (LEVEL // 2 + 1, "binary"),
        (np.sign(X), "binary"),
        (LEVEL + 1, "ordinal"),
        (LEVEL.astype(str), "ordinal"),
    ],
)
def test_codes_are_fitted_as_numbers_with_a_warning(cells, kind):
    with pytest.warns(ts.AccuracyWarning, match=f"fitted as continuous. Pass kinds={{'y': '{kind}'}}"):
        assert read(cells).levels == ()
    assert read(cells, "continuous").kind == read((10 * LATENT).round()).kind == "continuous"


def test_an_ordinal_outcome_keeps_its_intercept():
    table = pd.DataFrame({"y": LEVEL, "x": X, "site": RNG.choice(["a", "b"], 2000)})
    with pytest.warns(ts.AccuracyWarning, match="One was added, as the last term"):
        fit = ts.fit_regression("y ~ 0 + x", table, kinds="ordinal", draws=500, seed=1)
    slope = fit["beta"][..., 0, 0]
    assert abs(slope.mean() - 1) < 4 * slope.std()
    assert fit.predict({"x": [9.0]}, seed=1).min() == 3
    by_site = ts.fit_regression("y ~ 0 + site + x", table, kinds="ordinal", draws=500, seed=1)
    assert by_site["beta"].shape[2] == 3
