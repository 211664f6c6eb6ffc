import datetime
import json
import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models import saved_format_2
from tests.models.saved import CLINIC, KINDS, NEW, TINY, figures, made
from tests.reference import DATA, ROOT
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._results.arviz import load_arviz
from tmvn_stan._results.plain_data import Decoder, Encoder

SAMPLES = DATA / "saved_fits_0_3"
SAMPLES_OF_FORMAT_2 = DATA / "saved_fits_0_4"

STRUCTURES = ("factors", "ar1", "exchangeable", "independent")  # with kernels of their own to compile
EVERY_KIND = [pytest.param(kind, marks=[pytest.mark.long] if kind in STRUCTURES else []) for kind in KINDS]


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return ts.load(folder / "fit.nc")


def quiet_fit(formula):
    with collecting_warnings():
        return ts.fit_regression(formula, CLINIC, **TINY)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_loaded_fit_answers_exactly_as_the_saved_one(kind, tmp_path):
    fit, new = made(kind), KINDS[kind][1]
    for again in (reloaded(reloaded(fit, tmp_path), tmp_path), pickle.loads(pickle.dumps(fit))):
        assert figures(again, kind) == figures(fit, kind) and repr(again.info) == repr(fit.info)
        assert repr(again) == repr(fit)
        pd.testing.assert_frame_equal(again.summary(), fit.summary(), check_exact=True)
        one, other = fit.to_arviz(), again.to_arviz()
        for group in ("posterior", "sample_stats", "observed_data", "log_likelihood", "posterior_predictive"):
            assert (group in one) == (group in other) and (
                group not in one or one[group].equals(other[group])
            )
        for rows in () if new is None else (new, None):
            np.testing.assert_array_equal(
                *(each.predict(rows, seed=1, conditional=False) for each in (fit, again))
            )
    opened = load_arviz().from_netcdf(str(tmp_path / "fit.nc"))
    assert opened["posterior"].equals(one["posterior"])


@pytest.mark.parametrize(
    "kind", ["regression", "long", "choice", "equations", "groups", "binomial", "wide choice"]
)
def test_a_loaded_fit_has_the_same_effects_and_imputations(kind, tmp_path):
    fit = made(kind)
    again = reloaded(fit, tmp_path)
    assert again.expected().equals(fit.expected())
    pd.testing.assert_frame_equal(again.effects(), fit.effects(), check_exact=True)
    (filled,) = again.impute(1, seed=1)
    pd.testing.assert_frame_equal(filled, fit.impute(1, seed=1)[0][filled.columns])


def test_a_file_holds_only_the_columns_that_the_model_reads(tmp_path):
    (filled,) = reloaded(quiet_fit("wheeze ~ age"), tmp_path).impute(1)
    assert list(filled) == ["age", "wheeze"]


def test_a_file_cannot_run_code_on_the_left_either(tmp_path):
    fit, mark = quiet_fit("I(age > 40) ~ id"), tmp_path / "mark"
    factor = fit._source.model.reader.outcomes[0].recipe.computed.factor
    object.__setattr__(factor.expression, "code", f"_column0_.to_csv({str(mark)!r})")
    with collecting_warnings():
        loaded = reloaded(fit, tmp_path)
    for call in (lambda: loaded.predict(NEW), lambda: loaded.impute(1)):
        with pytest.raises(ValueError, match="does not run it"):
            call()
    assert not mark.exists()


@pytest.mark.parametrize("kind", ["regression", "distribution"])
def test_a_loaded_fit_writes_the_same_report(kind, tmp_path):
    fit = made(kind)
    fit.report(tmp_path / "one.html")
    reloaded(fit, tmp_path).report(tmp_path / "other.html")
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "other.html").read_bytes()


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_files_of_release_0_3_open(kind):
    fit = ts.load(SAMPLES / f"{kind}.nc")
    found, expected = figures(fit, kind), json.loads((SAMPLES / "expected.json").read_text())[kind]
    assert found["names"] == expected["names"] and repr(fit)
    np.testing.assert_allclose(found["means"], expected["means"], rtol=1e-12)
    np.testing.assert_allclose(found["likelihoods"], expected["likelihoods"], atol=0.02)


@pytest.mark.parametrize("kind", saved_format_2.SAMPLES)
def test_the_files_of_release_0_4_open(kind):
    fit = ts.load(SAMPLES_OF_FORMAT_2 / f"{kind}.nc")
    found = saved_format_2.figures(fit, kind)
    expected = json.loads((SAMPLES_OF_FORMAT_2 / "expected.json").read_text())[kind]
    np.testing.assert_allclose(found.pop("means"), expected.pop("means"), rtol=1e-9)
    np.testing.assert_allclose(found.pop("likelihoods"), expected.pop("likelihoods"), atol=0.02)
    np.testing.assert_equal(found, expected)
    assert repr(fit)


def test_labels_of_every_kind_come_back():
    labels = [
        *(
            1,
            2**70,
            -0.5,
            np.inf,
            True,
            None,
            "é\ud800",
            (1, ("a", 2.0)),
            range(3),
            np.float32(0.1),
            np.int8(3),
        ),
        *(pd.Interval(0.5, np.inf), pd.Timestamp("2020-03-01 12:00:00.000000001"), pd.Timedelta("3h")),
        *(pd.Period("2020Q1"), datetime.date(2020, 1, 2), datetime.time(9), Decimal("1.10"), {1: [2]}),
        pd.Timestamp("2020-07-01", tz="Europe/Paris"),
    ]
    found = Decoder({}).decode(json.loads(json.dumps(Encoder({}).encode(labels), allow_nan=False)))
    assert found == labels and list(map(str, found)) == list(map(str, labels))


@pytest.mark.parametrize(
    "code",
    [
        "open({!r}, 'w')",
        "np.save({!r}, _column0_)",
        "_column0_.to_csv({!r})",
        "_column0_.values.tofile({!r})",
        "_column0_.map(lambda v: open({!r}, 'w'))",
        "[open({!r}, 'w') for _ in [1]]",
        "I.__globals__['__builtins__']['open']({!r}, 'w')",
        "I(np).save({!r}, 1)",
    ],
)
def test_a_file_cannot_run_code(code, tmp_path):
    fit, mark = quiet_fit("wheeze ~ log(age)"), tmp_path / "mark.npy"
    factors = fit._source.model.reader.equations[0].covariates.factors
    ((name, factor),) = factors.items()
    factors[name] = replace(factor, expression=replace(factor.expression, code=code.format(str(mark))))
    with collecting_warnings():
        loaded = reloaded(fit, tmp_path)
    with pytest.raises(ValueError, match=r"does not run it|unknown function 'open'"):
        loaded.predict(NEW)
    assert not mark.exists()


def test_a_term_that_a_file_may_not_run_is_named_when_saving(tmp_path):
    fit = quiet_fit("wheeze ~ age.rank()")
    with pytest.warns(ts.AccuracyWarning, match=r"'age.rank\(\)' .* will not take new rows"):
        loaded = reloaded(fit, tmp_path)
    np.testing.assert_array_equal(loaded.log_likelihood(), fit.log_likelihood())


def test_cut_off_foreign_and_newer_files(tmp_path):
    whole, path = (SAMPLES / "regression.nc").read_bytes(), tmp_path / "fit.nc"
    for content, message in (
        (whole[: len(whole) // 2], "cut off or damaged"),
        (whole[:-1], "cut off or damaged"),
        (b"", "it is empty"),
        (pickle.dumps([1]), "no NetCDF-4 file"),
        ((DATA / "release_0_1" / "draws.nc").read_bytes(), "not written by Fit.save"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            ts.load(path)
    shutil.copy(SAMPLES / "regression.nc", path)
    with h5py.File(path, "r+") as file:
        file["posterior/beta"][0, 0, 0, 0] += 1
    with pytest.raises(ValueError, match="checksum"):
        ts.load(path)
    with h5py.File(path, "r+") as file:
        file["tmvn_stan"].attrs["format"] = 99
    with pytest.raises(ValueError, match=r"newer format.*Upgrade"):
        ts.load(path)
    with pytest.raises(FileNotFoundError):
        ts.load(tmp_path / "absent.nc")


def test_arrays_that_do_not_fit_each_other_are_refused(tmp_path):
    fit = made("probit")
    object.__setattr__(fit._source.data.covariates, "X", fit._source.data.covariates.X[:5])
    with pytest.raises(ValueError, match="do not fit the model"):
        reloaded(fit, tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        made("distribution").save(tmp_path / "fit.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.nc", "old")]


def test_a_new_process_knows_every_stored_class_once_it_can_load():
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tmvn_stan/**/*.py"))
    names = re.findall(r'^@stored_as\("(.*)"\)', sources, re.M)
    script = "from tmvn_stan import load; from tmvn_stan._base.storable import KINDS; print(sorted(KINDS))"
    known = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True, text=True
    )
    assert known.stdout.strip() == str(sorted(names))  # and so no name is used twice
