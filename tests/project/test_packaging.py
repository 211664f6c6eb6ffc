"""Each way of installing carries the Stan files, and runs the main job outside the checkout."""

import os
import shutil
import sys

import pytest

from tests.reference import ROOT
from tests.stan_library.engines import run

pytestmark = pytest.mark.tooling


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    copy, built = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("dist")
    for name in ("tmvn_stan", "stan"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Test"]):
        run(*git, *command)
    run(sys.executable, "-m", "build", f"--outdir={built}", copy)
    return {
        "wheel": next(built.glob("*.whl")),
        "sdist": next(built.glob("*.gz")),
        "git": f"git+{copy.as_uri()}",
    }


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_install_runs_the_main_job(sources, kind, tmp_path):
    site = tmp_path / "site packages"
    run(sys.executable, "-m", "pip", "install", "--no-deps", f"--target={site}", sources[kind])
    shipped, ours = (
        {p.relative_to(top) for p in top.glob("stan/**/*")} for top in (site / "tmvn_stan", ROOT)
    )
    assert shipped == ours
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(sys.executable, "-m", "tmvn_stan", "include-path", **outside).stdout.startswith(str(site))
    assert "r_hat" in run(sys.executable, "-m", "tmvn_stan", "demo", **outside).stdout
