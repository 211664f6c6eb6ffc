"""Programs and files of releases 0.1 (commit c02a323) and 0.2 (b2ef1fd) keep working. They wrote the data."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version

from tests.project.interface import assert_accepts_every_old_call, record
from tests.reference import DATA, ROOT
from tmvn_stan._cli.commands import _parser, main
from tmvn_stan._cli.problem_file import read_problem
from tmvn_stan._results.arviz import load_arviz
from tmvn_stan._samplers.registry import METHODS

STORED = DATA / "release_0_1"
RELEASES = {path.parent.name: json.loads(path.read_text()) for path in sorted(DATA.glob("*/interface.json"))}
TODAY = record(_parser(), METHODS)


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key in RELEASES for name in RELEASES[key]["python"]]
)
def test_python_signatures(release, name):
    assert_accepts_every_old_call(RELEASES[release]["python"][name], TODAY["python"][name])


@pytest.mark.parametrize("release", ["release_0_1", "release_0_2", "release_0_3"])
def test_stan_signatures_flags_and_options(release):
    released = RELEASES[release]
    assert set(released["stan"]) <= set(TODAY["stan"])
    assert {flag: TODAY["flags"].get(flag) for flag in released["flags"]} == released["flags"]
    assert all(set(own) <= set(TODAY["options"][method]) for method, own in released["options"].items())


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
