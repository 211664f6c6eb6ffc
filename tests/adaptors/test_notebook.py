import pytest

from tests.project.test_notebooks import assert_runs_and_is_stored_with_its_figures
from tests.reference import ROOT


@pytest.mark.tooling
def test_at_reduced_size(monkeypatch):
    assert_runs_and_is_stored_with_its_figures(ROOT / "examples/5_numpyro_and_pymc.ipynb", monkeypatch)
