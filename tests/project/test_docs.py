"""The manual's examples run, and its tables keep step with the code."""

import re
import shlex
import shutil

import numpy as np
import pytest

import tmvn_stan as ts
from scripts import stan_reference
from tests.reference import ROOT
from tests.stan_library.engines import run, stanc
from tmvn_stan._cli import main
from tmvn_stan._results.plots import COLOURS
from tmvn_stan._samplers.registry import METHODS

PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
MARKS = {page: [pytest.mark.long] for page in ("groups.md", "structures.md", "fields.md", "checking.md")}
MARKS["counts.md"] = [pytest.mark.long, pytest.mark.cmdstan]
CELLS = np.array([[0.5, 1], [2, 0.1], [1, 1]])
STAN_DATA = {"N": 3, "K": 2, "mu": [0, 0], "L": np.eye(2), "lb": [0, 0], "ub": [np.inf, 3], "y": CELLS}
STAN_DATA |= {"x": [-1, 0, 1], "is_ill": [[0, 1], [1, -1], [1, 1]]}
STAN_DATA |= {"lower_cell": CELLS, "upper_cell": CELLS + np.array([np.inf, 0])}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.M | re.S)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=MARKS.get(page, [])) for page in PAGES if blocks(page, "python")]
)
def test_python_examples(page, capsys, tmp_path):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out or len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize(
    "line", [line for p in PAGES for block in blocks(p, "sh") for line in block.splitlines()]
)
def test_commands(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        assert run("make", "--dry-run", *arguments, cwd=ROOT).stdout
    else:
        assert program == "tmvn-stan" and main(arguments) == 0


@pytest.mark.cmdstan
@pytest.mark.tooling
@pytest.mark.parametrize("source", [pytest.param(b, id=p) for p in PAGES for b in blocks(p, "stan")])
def test_stan_examples(source, tmp_path):
    (tmp_path / "example.stan").write_text(source)
    assert stanc(f"--include-paths={ts.include_path()}", "example.stan").stderr == ""
    if "_jacobian" not in source:  # that form runs in tests/stan_library
        fit = ts.compile_model(source).sample(STAN_DATA, chains=1, seed=1, show_progress=False)
        assert np.isfinite(fit.draws()).all()


def test_the_stan_reference_matches_the_doc_comments():
    assert text("stan-reference.md") == stan_reference.render(), "run `make docs`"
    public = set(re.findall(r"^(?:array\[,?\] )?\w+ (\w+)\(", ts.stan_source(jacobian=True), re.M))
    assert set(re.findall(r"^## (\w+)", text("stan-reference.md"), re.M)) == {
        n for n in public if "_impl_" not in n
    }


def test_the_table_of_methods_matches_the_registry():
    rows = re.findall(r"^\| `(\w+)` (?:\|[^|\n]*){3}\|([^|\n]*)\|$", text("methods.md"), re.M)
    assert {name: re.findall(r"\w+", own) for name, own in rows} == {n: m.options for n, m in METHODS.items()}
    assert set(METHODS) <= set(COLOURS)


def test_the_python_reference_names_everything_public():
    members = [
        name for kind in (ts.TruncatedMVN, ts.ModelFit) for name in dir(kind) if not name.startswith("_")
    ]
    assert [name for name in [*ts.__all__, *members] if name not in text("python-reference.md")] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
        if file.startswith("https://"):
            continue
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
