"""The elpd by refitting: each fold of the rows is scored by a fit to the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._base.errors import collecting_warnings, warn
from ..._base.inputs import as_count
from ..._base.limits import MAX_ROW_DIMENSION
from ..._base.types import Array, Indices, Rng, Seed
from ..._problem.describe import listed
from ..._results.estimate import Estimate
from ..._results.mixing import assess, varying
from ..._running.plan import generator, spawn_seeds
from ..._running.progress import monitored
from ..._tables.readers.choice_reader import ChoiceReader
from ..._tables.readers.data import Data
from ..._tables.readers.table_reader import TableReader
from ..each_draw import Pace
from ..effects.subgroups import Subgroups
from ..guess import NO_GUESS, Guess
from ..model import Model, Task
from ..outcomes.measured import Measured
from ..parameters import Draws, draws_shape
from ..predicting.pointwise import Pointwise
from ..sampling import Refit, Sampling, read_settings
from ..terms.field import Field
from ..terms.groups import GroupEffects
from .observations import log_jacobians, observation_units


class Folding(NamedTuple):
    """The arguments of `ModelFit.cross_validate`."""

    folds: int
    by: Any
    seed: Seed
    executor: Any
    cores: int | None
    progress: bool | None


def _guess_from(model: Model, draws: Draws) -> Guess:
    """From the whole fit's posterior. It sets the refits' speed alone."""
    if not isinstance(model.outcomes, Measured):
        return NO_GUESS
    draws = draws if model.scale is None else model.scale.centred(draws)
    flat = {
        name: each.reshape(each.shape[0] * each.shape[1], *each.shape[2:]) for name, each in draws.items()
    }
    beta = flat["beta"].reshape(*flat["beta"].shape[:2], len(model.variables))
    gaps = (beta - beta.mean(axis=0)).T
    covariances = gaps @ gaps.swapaxes(1, 2) / len(beta)
    ridge = 1e-8 * np.einsum("kii->ki", covariances) + 1e-300
    middle = {name: flat[name].mean(axis=0) for name in flat.keys() & {"sigma", "cutpoints"}}
    return Guess(
        beta=beta.mean(axis=0),
        roots=np.linalg.cholesky(covariances + ridge[..., None] * np.eye(beta.shape[1])),
        sigma=model.outcomes.sds(middle),
        cutpoints=middle.get("cutpoints", np.empty(0)),
    )


def _data_rows(model: Model, table: pd.DataFrame) -> Indices:
    """For each row of the table, its row of the data."""
    reader = model.reader
    grid = reader.grid(table) if isinstance(reader, TableReader) else None
    if isinstance(reader, ChoiceReader) and reader.wide is None:
        grid = reader.as_long(table)[1]
    return np.arange(len(table)) if grid is None else grid.row


def _categories(model: Model, table: pd.DataFrame) -> Iterator[tuple[Any, Subgroups]]:
    """The columns that the model takes as categories with parameters of their own."""
    reader = model.reader
    assert isinstance(reader, TableReader | ChoiceReader)
    sides = reader.right_sides if isinstance(reader, TableReader) else reader.sides
    names = [each.name for side in sides for each in side.columns if each.levels or each.kind == "boolean"]
    for factor in (each for side in sides for each in side.factors.values()):
        names += (
            factor.expression.columns
            if factor.levels and factor.width == table[factor.expression.columns[0]].nunique()
            else ()
        )
    for name in dict.fromkeys(names):
        if table[name].notna().all():
            yield name, Subgroups.of([name], table)


def _with_the_unseen_as_new(task: Task, held: Data) -> tuple[Task, Data]:
    """The effects of levels and sites that only the held rows have are then integrated out, and not drawn.

    Draws would miss a precise outcome. Several bounded cells are not precise, and their integral is dear.
    """
    model, kept, _ = task
    if model.outcomes.has_joint_integrals or model.outcomes.latent_size > MAX_ROW_DIMENSION:
        return task, held
    seen = kept.covariates.levels
    levels = {
        name: np.where(np.isin(own, seen[name]), own, -1 - own)
        for name, own in held.covariates.levels.items()
    }
    if model.outcomes.latent_size == 1:
        terms = [each.fitted_to(kept) if isinstance(each, Field) else each for each in model.terms]
        task = task._replace(model=replace(model, terms=tuple(terms)))
    return task, replace(held, covariates=replace(held.covariates, levels=levels))


@dataclass(frozen=True)
class CrossValidation:
    model: Model
    data: Data
    draws: Draws
    table: pd.DataFrame | None
    sampling: Sampling
    info: dict[str, Any]
    refit: Refit

    def _blocks(self, by: Any, rows: Indices) -> Indices:
        """For each observation, a number that those which must stay together share."""
        if by is None:
            return np.arange(len(rows))
        if self.table is None:
            raise ValueError("by= needs a fit from a formula and a table.")
        codes = Subgroups.of(by, self.table).codes
        data_rows = _data_rows(self.model, self.table)
        by_row = np.zeros(len(self.data), np.intp)
        by_row[data_rows] = codes
        if (by_row[data_rows] != codes).any():
            raise ValueError(f"by={by!r} varies within a subject, and a subject's rows stay together.")
        return np.unique(by_row[rows], return_inverse=True)[1]

    def _warn_of_lone_categories(self, rows: Indices, fold: Indices) -> None:
        if self.table is None:
            return
        least, most = np.full(len(self.data), fold.max() + 1), np.full(len(self.data), -1)
        np.minimum.at(least, rows, fold)
        np.maximum.at(most, rows, fold)
        data_rows = _data_rows(self.model, self.table)
        for name, levels in _categories(self.model, self.table):
            spans = pd.DataFrame({"least": least[data_rows], "most": most[data_rows]}).groupby(levels.codes)
            is_lone = spans["least"].min() == spans["most"].max()
            if is_lone.any():
                lone = [levels.labels[code][0] for code in is_lone.index[is_lone]]
                warn(
                    f"Only the held-out fold has the category {listed(lone)} of {name!r}, so the prior alone "
                    "predicts those rows, and lowers the elpd. Merge rare categories, or make it a group."
                )

    def _held_out(self, task: Task, held: Data, folding: Folding, rng: Rng) -> tuple[Array, bool]:
        """Each held-out row's log predictive density, and whether the refit mixed."""
        chains, length = draws_shape(self.draws)
        is_nuts = self.info["method"] == "nuts"
        options = {
            "chains": chains,
            "draws": length,
            "warmup": self.sampling.warmup,
            "thin": self.sampling.thin,
        }
        options |= {"progress": False, "executor": folding.executor, "cores": folding.cores}
        settings = read_settings(self.info["method"], rng, options | (self.sampling.nuts if is_nuts else {}))
        form = self.info.get("form", "auto") if is_nuts else "auto"
        points = self.info.get("points") if is_nuts and form != "latent" else None
        task, held = _with_the_unseen_as_new(task, held)
        drawn = self.refit(task, settings, form, points)
        model = drawn.model or task.model
        pointwise = Pointwise(model, drawn.draws, Pace(folding.cores, progress=False))
        logs = pointwise.log_likelihoods(held, settings.plan.seeds[0])
        judged = model.judged(drawn.draws)
        return special.logsumexp(logs, axis=(0, 1)) - np.log(chains * length), not assess(
            judged, varying(judged)
        ).faults

    def elpd(self, folding: Folding) -> Estimate:
        data = self.data
        rows, weights = observation_units(data.weights * ~data.cells.is_missing.all(axis=1))
        block = self._blocks(folding.by, rows)
        count = min(as_count("folds", folding.folds, least=2), int(block.max()) + 1)
        if count < 2:
            raise ValueError("Cross-validation needs two or more rows, or levels of by.")
        assigning, sampling = map(generator, spawn_seeds(folding.seed, 2))
        fold = (assigning.permutation(block.max() + 1) % count)[block]
        self._warn_of_lone_categories(rows, fold)
        terms = [
            replace(each, keeps_draws=True, summary=None) if isinstance(each, GroupEffects) else each
            for each in self.model.terms
        ]
        model = replace(self.model, terms=tuple(terms))
        guess = _guess_from(self.model, self.draws)
        scores = log_jacobians(model, data)[rows]
        unmixed = 0
        with monitored(count, "folds", folding.progress) as monitor, collecting_warnings():
            for number in range(count):
                is_held = fold == number
                counts = np.bincount(rows[~is_held], weights[~is_held], len(data)).astype(float)
                kept = replace(data, weights=counts).take(np.flatnonzero(counts))
                held, places = np.unique(rows[is_held], return_inverse=True)
                logs, has_mixed = self._held_out(Task(model, kept, guess), data.take(held), folding, sampling)
                scores[is_held] += logs[places]
                unmixed += not has_mixed
                monitor.tick(1)
        if unmixed:
            warn(f"The chains of {unmixed} of the {count} refits have not mixed. Fit with more draws.")
        by_block = np.bincount(block, weights * scores)
        error = np.sqrt(len(by_block)) * by_block.std(ddof=1)
        return Estimate(float(by_block.sum()), float(error), f"{count}-fold cross-validation")
