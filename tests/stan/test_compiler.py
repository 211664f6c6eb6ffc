import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import tmvn_stan as ts
from tests.reference import distribution
from tmvn_stan._running.plan import make_plan
from tmvn_stan._stan import compiler
from tmvn_stan._stan.cmdstan import run_on_cmdstan
from tmvn_stan._stan.engine import make_job
from tmvn_stan._stan.installation import install_advice
from tmvn_stan._stan.sources import inlined_source

PROGRAM = "generated quantities {\n#include part.stan\n}\n"


@pytest.fixture
def program(tmp_path, monkeypatch):
    for name in ("my models", "my cache", "my temp"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("TMVN_STAN_CACHE", str(tmp_path / "my cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "my temp"))
    (tmp_path / "my models/part.stan").write_text("real x = 1;")
    (tmp_path / "my models/1 model.stan").write_text(PROGRAM.replace("\n", "\r\n"), encoding="utf-8-sig")
    return tmp_path / "my models/1 model.stan"


def start_compiling(program):
    code = "import sys, tmvn_stan as ts; print(ts.compile_model(sys.argv[1]).exe_file)"
    command = [sys.executable, "-c", code, program]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_killed_compile_then_two_at_once_in_folders_with_spaces(program):
    killed = start_compiling(program)
    for _ in range(600):
        if list(compiler.cache_folder().glob("*.lock")):
            break
        time.sleep(0.1)
    time.sleep(1)
    os.killpg(killed.pid, signal.SIGKILL)
    assert killed.communicate()[0] == ""

    program.parent.chmod(0o555)
    one, two = (child.communicate()[0] for child in [start_compiling(program) for _ in range(2)])
    assert one == two and "my cache" in one
    assert len(list(program.parent.iterdir())) == 2
    built = os.stat(one.strip()).st_mtime_ns
    fit = ts.compile_model(program).sample(chains=1, iter_sampling=1, fixed_param=True, show_progress=False)
    assert fit.stan_variable("x") == 1
    assert os.stat(one.strip()).st_mtime_ns == built


@pytest.mark.cmdstan
def test_an_interrupt_of_python_alone_ends_the_compiler(program):
    python = start_compiling(program)
    for _ in range(1200):
        started = psutil.Process(python.pid).children(recursive=True)
        if len(started) > 2 and any(
            each.name().startswith(("cc1", "clang")) for each in psutil.process_iter() if each in started
        ):
            break
        time.sleep(0.05)
    python.send_signal(signal.SIGINT)
    assert python.wait() != 0
    psutil.wait_procs(started, timeout=0.5)
    assert [each for each in started if each.is_running() and each.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.cmdstan
def test_the_key_holds_the_includes_the_options_and_the_version(program, monkeypatch):
    homes = []
    monkeypatch.setattr(compiler, "_build", lambda *arguments: homes.append(arguments[-1]))
    compiler.cached_executable(program)
    compiler.cached_executable(
        shutil.copytree(program.parent, program.parent.with_name("copy")) / program.name
    )
    compiler._executable(compiler._recipe(program, None, {"STAN_THREADS": True}, None))
    program.with_name("part.stan").write_text("real x = 2;")
    compiler.cached_executable(program)
    cmdstan = compiler.find_cmdstan()[0]
    monkeypatch.setattr(compiler, "find_cmdstan", lambda: (cmdstan, "9.0.0"))
    compiler.cached_executable(program)
    assert homes[0] == homes[1] and len(set(homes)) == 4


@pytest.mark.cmdstan
def test_a_faulty_program_or_cache_is_named(program, monkeypatch):
    program.with_name("part.stan").write_text("real x = y;")
    with pytest.raises(ValueError, match=r".y. not in scope"):
        ts.compile_model(program)
    monkeypatch.setenv("TMVN_STAN_CACHE", str(program))
    with pytest.raises(RuntimeError, match="Set TMVN_STAN_CACHE"):
        ts.compile_model(program)


@pytest.mark.cmdstan
def test_the_key_holds_headers_and_compiler_settings(program, monkeypatch):
    homes = []
    monkeypatch.setattr(compiler, "_build", lambda *arguments: homes.append(arguments[-1]))
    monkeypatch.setenv("HOME", str(program.parent))
    program.write_text("functions { real f(real x); }")
    program.with_name("user_header.hpp").write_text('#include "inner.hpp"')
    (program.parent / ".config/stan").mkdir(parents=True)
    for change in (
        lambda: program.with_name("inner.hpp").write_text("// one"),
        lambda: program.with_name("inner.hpp").write_text("// two"),
        lambda: monkeypatch.setenv("CXXFLAGS", "-DTWO"),
        lambda: (program.parent / ".config/stan/make.local").write_text("O=2"),
        lambda: monkeypatch.setenv("STAN_NUM_THREADS", "7"),
    ):
        change()
        compiler.cached_executable(program)
    compiler.cached_executable(
        shutil.copytree(program.parent, program.parent.with_name("copy")) / program.name
    )
    assert len(set(homes)) == 4 and homes[-1] == homes[-2] == homes[-3]


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_header_an_include_from_the_root_warnings_and_a_failed_chain(tmp_path):
    folder = tmp_path / "with space"
    (folder / "functions").mkdir(parents=True)
    (folder / "functions/f.stan").write_text("int process();\nint unluckily() { return process() / 2; }")
    # CmdStan's `id=2` is on the command line of the second chain alone.
    (folder / "user_header.hpp").write_text(
        "#include <stan/model/model_header.hpp>\n#include <fstream>\n"
        "namespace own_model_namespace { int process(std::ostream*) {"
        ' std::ifstream in("/proc/self/cmdline"); std::string word;'
        ' while (std::getline(in, word, char(0))) if (word == "id=2") return 2;'
        " return 0; } }"
    )
    (folder / "own.stan").write_text(
        "functions {\n#include /functions/f.stan\n}\n"
        'transformed data { if (unluckily()) reject("the second chain"); }\n'
        "parameters { real x; } model { x ~ std_normal(); }"
    )
    with pytest.warns(UserWarning, match=r"(?s)stanc.*int(eger)? division"):
        model = ts.compile_model(folder / "own.stan")
    with pytest.warns(UserWarning, match="stanc"):
        named = ts.compile_model(folder / "own.stan", user_header=folder / "user_header.hpp")
    assert named.exe_file == model.exe_file
    job = make_job(folder / "own.stan", {}, ("x",), make_plan(1, 10, 3, 1), adapt_delta=0.8, max_treedepth=5)
    with pytest.raises(RuntimeError, match=r"(?s)Chain 2 of 3.*the second chain"):
        run_on_cmdstan(job)
    with pytest.raises(ValueError, match=r"user_header .* is not a file"):
        ts.compile_model(folder / "own.stan", user_header="absent.hpp")


def test_includes_that_cannot_be_resolved(program):
    program.write_text("// #include nothing\n#include missing.stan")
    with pytest.raises(ValueError, match=r"includes missing\.stan"):
        inlined_source(program)
    program.write_text(f'#include "{program.name}"')
    with pytest.raises(ValueError, match="includes itself"):
        ts.compile_model(program)
    with pytest.raises(ValueError, match="is not a file"):
        ts.compile_model(program.parent)


def test_without_cmdstan_nuts_is_embedded_and_the_rest_names_the_installer(program, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(program.parent))
    assert distribution("goodrich").sample(method="nuts", seed=1).engine == "embedded"
    for call in (lambda: ts.compile_model(program), lambda: ts.fit_probit([0, 1], method="nuts")):
        with pytest.raises(RuntimeError, match=r"python -m cmdstanpy\.install_cmdstan"):
            call()


@pytest.mark.cmdstan
@pytest.mark.long
def test_the_cpp_path_beside_a_users_header_and_the_two_ways_to_pure_stan(tmp_path):
    (tmp_path / "both.stan").write_text(
        "functions {\n#include tmvn/twins/searches.stanfunctions\nint has_header();\n}\n"
        "generated quantities { int cpp = has_header(); int place = tmvn_impl_first_non_finite([1, "
        "inv(0)]'); }"
    )
    (tmp_path / "user_header.hpp").write_text(
        "#include <stan/model/model_header.hpp>\n"
        "namespace tmvn { struct Layer; }\n"
        "template <typename T> int is_whole(char (*)[sizeof(T)]) { return 1; }\n"
        "template <typename T> int is_whole(...) { return 0; }\n"
        "namespace both_model_namespace { int has_header(std::ostream*) { return is_whole<tmvn::Layer>(0); "
        "} }"
    )

    def outcome(**options):
        model = ts.compile_model(tmp_path / "both.stan", **options)
        fit = model.sample(chains=1, iter_sampling=1, fixed_param=True, show_progress=False)
        return fit.stan_variable("cpp")[0], fit.stan_variable("place")[0]

    assert outcome() == (1, 2)
    assert outcome(fast=False) == (0, 2)
    with pytest.warns(UserWarning, match="uses pure Stan"):  # the header refuses to do without infinities
        assert outcome(cpp_options={"CXXFLAGS_OPTIM": "-D__FAST_MATH__"}) == (0, 2)


def test_the_advice_for_windows_asks_for_a_compiler():
    assert "install_cmdstan --compiler`" in install_advice("nt")
    assert "--compiler" not in install_advice("posix")
