"""The short forms against the base library, slices on threads, and what a rejection says."""

import re
from pathlib import Path

import numpy as np
import pytest

import tmvn_stan as ts
from tests.reference import ROOT
from tests.stan_library.engines import Rejected, source_of

pytestmark = [pytest.mark.cmdstan, pytest.mark.long]


def point(shift=0.0, low=-0.2):
    """The first and last rows have one mean, and so share a normaliser."""
    mu = np.array([0.3, -0.1, 0.5, 1, 0.2, -0.4, 0.3, -0.1, 0.5]) + shift
    return [*mu, 1.2, 0.4, 0.9, -0.3, 0.2, 1.1, low, 0.4, -1, 0.7, 0.1]


@pytest.fixture
def overloads(probes):
    return probes("clang", source_of("overloads.stan"))


@pytest.mark.parametrize("shift", [0, -40])
@pytest.mark.parametrize("call", range(1, 15))
def test_a_short_form_has_the_long_ones_value_and_gradient(overloads, call, shift):
    short, long = (overloads.target(call=call, form=each, at=point(shift)) for each in (1, 0))
    assert np.isfinite(long[0])
    assert short[0] == pytest.approx(long[0], rel=1e-9, abs=1e-9)
    np.testing.assert_allclose(short[1], long[1], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("shift", [0, -40])
@pytest.mark.parametrize("call", [1, 3, 5, *range(7, 14)])
def test_chosen_points_give_the_same_within_their_error(overloads, call, shift):
    """They promise each of 1,000 rows an error of 0.1 / sqrt(1000), which is 0.003."""
    chosen, long = (overloads.target(call=call, form=each, at=point(shift)) for each in (2, 0))
    assert chosen[0] == pytest.approx(long[0], rel=1e-9, abs=0.003)
    np.testing.assert_allclose(chosen[1], long[1], rtol=0.003, atol=0.003)


def test_a_rejection_names_the_argument_and_the_row(overloads):
    at = point()
    at[4] = np.nan
    with pytest.raises(Rejected, match=r"mu\[2, ?2\] is -?nan"):
        overloads.target(call=1, form=2, at=at)


@pytest.mark.parametrize("call", [1, 3, 10])
def test_data_outside_their_bounds_are_named_by_row(overloads, call):
    with pytest.raises(Rejected, match=r"y\[[23],[23]\] is 0.[12] but must .* between its bounds, 0.3 and"):
        overloads.target(call=call, form=2, at=point(low=0.3))


def test_a_rejection_is_short_and_cites_files_that_exist(caplog):
    model = ts.compile_model(ROOT / "examples/count_copula.stan")
    with pytest.raises(RuntimeError) as caught:
        model.log_prob(
            {"rate": [1e308 * 10, 1], "L_Omega": np.eye(2), "z": [0]}, {"N": 1, "K": 2, "y": [[1, 2]]}
        )
    said = f"{caught.value}\n\n{caplog.text}\n"  # CmdStanPy 1 raises it, and 2 logs it
    message = re.search(r"Exception: .*log_mean\[1\] is inf.*(\n'.*)*", said)[0]
    assert len(message) < 600
    cited = re.findall(r"'([^']+\.stan\w*)'", message)
    included = set(cited) - {"count_copula.stan"}  # CmdStanPy has the program cited by its own name
    assert included
    assert [path for path in included if not Path(path).is_file()] == []


def test_threads_give_one_density_under_any_partition(probes):
    threaded = probes("clang", source_of(ROOT / "examples/threaded_probit.stan"))
    rng = np.random.default_rng(1)
    data = {"N": 500, "K": 4, "P": 2, "X": rng.normal(size=(500, 2)), "y": rng.integers(-1, 2, (500, 4))}
    data["at"] = rng.normal(size=2 * 4 + 6 + 500 * 3)
    whole = np.hstack(threaded.target(grainsize=500, **data))
    for grainsize in (1, 1, 1, 7, 100):
        sliced = np.hstack(threaded.target(grainsize=grainsize, **data))
        np.testing.assert_allclose(sliced, whole, rtol=1e-10, atol=1e-10)
