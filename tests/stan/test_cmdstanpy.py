"""Real chains through whichever CmdStanPy is installed. CI runs this file under 1.x and under 2.x."""

import os
import re

import cmdstanpy
import numpy as np
import pytest

import tmvn_stan as ts
from tests.reference import ROOT, assert_mean
from tmvn_stan._cli import main

pytestmark = pytest.mark.cmdstan
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_version_is_the_one_that_ci_expects():
    assert cmdstanpy.__version__.startswith(os.environ.get("EXPECTED_CMDSTANPY", ("1.", "2.")))


def test_the_readmes_nuts_example_and_the_doctor(capsys):
    names = {}
    exec(re.search(r'```python\n([^`]*method="nuts"[^`]*)```', README)[1], names)
    assert names["fit"].engine == "cmdstan"
    assert_mean(names["fit"].draws, names["dist"].mean())
    assert main(["doctor"]) == 0 and "cmdstan: works" in capsys.readouterr().out


@pytest.mark.long
def test_a_model():
    fit = ts.fit_probit([1, 0], weights=[300, 700], method="nuts", seed=1)
    assert fit.engine == "cmdstan" and fit.draws.mean() == pytest.approx(-0.524, abs=0.01)


@pytest.mark.long
def test_compile_model(tmp_path):
    guide = (ROOT / "docs/stan-guide.md").read_text(encoding="utf-8")
    (tmp_path / "example.stan").write_text(re.search(r"```stan\n([^`]*= tmvn_transform[^`]*)```", guide)[1])
    data = {"K": 1, "mu": [0], "L": [[1]], "lb": [0], "ub": [np.inf]}
    fit = ts.compile_model(tmp_path / "example.stan").sample(data, seed=1, show_progress=False)
    assert_mean(fit.stan_variable("y")[None, :, :1], (2 / np.pi) ** 0.5)
