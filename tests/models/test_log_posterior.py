"""The sweep's log posterior and its prior against differences. A wrong gradient would only slow a chain."""

import copy

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import lkj
from tests.models.sweeps import ETA, MODELS, ROWS, choice_task_of, regression_task_of
from tmvn_stan._kernels.regression import arrays
from tmvn_stan._kernels.regression.coordinates import layout_of, write_point
from tmvn_stan._kernels.regression.outcome import log_posterior, log_prior
from tmvn_stan._kernels.sweep import focus_on
from tmvn_stan._models.native.grouped_chain import latent_sampler


def focused(name):
    """For each outcome in turn: its number, a point, and what the kernels take."""
    rng = np.random.default_rng(1)
    if name == "choice":
        task = choice_task_of(rng.normal(size=(ROWS, 4, 1)), np.arange(ROWS) % 4, np.ones((ROWS, 4), bool))
    else:
        scales, occasions = MODELS[name]
        cutpoints = np.array([0, 0.4, 1.1])[: 3 * bool(scales.sets)]
        X, latent = rng.normal(size=(ROWS, occasions, 2)), rng.normal(0.5, 1, (ROWS, len(scales.levels)))
        task = regression_task_of(scales, X, latent, cutpoints, rng)
    sampler = latent_sampler(task)
    _, extras, _, _, work, *_ = sampler.start(rng).state
    work.state.Omega[:] = lkj(rng, sampler.plan.outcomes, 2)
    for k in range(sampler.plan.outcomes):
        assert focus_on(k, sampler.model, sampler.plan.penalties, work)
        size = layout_of(k, sampler.model).size
        point = work.scratch.small[arrays.POINT, :size] + rng.normal(0, 0.2, size)
        yield k, point, sampler.model, extras, sampler.plan.penalties, work


def parts(k, model, extras, penalties, work):
    return {
        "prior": lambda *at: log_prior(k, *at, model, penalties, work),
        "whole": lambda *at: log_posterior(k, *at, 0, model, extras, penalties, work),
    }


def differences(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([(function(point + step) - function(point - step)) / 2e-6 for step in steps])


@pytest.mark.parametrize("name", [*MODELS, "choice"])
def test_each_gradient_and_that_the_state_is_left_alone(name):
    for k, point, model, extras, penalties, work in focused(name):
        before = copy.deepcopy(work.state)
        for label, part in parts(k, model, extras, penalties, work).items():
            gradient = np.zeros(len(point))
            assert np.isfinite(part(point, gradient))
            expected = differences(lambda at, part=part: part(at, np.zeros(len(at))), point)
            np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5, err_msg=label)
        for old, new in zip(before, work.state):
            np.testing.assert_array_equal(old, new)


def test_the_prior_is_that_of_the_parameters_with_their_jacobian():
    for k, point, model, _, _, work in focused("mixed"):
        state = copy.deepcopy(work.state)

        def parameters(at, k=k, model=model, state=state, work=work):
            write_point(k, at, model, state, work.scratch)
            return np.concatenate([state.beta, state.sigma, state.Omega[k], state.cutpoints])

        gaps = []
        for at in (point, point / 2):
            slopes = differences(parameters, at)
            expected = np.linalg.slogdet(slopes @ slopes.T)[1] / 2
            parameters(at)
            expected += stats.norm.logpdf(state.beta, 0.3, 0.7).sum() + stats.norm.logpdf(state.sigma).sum()
            expected += stats.norm.logpdf(np.diff(state.cutpoints[1:-1])).sum()
            expected += (ETA - 1) * np.linalg.slogdet(state.Omega)[1]
            gaps.append(expected - log_prior(k, at, np.zeros(len(at)), model, None, work))
        assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)
