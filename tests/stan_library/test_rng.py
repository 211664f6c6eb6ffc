import numpy as np
import pytest
from scipy import stats

import tmvn_stan as ts
from benchmarks.problems import random_correlation
from tests.kernels import brute_force, line
from tests.reference import CASES, ROOT, Z, arguments, assert_matches_case, assert_mean

pytestmark = [pytest.mark.cmdstan, pytest.mark.long]
BOXES = [name for name, case in CASES.items() if "D" not in case["problem"] and name != "rank_one"]


@pytest.fixture(scope="module")
def generate():
    model = ts.compile_model(ROOT / "tests/stan_library/rng.stan")

    def run(draws, mu, Sigma, lower, upper, df=0, folder=None, cells=None):
        data = {"K": len(mu), "nu": df, "mu": mu, "L": np.linalg.cholesky(Sigma), "lb": lower, "ub": upper}
        low, high = np.empty((2, 0, len(mu))) if cells is None else cells
        data |= {"N": len(low), "lower_cell": low, "upper_cell": high}
        settings = {"chains": 1, "fixed_param": True, "seed": 1, "sig_figs": 17, "show_progress": False}
        return model.sample(data, iter_sampling=draws, output_dir=folder, **settings)

    return run


def complaint(generate, folder, *problem, **options):
    try:
        generate(1, *problem, folder=folder, **options)
    except (RuntimeError, ValueError) as error:
        return str(error)
    return next(folder.glob("*stdout.txt")).read_text()


@pytest.mark.parametrize("name", BOXES)
def test_reference_cases(generate, name):
    assert_matches_case(generate(8000, **arguments(name)).stan_variable("y")[None], name)


@pytest.mark.parametrize(
    ("df", "lower", "upper"),
    [(0, 40, np.inf), (0, -1, 0.5), (0.5, 3, np.inf), (400, -9, -8), (3, 1e4, np.inf)],
)
def test_goodness_of_fit(generate, df, lower, upper):
    y = generate(8000, [0.0], [[1.0]], [lower], [upper], df).stan_variable("y")[:, 0]
    if df:
        law, sign = stats.t(df), np.sign(lower)
        uniform = (law.sf(sign * y) - law.sf(sign * lower)) / (law.sf(sign * upper) - law.sf(sign * lower))
    else:
        uniform = stats.truncnorm(lower, upper).cdf(y)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (([0.0], [[1.0]], [1.0], [0.0]), "lb[1] is 1 but must be below ub[1]"),
        (([0.0], [[1.0]], [0.0], [1.0], -1), "nu is -1"),
        (
            (np.zeros(400), random_correlation(400), np.zeros(400), np.full(400, np.inf)),
            "no draw was accepted",
        ),
    ],
)
def test_a_draw_that_cannot_be_made_is_rejected(generate, problem, message, tmp_path):
    assert message in complaint(generate, tmp_path, *problem)


@pytest.mark.parametrize(("count", "length", "jitter"), [(60, 0.1, 1e-10), (20, 0.3, 1e-12), (30, 0.2, 1e-6)])
def test_smooth_kernels(generate, count, length, jitter):
    box = {
        "mu": np.zeros(count),
        "Sigma": line(count, length) + jitter * np.eye(count),
        "lower": np.zeros(count),
    }
    draws, inside = (
        generate(400, **box, upper=np.full(count, np.inf)).stan_variable("y"),
        brute_force(**box)[2],
    )
    allowed = Z * inside.std(axis=0) * np.sqrt(1 / len(inside) + 1 / len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - inside.mean(axis=0)), allowed)


def test_unseen_cells_are_drawn_given_the_rest(generate):
    inf = np.inf
    mu = np.array([0.5, -1, 2])
    Sigma = np.array([[1, 0.9, 0.4], [0.9, 2, -0.3], [0.4, -0.3, 1]])
    lower = np.array([[-inf, 1.5, -inf], [1, 2, 3], [30, -inf, 2], [-inf] * 3, [0, 0, 0], [-2, 0, -inf]])
    upper = np.array([[0, 1.5, inf], [1, 2, 3], [inf, 0, 2], [inf] * 3, [1, inf, 1e-6], [-2, 0, inf]])
    drawn = generate(4000, mu, Sigma, mu, mu, cells=(lower, upper)).stan_variable("completed")
    assert ((lower <= drawn) & (drawn <= upper)).all()
    for row, (low, high) in enumerate(zip(lower, upper)):
        if (low < high).any():
            dist = ts.TruncatedMVN(mu, Sigma, lower=low, upper=high)
            standard = (drawn[:, row] - dist.mean())[:, low < high] / dist.std()[low < high]
            assert_mean(standard[None], 0)
            assert_mean(standard[None] ** 2, 1)


def test_crossed_cells_are_rejected(generate, tmp_path):
    cells = np.array([[[1.0]], [[0.0]]])
    assert "lb[1,1] is 1" in complaint(generate, tmp_path, [0.0], [[1.0]], [0.0], [1.0], cells=cells)
