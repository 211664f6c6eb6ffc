"""Geweke's (2004) test of the grouping terms' updates: new data before each step must keep the prior."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import lkj
from tests.models.sweeps import cells_of
from tests.models.test_joint_distribution import assert_has_prior
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._kernels.groups.arrays import SHIFTS
from tmvn_stan._models.calls.model_building import regression_task
from tmvn_stan._models.calls.regression import read_regression
from tmvn_stan._models.correlations.options import UNSTRUCTURED
from tmvn_stan._models.native.grouped_chain import latent_sampler
from tmvn_stan._models.native.sorted_cells import sort_cells
from tmvn_stan._tables.readers.roles import Roles

STEPS, ETA = 8000, 2.0
TABLE = pd.DataFrame(
    {
        "a": [0, 0, 1, 1, 1, 2],
        "b": [0, 1, 0, 0, 1, 0],
        "x": [0.3, 1.5, -0.7, 1.1, 0.6, 2.0],
        "arm": [0, 0, 1, 1, 1, 0],
        "yes": [0, 1, 0, 1, 1, 0],
        "grade": [0, 1, 2, 3, 1, 2],
        "value": [0.1, 0.5, -1, 2, 0.3, 1.2],
    }
)
MANY = pd.concat([TABLE] * 4).assign(many=np.arange(24) % 22)  # enough for their sds to be over-relaxed
# Each formula, and the shifts and nests that its sweep must have.
MODELS = {
    "crossed probit": ("yes ~ arm + (1 | a) + (1 | b)", 3, 0),
    "nested ordinal": ("ordinal(grade) ~ 1 + (1 | a/b)", 2, 1),
    "censored slopes": ("value ~ x + (x | a)", 2, 0),
    "many levels": ("yes ~ x + (x | many)", 2, 0),
    "centred slopes": ("yes ~ x * arm + (x | a)", 6, 0),
    "two equations": (["yes ~ (x | a)", "value ~ arm + (1 | a)"], 3, 0),
}


def task_of(formula, is_centred):
    priors = {"beta_loc": 0.3, "beta_scale": 0.7, "lkj_eta": ETA}
    priors |= {"sigma_scale": 1} if "value" in str(formula) else {}
    priors |= {"cutpoint_scale": 1} if "grade" in str(formula) else {}
    with collecting_warnings():
        reading = read_regression(
            formula, MANY if "many" in formula else TABLE, Roles(None, None, None), None, None, UNSTRUCTURED
        )
    for each in reading.reader.groupings:
        priors |= {f"sd_{each.name}_scale": 0.8, f"cor_{each.name}_eta": ETA}
    task = regression_task("tiny", reading.reader, reading.data, priors)
    if not is_centred:
        return task
    coefficients, groups = task.model.terms
    terms = coefficients, replace(groups, centring=np.array([[1, -0.8], [0, 1]]))
    return task._replace(model=replace(task.model, terms=terms))


def from_prior(sampler, rng):
    """As the sweep holds it: sds of either sign among the coefficients, and standard effects."""
    count = sampler.plan.outcomes
    cors = [lkj(rng, len(block.outcomes), ETA) for block in sampler.groups.blocks]
    return {
        "beta": rng.normal(sampler.model.loc, sampler.model.precision**-0.5),
        "sigma": np.where(sampler.model.sigma_scale > 0, np.abs(rng.normal(size=count)), 1),
        "Omega": lkj(rng, count, ETA),
        "cutpoints": np.append(0, np.abs(rng.normal(size=2)).cumsum())[: 3 * bool(sampler.plan.cutpoints)],
        "cors": cors,
        "standard": [
            np.linalg.cholesky(cor) @ rng.normal(size=(len(cor), block.levels))
            for cor, block in zip(cors, sampler.groups.blocks)
        ],
    }


def step(sampler, chain, scales, point, rng):
    """New data at the point, and then two sweeps on them."""
    state, groups = chain.state.work.state, chain.state.groups
    first = 0
    for cor, standard in zip(point["cors"], point["standard"]):
        own = slice(first, first + len(cor))
        groups.correlation[own, : len(cor)], groups.precision[own, : len(cor)] = cor, np.linalg.inv(cor)
        groups.standard[own, : standard.shape[1]] = standard
        first += len(cor)
    covariates = sampler.covariates_at(groups)
    means = np.array([sampler.means(k, point["beta"], covariates) for k in range(len(point["sigma"]))])
    residuals = point["sigma"][:, None] * (np.linalg.cholesky(point["Omega"]) @ rng.normal(size=means.shape))
    cells = cells_of((means + residuals).T, scales, point["cutpoints"], rng, has_gaps=rng.random() < 0.5)

    sampler.cells, sampler.extras = sort_cells(cells, sampler.plan.sigma)
    model = sampler.model._replace(covariates=covariates)
    rows = sampler.cells.rows
    for move, (block, pair, *_) in enumerate(groups.moves):
        groups.level[move] = sampler.groups.blocks[block].level[rows[sampler.groups.pairs[pair].outcome]]
    groups.terms[:] = [pair.term[rows[pair.outcome]] for pair in sampler.groups.pairs]
    is_real = np.abs(state.cutpoints) < 1e99
    state.beta[:], state.sigma[:], state.Omega[:] = point["beta"], point["sigma"], point["Omega"]
    state.cutpoints[is_real], state.latent[:], state.residuals[:] = (
        point["cutpoints"],
        means + residuals,
        residuals,
    )
    if is_real.any():
        lower, upper = (state.cutpoints[sampler.extras.level[0] + side] for side in (0, 1))
        sampler.cells.lower[0], sampler.cells.upper[0] = lower, upper
    work = chain.state.work._replace(cells=sampler.cells)
    chain.state = chain.state._replace(model=model, extras=sampler.needed_extras(), work=work)
    sampler.advance(chain, np.empty((2, sampler.width)))

    ends = np.cumsum([len(each) for each in point["cors"]])
    blocks = [(slice(end - len(cor), end), len(cor)) for end, cor in zip(ends, point["cors"])]
    return {
        "beta": state.beta.copy(),
        "sigma": state.sigma.copy(),
        "Omega": state.Omega.copy(),
        "cutpoints": state.cutpoints[is_real],
        "cors": [groups.correlation[own, :size].copy() for own, size in blocks],
        "standard": [
            groups.standard[own, : old.shape[1]].copy() for (own, _), old in zip(blocks, point["standard"])
        ],
    }


def flat(sampler, point):
    """With the sds' signs taken out, and a product that a wrong correlation would move."""
    beta = point["beta"].copy()
    signs = np.sign(beta[sampler.groups.places[:, 0]])
    beta[sampler.groups.places[:, 0]] *= signs
    parts = [beta, point["sigma"], point["Omega"].ravel(), point["cutpoints"]]
    for cor, standard in zip(point["cors"], point["standard"]):
        own, signs = np.split(signs, [len(cor)])
        parts += [(cor * np.outer(own, own)).ravel(), own * standard[:, 1]]
        parts.append([cor[0, -1] * standard[0] @ standard[-1]])
    return np.concatenate(parts)


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_the_prior_is_kept(name):
    formula, shifts, nests = MODELS[name]
    task, rng = task_of(formula, "centred" in name), np.random.default_rng(1)
    sampler = latent_sampler(task)
    shared = sampler.groups.shared
    assert (shared["moves"][:, SHIFTS].sum(), len(shared["nests"])) == (shifts, nests)
    chain, point, visited = sampler.start(rng), from_prior(sampler, rng), []
    for _ in range(STEPS):
        point = step(sampler, chain, task.model.outcomes.scales, point, rng)
        visited.append(flat(sampler, point))
    assert_has_prior(
        np.array(visited), np.array([flat(sampler, from_prior(sampler, rng)) for _ in range(30_000)])
    )
