import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan

import tmvn_stan as ts
from tmvn_stan._tables.outcomes.outcome import Outcome

Y = np.array([[0, 1], [1, 1], [0, 0.0]])


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (ts.fit_probit, {"y": [[0, 2]]}, r"y\[0, 1\] is 2"),
        (ts.fit_probit, {"y": []}, "y has shape"),
        (ts.fit_probit, {"y": [[0, nan], [1, nan]]}, "Outcome 1 has no data"),
        (ts.fit_probit, {"y": np.zeros((2, 101))}, "limit of 100"),
        (ts.fit_probit, {"y": Y, "X": np.ones((2, 1))}, "X has shape"),
        (ts.fit_probit, {"y": Y, "X": [1, nan, 1]}, r"X\[1\] is NaN"),
        (ts.fit_probit, {"y": pd.DataFrame(Y), "X": pd.DataFrame(Y, [1, 2, 3])}, "labels of X"),
        (ts.fit_probit, {"y": Y, "weights": [1, -1, 1]}, r"weights\[1\] is negative"),
        (ts.fit_probit, {"y": Y, "weights": [0.5] * 3, "form": "latent", "method": "nuts"}, "whole numbers"),
        (ts.fit_probit, {"y": Y, "priors": {"sigma_scale": 1}}, "key of priors"),
        (ts.fit_probit, {"y": Y, "priors": {"beta_scale": 0}}, "must be positive"),
        (ts.fit_probit, {"y": Y, "points": 10**6}, "limit of 32,768"),
        (ts.fit_probit, {"y": Y, "iter_sampling": 10}, "no option 'iter_sampling'"),
        (ts.fit_censored, {"lower": Y, "upper": Y - 1}, r"lower\[0, 0\]"),
        (ts.fit_censored, {"lower": Y, "upper": Y[:2]}, "must be the same"),
        (ts.fit_censored, {"lower": [nan, 1], "upper": [1, inf]}, "Only one of"),
        (ts.fit_truncated, {"y": Y, "lower": 0.5}, r"y\[0, 0\] is 0.*fit_censored"),
        (ts.fit_truncated, {"y": Y, "lower": [0, 0, 0]}, "lower has shape"),
        (ts.fit_constrained_regression, {"y": Y, "lower": 0}, "one outcome"),
        (ts.fit_constrained_regression, {"y": Y[:, 0], "D": [[1], [-1]], "lower": 1}, "empty"),
    ],
)
def test_bad_input_is_refused_before_stan_runs(model, given, message):
    with pytest.raises(ValueError, match=message):
        model(**given)


def test_many_occasions_with_many_coefficients_are_refused():
    subject, visit = np.indices((20, 90)).reshape(2, -1)
    table = pd.DataFrame({"y": np.sin(visit + subject), "subject": subject, "visit": visit})
    table["code"] = pd.Categorical(np.arange(1800) % 240)
    with pytest.raises(ValueError, match="shared coefficients is 21,600, past the limit of 8,192"):
        ts.fit_regression("y ~ code", table, subject="subject", occasion="visit")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("ill ~ x + (1 | id)", {"priors": {"sd_idd_scale": 1}}, "sd_id_scale.*got 'sd_idd_scale'"),
        ("ill ~ x", {"form": "both"}, "form must be"),
        ("ill ~ x + id", {}, "levels of 'id' is 20,000, past the limit of 1,000"),
        ("ill ~ C(number)", {"missing": "drop"}, r"levels of 'C\(number\)' is 20,000"),
        ("id ~ x", {}, "20,000 unordered levels"),
        ("ordinal(number) ~ x", {}, "levels of 'number' is 20,000"),
        ("ill ~ x", {"subject": "id", "occasion": "x", "correlation": "ar1"}, "20,000 subjects by 20,000"),
        ("ill ~ x", {"subject": "number", "occasion": "id"}, "levels of 'id' is 20,000"),
    ],
)
def test_a_large_table_is_refused_before_its_outcomes_are_read(formula, options, message, monkeypatch):
    number = np.arange(20_000)
    table = pd.DataFrame({"number": number, "id": [f"P{each}" for each in number], "x": np.sin(number)})
    monkeypatch.setattr(Outcome, "of", lambda *_: pytest.fail("an outcome was read"))
    with pytest.raises(ValueError, match=message):
        ts.fit_regression(formula, table.assign(ill=number % 2), **options)
