"""Each part of the sweep's log posterior against differences. A wrong gradient would only slow a chain."""

import copy

import numpy as np
import pytest

from benchmarks.calibration import lkj
from tests.models.sweeps import MODELS, ROWS, choice_task_of, regression_task_of
from tmvn_stan._kernels.regression import arrays, priors
from tmvn_stan._kernels.regression.choice import log_choice_prior
from tmvn_stan._kernels.regression.coordinates import layout_of, write_point
from tmvn_stan._kernels.regression.likelihood import log_likelihood
from tmvn_stan._kernels.regression.outcome import log_posterior
from tmvn_stan._kernels.sweep import focus_on
from tmvn_stan._models.native.sweeping import make_sampler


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
    sampler = make_sampler(task)
    (work, _, _), extras, _, _ = sampler.start(rng).state
    work.state.Omega[:] = lkj(rng, sampler.plan.outcomes, 2)
    for k in range(sampler.plan.outcomes):
        assert focus_on(k, sampler.model, sampler.plan.penalties, work)
        size = layout_of(k, sampler.model).size
        point = work.scratch.small[arrays.POINT, :size] + rng.normal(0, 0.2, size)
        yield k, point, sampler.model, extras, sampler.plan.penalties, work


def parts(k, model, extras, penalties, work):
    layout = layout_of(k, model)

    def whole(point, gradient):
        value = log_posterior(k, point, 0, model, extras, penalties, work)
        gradient += work.scratch.small[arrays.GRADIENT, : len(point)]
        return value

    found = {
        "likelihood": lambda *at: log_likelihood(k, *at, 0, model, extras, work),
        "normal": lambda *at: priors.log_coefficient_prior(model.loc[: layout.v], model.precision, *at),
        "half-normal": lambda *at: priors.log_half_normal_prior(layout.sigma, layout.size, 0.8, *at),
        "LKJ": lambda *at: priors.log_lkj_prior(layout, 3.0, *at),
        "Jacobian": lambda *at: priors.log_jacobian(layout, *at),
        "whole": whole,
    }
    if penalties is not None:
        found["choice"] = lambda *at: log_choice_prior(k, *at, model, *work)
    return found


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


def test_the_jacobian_is_that_of_the_parameters():
    for k, point, model, _, _, work in focused("mixed"):
        state, layout = copy.deepcopy(work.state), layout_of(k, model)

        def parameters(at, k=k, model=model, state=state, work=work):
            write_point(k, at, model, state, work.scratch.factor)
            return np.concatenate([state.beta, state.sigma, state.Omega[k], state.cutpoints])

        gaps = []
        for at in (point, point / 2):
            slopes = differences(parameters, at)
            stretch = np.linalg.slogdet(slopes @ slopes.T)[1] / 2
            gaps.append(stretch - priors.log_jacobian(layout, at, np.zeros(len(at))))
        assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)
