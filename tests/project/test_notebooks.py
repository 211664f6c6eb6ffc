import nbformat
import pytest
from nbclient import NotebookClient

from tests.reference import ROOT

NOTEBOOKS = sorted(ROOT.glob("examples/*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.cmdstan
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_at_reduced_size_and_is_stored_with_its_figures(path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    assert "stderr" not in [output.get("name") for output in outputs(notebook)]
    monkeypatch.setenv("QUICK", "1")
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": path.parent}}).execute()
    assert figures(notebook) == stored > 0
