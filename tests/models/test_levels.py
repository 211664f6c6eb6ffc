"""A known level stays known in any type that users would call the same."""

import datetime
import enum
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tmvn_stan._tables.frames.levels import level_codes

Colour = enum.Enum("Colour", {"RED": "r", "GREEN": "g"})
DAYS = pd.date_range("2024-01-06", periods=2)
IDS = [uuid.UUID(int=2**100 + 10), uuid.UUID(int=2**100 + 11)]
SAME = [
    (DAYS, ["2024-01-06", "2024-01-07"]),
    (DAYS, ["2024/1/6 00:00", "2024-01-07T00:00:00"]),
    (DAYS, DAYS.date),
    (DAYS, DAYS.tz_localize("Asia/Tokyo")),
    (DAYS, DAYS.to_period("D")),
    (DAYS.date, ["2024-01-06", "2024-01-07"]),
    (pd.period_range("2024-01", periods=2, freq="M"), ["2024-01", "2024-02"]),
    (pd.to_timedelta([1, 2], "D"), ["1 days", "2 days, 0:00:00"]),
    ([datetime.time(9), datetime.time(10)], ["09:00:00", "10:00:00"]),
    (IDS, [str(IDS[0]), IDS[1].hex.upper()]),
    ([b"north  ", "süd".encode()], ["north", "süd"]),
    ([Decimal("1.50"), Decimal(2**70)], pd.Series([1.5, 2**70], dtype=object)),
    ([7, 8], ["007", "8.0"]),
    ([False, True], ["False", "True"]),
    (list(Colour), ["r", "GREEN"]),
]


@pytest.mark.parametrize(("one", "other"), SAME)
def test_types_that_users_call_the_same(one, other):
    for cells, levels in ((one, other), (other, one)):
        assert level_codes(pd.Series(cells), list(levels)).tolist() == [0, 1]


def test_levels_of_one_type_stay_apart():
    assert level_codes(pd.Series(["07", "2024-1-6"]), ["7", "2024-01-06"]).tolist() == [-1, -1]
    assert level_codes(pd.Series([7]), ["07", "007"]).tolist() == [-1]


def test_a_date_as_text_keeps_its_effect_and_another_type_is_named():
    days = pd.date_range("2024-01-01", periods=7).repeat(10)
    y = np.linspace(-6, 6, 7).repeat(10) + np.random.default_rng(0).normal(0, 0.3, 70)
    fit = ts.fit_regression("y ~ 1 + (1 | g)", {"g": days, "y": y}, seed=1)
    assert float(fit.expected({"g": ["2024-01-07"]}).mean()) == pytest.approx(6, abs=0.3)
    with pytest.warns(ts.AccuracyWarning, match="No label in 'g'.* another type"):
        fit.expected({"g": ["7 January"]})
