import json

import numpy as np
import pytest

from tests.reference import CASES, ROOT, distribution
from tmvn_stan._cli.demo import paper_example
from tmvn_stan._cli.problem_file import read_problem

CLEAN = """{
"labels": ["é", "inf"],
"mu": [0, 1],
"Sigma": [[1, 0.5], [0.5, 2]],
"lower": [0, "-inf"],
"upper": 3
}
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "problem.json").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_problem(str(tmp_path / "problem.json"))

    return read


def assert_same(one, other):
    np.testing.assert_allclose(one.rvs(3, seed=1), other.rvs(3, seed=1), rtol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_constructors_arguments(read, name):
    assert_same(read(json.dumps(CASES[name]["problem"])), distribution(name))


def test_the_papers_data_file():
    assert_same(read_problem(str(ROOT / "examples/goodrich.json")), paper_example())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("infinity", ['"-inf"', "−∞"])
def test_encodings_and_line_ends(read, encoding, newline, infinity):
    dist = read(CLEAN.replace("\n", newline).replace('"-inf"', infinity).encode(encoding))
    assert_same(dist, read(CLEAN))
    assert list(dist.mode().index) == ["é", "inf"]


@pytest.mark.parametrize(
    "word", ["-Infinity", "-Inf", "-inf", '"-INF"', '"-Infinity"', '"−∞"', "-1e999", "-.inf"]
)
def test_spellings_of_infinity(read, word):
    assert_same(read(CLEAN.replace('"-inf"', word)), read(CLEAN))


def test_scalars_and_one_element_vectors_are_alike(read):
    boxed = read('{"K": [1], "mu": [0], "L": [[2]], "b": [1], "s": [1]}')
    assert_same(read('{"K": 1, "mu": 0, "L": 2, "b": 1, "s": 1}'), boxed)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("lower", "lowr"), "unknown key 'lowr'"),
        (CLEAN.replace("[0.5, 2]", "[0.5]"), r"ragged: Sigma\[1\] has 1"),
        (CLEAN.replace("[0, 1],", "[0, 1]"), "line 4, column 1"),
        ('{"lower": [-inf, -inf, ?]}', "line 1, column 24"),
        (CLEAN.replace('"-inf"', "null"), r"lower\[1\] is null"),
        (CLEAN.replace('"-inf"', "NaN"), r"lower\[1\] is NaN"),
        (CLEAN.replace("3", '"3,5"'), "upper is .* not a number"),
        (CLEAN.replace("upper", "lower"), "'lower' appears twice"),
        (CLEAN.replace('"upper"', '"K"'), "K is 3"),
        (CLEAN.encode("cp1252"), "line 2 is not valid UTF-8"),
        ('{"mu": 0, "L": 1, "b": 0}', "'s' is missing"),
        ("[" * 10**5, "nested too deeply"),
        ("[]", "must be an object"),
        ("", "line 1, column 1"),
    ],
    ids=range(14),
)
def test_a_fault_is_placed(read, content, message):
    with pytest.raises(ValueError, match=rf"problem\.json: .*{message}"):
        read(content)


def test_an_invisible_character_is_named(tmp_path):
    (tmp_path / "problem.json").write_bytes(b'{"mu": [0], "Sigma": [[1]]}\n\x1a')
    with pytest.raises(ValueError, match=r"line 2, column 1: .*invisible character '\\x1a'"):
        read_problem(str(tmp_path / "problem.json"))
