"""Each part's parameters as unconstrained numbers, and the chain rule, for dynamics on the likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.types import Array
from ..._kernels.boxes.row_gradients import Gradients
from ..._tables.readers.data import Data
from ..correlations.unstructured import Unstructured
from ..correlations.wishart import ScaledWishart
from ..guess import Guess, widening
from ..outcomes.alternatives import Alternatives
from ..outcomes.cutpoints import Cutpoints
from ..outcomes.measured import Measured
from ..parameters import Draw
from ..parts import Latent, LatentSlopes, Outcomes, Part, Term
from ..terms.coefficients import Coefficients, stacked_rows
from ..terms.equations import Equations
from ..terms.offset import Offset
from ..terms.utilities import Utilities
from .reporting import reported, utility_scale


class Coordinates(NamedTuple):
    """A part's parameters as free numbers. At 0 they are the guess, and one row would fix each to about 2."""

    size: int
    # From (point, coordinate) to the parameters, and the log prior with the map's Jacobian.
    at: Callable[[Array], tuple[Draw, Array | float]]


def lkj_at(count: int, eta: float, points: Array) -> tuple[Array, Array]:
    """Correlation matrices whose partial correlations are tanh(points), and the log prior of the points.

    Under LKJ those are independent betas (Lewandowski, Kurowicka and Joe 2009).
    """
    rows, columns = np.tril_indices(count, -1)
    partial_correlations = np.tile(np.eye(count), (len(points), 1, 1))
    partial_correlations[:, rows, columns] = np.tanh(points)
    log_left = np.zeros(partial_correlations.shape)  # the log of the share of a row's sd that a column leaves
    log_left[:, rows, columns] = -np.log(np.cosh(points))
    factor = partial_correlations * np.exp(log_left.cumsum(axis=2) - log_left)
    return factor @ factor.swapaxes(1, 2), log_left[:, rows, columns] @ (2 * eta + count - 2 - columns)


def _lkj_point(Omega: Array) -> Array:
    """The point at which `lkj_at` gives that matrix."""
    factor = np.linalg.cholesky(Omega)
    left = np.sqrt(np.square(factor)[:, ::-1].cumsum(axis=1)[:, ::-1])
    below = np.tril_indices(len(Omega), -1)
    return np.arctanh(factor[below] / left[below])


def _no_parameters(points: Array) -> tuple[Draw, float]:
    return {}, 0.0


def _coefficients_at(term: Coefficients, start: Array, roots: Array, points: Array) -> tuple[Draw, Array]:
    beta = start + np.einsum("cij,ncj->nic", roots, points.reshape(len(points), *roots.shape[:2]))
    return {"beta": beta.reshape(len(points), *term.shape)}, term.prior.log_density_at(beta)


def _equations_at(term: Equations, start: Array, root: Array, points: Array) -> tuple[Draw, Array]:
    own = start + points @ root.T
    return {"beta": reported([term], {"beta": own[None]})["beta"][0]}, term.own_prior.log_density_at(own)


def _utilities_at(term: Utilities, root: Array, points: Array) -> tuple[Draw, Array]:
    beta = points @ root.T
    return {"beta": beta}, term.log_prior(beta)


def _sigma_at(outcomes: Measured, start: Array, points: Array) -> tuple[Draw, Array]:
    is_free = outcomes.scales.has_sigma
    sigma = np.ones((len(points), len(is_free)))
    sigma[:, is_free] = start[is_free] * np.exp(points)
    return {"sigma": sigma}, outcomes.sigma_prior.log_density_at(sigma * is_free) + points.sum(axis=1)


def _cutpoints_at(part: Cutpoints, start: Array, points: Array) -> tuple[Draw, Array]:
    gaps = start * np.exp(points)
    log_prior = part.gap_prior.log_density_at(gaps) + points.sum(axis=1)
    return {"cutpoints": gaps @ part.gap_sums.T}, log_prior


def _omega_at(part: Unstructured, start: Array | float, points: Array) -> tuple[Draw, Array]:
    Omega, log_prior = lkj_at(len(part.outcomes), part.eta, start + points)
    return {"Omega": Omega}, log_prior


def _wishart_at(part: ScaledWishart, points: Array) -> tuple[Draw, Array]:
    """The logs of the sds over the first come first."""
    count = len(part.others)
    ratios = np.exp(np.pad(points[:, : count - 1], ((0, 0), (1, 0))))
    Omega, log_prior = lkj_at(count, part.eta, points[:, count - 1 :])
    sigma = ratios / utility_scale(ratios, Omega)
    log_prior += (count - 1 + 2 * part.eta) * np.log(sigma).sum(axis=1)
    return {"sigma": sigma, "Omega": Omega}, log_prior


def coordinates_of(part: Part, data: Data, guess: Guess) -> Coordinates:
    match part:
        case Coefficients():
            roots = guess.roots * widening(data)
            return Coordinates(guess.beta.size, partial(_coefficients_at, part, guess.beta, roots))
        case Equations():
            root = linalg.block_diag(*part.guessed_roots(guess)) * widening(data)
            return Coordinates(len(root), partial(_equations_at, part, guess.beta[part.free_cells], root))
        case Utilities():
            root = part.guessed_root(data) * widening(data)
            return Coordinates(len(root), partial(_utilities_at, part, root))
        case Measured():
            return Coordinates(int(part.scales.has_sigma.sum()), partial(_sigma_at, part, guess.sigma))
        case Cutpoints():
            gaps = part.gaps_of(guess.cutpoints)
            return Coordinates(len(gaps), partial(_cutpoints_at, part, gaps))
        case Unstructured():
            start = 0.0 if guess.Omega is None else _lkj_point(guess.Omega)
            return Coordinates(math.comb(len(part.outcomes), 2), partial(_omega_at, part, start))
        case ScaledWishart():
            return Coordinates(math.comb(len(part.others) + 1, 2) - 1, partial(_wishart_at, part))
        case Offset() | Alternatives():
            return Coordinates(0, _no_parameters)
    raise TypeError(f"The native dynamics cannot take {part.label}.")


def _slopes_by_covariate(X: Array, in_means: Array) -> Array:
    """From slopes in the latent means to those in a coefficient for each covariate and column."""
    by_occasion = in_means.reshape(len(X), -1, X.shape[1]).swapaxes(1, 2)
    return stacked_rows(X).T @ by_occasion.reshape(len(X) * X.shape[1], -1)


def term_slopes(term: Term, data: Data, in_means: Array) -> Draw:
    """The chain rule, from slopes in the latent means to those in a term's parameters."""
    match term:
        case Coefficients():
            return {"beta": _slopes_by_covariate(data.covariates.X, in_means)}
        case Equations():
            by_source = _slopes_by_covariate(data.covariates.X, in_means)
            return {"beta": np.take_along_axis(by_source, term.sources, 0) * (term.sources >= 0)}
        case Utilities():
            in_utilities = np.column_stack([-in_means.sum(axis=1), in_means])
            in_slopes = np.einsum("nj,nja->a", in_utilities, data.attributes)
            return {"beta": np.append(in_slopes, data.covariates.X[:, 0].T @ in_means)}
    return {}


def latent_slopes(outcomes: Outcomes, data: Data, latent: Latent, in_boxes: Gradients) -> LatentSlopes:
    """The chain rule, back through `Outcomes.boxes`."""
    if isinstance(outcomes, Alternatives):
        return outcomes.latent_slopes(data, in_boxes)
    assert isinstance(outcomes, Measured)
    in_cutpoints = np.zeros(len(latent.cutpoints))
    if data.cells.level is not None:
        neighbours = outcomes.scales.neighbours(data.cells.level)
        for places, slopes in zip(neighbours, (in_boxes.lower, in_boxes.upper)):
            np.add.at(in_cutpoints, places[places >= 0], slopes[places >= 0])
    return LatentSlopes(in_boxes.mean, in_boxes.cov.sum(axis=0), in_cutpoints)
