"""Writing a model as a Stan program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Indices
from ..model import Task
from ..stan_draft import Draft, Lines, Wishes, block


@dataclass(frozen=True, repr=False)
class StanProgram:
    """A program and its data, from `stan_program`.

    Attributes
    ----------
    code : str
        It includes ``tmvn.stanfunctions``.
    data : dict
        For CmdStanPy.
    labels : dict
        The axes of each of a `Fit`'s variables, with their labels, by the variable's name in the code.
    """

    code: str
    data: dict[str, Any]
    labels: dict[str, dict[str, list[Any]]]

    def __repr__(self) -> str:
        return self.code


class Observations(NamedTuple):
    """What `log_lik` and `y_rep` run over, in the integrated form."""

    rows: Indices  # of the program's data
    are_weighted: bool  # else each counts once


def _add_points(draft: Draft) -> None:
    if draft.data.values["K"] == 1:
        draft.transformed_data.add("matrix[0, 0] points; // one dimension needs none")
        return
    draft.data.add("int<lower=1>", "M", draft.wishes.points, "points for an integral of three or more cells")
    draft.transformed_data.add("matrix[M, K - 1] points = tmvn_qmc_points(M, K);")


def _likelihood(draft: Draft, task: Task) -> list[str]:
    """The end of the model block."""
    if draft.wishes.is_latent:
        comment = "// The likelihood, with z standing for the unseen cells."
        return [comment, *draft.locals, *draft.latent_weights]
    draft.data.add("vector<lower=0>[N]", "weight", task.data.weights, "how many times each row counts")
    total = "total_log_lik = dot_product(weight, by_row);"
    draft.transformed.add("real total_log_lik; // with the unseen cells integrated out")
    draft.transformed += block("", [*draft.locals, *draft.row_log_lik, total])
    return ["target += total_log_lik;"]


def _add_pointwise(draft: Draft, observations: Observations | None) -> None:
    count = "N"
    loop = "for (n in 1 : N)"
    start = []
    store = "y_rep[n] = y;"
    log_lik = "log_lik = by_row;"
    if observations is not None:
        draft.data.add("int<lower=0>", "O", len(observations.rows), "observations")
        draft.data.add("array[O] int<lower=1, upper=N>", "row_of", observations.rows + 1)
        count = "O"
        loop = "for (i in 1 : O)"
        start = ["int n = row_of[i];"]
        store = "y_rep[i] = y;"
        log_lik = f"log_lik = {'weight[row_of] .* ' * observations.are_weighted}by_row[row_of];"
    steps = Lines(draft.locals)
    if draft.wishes.log_lik:
        draft.generated.add(f"vector[{count}] log_lik;")
        steps += [*draft.row_log_lik, log_lik]
    if draft.wishes.predictive:
        draft.generated.add(f"matrix[{count}, {draft.prediction_size}] y_rep;")
        steps += block(loop, [*start, *draft.prediction, store])
    draft.generated += block("", steps)


def _code(draft: Draft, likelihood: list[str]) -> str:
    data = [
        *draft.data.lines,
        "// The priors' settings.",
        *draft.prior_data.lines,
        "// Guesses at the posterior. They set the speed, not the answer.",
        *draft.guesses.lines,
    ]
    lines = [
        *(f"// {line}" for line in draft.heading.split("\n")),
        *block("functions", ["#include tmvn.stanfunctions"]),
        *block("data", data),
        *block("transformed data", draft.transformed_data),
        *block("parameters", draft.parameters),
        *block("transformed parameters", draft.transformed),
        *block("model", ["// The priors.", *draft.priors, *likelihood]),
        *block("generated quantities", draft.generated),
    ]
    return "\n".join(lines) + "\n"


def write_program(task: Task, wishes: Wishes, observations: Observations | None = None) -> StanProgram:
    """For the task's rows as they stand. In the latent form each must have a weight of 1."""
    model, data, guess = task
    draft = model.outcomes.start_draft(data, wishes)
    model.correlation.prepare(draft)
    for part in model.parts:
        part.write(draft, data, guess)
    model.outcomes.write_likelihood(draft, data)
    if wishes.integrates:
        _add_points(draft)
    likelihood = _likelihood(draft, task)
    if wishes.log_lik or wishes.predictive:
        _add_pointwise(draft, observations)
    values = draft.data.values | draft.prior_data.values | draft.guesses.values
    return StanProgram(
        code=_code(draft, likelihood),
        data={
            name: np.array(value) if np.ndim(value) else np.asarray(value).item()
            for name, value in values.items()
        },
        labels={
            draft.identifiers.get(name, name): {axis: list(labels) for axis, labels in each.axes.items()}
            for name, each in model.full_packing().parameters.items()
        },
    )
