"""Tiny models of every kind that the sweep takes, with fixed priors and a fixed metric."""

import numpy as np

from tmvn_stan._kernels.scalar.recording import record_levels
from tmvn_stan._models.correlations.unstructured import Unstructured
from tmvn_stan._models.correlations.wishart import ScaledWishart
from tmvn_stan._models.guess import NO_GUESS, Guess
from tmvn_stan._models.model import Model, Task
from tmvn_stan._models.outcomes.alternatives import Alternatives
from tmvn_stan._models.outcomes.cutpoints import Cutpoints
from tmvn_stan._models.outcomes.measured import Measured
from tmvn_stan._models.priors.given import Normal
from tmvn_stan._models.terms.coefficients import Coefficients
from tmvn_stan._models.terms.utilities import Utilities
from tmvn_stan._tables.outcomes.cells import Cells, Scales, binary_cells
from tmvn_stan._tables.readers.data import Data, Reader
from tmvn_stan._tables.readers.row_covariates import RowCovariates

ROWS, ETA = 5, 2.0
# The scales, and the occasions that share each column of coefficients.
MODELS = {
    "probit": (Scales.alike(3, binary=True), 1),
    "shared probit": (Scales.alike(3, binary=True), 3),
    "tobit": (Scales.alike(1, binary=False), 1),
    "shared censored": (Scales.alike(2, binary=False), 2),
    "mixed": (
        Scales(np.array([False, True, False, True]), np.array([2, 0, 4, 0]), np.array([-1, -1, 0, -1])),
        1,
    ),
    "two long variables": (
        Scales(np.repeat([False, True], 2), np.repeat([4, 0], 2), np.repeat([0, -1], 2)),
        2,
    ),
}


def cells_of(latent, scales, cutpoints, rng, has_gaps=True):
    recorded, kind = latent.copy(), rng.integers(0 if has_gaps else 1, 5, size=latent.shape)
    record_levels(recorded, scales.levels, scales.first_cutpoint, cutpoints)
    lower = np.select(
        [kind == 1, kind == 2], [np.floor(latent), np.where(latent < 0, -np.inf, latent)], latent
    )
    upper = np.select([kind == 1, kind == 2], [np.ceil(latent), np.maximum(latent, 0)], latent)
    lower = np.where(scales.levels == 2, np.where(recorded == 1, 0, -np.inf), lower)
    upper = np.where(scales.levels == 2, np.where(recorded == 1, np.inf, 0), upper)
    level, unbounded = (
        np.where((scales.levels > 2) & (kind > 0), recorded, -1),
        (scales.levels > 2) | (kind == 0),
    )
    return Cells(
        np.where(unbounded, -np.inf, lower),
        np.where(unbounded, np.inf, upper),
        level.astype(int) if scales.sets else None,
    )


def regression_task_of(scales, X, latent, cutpoints, rng):
    count, columns = len(scales.levels), len(scales.levels) // X.shape[1]
    prior = Normal(np.full((2, columns), 0.3), np.full((2, columns), 0.7), False)
    model = Model(
        "tiny",
        Measured(range(count), scales, Normal(np.zeros(count), np.ones(count), False)),
        (Coefficients(range(2), "column", range(columns), prior),),
        Unstructured(range(count), ETA, False),
        Cutpoints(tuple("abc"), scales, Normal(0.0, 1.0, False)) if scales.sets else None,
        Reader(),
    )
    guess = Guess(
        np.zeros((2, columns)), np.tile(0.5 * np.eye(2), (columns, 1, 1)), np.ones(count), cutpoints
    )
    return Task(model, Data(RowCovariates(X), cells_of(latent, scales, cutpoints, rng), np.ones(ROWS)), guess)


def choice_task_of(attributes, chosen, offered):
    others = (1, 2, 3)
    term = Utilities(("price",), ("one",), others, Normal(np.zeros(2), np.array([0.7, 0.5]), False))
    model = Model(
        "tiny", Alternatives((0, *others)), (term,), ScaledWishart(others, ETA, False), None, Reader()
    )
    covariates = RowCovariates(np.ones((ROWS, 1, 1)), attributes)
    data = Data(covariates, binary_cells(np.eye(4)[chosen]), np.ones(ROWS), absent=~offered)
    return Task(model, data, NO_GUESS)
