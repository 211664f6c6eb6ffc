"""The left side of a formula: outcomes joined by +, each perhaps in a wrapper and in a logarithm."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from ..._base.inputs import as_choice
from ..._base.limits import MAX_FACTORED_OUTCOMES, check_limit
from ..._base.text import matching_name
from ..formulas.computed import Computed, expression_of
from ..formulas.syntax import KEYWORD, as_call, split_at, tokens_of
from ..frames.table import column, spellings
from .outcome import Outcome
from .recipe import Recipe
from .screening import screen_outcome

_LOGARITHMS = {"log": math.e, "log10": 10.0, "log2": 2.0}


class _Wrapper(NamedTuple):
    kind: str
    arguments: tuple[str, ...]
    needed: int  # so many of them come first
    example: str


_WRAPPERS = {
    "censored": _Wrapper(
        "censored", ("value", "lower", "upper", "below", "above"), 1, "censored(hours, lower=0, upper=80)"
    ),
    "interval": _Wrapper("censored", ("low", "high"), 2, "interval(low, high)"),
    "binomial": _Wrapper("binomial", ("cases", "trials", "link"), 2, "binomial(cases, trials)"),
    "ordinal": _Wrapper("ordinal", ("value",), 1, "ordinal(rating)"),
    "binary": _Wrapper("binary", ("value", "link"), 1, "binary(ill, link='logit')"),
    "poisson": _Wrapper("poisson", ("value",), 1, "poisson(visits)"),
    "negative_binomial": _Wrapper("negative_binomial", ("value",), 1, "negative_binomial(visits)"),
}
_FROM_R = {
    "Surv": "For Surv(time, event) write log(censored(time, above=event == 0)), which is a log-normal model. "
    "For left censoring write below=event == 0, and for two ends interval(low, high).",
    "cbind": "Join outcomes with +. For cbind(cases, others) write binomial(cases, cases + others).",
}


def _arguments(name: str, texts: list[str]) -> dict[str, str]:
    """In the order of the wrapper's own."""
    wrapper = _WRAPPERS[name]
    given: dict[str, str] = {}
    for place, text in enumerate(texts):
        keyword = KEYWORD.fullmatch(text)
        key, value = keyword.groups() if keyword else ((*wrapper.arguments, "")[min(place, 3)], text)
        is_misplaced = not keyword and place >= min(len(wrapper.arguments), 3)
        if key not in wrapper.arguments or key in given or not value or is_misplaced:
            raise ValueError(
                f"{name}() cannot take {text!r}. Its arguments are {', '.join(wrapper.arguments)}, "
                f"as in {wrapper.example}."
            )
        given[key] = value
    for key in wrapper.arguments[: wrapper.needed]:
        if key not in given:
            raise ValueError(f"{name}() needs its {key}, as in {wrapper.example}.")
    return {key: given[key] for key in wrapper.arguments if key in given and given[key] != "None"}


def _source(text: str, table: pd.DataFrame) -> tuple[Hashable, Computed | None]:
    """A column, or else an expression."""
    tokens = tokens_of(text) if text not in spellings(table) else []
    if len(tokens) == 1 and tokens[0].kind == "name":
        text = f"`{tokens[0].text}`"
    expression = expression_of(text, table)
    if expression.is_column:
        column(table, expression.columns[0])
        return expression.columns[0], None
    computed = Computed.fit(expression, table)
    if computed.constant is not None:
        raise ValueError(f"The outcome {text!r} is the same number in every row.")
    return None, computed


def _recipe(term: str, table: pd.DataFrame) -> tuple[str, Recipe]:
    """With the outcome's name, which leaves out a wrapper that holds one value."""
    names = spellings(table)
    logarithm, inside = ("", []) if term in names else as_call(term)
    base = _LOGARITHMS.get(logarithm.removeprefix("np.")) if len(inside) == 1 else None
    inner = term if base is None else inside[0]
    function, texts = ("", []) if inner in names else as_call(inner)
    if function in _FROM_R:
        raise ValueError(f"{function}() is R's. {_FROM_R[function]}")
    if function not in _WRAPPERS:
        return term, Recipe(*_source(inner, table), log_base=base)
    arguments = _arguments(function, texts)
    link = as_choice("link", arguments.pop("link", "probit").strip("'\""), ("probit", "logit"))
    (_, first), *others = arguments.items()
    settings = {
        key: Computed.fit(expression_of(text, table), table, is_condition=key in ("below", "above"))
        for key, text in others
    }
    name = inner if function == "interval" else first
    recipe = Recipe(*_source(first, table), base, function, settings, link)
    return (name if base is None else f"{logarithm}({name})"), recipe


def _kind(name: str, recipe: Recipe, kinds: Any) -> str | None:
    """`kinds` is one for this outcome, or a dict."""
    is_named = isinstance(kinds, Mapping)
    kind = kinds.get(name, kinds.get(recipe.column)) if is_named else kinds
    if not recipe.wrapper:
        return kind
    own = _WRAPPERS[recipe.wrapper].kind
    if is_named and kind not in (None, own):
        raise ValueError(f"The formula makes {name!r} {own}, but kinds makes it {kind}. Drop one.")
    return own


def left_terms(side: str, table: pd.DataFrame) -> list[tuple[str, Recipe]]:
    """Each outcome's name and recipe."""
    texts = split_at(side, "+")
    check_limit("The number of outcomes", len(texts), MAX_FACTORED_OUTCOMES)
    names = spellings(table)
    found = [(text, Recipe(names[text])) if text in names else _recipe(text, table) for text in texts]
    return [(name.replace("`", ""), recipe) for name, recipe in found]


def read_outcomes(
    sides: list[list[tuple[str, Recipe]]], table: pd.DataFrame, kinds: Any
) -> list[list[Outcome]]:
    """For the terms on the left of each equation."""
    terms = [(place, term) for place, side in enumerate(sides) for term in side]
    is_listed = isinstance(kinds, list | tuple)
    if is_listed and len(kinds) != len(terms):
        raise ValueError(f"kinds has {len(kinds)} entries for {len(terms)} outcomes.")
    if isinstance(kinds, Mapping):
        names = {key for _, (name, recipe) in terms for key in (name, recipe.column)}
        kinds = {matching_name(key, names): kind for key, kind in kinds.items()}
    found: list[list[Outcome]] = [[] for _ in sides]
    keys: dict[str, None] = {}
    for position, (place, (name, recipe)) in enumerate(terms):
        own_keys = [name] if recipe.column is None else [name, str(recipe.column)]
        for key in set(own_keys) & keys.keys():
            raise ValueError(f"The outcome {key!r} stands twice in the formula.")
        keys |= dict.fromkeys(own_keys)
        kind = _kind(name, recipe, kinds[position] if is_listed else kinds)
        screen_outcome(name, recipe, kind, table)
        found[place].append(Outcome.of(name, recipe, table, kind))
    for key in kinds if isinstance(kinds, Mapping) else ():
        as_choice("Each key of kinds", key, keys)
    return found
