import re

import pytest

import tmvn_stan as ts
from scripts import stan_library
from tests.reference import ROOT
from tests.stan_library.engines import run, stan_239
from tmvn_stan._stan.installation import find_cmdstan
from tmvn_stan._stan.snapshot import Snapshot

PROGRAMS = [*ROOT.glob("stan/programs/*.stan"), *ROOT.glob("examples/*.stan")]
FUNCTION = re.compile(r"(/\*\*(?:(?!\*/).)*\*/\n)?^((?:array\[,?\] )?\w+ (\w+)\(([^)]*)\)) \{", re.M | re.S)
LATER = ("tmvn/probit_masses.stanfunctions", "tmvn_jacobian.stanfunctions")
WRITTEN = ts.stan_source() + "".join((ts.include_path() / name).read_text(encoding="utf-8") for name in LATER)
FUNCTIONS = list(FUNCTION.finditer(WRITTEN))


@pytest.mark.tooling
@pytest.mark.parametrize(
    "program", [*PROGRAMS, ROOT / "tests/stan_library/jacobian.stan"], ids=lambda path: path.name
)
def test_stanc_239_has_no_warning(program, tmp_path):
    done = run(
        stan_239() / "stanc", f"--include-paths={ts.include_path()}", f"--o={tmp_path}/out.hpp", program
    )
    assert done.stdout + done.stderr == ""


@pytest.mark.cmdstan
def test_the_library_as_one_string_compiles(tmp_path):
    assert "#include" not in ts.stan_source()
    (tmp_path / "all.stan").write_text(f"functions {{\n{ts.stan_source()}\n}}\n")
    done = run(find_cmdstan()[0] / "bin" / "stanc", tmp_path / "all.stan")
    assert done.stdout + done.stderr == ""


def test_a_build_gets_the_probits_masses_only_if_it_calls_them(tmp_path):
    """Stan 2.27 cannot parse them."""
    program = tmp_path / "model.stan"
    for statement, count in (("y ~ tmvn_probit(mu, L, points);", 1), ("", 0)):
        for library in ("tmvn", "tmvn_overloads"):
            program.write_text(f"functions {{\n#include {library}.stanfunctions\n}}\nmodel {{ {statement} }}")
            code = "".join(Snapshot.of(program, [ts.include_path()]).files.values())
            assert code.count("tmvn_probit_lpmf(array[,] int y, matrix mu, matrix L, matrix points)") == count


def test_the_single_files_are_current():
    for path, text in (stan_library.render_parts() | stan_library.render()).items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.tooling
def test_the_header_alone_serves_a_current_stan(tmp_path):
    """As CmdStanR builds it: the header is forced in first, and nothing is generated for it."""
    stan, folder = stan_239(), ts.include_path() / "cpp"
    program = ROOT / "examples/ordinal_probit.stan"
    run(
        stan / "stanc", "--allow-undefined", f"--include-paths={folder}", f"--o={tmp_path}/model.hpp", program
    )
    flags = ["-std=c++17", "-w", "-D_REENTRANT", f"-I{stan}/include", "-fsyntax-only", "-x", "c++"]
    assert run("g++", *flags, "-include", folder / "tmvn.hpp", tmp_path / "model.hpp").stderr == ""


def test_every_function_is_prefixed_and_documented():
    assert len(FUNCTIONS) > 50
    for comment, _, name, parameters in (match.groups() for match in FUNCTIONS):
        assert comment, name
        assert name.startswith(("tmvn_", "tmvt_")) or name == "make_stuff"
        if "_impl_" not in name:
            assert re.findall(r"@param (\w+)", comment) == [
                p.split()[-1] for p in re.split(r",\s", parameters)
            ]
            assert "@return" in comment
