"""Whatever the names and labels, a loaded fit answers as the saved one did, under any pandas.

`python -m tests.models.test_saved_labels FILE` writes a sample for the pandas that runs it.
"""

import dataclasses
import datetime
import enum
import os
import sys
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import tmvn_stan as ts
from tests.models.saved import TINY
from tests.reference import DATA
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.text import without_spaces
from tmvn_stan._tables.frames.levels import level_key

Colour = enum.Enum("Colour", "RED GREEN BLUE")
Size = enum.Enum("Size", {"S": "small", "M": "medium", "L": "large"}, type=str)
Point = dataclasses.make_dataclass("Point", ["x"], frozen=True)
MOMENTS = st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1))
DURATIONS = st.timedeltas(datetime.timedelta(-999), datetime.timedelta(999))
TYPES = [
    st.text().map("a{}".format),
    st.binary(min_size=1),
    st.integers(),
    st.integers(2**63 - 2, 2**70),
    st.floats(allow_nan=False),
    st.uuids(),
    st.decimals(allow_nan=False, allow_infinity=False, places=2, min_value=-99, max_value=99),
    st.fractions(-9, 9, max_denominator=9),
    st.dates(),
    st.times(),
    MOMENTS,
    MOMENTS.map(lambda each: pd.Timestamp(each, tz="UTC").tz_convert(zoneinfo.ZoneInfo("Asia/Kolkata"))),
    DURATIONS,
    *(MOMENTS.map(lambda each, code=code: pd.Period(each, code)) for code in ("Y", "Q-MAR", "W", "h", "min")),
    st.integers(0, 9).map(lambda each: pd.Interval(each, each + 1)),
    st.tuples(st.integers(), st.text(max_size=2)),
    st.frozensets(st.integers(), max_size=2),
    st.sampled_from(Colour),
    st.sampled_from(Size),
    st.integers().map(Point),
]
LABELS = st.one_of(*(st.lists(each, min_size=3, max_size=3, unique_by=level_key) for each in TYPES))
NAME = st.text(st.characters(exclude_characters="`\\:/"), min_size=1, max_size=4).map("g{}".format)
NAMES = st.lists(NAME, min_size=2, max_size=2, unique_by=without_spaces)
Y = np.tile([-5.0, 0, 5], 6) + np.sin(np.arange(18))


def check_round_trip(path, labels, names, dtype=None):
    column = pd.Series(labels * 6, dtype=dtype)
    table = pd.DataFrame(
        {names[0]: column, names[1]: np.arange(18) % 2, "f": pd.Categorical(column[::-1].array), "y": Y}
    )
    table = table.assign(x=np.cos(np.arange(18))).set_axis(pd.Index(column, tupleize_cols=False))
    with collecting_warnings():
        fit = ts.fit_regression(f"y ~ C(f):x + (x | `{names[0]}`) + (1 | `{names[1]}`)", table, **TINY)
        fit.save(path)
    loaded = ts.load(path)
    assert repr(loaded) == repr(fit) and loaded.names == fit.names
    np.testing.assert_array_equal(loaded.log_likelihood(table), fit.log_likelihood())
    np.testing.assert_array_equal(loaded.expected(), fit.expected(table))
    pd.testing.assert_frame_equal(loaded.effects("f"), fit.effects("f"))


@settings(max_examples=30, phases=[Phase.explicit, Phase.generate])  # shrinking would take minutes
@given(LABELS, NAMES, st.sampled_from([None, object, "category"]))
@example(["a\0b", "é", "c"], ["team", "other_team"], object)
@example([1, 2, 3], ["g_level", "sd_g"], None)
@example([(0, ""), (0, "0"), (0, ":")], ["a", "b"], None)
@example(list(Colour), ["a", "b"], None)
@example([2**64, 2**64 + 1, -1], ["a", "b"], None)
def test_any_labels_and_names(tmp_path, labels, names, dtype):
    check_round_trip(tmp_path / "fit.nc", labels, names, dtype)


def test_labels_that_a_file_could_not_tell_apart_are_refused(tmp_path):
    blank = type("Blank", (), {"__str__": lambda _: "blank"})
    with pytest.raises(ValueError, match="both shown as 'blank'"):
        check_round_trip(tmp_path / "fit.nc", [blank(), blank(), blank()], ["a", "b"])
    assert not list(tmp_path.iterdir())


def periods_and_gaps():
    table = pd.DataFrame({"y": Y, "seen": ["yes", "no", None, "no", "yes", "yes"] * 3})
    for name, code in {"year": "Y", "hour": "h", "minute": "min"}.items():
        table[name] = pd.period_range("2020-01-01", periods=3, freq=code).repeat(6)
    return table.assign(day=pd.date_range("2020-03-28", periods=3, tz="Europe/Berlin").repeat(6))


@pytest.mark.parametrize("path", sorted((DATA / "saved_by_pandas").glob("*.nc")), ids=lambda path: path.stem)
def test_files_saved_under_another_pandas(path):
    fit, table = ts.load(path), periods_and_gaps()
    np.testing.assert_array_equal(fit.expected(table), fit.expected())
    (filled,) = fit.impute(1, seed=1)
    assert set(filled["seen"]) == {"yes", "no"}
    pd.testing.assert_series_equal(filled["year"], table["year"])


@pytest.mark.skipif(os.name == "nt", reason="modes are POSIX's")
def test_a_new_file_has_the_rights_of_any_other_in_its_folder(tmp_path):
    check_round_trip(tmp_path / "fit.nc", [1, 2, 3], ["a", "b"])
    (tmp_path / "plain").touch()
    assert (tmp_path / "fit.nc").stat().st_mode == (tmp_path / "plain").stat().st_mode


if __name__ == "__main__":
    formula = "y + seen ~ (1 | year) + (1 | hour) + (1 | minute) + (1 | day)"
    ts.fit_regression(formula, periods_and_gaps(), **TINY).save(sys.argv[1])
