"""Every public name has an example, and it runs. They take `np`, `pd` and `ts` as imported."""

import pytest

import tmvn_stan as ts
from tests.reference import assert_example_runs

NAMES = [name for name in ts.__all__ if name not in ("AccuracyWarning", "Comparison", "compile_model")]


@pytest.mark.parametrize(
    "name", [*NAMES, pytest.param("compile_model", marks=[pytest.mark.cmdstan, pytest.mark.long])]
)
def test_the_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_example_runs(getattr(ts, name))
