import pytest

from tmvn_stan._kernels import jit, linking


@pytest.mark.parametrize("strict", [jit.kernel, jit.allocating, jit.inlined])
@pytest.mark.parametrize("links_only", [False, linking.IS_POSSIBLE])
def test_a_strict_kernel_stays_strict_under_a_loose_caller(strict, links_only, monkeypatch, tmp_path):
    monkeypatch.setattr(linking, "IS_POSSIBLE", links_only)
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
        "kernels/scalar/second.py": "from ..base import g\n",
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
