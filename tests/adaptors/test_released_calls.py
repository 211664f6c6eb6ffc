import json

from tests.project.interface import adaptor_interface, assert_accepts_every_old_call
from tests.reference import DATA
from tmvn_stan import jax, pymc


def test_the_adaptors_take_every_call_of_release_0_2():
    released = json.loads((DATA / "release_0_2" / "interface.json").read_text())["adaptors"]
    today = adaptor_interface(jax) | adaptor_interface(pymc)
    assert len(released) == 4
    for name, old in released.items():
        assert_accepts_every_old_call(old, today[name])
