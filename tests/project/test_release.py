"""Programs and files of release 0.1 (commit c02a323) keep working. That release wrote the data here."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.project.interface import record
from tests.reference import DATA
from tmvn_stan._cli.commands import _parser, main
from tmvn_stan._cli.problem_file import read_problem
from tmvn_stan._results.arviz import load_arviz
from tmvn_stan._samplers.registry import METHODS

STORED = DATA / "release_0_1"
RELEASED, TODAY = json.loads((STORED / "interface.json").read_text()), record(_parser(), METHODS)


@pytest.mark.parametrize("name", RELEASED["python"])
def test_python_signatures(name):
    old, new = RELEASED["python"][name], TODAY["python"][name]
    positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional and all(each in new for each in old)
    assert all(default is not None for *key, default in new if [*key, default] not in old)


def test_stan_signatures_flags_and_options():
    assert set(RELEASED["stan"]) <= set(TODAY["stan"])
    assert {flag: TODAY["flags"].get(flag) for flag in RELEASED["flags"]} == RELEASED["flags"]
    assert all(set(own) <= set(TODAY["options"][method]) for method, own in RELEASED["options"].items())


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
