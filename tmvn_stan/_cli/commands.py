"""The `tmvn-stan` command. Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted."""

from __future__ import annotations

import argparse
import io
import json
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._base.errors import collecting_warnings


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def _printable(text: str) -> str:
    """A label must not steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The sampling settings, once the outputs are known to be writable and harmless."""
    from .._results.files import DRAW_FORMATS, check_destination

    taken = [os.path.realpath(arguments.problem)]
    for path, suffixes in (
        (arguments.output, DRAW_FORMATS if arguments.run is _sample else (".csv",)),
        (arguments.report, ()),
    ):
        if path is not None:
            taken.append(str(check_destination(path, suffixes)))
    if len(set(taken)) < len(taken):
        raise ValueError("The problem file, the output and the report must be different files.")
    return {name: getattr(arguments, name) for name in ("draws", "chains", "seed", "warmup", "thin", "cores")}


def _sample(arguments: argparse.Namespace) -> None:
    from .._results.files import write_netcdf, write_table
    from .._samplers.registry import check_options
    from .problem_file import read_problem

    dist, options = read_problem(arguments.problem), dict(arguments.option)
    options |= {"engine": arguments.engine} if arguments.engine else {}
    check_options(arguments.method, options)
    fit = dist.sample(method=arguments.method, **_settings(arguments), **options)
    if arguments.output and arguments.output.lower().endswith(".csv"):
        write_table(fit.to_frame(), arguments.output)
    elif arguments.output:
        write_netcdf(fit.to_arviz(), arguments.output)
    if arguments.report:
        fit.report(arguments.report)
    print(f"method: {fit.method}\nengine: {fit.engine}")
    print(fit.summary().rename(index=_printable).to_string(float_format="{:.6g}".format))


def _probability(arguments: argparse.Namespace) -> None:
    from .problem_file import read_problem

    settings = {name: getattr(arguments, name) for name in ("method", "rtol", "max_points", "seed")}
    estimate = read_problem(arguments.problem).log_probability(**settings)
    for name, shown in (("log_probability", estimate), ("probability", estimate.exp())):
        print(f"{name}: {shown.value:.12g} +- {shown.error:.2g}")
    print(f"method: {estimate.method}")


def _compare(arguments: argparse.Namespace) -> None:
    from .._distributions.compare import compare
    from .._results.files import write_table
    from .problem_file import read_problem

    methods = arguments.methods and [
        name for listed in arguments.methods for name in listed.split(",") if name
    ]
    table = compare(read_problem(arguments.problem), methods, **_settings(arguments))
    if arguments.output:
        write_table(table, arguments.output)
    if arguments.report:
        table.report(arguments.report)
    print(table.drop(columns="note").to_string(float_format="{:.4g}".format, na_rep=""))
    for method, note in table["note"][table["note"] != ""].items():
        print(f"{method}: {note}")


def _demo(arguments: argparse.Namespace) -> None:
    from .demo import run_demo

    run_demo(arguments.engine, arguments.seed)


def _include_path(_: argparse.Namespace) -> None:
    from .._stan.sources import include_path

    print(include_path())


def _doctor(_: argparse.Namespace) -> None:
    from .doctor import run_doctor

    run_doctor()


def _compile(arguments: argparse.Namespace) -> None:
    from .compiling import compile_all

    compile_all(arguments.cores)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tmvn-stan", description="Truncated multivariate normal and Student-t distributions."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(run=run)
        return own

    sample = command("sample", _sample, "draw from a problem and print the summary")
    probability = command("probability", _probability, "print the probability of a problem's region")
    compare = command("compare", _compare, "run several methods on a problem")
    for own in (sample, probability, compare):
        own.add_argument("problem", help="a JSON file, or - for standard input")
        own.add_argument("--seed", type=int, help="makes the result repeatable")
    for own, written in (
        (sample, "the draws, as .csv or as ArviZ NetCDF (.nc)"),
        (compare, "the table, as .csv"),
    ):
        own.add_argument("-n", "--draws", type=int, default=1000, help="for each chain (default: 1000)")
        own.add_argument("--chains", type=int, default=4, help="default: 4")
        own.add_argument("--warmup", type=int, help="steps to discard (default: the method's)")
        own.add_argument("--thin", type=int, help="steps for each draw kept (default: the method's)")
        own.add_argument("--cores", type=int, help="chains at once (default: all cores)")
        own.add_argument("-o", "--output", metavar="FILE", help=f"write {written}")
        own.add_argument("--report", metavar="FILE", help="write an HTML report")
    sample.add_argument(
        "--method", default="auto", help="a sampling method, such as nuts or gibbs (default: auto)"
    )
    sample.add_argument("--engine", help="for nuts and goodrich: auto, cmdstan or embedded")
    sample.add_argument(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a method's own option",
    )
    compare.add_argument("--methods", nargs="+", metavar="METHOD", help="default: all")
    probability.add_argument("--method", default="auto", help="auto (default), qmc, ghk, rejection or geweke")
    probability.add_argument(
        "--rtol", type=float, default=1e-3, help="the relative error wanted (default: 0.001)"
    )
    probability.add_argument("--max-points", type=int, help="the budget (default: about 20 seconds' work)")

    demo = command("demo", _demo, "sample Goodrich's example by NUTS, beside the paper's table")
    demo.add_argument("--engine", default="embedded", help="embedded (default), cmdstan or auto")
    demo.add_argument("--seed", type=int, default=1, help="default: 1")
    command("include-path", _include_path, "print the folder that holds tmvn.stanfunctions")
    command("doctor", _doctor, "say which engines work, and how to get the others")
    compiling = command("compile", _compile, "compile every native kernel now, so that no later run waits")
    compiling.add_argument("--cores", type=int, help="processes at once (default: all cores)")
    return parser


def _say(kind: str, message: object) -> None:
    print(f"tmvn-stan: {kind}: {_printable(' '.join(str(message).split()))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files are removed
    status = 0
    with collecting_warnings() as messages:
        try:
            arguments = _parser().parse_args(argv)
            arguments.run(arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, RuntimeError, OSError, MemoryError) as error:
            _say("error", str(error) or "out of memory")
            status = 2 if isinstance(error, ValueError) else 1
        except KeyboardInterrupt:
            _say("error", "interrupted")
            status = 130
    for message in messages:
        _say("warning", message)
    return status
