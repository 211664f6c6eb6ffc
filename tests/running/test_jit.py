import pytest

from tmvn_stan._kernels import jit


@pytest.mark.parametrize("strict", [jit.kernel, jit.allocating, jit.inlined])
def test_a_strict_kernel_stays_strict_under_a_loose_caller(strict, monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    @strict
    def absorbed(large, small):
        return (large + small) - large

    @jit.looping
    def caller(large, small):
        return absorbed(large, small)

    caller(1e20, 1.0)
    assert absorbed(1e20, 1.0) == 0
    assert "reassoc" not in absorbed.inspect_llvm(absorbed.signatures[0])
