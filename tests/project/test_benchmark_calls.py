"""The benchmark of calls leaves no public callable out, and its tables are made."""

import ast
import inspect
from pathlib import Path

import tmvn_stan as ts
from benchmarks import calls
from tmvn_stan._models.fits.model_fit import ModelFit
from tmvn_stan._models.stan.stan_program import StanProgram

PACKAGE = Path(ts.__file__).parent


def methods_of(kind):
    """Those that the package defines, and not pandas."""
    own = [each for each in kind.__mro__ if each.__module__.startswith("tmvn_stan")]
    return {name for each in own for name in vars(each) if name[0] != "_" and callable(getattr(kind, name))}


def adaptors_names():
    """Read from the source, since JAX and PyMC are optional."""
    functions = [each for each in ast.parse((PACKAGE / "jax.py").read_text()).body if hasattr(each, "args")]
    listed = ast.parse((PACKAGE / "pymc" / "__init__.py").read_text()).body[-1].value
    names = {f"jax.{each.name}" for each in functions if each.name[0] != "_"}
    return names | {f"pymc.{name}" for name in ast.literal_eval(listed)}


def test_every_public_callable_is_timed():
    public = {name for name in ts.__all__ if inspect.isfunction(getattr(ts, name))} | adaptors_names()
    public |= {"TruncatedMVN", "TruncatedMVT"}
    public |= methods_of(ts.TruncatedMVN) | methods_of(ts.TruncatedMVT) | methods_of(ModelFit)
    for kind in (ts.Comparison, ts.Estimate, StanProgram):
        public |= {f"{kind.__name__}.{name}" for name in methods_of(kind)}
    assert calls.MODELS["binary"].func is ts.fit_regression
    assert (
        public - {"fit_regression", *calls.MODELS, *calls.AFTER_A_FIT, *calls.other_calls("small")} == set()
    )


def test_a_part_runs(capsys):
    chosen = "--calls", "predict", "plot_map", "truncated_normal"
    calls.main(["--models", "binary", "--sizes", "small", "--draws", "10", *chosen])
    rows = dict(
        line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if " | " in line
    )
    assert rows["fit"].endswith(")")
    assert rows["predict"].endswith(")")
    assert rows["plot_map"] == "–"
    assert float(rows["truncated_normal"]) >= 0
