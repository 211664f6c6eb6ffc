"""Writing a model as a Stan program."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..._stan.layout import Lines, block, inert, listed, names_in, wrapped
from ..._tables.readers.data import Data
from ..model import Model, Task
from ..outcomes.kinds_stan import HELPERS
from ..stan_draft import Draft, Layout, ProgramOptions
from .declarations import declared_types
from .effect_guesses import level_count


class Observations(NamedTuple):
    """What `log_lik` and `y_rep` run over."""

    rows: Indices  # of the program's data
    are_weighted: bool  # else each counts once


class Written(NamedTuple):
    code: str
    data: dict[str, Any]
    fixed: dict[str, Any]  # the part of `data` that new rows leave as it is
    guesses: list[str]  # the names of those that set only the parameterisation
    uncentred: dict[str, Array]  # values of some of those, under which no offset or multiplier acts
    standard_normals: list[str]  # the parameters behind the groups' effects, the fields and the unseen cells
    identifiers: dict[str, str]  # in the code, of the fit's variables that it has
    outputs: list[str]  # all the variables that a run writes
    starts: dict[str, Callable[[Array], dict[str, Any]]]


def _start(model: Model, data: Data, options: ProgramOptions, fitted: Data) -> Draft:
    variables = model.variables
    draft = Draft(
        options, Layout(data, variables, len(variables) == 1 and data.covariates.attributes is None), fitted
    )
    count = model.outcomes.latent_size
    if not draft.layout.is_long:
        draft.data.add("int<lower=1>", "N", len(data), "rows")
        draft.data.add("int<lower=1>", "K", count, listed(variables))
        return draft
    draft.data.add("int<lower=1>", "N", len(data), "subjects")
    draft.data.add("int<lower=1>", "N_visits", draft.layout.is_visit.sum(), "subject after subject")
    draft.data.add("int<lower=1>", "T", data.occasions, "occasions")
    draft.data.add("int<lower=1>", "V", len(variables), listed(variables))
    draft.data.add("int<lower=1>", "K", count, "latent normals of a subject: V times T")
    return draft


def _row_function(draft: Draft) -> tuple[list[str], list[str]]:
    """The definition of `row_log_lik`, and the arguments of a call to it."""
    body = [*draft.likelihood.setup, *draft.likelihood.by_row, "return by_row;"]
    of_data = declared_types(
        [*draft.data.lines, *draft.prior_data.lines, *draft.guesses.lines, *draft.transformed_data]
    )
    types = of_data | declared_types([*draft.parameters, *draft.transformed, *draft.predictor])
    names = [name for name in names_in(body) if name in types]
    typed = [f"{'data ' * (name == 'time_gap')}{types[name]} {name}" for name in names]
    comment = "// The likelihood of each row, for the model block and for generated quantities."
    return [comment, *block(f"vector row_log_lik({', '.join(typed)})", body)], names


def _as_glm(draft: Draft, predictor: list[str]) -> list[str]:
    """Stan's fastest form, if it applies. Its intercept, `alpha`, takes all that is added to X times beta."""
    if not (draft.likelihood.glm and draft.coefficients and predictor):
        return []
    rest = predictor[1:]
    if not rest:
        return [draft.likelihood.glm]
    only_adds = rest[0].startswith("mu += ") and not draft.has_scale
    if not (only_adds and draft.data.values["P"]) or "alpha" in draft.names():
        return []
    lines = [rest[0].replace("mu +=", "vector[N] mu ="), *rest[1:]]
    return [
        *(re.sub(r"\bmu\b", "alpha", line) for line in lines),
        draft.likelihood.glm.replace(" 0,", " alpha,"),
    ]


def _likelihood(draft: Draft, call: str) -> list[str]:
    """The end of the model block. `call` is that of `row_log_lik`, if the program has it."""
    options = draft.options
    likelihood = draft.likelihood
    predictor = [] if options.is_pointwise else draft.predictor
    total = "target += dot_product(weight, by_row);" if options.is_weighted else "target += by_row;"
    if likelihood.latent:
        return [*predictor, *likelihood.setup, *likelihood.latent]
    if call:
        return [*predictor, "vector[N] by_row;", f"by_row = {call};", total]
    if options.is_weighted or not likelihood.plain:
        return [*predictor, *likelihood.setup, *likelihood.by_row, total]
    return _as_glm(draft, predictor) or [*predictor, *likelihood.setup, *likelihood.plain]


def _pointwise(draft: Draft, observations: Observations, call: str) -> None:
    """Add `log_lik` and `y_rep`."""
    options = draft.options
    draft.data.add("int<lower=0>", "O", len(observations.rows), "observations")
    draft.data.add("array[O] int<lower=1, upper=N>", "row_of", observations.rows + 1)
    steps = Lines(draft.new_levels)
    if options.log_lik:
        draft.generated.add("vector[O] log_lik;")
        steps.add("vector[N] by_row;")
        steps.add(f"by_row = {call};")
        steps.add(f"log_lik = {'weight[row_of] .* ' * observations.are_weighted}by_row[row_of];")
    if options.predictive:
        draft.generated.add(f"matrix[O, {draft.prediction_size}] y_rep;")
        steps += draft.prediction_setup
        steps += block("for (i in 1 : O)", ["int n = row_of[i];", *draft.prediction])
    if draft.new_levels:
        copy = f"{draft.layout.kind} mu_new = mu; // with the effects of any new levels drawn"
        steps = Lines([copy, *(re.sub(r"\bmu\b", "mu_new", line) for line in steps)])
    draft.generated += block("", steps)


def _total(draft: Draft, call: str) -> None:
    """Add `total_log_lik`, by which the error of the points is checked."""
    predictor = [] if draft.options.is_pointwise else draft.predictor
    total = "dot_product(weight, by_row)" if draft.options.is_weighted else "sum(by_row)"
    draft.generated.add("real total_log_lik;")
    draft.generated += block(
        "", [*predictor, "vector[N] by_row;", f"by_row = {call};", f"total_log_lik = {total};"]
    )


def _helpers(lines: list[str]) -> list[str]:
    """The definitions of those that the lines call, directly or not."""
    definitions: list[str] = []
    for name, text in reversed(HELPERS.items()):
        if name in names_in([*lines, *definitions]):
            definitions[:0] = textwrap.dedent(text).strip().split("\n")
    return definitions


def _code(draft: Draft, heading: list[str], function: list[str], likelihood: list[str]) -> str:
    transformed = [*draft.transformed, *(draft.predictor if draft.options.is_pointwise else [])]
    later = [
        *block("transformed data", draft.transformed_data),
        *block("parameters", draft.parameters),
        *block("transformed parameters", transformed),
        *block("model", [*draft.priors, *block("if (!prior_only)", likelihood)]),
        *block("generated quantities", draft.generated),
    ]
    data = [
        *draft.data.lines,
        "// The priors' settings.",
        *draft.prior_data.lines,
        "// Guesses at the posterior. They set the speed, not the answer.",
        *draft.guesses.lines,
    ]
    functions = ["#include tmvn.stanfunctions", *_helpers([*function, *later]), *function]
    lines = [
        *(f"// {line}" for line in heading),
        *block("functions", functions),
        *block("data", data),
        *later,
    ]
    return "\n".join(part for line in lines for part in wrapped(line)) + "\n"


def plain_values(values: dict[str, Any]) -> dict[str, Any]:
    """As arrays and Python's own numbers, which CmdStanPy takes."""
    return {
        name: np.array(each) if np.ndim(each) else np.asarray(each).item() for name, each in values.items()
    }


def write_program(
    task: Task, options: ProgramOptions, observations: Observations | None = None, fitted: Data | None = None
) -> Written:
    """The program for the task's rows as they stand. In the latent form each must have a weight of 1.

    If they are new rows, `fitted` has those that the model was made for.
    """
    model, data, guess = task
    draft = _start(model, data, options, data if fitted is None else fitted)
    model.correlation.prepare(draft)
    for part in sorted(model.parts, key=level_count):
        part.write(draft, data, guess)
    model.outcomes.write_likelihood(draft, data, model.correlation)
    if model.scale is not None:
        model.scale.write_uncentred(draft, model.packing().parameters["sigma"].shape[0])
    if options.is_weighted:
        draft.data.add("vector<lower=0>[N]", "weight", data.weights, "how many times each row counts")
    draft.data.add("int<lower=0, upper=1>", "prior_only", int(options.prior_only), "1 to sample the prior")
    function: list[str] = []
    call = ""
    if options.log_lik or options.has_total:
        function, arguments = _row_function(draft)
        call = f"row_log_lik({', '.join(arguments)})"
    if options.is_pointwise:
        _pointwise(draft, observations or Observations(np.arange(len(data)), False), call)
    if options.has_total:
        _total(draft, call)
    formula = model.reader.describe().get("formula", f"A {model.name} model on arrays.")
    code = _code(draft, [inert(formula, 300), *draft.summary], function, _likelihood(draft, call))
    outputs = declared_types([*draft.parameters, *draft.transformed, *draft.predictor, *draft.generated])
    identifiers = {name: draft.identifiers.get(name, name) for name in model.full_packing().parameters}
    fixed = plain_values(draft.prior_data.values | draft.guesses.values)
    return Written(
        code=code,
        data=plain_values(draft.data.values) | fixed,
        fixed=fixed,
        guesses=list(draft.guesses.values),
        uncentred=draft.uncentred,
        standard_normals=re.findall(r"(\w+)\)? ~ std_normal", "\n".join(draft.priors)),
        identifiers={name: each for name, each in identifiers.items() if each in outputs},
        outputs=list(outputs),
        starts=draft.starts,
    )
