import os
import subprocess
import sys

import pytest

from tests.reference import ROOT
from tmvn_stan._kernels import jit

ON_A_LATER_NUMBA = """
import sys

import numba
import numpy as np
from scipy import stats

numba.version_info = numba.version_info._replace(short=(99, 0))
sys.modules["tmvn_stan._kernels.entry"] = sys.modules["tmvn_stan._kernels.linking"] = None  # as if broken

import tmvn_stan as ts

draws = ts.truncated_normal(lower=1, upper=3, size=2000, seed=1)
assert stats.kstest(draws, stats.truncnorm(1, 3).cdf).pvalue > 1e-9
assert 300 < ts.truncated_normal(lower=300, upper=np.inf, seed=1) < 301
"""


def test_an_untested_numba_runs_and_caches_kernels_without_its_private_classes(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", ON_A_LATER_NUMBA], cwd=ROOT, env=environment, check=True)
    assert list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("strict", [jit.kernel, jit.allocating, jit.inlined])
@pytest.mark.parametrize("is_tested", [False, jit.IS_TESTED])
def test_a_strict_kernel_stays_strict_under_a_loose_caller(strict, is_tested, monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "IS_TESTED", is_tested)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    @strict
    def absorbed(large, small):
        return (large + small) - large

    @jit.looping
    def caller(large, small):
        return absorbed(large, small)

    assert caller(1e20, 1.0) == absorbed(1e20, 1.0) == 0
    assert "reassoc" not in absorbed.inspect_llvm(absorbed.signatures[0])


def test_a_kernels_version_follows_all_that_it_imports(tmp_path, monkeypatch):
    files = {
        "user.py": "from .kernels.boxes.top import f\n",
        "kernels/boxes/top.py": "from ..scalar import (\n    first,\n    second,\n)\n",
        "kernels/scalar/first.py": "",
        "kernels/scalar/second.py": "if True:\n    from ..base import g\n",
        "kernels/base.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(jit, "_KERNELS", tmp_path / "kernels")
    versions = set()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "# changed\n")
        jit._version.cache_clear()
        versions.add(jit._version(tmp_path / "user.py"))
    assert len(versions) == len(files)
