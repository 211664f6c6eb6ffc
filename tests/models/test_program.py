"""`stan_program`: many formulas are checked by stanc alone, and few are compiled."""

import itertools
import json
import re

import cmdstanpy
import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.pairs import PAIRS
from tests.models.programs import (
    CHOICE,
    EVERYTHING,
    MIXED,
    MODELS,
    TABLE,
    TRIPS,
    USING_EVERY_PART,
    assert_matches_the_fit,
    program_of,
    replicates_as_in_stan,
    sampled,
)
from tests.models.tables import clinic, six_cities
from tests.reference import assert_mean, assert_same_posterior
from tests.stan_library.engines import stanc
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._stan.snapshot import self_contained, without_comments


def without_offsets_layout(code):
    """stanc would scatter a declaration's offset over a dozen lines, so a program lays it out itself."""
    return re.sub(r"<offset=[^>]*>", lambda found: "".join(found[0].split()), code.rstrip())


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize("model", MODELS)
def test_stanc_has_no_warning_and_nothing_to_reformat(model, tmp_path):
    path = tmp_path / "model.stan"
    cases = itertools.product(("latent", "integrated"), ({}, EVERYTHING))
    for code in {program_of(model, form=form, **options).code for form, options in cases}:
        path.write_text(self_contained(code))
        done = stanc(path)
        assert done.stdout + done.stderr == ""
        path.write_text(code)
        formatted = stanc(f"--include-paths={ts.include_path()}", "--auto-format", path).stdout
        assert without_offsets_layout(formatted) == without_offsets_layout(code)


@pytest.mark.parametrize(
    ("model", "wanted", "unwanted"),
    [
        ("one normal", ["// age ~ share", "y ~ normal_id_glm("], ["lb", "points", "Omega"]),
        (
            "one binary",
            ["y ~ tmvn_bernoulli_probit(mu)"],
            ["lb", "points", "Omega", "sigma", "cutpoint", "y_rep"],
        ),
        ("two binary", ["target += tmvn_probit_log_lik(y, mu, L, M)"], ["lb", "sigma"]),
        ("one censored", ["log(copper): normal, and censored", "int censoring"], ["points", "Omega"]),
        ("normal ar1", ["AR(1)", "~ normal(ar1[g, 1] * errors[before"], ["points", "Omega", "cholesky"]),
    ],
)
def test_it_reads_as_its_model(model, wanted, unwanted):
    code = program_of(model, form="integrated").code
    assert [text for text in wanted if text not in code] == []
    assert [text for text in unwanted if text in code] == []
    assert code.count("\n") < 80


@pytest.mark.parametrize("name", ["*/ reject(1); /*\n", "a\rtarget += 1;", "\u2028}", "#include x", "\\"])
def test_tables_of_one_structure_share_their_code_and_names_stay_in_comments(name):
    other = clinic(200).rename(columns={"age": name, "wheeze": "target", "grade": "µ"})
    theirs = ts.stan_program("log(copper) + target + µ ~ .", other.drop(columns="body mass"), form="latent")
    assert (
        without_comments(theirs.code).split()
        == without_comments(program_of("three kinds", form="latent").code).split()
    )
    assert all(line.isprintable() for line in theirs.code.split("\n"))
    assert theirs.code.count("#include") == 1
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
    np.testing.assert_array_equal(data["y_continuous"][0], TABLE["body mass"])
    children = six_cities()
    children = children.loc[children.index.repeat(children["children"])]
    children["child"] = children["pattern"] * 1000 + children.groupby(level=0).cumcount()
    merged = ts.stan_program(
        "wheeze ~ age * mother_smokes", children, subject="child", occasion="visit", log_lik=True
    )
    assert (merged.data["N"], merged.data["O"], merged.data["weight"].sum()) == (32, 537, 537)
    wheezes = children.pivot(index="child", columns="visit", values="wheeze").loc[children["child"].unique()]
    np.testing.assert_array_equal(merged.data["y"].reshape(32, 4)[merged.data["row_of"] - 1], wheezes)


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


@pytest.mark.cmdstan
@pytest.mark.long
def test_plain_cmdstanpy_samples_the_fits_posterior(tmp_path):
    given = {"priors": {"lkj_eta": 3}, "weights": "count"}
    program = program_of("three kinds", form="latent", **given, **EVERYTHING)
    # By way of the cache, which builds pure Stan just as CmdStanPy does.
    executable = ts.compile_model(program.code, fast=False).exe_file
    result = cmdstanpy.CmdStanModel(exe_file=executable).sample(
        program.data, chains=2, iter_warmup=300, seed=1, show_progress=False
    )
    assert_matches_the_fit(result, ts.fit_regression(MIXED, TABLE, chains=2, seed=1, **given), program.labels)


@pytest.mark.cmdstan
@pytest.mark.long
def test_a_choices_program_samples_the_fits_posterior():
    table = TRIPS.assign(bought=TRIPS["bought"].mask(TRIPS["trip"] == 5), income=5e4 + 1e4 * TRIPS["income"])
    program = ts.stan_program("bought ~ price | income", table, **CHOICE, **EVERYTHING)
    fit = ts.fit_choice("bought ~ price | income", table, **CHOICE, chains=2, seed=1)
    assert_matches_the_fit(sampled(program.code, program.data), fit, program.labels)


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
@pytest.mark.parametrize(
    "model",
    [
        "factors",
        "exchangeable",
        "independent",
        "uneven ar1",
        "staggered ar1",
        "few visits",
        "normal ar1",
        "wide ar1",
    ],
)
def test_nuts_agrees_on_each_structure(model):
    formula, table, given = MODELS[model]
    with collecting_warnings():  # so few rows leave the priors some say
        nuts = ts.fit_regression(formula, table, **given, method="nuts", chains=2, adapt_delta=0.9, seed=1)
        native = ts.fit_regression(formula, table, **given, chains=2, seed=1)
    for name in ("beta", "sigma", "Omega"):
        assert_mean((nuts[name] - native[name]).reshape(2, 1000, -1), 0, 1e-7)
        assert_mean((nuts[name] ** 2 - native[name] ** 2).reshape(2, 1000, -1), 0, 1e-7)


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize("model", USING_EVERY_PART)
def test_at_fixed_points_its_likelihood_and_predictions_are_the_models(model):
    """Each chain stays at its random start. The package's own results are computed apart from Stan."""
    program = program_of(model, form="latent", points=1024, **EVERYTHING)
    at_rest = {"iter_warmup": 0, "adapt_engaged": False, "step_size": 1e-9, "max_treedepth": 1}
    result = sampled(program.code, program.data, inits=0.5, iter_sampling=200, sig_figs=12, **at_rest)
    with collecting_warnings():
        fit = program.to_fit(result)
        expected = fit.to_arviz().log_likelihood["y"].mean("draw")
        replicates = replicates_as_in_stan(fit)
    drawn = result.draws_xr(["log_lik", "y_rep"])
    np.testing.assert_allclose(drawn["log_lik"].mean("draw"), expected, rtol=1e-6, atol=0.005)
    for theirs, ours in zip(drawn["y_rep"].to_numpy(), replicates):
        np.testing.assert_array_equal(np.isnan(theirs), np.isnan(ours))
        assert_mean(np.nan_to_num(np.sign(theirs - ours)).reshape(1, 200, -1), 0, 0.05)


@pytest.mark.cmdstan
@pytest.mark.long
@pytest.mark.parametrize("model", MODELS)
def test_its_likelihood_and_predictions_are_the_models(model):
    """The latent form with `log_lik` holds both forms. The package's own are computed apart from Stan."""
    program = program_of(model, form="latent", **EVERYTHING)
    result = sampled(program.code, program.data, iter_warmup=150, iter_sampling=160)
    with collecting_warnings():
        fit = program.to_fit(result)
        assert "priors" in fit.info
        assert_matches_the_fit(result, fit, program.labels)
        if model in PAIRS:
            return
        formula, table, given = MODELS[model]
        call = ts.fit_choice if "alternative" in given else ts.fit_regression
        native = call(formula, table, **given, chains=2, seed=1)
    assert_same_posterior(fit, native)
