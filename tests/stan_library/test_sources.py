import os
import re

import pytest

import tmvn_stan as ts
from scripts import stan_library
from tests.reference import ROOT
from tests.stan_library.engines import run, source_of, stanc
from tmvn_stan._stan.installation import find_cmdstan

PROGRAMS = [*ROOT.glob("stan/programs/*.stan"), *ROOT.glob("examples/*.stan")]
FUNCTION = re.compile(r"(/\*\*(?:(?!\*/).)*\*/\n)?^((?:array\[,?\] )?\w+ (\w+)\(([^)]*)\)) \{", re.M | re.S)
WRITTEN = ts.stan_source() + (ts.include_path() / "tmvn/jacobian.stanfunctions").read_text(encoding="utf-8")
FUNCTIONS = list(FUNCTION.finditer(WRITTEN))


@pytest.mark.cmdstan
@pytest.mark.tooling
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.name)
def test_stanc_has_no_warning(program, tmp_path):
    done = stanc(f"--include-paths={ts.include_path()}", f"--o={tmp_path}/out.hpp", program)
    assert done.stdout + done.stderr == ""


@pytest.mark.cmdstan
@pytest.mark.tooling
@pytest.mark.parametrize("folder", ["", "cpp"])
@pytest.mark.parametrize("entry", ["tmvn", "tmvn_overloads", "tmvn_jacobian"])
def test_each_entry_file_serves_on_each_include_path(entry, folder, tmp_path):
    statement = "{{1}} ~ tmvn_probit([[0]], [[1]], tmvn_qmc_points(1, 1));"
    (tmp_path / "model.stan").write_text(
        f"functions {{\n#include {entry}.stanfunctions\n}}\nmodel {{ {statement} }}"
    )
    flags = ["--allow-undefined"] if folder else []
    done = stanc(f"--include-paths={ts.include_path() / folder}", *flags, tmp_path / "model.stan")
    assert done.stdout + done.stderr == ""


@pytest.mark.cmdstan
def test_the_library_as_one_string_compiles(tmp_path):
    assert "#include" not in ts.stan_source()
    (tmp_path / "all.stan").write_text(f"functions {{\n{ts.stan_source()}\n}}\n")
    done = stanc(tmp_path / "all.stan")
    assert done.stdout + done.stderr == ""


@pytest.mark.skipif(not os.environ.get("IS_OLDEST_CMDSTAN"), reason="a newer Stan builds these")
@pytest.mark.parametrize("name", ["extras.stan", "overloads.stan"])
def test_the_types_of_the_library_hold(name, tmp_path):
    """stanc accepts code whose C++ does not compile. A type check finds that sooner than a build."""
    (tmp_path / "model.stan").write_text(source_of(name))
    stanc(tmp_path / "model.stan")
    rule = f"types: ; $(CXX) $(CXXFLAGS) $(CPPFLAGS) -w -fsyntax-only -x c++ {tmp_path}/model.hpp"
    assert run("make", f"--eval={rule}", "types", cwd=find_cmdstan()[0]).returncode == 0


def test_the_single_files_are_current():
    for path, text in (stan_library.render_parts() | stan_library.render()).items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


def test_every_function_is_prefixed_and_documented():
    assert len(FUNCTIONS) > 50
    for comment, _, name, parameters in (match.groups() for match in FUNCTIONS):
        assert comment, name
        assert name.startswith(("tmvn_", "tmvt_")) or name == "make_stuff"
        if "_impl_" not in name and "The same" not in comment:
            assert re.findall(r"@param (\w+)", comment) == [
                p.split()[-1] for p in re.split(r",\s", parameters)
            ]
            assert "@return" in comment
