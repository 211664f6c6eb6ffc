"""A generated program in a modeller's hands: edits, new rows, start values, files, and `to_fit`."""

import json

import cmdstanpy
import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from scipy import stats

import tmvn_stan as ts
from tests.models.pairs import LONG, VISITS, WIDE
from tests.models.programs import EVERYTHING, MODELS, program_of, sampled
from tests.reference import assert_mean, assert_same_posterior
from tests.stan_library.engines import run
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._stan.installation import find_cmdstan

ROWS = WIDE.dropna(subset="mass").assign(town=lambda table: table["home town"])
FORMULA = "mass ~ scale(x) + town"
NORMAL = "normal_lpdf(y[n] | mu[n], sigma[1])"
on_cmdstan = pytest.mark.cmdstan


@pytest.fixture(scope="module")
def program():
    return ts.stan_program(FORMULA, ROWS, **EVERYTHING)


@pytest.fixture(scope="module")
def result(program):
    return sampled(program.code, program.data)


def edited(code, *changes):
    for old, new in changes:
        assert code.count(old) == 1
        code = code.replace(old, new)
    return code


@on_cmdstan
def test_an_unedited_run_is_the_native_fit(program, result):
    fit = program.to_fit(result)
    native = ts.fit_regression(FORMULA, ROWS, seed=1)
    assert fit.warnings == []
    assert list(fit.summary().index) == list(native.summary().index)
    assert_same_posterior(fit, native)
    if Version(find_cmdstan()[1]) >= Version("2.31"):
        np.testing.assert_equal(fit.info["priors"], native.info["priors"])
        assert "prior on beta" in str(fit)
    else:  # it cannot give a density, so the priors go unchecked and are not claimed
        assert "priors" not in fit.info
        assert "those of the Stan run" in str(fit)


@on_cmdstan
def test_new_rows_keep_the_fits_levels_centres_and_guesses(program, result):
    new = ROWS[ROWS["town"] == "south"].head(7).assign(x=lambda t: t["x"] + 3, mass=lambda t: 200 - t["mass"])
    model = ts.compile_model(program.code)
    fit = program.to_fit(result)
    scored = model.generate_quantities(program.data_for(new), result, seed=1)
    np.testing.assert_allclose(
        scored.stan_variable("log_lik"), fit.log_likelihood(new).reshape(-1, 7), rtol=1e-4
    )
    drawn = model.generate_quantities(program.data_for(new[["x", "town"]]), result, seed=1)
    assert_mean(drawn.stan_variable("y_rep").reshape(2, -1, 7) - fit.expected(new).values[..., 0], 0)
    assert not drawn.stan_variable("log_lik").any()


@on_cmdstan
@pytest.mark.long
def test_changed_priors_and_added_quantities_leave_everything_working(program, tmp_path):
    code = edited(
        program.code,
        ("to_vector(beta) ~ normal(", "beta[2, 1] ~ normal(1, 0.01);\n  to_vector(beta) ~ normal("),
        ("generated quantities {\n", "generated quantities {\n  vector[2] twice = 2 * beta[2 : 3, 1];\n"),
    )
    program.to_fit(sampled(code, program.data)).save(tmp_path / "fit.nc")
    fit = ts.load(tmp_path / "fit.nc")
    assert fit.effects("x")["mean"].item() == pytest.approx(1 / ROWS["x"].std(), abs=0.03)
    assert fit.summary().loc["twice[1]", "mean"] == pytest.approx(2, abs=0.02)
    assert fit.to_arviz()["posterior"]["twice"].shape == (2, 1000, 2)
    assert fit.predict(ROWS.head(3), conditional=False, seed=1).shape == (2, 1000, 3, 1)
    assert len(fit.impute(1, seed=1)[0]) == len(ROWS)
    fit.report(tmp_path / "report.html")
    assert "priors" not in fit.info
    assert "prior on" not in str(fit) + (tmp_path / "report.html").read_text(encoding="utf-8")


def assert_only_the_draws_are_offered(fit, result):
    assert len(fit.summary()) == 4
    if "log_lik" in result.stan_variables():
        logs = fit.to_arviz()["log_likelihood"]["y"].values
        np.testing.assert_array_equal(logs.reshape(-1, logs.shape[2]), result.stan_variable("log_lik"))
    for call in (fit.effects, fit.predict, fit.expected, fit.log_likelihood, fit.impute):
        with pytest.raises(ValueError, match="likelihood differs"):
            call()


@on_cmdstan
@pytest.mark.long
def test_a_changed_likelihood_changes_log_lik_and_is_noticed(program, tmp_path):
    result = sampled(
        edited(program.code, (NORMAL, "student_t_lpdf(y[n] | 3, mu[n], sigma[1])")), program.data
    )
    mu, sigma = (result.stan_variable(name)[0] for name in ("mu", "sigma"))
    exact = stats.t.logpdf(ROWS["mass"], 3, mu, sigma)
    np.testing.assert_allclose(result.stan_variable("log_lik")[0], exact, rtol=1e-4)
    fit = program.to_fit(result)
    fit.save(tmp_path / "fit.nc")
    fit.report(tmp_path / "report.html")
    for each in (fit, ts.load(tmp_path / "fit.nc")):
        assert_only_the_draws_are_offered(each, result)


@on_cmdstan
@pytest.mark.long
def test_with_no_log_lik_the_executables_are_compared():
    program = ts.stan_program(FORMULA, ROWS)
    glm = "y ~ normal_id_glm(X, 0, col(beta, 1), sigma[1]);"
    result = sampled(
        edited(program.code, (glm, "y ~ student_t(3, X * col(beta, 1), sigma[1]);")), program.data
    )
    assert_only_the_draws_are_offered(program.to_fit(result), result)
    result = sampled(program.code, program.data | {"y": program.data["y"] + 1})
    with pytest.warns(ts.AccuracyWarning, match="could not be checked.*other data"):
        program.to_fit(result)


@on_cmdstan
def test_other_data_are_noticed(program):
    result = sampled(program.code, program.data | {"y": program.data["y"][::-1]})
    assert_only_the_draws_are_offered(program.to_fit(result), result)


@on_cmdstan
def test_a_missing_or_reshaped_variable_is_named(result):
    with pytest.raises(ValueError, match=r"'beta' has the shape \(3, 1\), but the model's has \(2, 1\)"):
        ts.stan_program("mass ~ x", ROWS).to_fit(result)
    with pytest.raises(ValueError, match="no variable 'sd_site'"):
        ts.stan_program(f"{FORMULA} + (1 | site)", ROWS).to_fit(result)
    with pytest.raises(ValueError, match=r"what CmdStanModel\.sample returns; got dict"):
        ts.stan_program(FORMULA, ROWS).to_fit({})


@on_cmdstan
def test_prior_only_samples_the_prior():
    priors = {"beta_loc": 1, "beta_scale": 3, "sigma_scale": 2}
    program = ts.stan_program(FORMULA, ROWS, priors=priors, prior_only=True, **EVERYTHING)
    with collecting_warnings():
        fit = program.to_fit(sampled(program.code, program.data))
    assert_mean(np.dstack([(fit["beta"][..., 0] - 1) / 3, fit["sigma"] / 2]) ** 2, 1)


@on_cmdstan
def test_start_values_are_taken(program):
    fixed = {
        "iter_warmup": 0,
        "iter_sampling": 1,
        "adapt_engaged": False,
        "step_size": 1e-12,
        "max_treedepth": 1,
    }
    result = sampled(program.code, program.data, inits=program.inits(beta=[60, 2, -1], sigma=7), **fixed)
    np.testing.assert_allclose(result.stan_variable("beta")[0, :, 0], [60, 2, -1], rtol=1e-5)
    np.testing.assert_allclose(result.stan_variable("sigma")[0], 7, rtol=1e-5)
    with pytest.raises(ValueError, match="start value's name"):
        program.inits(Sigma=1)


@on_cmdstan
@pytest.mark.long
def test_new_levels_and_subjects_in_the_latent_form():
    formula, table, given = MODELS["groups, long, ar1"]
    program = ts.stan_program(formula, table, **given, form="latent", **EVERYTHING)
    result = sampled(program.code, program.data, iter_warmup=150, iter_sampling=160)
    with collecting_warnings():
        fit = program.to_fit(result)
    model = ts.compile_model(program.code)
    known = table[table["id"] < 3].assign(id=lambda t: t["id"] + 100, x=lambda t: -t["x"])
    scored = model.generate_quantities(program.data_for(known), result, seed=1).stan_variable("log_lik")
    np.testing.assert_allclose(scored, fit.log_likelihood(known).reshape(-1, 3), atol=0.05, rtol=0.02)
    unseen = pd.DataFrame({"id": 100, "visit": [0, 1, 3, 4], "x": 1.0, "ward": 9, "site": [7, 7, 8, 2]})
    drawn = model.generate_quantities(program.data_for(unseen), result, seed=1).stan_variable("y_rep")
    ours = fit.predict(unseen, seed=1)[:, :, 0]
    for power in (1, 2):
        assert_mean(np.tanh(drawn.reshape(ours.shape)) ** power - np.tanh(ours) ** power, 0)


@pytest.mark.parametrize("form", ["latent", "integrated"])
@pytest.mark.parametrize("model", MODELS)
def test_any_rows_suit_the_fitted_program(model, form):
    program = program_of(model, form=form, **EVERYTHING)
    table = MODELS[model][1]
    outcomes = [
        name for name in ("wheeze", "grade", "copper", "mass", "body mass", "bought") if name in table
    ]
    for new in (table.head(6), table.head(6).drop(columns=outcomes)):
        with collecting_warnings():
            data = program.data_for(new)
        assert 0 < data["O"] == data["N"] <= 6
        for name in (name for name in data if "guess" in name or "scale" in name):
            np.testing.assert_array_equal(data[name], program.data[name])


def test_series_and_factors_cost_only_their_own_cells():
    rng = np.random.default_rng(1)
    uneven = pd.DataFrame(
        {"id": np.arange(500) // 5, "visit": rng.permutation(500), "y": rng.random(500) < 0.5}
    )
    program = ts.stan_program("y ~ 1", uneven, **LONG, correlation="ar1")
    assert max(np.size(value) for value in program.data_for(uneven).values()) == 500
    series = pd.DataFrame({"id": 0, "visit": range(5000), "y": rng.random(5000) < 0.5})
    assert ts.stan_program("y ~ 1", series, **LONG, correlation="ar1").data["N_visits"] == 5000
    species = pd.DataFrame(rng.random((20, 1500)) < 0.5).add_prefix("sp_")
    code = ts.stan_program("~ 1", species, outcomes="sp_*", factors=2).code
    assert "Omega" not in code
    assert "[K, K]" not in code


def test_the_written_data_are_strict_json_with_whole_arrays(tmp_path):
    program = ts.stan_program("mass ~ 1", VISITS, **LONG, correlation="ar1")
    text = program.write(tmp_path / "new folder")[1].read_text()
    data = json.loads(text, parse_constant=pytest.fail)
    assert data["distinct_gap"][-1] == "Inf"
    assert "NaN" in data["y"]
    assert np.shape(data["sigma_scale"]) == (1,)


@on_cmdstan
@pytest.mark.tooling
def test_cmdstan_and_jsonlite_read_the_written_files(tmp_path):
    program = ts.stan_program("mass ~ 1", VISITS, **LONG, correlation="ar1")
    code, data = program.write(tmp_path)
    result = cmdstanpy.CmdStanModel(stan_file=code).sample(str(data), chains=2, seed=1, show_progress=False)
    with collecting_warnings():  # CmdStanPy 2 does not say where the executable is, so nothing checks it
        fit = program.to_fit(result)
    assert_same_posterior(fit, ts.fit_regression("mass ~ 1", VISITS, **LONG, correlation="ar1", seed=1))
    check = "d <- jsonlite::fromJSON('data.json');"
    check += "cat(is.infinite(max(d$distinct_gap)), anyNA(d$y), is.numeric(d$y))"
    assert run("Rscript", "-e", check, cwd=tmp_path).stdout == "TRUE TRUE TRUE"
