"""Real chains through whichever CmdStanPy is installed. CI runs this file under 1.x and under 2.x."""

import os
import re

import cmdstanpy
import numpy as np
import pytest
from scipy import special, stats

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
def test_the_readmes_stan_program():
    """With unit variances and no correlation, each mean has its own posterior."""
    y = np.array([[0.5, 1, 0.1], [2, 0.1, 0.3], [1, 1.5, 0.2]])
    model = ts.compile_model(re.search(r"```stan\n(.*?)```", README, re.S)[1])
    fit = model.sample({"N": 3, "K": 3, "y": y, "L": np.eye(3)}, chains=1, seed=1, show_progress=False)
    grid = np.linspace(-25, 10, 2000)[:, None]
    logs = stats.norm.logpdf(y[:, None], grid).sum(axis=0) - 3 * stats.norm.logcdf(grid) - grid**2 / 50
    assert_mean(fit.stan_variable("mu")[None], (special.softmax(logs, axis=0) * grid).sum(axis=0))
