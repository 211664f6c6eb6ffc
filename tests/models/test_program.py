"""`stan_program`: many formulas are checked by stanc alone, and few are compiled."""

import itertools
import json

import cmdstanpy
import numpy as np
import pandas as pd
import pytest
from packaging.version import Version

import tmvn_stan as ts
from tests.models.pairs import PAIRS
from tests.models.tables import clinic, shopping, six_cities
from tests.reference import assert_mean, assert_same_posterior
from tests.stan_library.engines import run
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._stan.installation import find_cmdstan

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
EVERYTHING = {"log_lik": True, "predictive": True}


def program_of(model, **options):
    formula, table, given = MODELS[model]
    return ts.stan_program(formula, table, **given | options)


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize("model", MODELS)
def test_stanc_has_no_warning_and_nothing_to_reformat(model, tmp_path):
    folder, version = find_cmdstan()
    path = tmp_path / "model.stan"
    stanc = [folder / "bin" / "stanc", f"--include-paths={ts.include_path()}", path]
    for form, options in itertools.product(("latent", "integrated"), ({}, EVERYTHING)):
        code = program_of(model, form=form, **options).code
        path.write_text(code)
        done = run(*stanc)
        assert done.stdout + done.stderr == ""
        if Version(version) >= Version("2.39"):  # the format has changed over the versions
            assert run(*stanc, "--auto-format").stdout.rstrip() == code.rstrip()


@pytest.mark.parametrize("form", ["latent", "integrated"])
def test_it_is_short_and_holds_only_its_model(form):
    assert program_of("three kinds", form=form, log_lik=True).code.count("\n") < 90
    code = program_of("one binary", form=form).code
    assert [word for word in ("cutpoint", "sigma_scale", "lkj", "y_rep", "if (", "?") if word in code] == []


def test_tables_of_one_structure_share_their_code_and_names_never_reach_it():
    other = clinic(200).rename(columns={"age": "*/ reject(1); /*\n", "wheeze": "target", "grade": "µ"})
    theirs = ts.stan_program("log(copper) + target + µ ~ .", other.drop(columns="body mass"), form="latent")
    assert theirs.code == program_of("three kinds", form="latent").code
    assert theirs.labels["beta"]["outcome"] == ["log(copper)", "target", "µ"]


@pytest.mark.parametrize("model", MODELS)
def test_the_data_are_plain_and_all_declared(model, tmp_path):
    program = program_of(model, **EVERYTHING)
    cmdstanpy.write_stan_json(str(tmp_path / "data.json"), program.data)
    declarations = program.code.split("\ndata {\n")[1].split("\n}")[0].split("\n")
    names = [line.split(";")[0].split()[-1] for line in declarations if not line.strip().startswith("//")]
    assert set(names) <= json.loads((tmp_path / "data.json").read_text()).keys()


@pytest.mark.filterwarnings("ignore::tmvn_stan.AccuracyWarning")
def test_its_priors_are_the_native_fits():
    given = {"lkj_eta": 3, "beta_loc": 0.1}
    data = program_of("three kinds", priors=given).data
    priors = ts.fit_regression(MIXED, TABLE, priors=given, draws=4, warmup=0, thin=1, seed=1).info["priors"]
    priors["sigma_scale"] = priors["sigma_scale"][data["with_sd"] - 1]
    for key, value in priors.items():
        np.testing.assert_array_equal(data[key], value)


def test_rows_keep_the_tables_order_unless_most_repeat():
    data = program_of("two with sds").data
    np.testing.assert_array_equal(data["lb"][:, 1], TABLE["body mass"].fillna(-np.inf))
    children = six_cities()
    children = children.loc[children.index.repeat(children["children"])]
    children["child"] = children["pattern"] * 1000 + children.groupby(level=0).cumcount()
    merged = ts.stan_program(
        "wheeze ~ age * mother_smokes", children, subject="child", occasion="visit", log_lik=True
    )
    assert "total_log_lik" in merged.code
    assert (merged.data["N"], merged.data["O"], merged.data["weight"].sum()) == (32, 537, 537)
    wheezes = children.pivot(index="child", columns="visit", values="wheeze").loc[children["child"].unique()]
    np.testing.assert_array_equal(merged.data["lb"][merged.data["row_of"] - 1] == 0, wheezes)


def test_weights_repeat_rows_or_multiply_them():
    assert program_of("one ordinal", form="latent").data["N"] == TABLE["count"].sum()
    program = program_of("three kinds", weights="share", log_lik=True)
    assert "weight[row_of] .*" in program.code
    np.testing.assert_array_equal(program.data["weight"], TABLE["share"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("one binary", {"form": "both"}, "form"),
        ("one binary", {"points": 0}, "points"),
        ("one binary", {"form": "latent", "weights": "share"}, "whole numbers"),
        ("choice", {"occasion": "brand"}, "takes no occasion="),
        ("choice", {"subject": None}, "needs both subject="),
    ],
)
def test_faults_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        program_of(model, **options)


def assert_matches_the_fit(sampled, fit, labels):
    """Its variables and their posterior, and the pointwise groups of ArviZ."""
    drawn = sampled.draws_xr()
    for name in labels:
        assert drawn[name].shape[2:] == fit[name].shape[2:] == tuple(map(len, labels[name].values()))
    pointwise = fit.to_arviz()
    rows = pointwise.constant_data["row"].values
    pairs = [(name, fit[name]) for name in labels]
    pairs += [
        ("log_lik", pointwise.log_likelihood["y"]),
        ("y_rep", fit.predict(conditional=False, seed=1)[:, :, rows]),
    ]
    for name, expected in pairs:
        gaps = drawn[name].to_numpy() - np.asarray(expected)
        assert_mean(gaps.reshape(*gaps.shape[:2], -1), 0, 1e-7)


@pytest.mark.cmdstan
@pytest.mark.long
def test_plain_cmdstanpy_samples_the_fits_posterior(tmp_path):
    given = {"priors": {"lkj_eta": 3}, "weights": "count"}
    program = program_of("three kinds", form="latent", **given, **EVERYTHING)
    # By way of the cache, which builds pure Stan just as CmdStanPy does.
    executable = ts.compile_model(program.code, fast=False).exe_file
    sampled = cmdstanpy.CmdStanModel(exe_file=executable).sample(
        program.data, chains=2, iter_warmup=300, seed=1, show_progress=False
    )
    assert_matches_the_fit(
        sampled, ts.fit_regression(MIXED, TABLE, chains=2, seed=1, **given), program.labels
    )


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_choices_program_samples_the_fits_posterior():
    table = TRIPS.assign(bought=TRIPS["bought"].mask(TRIPS["trip"] == 5), income=5e4 + 1e4 * TRIPS["income"])
    program = ts.stan_program("bought ~ price | income", table, **CHOICE, **EVERYTHING)
    assert "total_log_lik" in program.code
    sampled = ts.compile_model(program.code).sample(program.data, chains=2, seed=1, show_progress=False)
    fit = ts.fit_choice("bought ~ price | income", table, **CHOICE, chains=2, seed=1)
    assert_matches_the_fit(sampled, fit, program.labels)


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize("brands", ["ab", "abcd"])
def test_nuts_agrees_on_choices_where_the_prior_counts(brands):
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([range(30), list(brands)], names=["trip", "brand"]).to_frame(
        index=False
    )
    table = table.assign(price=rng.normal(size=len(table))).drop(index=[1, 6])
    utility = rng.normal(-table["price"]) - 9 * (table["brand"] == "c")
    table["bought"] = utility == utility.groupby(table["trip"]).transform("max")
    given = CHOICE | {"priors": {"beta_scale": 1, "lkj_eta": 2}, "chains": 2, "draws": 2000, "seed": 1}
    nuts = ts.fit_choice("bought ~ price", table, method="nuts", form="latent", adapt_delta=0.99, **given)
    assert_same_posterior(nuts, ts.fit_choice("bought ~ price", table, **given))


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize("model", ["factors", "exchangeable", "uneven ar1", "staggered ar1", "few visits"])
def test_nuts_agrees_on_each_structure(model):
    formula, table, given = MODELS[model]
    with collecting_warnings():  # so few rows leave the priors some say
        nuts = ts.fit_regression(formula, table, **given, method="nuts", chains=2, adapt_delta=0.9, seed=1)
        native = ts.fit_regression(formula, table, **given, chains=2, seed=1)
    for name in ("beta", "sigma", "Omega"):
        assert_mean((nuts[name] - native[name]).reshape(2, 1000, -1), 0, 1e-7)
        assert_mean((nuts[name] ** 2 - native[name] ** 2).reshape(2, 1000, -1), 0, 1e-7)
