"""The likelihood that the sweeps share, against exact values: for counts of any size, and with weights."""

import mpmath
import numpy as np
import pytest

from tmvn_stan._kernels.cells import arrays
from tmvn_stan._kernels.cells.likelihood import Evaluation, log_likelihood
from tmvn_stan._models.native.sorted_cells import Counts, new_scratch, sort_cells
from tmvn_stan._tables.outcomes.cells import Cells

WEIGHTS = np.array([1, 0.5, 2, 3, 1, 1.5, 4])


def exact_log_mass(kind, count, trials, predictor, sd):
    rate = mpmath.exp(predictor)
    if kind == arrays.POISSON:
        return count * predictor - rate
    if kind == arrays.LOGIT:
        return count * predictor - trials * mpmath.log1p(rate)
    phi = sd**-2
    ways = mpmath.loggamma(count + phi) - mpmath.loggamma(phi)
    return ways + count * mpmath.log(rate / (rate + phi)) - phi * mpmath.log1p(rate / phi)


def evaluate(kind, counts, trials, weights, predictors, sd, is_by_cell=False):
    known = np.append(counts, np.nan)[:, None]
    cells = Cells(np.nan_to_num(known, nan=-np.inf), np.nan_to_num(known, nan=np.inf))
    cells, extras = sort_cells(
        cells, np.ones(1), np.append(weights, 1), Counts(kind, np.append(trials, 1)[:, None])
    )
    terms = arrays.Terms(np.append(predictors, 0), *np.full((3, len(known)), np.nan))
    at = Evaluation(0, sd, np.empty(0), np.empty(0), np.bool_(is_by_cell), new_scratch(cells, 0))
    total, in_log_sd = log_likelihood(at, cells, extras, terms, None)
    return total, in_log_sd, terms


@pytest.mark.parametrize("weights", [np.ones(7), WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize("size", [1, 300, 10**8])
@pytest.mark.parametrize(
    ("kind", "sd"),
    [
        (arrays.POISSON, 1.0),
        (arrays.LOGIT, 1.0),
        *((arrays.NEGATIVE_BINOMIAL, sd) for sd in (1e-7, 0.01, 0.4, 9.0)),
    ],
)
def test_counts_match_their_exact_likelihood(kind, sd, size, weights):
    rng = np.random.default_rng(1)
    counts = np.array([0, 1, 2, 2, 5, 9, 14.0]) * size
    trials = counts + np.array([3, 0, 1, 8, 5, 0, 2]) * size
    centre = np.log(counts + 0.5) - (kind == arrays.LOGIT) * np.log(trials - counts + 0.5)
    first, second = centre + rng.normal(size=(2, 7)) / np.sqrt(counts + 1)

    def exact(predictors, log_sd):
        cells = zip(counts, trials, predictors)
        logs = [exact_log_mass(kind, *map(mpmath.mpf, each), mpmath.exp(log_sd)) for each in cells]
        return [each * float(weight) for each, weight in zip(logs, weights)]

    total, in_log_sd, terms = evaluate(kind, counts, trials, weights, first, sd)
    other = evaluate(kind, counts, trials, weights, second, 1.3 * sd)[0]
    logs = [evaluate(kind, counts, trials, weights, each, sd, True)[2].logs for each in (first, second)]
    with mpmath.workdps(80):
        log_sd, step = mpmath.log(sd), mpmath.mpf(10) ** -25
        here = np.array(exact(first, log_sd))
        change = sum(exact(second, mpmath.log(1.3 * sd))) - sum(here)
        changes = (exact(second, log_sd) - here).astype(float)
        slopes = ((exact([step + each for each in first], log_sd) - here) / step).astype(float)
        slope = (sum(exact(first, log_sd + step)) - sum(here)) / step
    rounding = 1e-9 + 1e-11 * size
    assert other - total == pytest.approx(float(change), abs=rounding)
    assert in_log_sd == pytest.approx(float(slope), abs=rounding)
    np.testing.assert_allclose(terms.slopes, [*slopes, 0], atol=rounding, rtol=0)
    np.testing.assert_allclose(logs[1] - logs[0], [*changes, 0], atol=rounding, rtol=0)
