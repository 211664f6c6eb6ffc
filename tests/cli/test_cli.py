import csv
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmvn_stan as ts
from tests.reference import CASES, ROOT
from tmvn_stan._cli import main
from tmvn_stan._cli.problem_file import read_problem

GOODRICH, ORDERED = (str(ROOT / "examples" / name) for name in ("goodrich.json", "ordered.json"))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_draws_are_written_in_full_in_both_formats(capsys):
    expected = read_problem(ORDERED).sample(600, "gibbs", seed=1, thin=9, scan="random").draws
    for output in ("draws.csv", "draws.nc"):
        options = ["--method=gibbs", "--option", "scan=random", "--thin=9", "-n", "600", "--seed=1"]
        assert main(["sample", ORDERED, *options, "-o", output]) == 0
    table = pd.read_csv("draws.csv", index_col=["chain", "draw"], dtype=str).map(float)
    np.testing.assert_array_equal(table[["low", "middle", "high"]], expected.reshape(-1, 3))
    np.testing.assert_array_equal(
        xr.load_dataset("draws.nc", group="posterior", engine="h5netcdf")["y"], expected
    )
    assert "ess_bulk" in capsys.readouterr().out


def test_probability(capsys):
    assert main(["probability", GOODRICH]) == 0
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(CASES["goodrich"]["log_probability"])


def test_compare(capsys, tmp_path):
    assert (
        main(["compare", ORDERED, "--methods", "tilting,goodrich", "-o", "t.csv", "--report", "r.html"]) == 0
    )
    assert "goodrich: method='goodrich' cannot take" in capsys.readouterr().out
    assert list(pd.read_csv("t.csv")["status"]) == ["ok", "not applicable"]
    assert "tilting is the fastest" in (tmp_path / "r.html").read_text()


def test_demo_include_path_and_doctor(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    assert [main([command]) for command in ("demo", "include-path", "doctor")] == [0, 0, 0]
    out = capsys.readouterr().out
    for text in (
        "paper_mean",
        "lp__",
        str(ts.include_path()),
        "embedded: works",
        "cmdstanpy.install_cmdstan",
    ):
        assert text in out


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "COMMAND"),
        (["sample", "absent.json"], 2, "absent.json: No such file"),
        (["sample", GOODRICH, "--method=x"], 2, "method must be one of"),
        (["sample", GOODRICH, "--option=draws=1"], 2, "no option 'draws'"),
        (["sample", GOODRICH, "--seed=-1"], 2, "seed must be"),
        (["sample", GOODRICH, "-o", "draws.txt"], 2, "must end in .csv or .nc"),
        (["sample", GOODRICH, "-o", "absent/draws.csv"], 2, "does not exist"),
        (["sample", "far.json", "--report", "far.json"], 2, "must be different files"),
        (["sample", "far.json", "--method=rejection"], 1, "out of reach"),
    ],
)
def test_a_fault_gets_one_line(capsys, tmp_path, arguments, status, message):
    (tmp_path / "far.json").write_text('{"mu": 0, "Sigma": 1, "lower": 40}')
    assert main(arguments) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("tmvn-stan: error: ") and message in line


def test_an_interrupted_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def interrupted(_, path, **__):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "draws.csv").write_text("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupted)
    assert main(["sample", GOODRICH, "-o", "draws.csv"]) == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_labels_stay_text(tmp_path, capsys):
    labels = ["=1+1", "@x", "-1+2", "a;=b", "é\x1b[2J"]
    (tmp_path / "p.json").write_text(json.dumps({"mu": 0, "Sigma": 1, "labels": labels}))
    assert main(["sample", "p.json", "-o", "draws.csv"]) == 0
    with open("draws.csv", encoding="utf-8-sig") as stream:
        assert next(csv.reader(stream))[2:] == ["'=1+1", "'@x", "'-1+2", "a;'=b", labels[-1]]
    assert "\x1b" not in capsys.readouterr().out


@pytest.mark.long
def test_compile_reaches_every_kernel(capsys):
    assert main(["compile"]) == 0
    assert capsys.readouterr().out.count("compiled: ") == 6
    census = subprocess.run(
        [sys.executable, ROOT / "tests/cli/kernel_census.py"], capture_output=True, text=True
    )
    reached, *missed = census.stdout.split()
    assert int(reached) > 150 and missed == []
