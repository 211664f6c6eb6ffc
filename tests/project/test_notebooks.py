import nbformat
import pytest
from nbclient import NotebookClient

from tests.reference import ROOT

NOTEBOOKS = [path for path in sorted(ROOT.glob("examples/*.ipynb")) if "pymc" not in path.stem]


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def assert_runs_and_is_stored_with_its_figures(path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    assert "stderr" not in [output.get("name") for output in outputs(notebook)]
    monkeypatch.setenv("QUICK", "1")
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": path.parent}}).execute()
    assert figures(notebook) == stored > 0


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_stored_with_its_figures(path):
    assert figures(nbformat.read(path, as_version=4)) > 0


@pytest.mark.cmdstan
@pytest.mark.tooling
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_at_reduced_size(path, monkeypatch):
    assert_runs_and_is_stored_with_its_figures(path, monkeypatch)
