"""The models whose Stan programs are tested, on small tables."""

import re

import numpy as np

import tmvn_stan as ts
from tests.models.pairs import PAIRS
from tests.models.tables import clinic, shopping
from tests.reference import assert_mean

TABLE = clinic(80).assign(count=np.arange(80) % 3, share=np.linspace(0.5, 2, 80))
VISITS = TABLE.assign(id=np.arange(80) // 2, visit=np.arange(80) % 2).drop(index=[3, 8])
UNEVEN = TABLE.assign(id=np.arange(80) // 4, visit=np.tile([0, 3, 4.5, 12], 20)).drop(index=[3, 8])
STAGGERED = VISITS.assign(visit=7 * VISITS["visit"] + VISITS["id"] % 3)
TRIPS = shopping(80)
LONG = {"subject": "id", "occasion": "visit"}
CHOICE = {"subject": "trip", "alternative": "brand"}
MIXED = "wheeze + grade + log(copper) ~ age + `home town`"
MODELS = {
    "three kinds": (MIXED, TABLE, {}),
    "one binary": ("wheeze ~ age", TABLE, {}),
    "one ordinal": ("grade ~ age", TABLE, {"weights": "count"}),
    "one censored": ("log(copper) ~ age", TABLE, {}),
    "two with sds": ("log(copper) + `body mass` ~ 1", TABLE, {}),
    "two without": ("wheeze + grade ~ age", TABLE, {}),
    "long": ("wheeze ~ age", VISITS, LONG),
    "long, two variables": ("grade + `body mass` ~ age", VISITS, LONG),
    "equations": (["wheeze ~ age + offset(age / 50)", "grade + log(copper) ~ `home town`"], TABLE, {}),
    "long equations": (["wheeze ~ age", "`body mass` ~ 1"], VISITS, LONG),
    "groups": (
        ["wheeze ~ (age | `home town`)", "grade ~ (age || count) + (1 | `home town`:count)"],
        TABLE,
        {},
    ),
    "slopes": ("wheeze ~ age + (age | count)", TABLE, {}),
    "factors": (MIXED, TABLE, {"factors": 1}),
    "factors with equations": (
        ["wheeze ~ age", "grade + count ~ 1"],
        TABLE,
        {"factors": 2, "kinds": {"count": "ordinal"}},
    ),
    "exchangeable": (MIXED, TABLE, {"correlation": "exchangeable"}),
    "ar1": ("wheeze ~ age", VISITS, LONG | {"correlation": "ar1"}),
    "uneven ar1": ("log(copper) ~ age", UNEVEN, LONG | {"correlation": "ar1"}),
    "staggered ar1": ("wheeze ~ age", STAGGERED, LONG | {"correlation": "ar1"}),
    "few visits": ("grade ~ age", STAGGERED, LONG | {"correlation": "exchangeable"}),
    "independent": ("grade + `body mass` ~ age", VISITS, LONG | {"correlation": "independent"}),
    "binomial": ("binomial(count, 3) ~ age", TABLE, {}),
    "choice": ("bought ~ price | income", TRIPS, CHOICE),
    "choice by attributes": ("bought ~ price | 0", TRIPS, CHOICE),
    "choice by traits": ("bought ~ 0 | income", TRIPS, CHOICE),
    "one normal": ("age ~ share", TABLE, {}),
    "two binary": ("wheeze + I(share > 1) ~ age", TABLE, {}),
    "normal ar1": ("`body mass` ~ age", UNEVEN, LONG | {"correlation": "ar1"}),
    "wide ar1": (MIXED, TABLE, {"correlation": "ar1"}),
}
MODELS |= PAIRS
# Together these have every kind of outcome, term and correlation, on wide and long tables.
USING_EVERY_PART = (
    "scale, wide, factors",
    "field, long",
    "choices with intercepts",
    "long equations",
    "counts, wide, independent",
    "groups, long, exchangeable",
    "two binary",
    "binomial, wide, ar1",
    "counts, long, exchangeable",
    "scale, long, ar1, mass",
)
EVERYTHING = {"log_lik": True, "predictive": True}


def program_of(model, **options):
    formula, table, given = MODELS[model]
    return ts.stan_program(formula, table, **given | options)


def sampled(code, data, **options):
    return ts.compile_model(code).sample(data, **{"chains": 2, "seed": 1, "show_progress": False} | options)


def replicates_as_in_stan(fit):
    """For ArviZ's observations. A program's ordinal levels count from 1."""
    rows = fit.to_arviz().constant_data["row"].values
    predicted = fit.predict(conditional=False, seed=1)[:, :, rows]
    is_ordinal = [kind == "ordinal" for kind in getattr(fit._source.model.outcomes, "kinds", ["choice"])]
    return predicted + np.repeat(is_ordinal, predicted.shape[-1] // len(is_ordinal))


def assert_matches_the_fit(sampled, fit, labels):
    """Its variables' posterior, and ArviZ's pointwise groups."""
    drawn = sampled.draws_xr()
    own = {re.sub(r"\W+", "_", name): name for name in fit.to_arviz(pointwise=False)["posterior"].data_vars}
    for name in labels:
        assert drawn[name].shape[2:] == fit[own[name]].shape[2:] == tuple(map(len, labels[name].values()))
    pairs = [(name, fit[own[name]]) for name in labels if name != "loadings"]  # which a fit rotates
    pairs += [("log_lik", fit.to_arviz().log_likelihood["y"]), ("y_rep", replicates_as_in_stan(fit))]
    for name, expected in pairs:
        gaps = drawn[name].to_numpy() - np.asarray(expected)
        slack = 0.02 if name == "log_lik" else 1e-7  # the program's points are the same at every draw
        assert_mean(gaps.reshape(*gaps.shape[:2], -1), 0, slack)
