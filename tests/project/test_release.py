"""What a release promises: the manual's names, the files that 0.1 (commit c02a323) wrote, and the floors."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version

import tmvn_stan as ts
from tests.reference import DATA, ROOT
from tmvn_stan._cli.commands import main
from tmvn_stan._cli.problem_file import read_problem
from tmvn_stan._results.arviz import load_arviz

STORED = DATA / "release_0_1"


def test_the_names_that_the_manual_shows_exist():
    manual = "".join(
        path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    reference = (ROOT / "docs/python-reference.md").read_text(encoding="utf-8")
    owners = {
        "ts": ts,
        "dist": ts.TruncatedMVN(0, 1, lower=0),
        "fit": ts.load(DATA / "saved_fits_0_4" / "distribution.nc"),
        "program": ts.stan_program("y ~ 1", {"y": [0.1, 0.5, 0.2, 0.9]}),
    }
    for prefix, owner in owners.items():
        shown = set(re.findall(rf"(?<![\w.]){prefix}\.(\w+)", manual)) - {"html", "nc"}  # those are files
        assert shown and {name for name in shown if not hasattr(owner, name)} == set()
    tables = re.findall(r"^\| (?:Member|Function)\b.*\n((?:\|.*\n)+)", reference, re.M)
    cells = re.findall(r"^\|([^|]*)", "".join(tables), re.M) + re.findall(r"^\| \[.*?\|(.*)", reference, re.M)
    listed = set(re.findall(r"`(\w+)[`(]", " ".join(cells)))
    assert len(listed) > 40
    assert {name for name in listed if not any(hasattr(owner, name) for owner in owners.values())} == set()


def test_stored_files_open_and_todays_have_their_layout(tmp_path):
    assert read_problem(str(STORED / "problem.json")).log_probability().value == pytest.approx(
        -1.96965018916, abs=1e-9
    )
    for name in ("draws.csv", "draws.nc"):
        assert (
            main(
                ["sample", str(STORED / "problem.json"), "-n", "5", "--chains=2", "-o", str(tmp_path / name)]
            )
            == 0
        )
    for folder in (STORED, tmp_path):
        table, data = pd.read_csv(folder / "draws.csv"), load_arviz().from_netcdf(str(folder / "draws.nc"))
        assert list(table) == ["chain", "draw", "a", "'=b", "µ"] and len(table) == 10
        assert data.posterior["y"].dims == ("chain", "draw", "y_dim_0") and data.sample_stats["lp"].shape == (
            2,
            5,
        )
        assert list(data.posterior["y_dim_0"].values) == ["a", "=b", "µ"]
        if folder == STORED:
            np.testing.assert_allclose(data.posterior["y"].values.reshape(10, 3), table.iloc[:, 2:])


def test_the_oldest_environment_pins_every_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["jax"], *extras["pymc"]]
    floors = dict(re.findall(r"^([\w-]+)>=([\d.]+)", "\n".join(wanted), re.M))
    pins = dict(re.findall(r"^([\w-]+)==([\d.]+)", (ROOT / "tests" / "oldest.txt").read_text(), re.M))
    assert len(floors) > 15
    assert {name: Version(pins.get(name, "0")) for name in floors} == {
        n: Version(v) for n, v in floors.items()
    }
