import pytest

from tmvn_stan._stan.sources import read_source


def test_a_stan_file_is_utf_8_as_any_editor_saves_it(tmp_path):
    path = tmp_path / "model.stan"
    path.write_bytes("// é\r\nmodel {}\r\n".encode("utf-8-sig"))
    assert read_source(path) == "// é\nmodel {}\n"
    path.write_bytes("model {}".encode("utf-16"))
    with pytest.raises(ValueError, match=r"model\.stan is not UTF-8"):
        read_source(path)
