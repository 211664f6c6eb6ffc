"""A generated program in a modeller's hands: edits, new rows, start values, files, and `to_fit`."""

import json
import os
import re
from pathlib import Path

import cmdstanpy
import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tests.models.pairs import LONG, VISITS, WIDE
from tests.models.programs import CHOICE, EVERYTHING, MODELS, TRIPS, program_of, sampled
from tests.reference import assert_mean, assert_same_posterior
from tests.stan_library.engines import run
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._models.stan.run import _built_by
from tmvn_stan._stan.installation import find_cmdstan
from tmvn_stan._stan.layout import names_in
from tmvn_stan._stan.snapshot import self_contained

ROWS = WIDE.dropna(subset="mass").assign(town=lambda table: table["home town"])
FORMULA = "mass ~ scale(x) + town"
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
    np.testing.assert_equal(fit.info["priors"], native.info["priors"])
    assert "prior on beta" in str(fit)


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


def with_switches(code, *changes):
    """One build serves many edits, which data switch on."""
    names = dict.fromkeys(re.findall(r"\bon_\w+", " ".join(new for _, new in changes)), 0)
    declared = "".join(f"  int {name};\n" for name in names)
    return edited(code, ("\ndata {\n", f"\ndata {{\n{declared}"), *changes), names


@pytest.fixture(scope="module")
def sampled_with(program):
    code, switches = with_switches(
        program.code,
        ("  // The priors' settings.", "  vector[N] extra;"),
        ("\nparameters {\n", "\nparameters {\n  real gamma;\n  simplex[30] parts;\n"),
        ("  vector[K] sigma =", "  if (on_shift) beta[3, 1] += gamma;\n  vector[K] sigma ="),
        (
            "mu = X * col(beta, 1);",
            "mu = X * col(beta, 1) + on_term * gamma * 0.01 * extra;\n  if (on_report) beta[2, 1] *= 2;",
        ),
        (
            "  if (!prior_only) {\n",
            """gamma ~ std_normal();
            if (on_prior) beta[2, 1] ~ normal(1 + gamma / 1000, sd(y) / 1000);
            if (on_truncation) target += -normal_lccdf(60 | mu, sigma[1]);
            if (!prior_only) {
            """,
        ),
        (
            "    by_row = row_log_lik(N, y, mu, sigma);\n    target",
            "by_row = row_log_lik(N, y, mu + on_offset * 0.01 * extra, sigma);\n target",
        ),
        (
            "    log_lik = by_row[row_of];",
            "log_lik = by_row[row_of];\n if (on_log_lik) log_lik[1] += 0.001;",
        ),
        ("generated quantities {\n", "generated quantities {\n  vector[2] twice = 2 * beta[2 : 3, 1];\n"),
    )
    data = program.data | switches | {"extra": program.data["X"][:, 1] * program.data["X"][:, 2]}

    def sample(*edits, **options):
        own = data | {f"on_{edit}": 1 for edit in edits}
        return sampled(code, own, iter_warmup=300, iter_sampling=300, **options), own

    return sample


def quietly(program, result, **options):
    with collecting_warnings():
        return program.to_fit(result, **options)


def assert_is_offered(fit):
    assert np.isfinite(fit.effects("x")["mean"]).all()


def assert_is_refused(fit, cause):
    assert len(fit.summary())
    assert "priors" not in fit.info
    for call in (fit.effects, fit.predict, fit.expected, fit.log_likelihood, fit.impute):
        with pytest.raises(ValueError, match=cause):
            call()


def saved_copy(fit, folder):
    fit.save(folder / "fit.nc")
    fit.report(folder / "report.html")
    return ts.load(folder / "fit.nc")


@on_cmdstan
@pytest.mark.long
def test_changed_priors_and_added_quantities_leave_everything_working(program, sampled_with, tmp_path):
    result, data = sampled_with("prior", sig_figs=6)
    fit = saved_copy(quietly(program, result, data=data), tmp_path)
    assert fit.effects("x")["mean"].item() == pytest.approx(1 / ROWS["x"].std(), abs=0.03)
    assert fit.summary().loc["twice[1]", "mean"] == pytest.approx(2, abs=0.02)
    assert fit.to_arviz()["posterior"]["twice"].shape == (2, 300, 2)
    assert fit.predict(ROWS.head(3), conditional=False, seed=1).shape == (2, 300, 3, 1)
    assert len(fit.impute(1, seed=1)[0]) == len(ROWS)
    assert "priors" not in fit.info
    assert "prior on" not in str(fit) + (tmp_path / "report.html").read_text(encoding="utf-8")


@on_cmdstan
@pytest.mark.long
def test_a_coefficient_may_be_made_of_other_parameters(program, sampled_with):
    result, data = sampled_with("shift")
    assert_is_offered(quietly(program, result, data=data))


@on_cmdstan
@pytest.mark.long
@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("term", "differs.*its log_lik"),
        ("log_lik", "differs.*its log_lik"),
        ("report", "differs.*its log_lik"),
        ("offset", "differs.*its model block"),
    ],
)
def test_the_least_change_to_the_likelihood_is_refused(program, sampled_with, edit, cause, tmp_path):
    result, data = sampled_with(edit)
    fit = saved_copy(quietly(program, result, data=data, vouch=True), tmp_path)
    assert_is_refused(fit, cause)
    groups = fit.to_arviz()
    if edit == "offset":  # its log_lik is not that of the model that was sampled
        assert not hasattr(groups, "log_likelihood")
    else:
        logs = groups["log_likelihood"]["y"].values
        np.testing.assert_array_equal(logs.reshape(-1, len(ROWS)), result.stan_variable("log_lik"))


@on_cmdstan
@pytest.mark.long
def test_a_likelihood_among_the_priors_is_no_prior(program, sampled_with):
    result, data = sampled_with("truncation")
    assert_is_refused(quietly(program, result, data=data), "could not be checked.*grows with the rows")


@on_cmdstan
@pytest.mark.long
def test_a_check_that_cannot_run_refuses_unless_the_user_vouches(program, sampled_with, tmp_path):
    result, _ = sampled_with()
    fit = quietly(program, result)
    assert any("could not be checked" in each for each in fit.warnings)
    for each in (fit, saved_copy(fit, tmp_path)):
        assert_is_refused(each, "could not be checked.*variable does not exist.*data=.*vouch=True")
    assert_is_offered(saved_copy(quietly(program, result, vouch=True), tmp_path))


@on_cmdstan
def test_another_table_is_noticed(program):
    y = program.data["y"].copy()
    y[0] += 0.1
    result = sampled(program.code, program.data | {"y": y})
    assert_is_refused(quietly(program, result), "could not be checked.*does not give its log_lik")
    assert_is_refused(quietly(program, result, data=program.data | {"y": y}), "differs.*datum y")
    in_place = ts.stan_program(FORMULA, ROWS, **EVERYTHING)
    in_place.data["y"][0] += 0.1
    assert_is_refused(quietly(in_place, result), "differs.*datum y")


@on_cmdstan
def test_priors_set_in_the_data_are_kept_and_not_misprinted(program):
    changed = ts.stan_program(FORMULA, ROWS, **EVERYTHING)
    changed.data["beta_scale"][1] *= 1.5
    changed.data["mine"] = 3
    for name in ("beta_scale", "mine"):
        np.testing.assert_array_equal(changed.data_for(ROWS.head())[name], changed.data[name])
    result = sampled(program.code, changed.data)
    for each in (changed, program):  # to the second, they were only passed to `sample`
        fit = each.to_fit(result)
        assert_is_offered(fit)
        assert "priors" not in fit.info
        assert "those of the Stan run" in str(fit)


@on_cmdstan
def test_other_guesses_change_nothing(program):
    data = program.data | {"beta_guess": program.data["beta_guess"] + 1, "sigma_guess": [3.0]}
    assert "priors" in program.to_fit(sampled(program.code, data), data=data).info


def test_an_executable_is_found_in_a_cache_with_a_space(tmp_path, monkeypatch):
    """Its flags then name another folder, which has only a copy of the program."""
    monkeypatch.setenv("TMVN_STAN_CACHE", str(tmp_path / "my cache"))
    own, other = (tmp_path / "my cache" / "models" / f"model-{key}" for key in "ab")
    executable = "model.exe" if os.name == "nt" else "model"
    for folder, datum in ((own, "N"), (other, "K"), (tmp_path, "N")):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "model.stan").write_text(f"functions {{}}\ndata {{ int {datum}; }}")
    for folder in (own, other):
        (folder / executable).touch()
    flags = f"--filename-in-msg=model.stan --include-paths={tmp_path}"
    assert _built_by(flags) == ("model", [own / executable])


def test_a_fields_prior_is_no_part_of_its_parameters():
    code = program_of("field").code
    assert "range_gp_loc" not in code.split("\ntransformed parameters")[1].split("\nmodel")[0]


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
    assert "sampled: the prior alone" in repr(fit) and "the prior alone" in fit._repr_html_()
    for call in (lambda: ts.compare_models([fit]), fit.cross_validate):
        with pytest.raises(ValueError, match="of the prior alone"):
            call()
    fit = quietly(program, sampled(program.code, program.data | {"prior_only": 0}))
    assert "priors" in fit.info
    assert not fit.info["prior_only"] and "prior alone" not in repr(fit)
    program.data["sigma_scale"] /= 2
    assert "priors" not in quietly(program, sampled(program.code, program.data)).info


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
def test_edits_of_the_latent_form_with_groups_and_points():
    program = program_of("groups, long, ar1", form="latent", **EVERYTHING)
    code, switches = with_switches(
        program.code,
        (
            "  if (!prior_only) {\n",
            """if (on_prior) tau_site ~ exponential(1);
            if (on_tails) to_vector(standard_site) ~ student_t(3, 0, 1);
            if (!prior_only) {
            if (on_term) target += 0.001 * sum(mu);
            """,
        ),
    )
    code, count = re.subn(r"<offset=[^>]*>(?=\[levels_site)", "", code)  # which changes only the speed
    assert count == 1
    program.data.update(switches, M=8)
    model = ts.compile_model(code, fast=False)  # as plain CmdStanPy builds it, and unlike the unedited one
    for edit, cause in {"prior": "", "tails": "standard normal", "term": "differs.*model block"}.items():
        data = program.data | {f"on_{edit}": 1}
        result = model.sample(data, chains=1, iter_warmup=60, iter_sampling=30, max_treedepth=5, seed=1)
        fit = quietly(program, result, data=data)
        if cause:
            assert_is_refused(fit, cause)
        else:
            assert_is_offered(fit)


@on_cmdstan
@pytest.mark.long
def test_a_choices_rounded_draws_generate_quantities():
    program = ts.stan_program("bought ~ price | income", TRIPS, **CHOICE, **EVERYTHING)
    result = sampled(program.code, program.data, chains=1, iter_warmup=100, iter_sampling=30, sig_figs=6)
    again = ts.compile_model(program.code).generate_quantities(program.data, result, seed=1)
    np.testing.assert_allclose(again.stan_variable("log_lik"), result.stan_variable("log_lik"), atol=0.01)
    assert "priors" in quietly(program, result).info


def with_a_group(name):
    """Beside a field, another group in two blocks, and names that the likelihood takes."""
    table = VISITS.rename(columns={"site": name})
    formula = f"mass ~ gp(x) + (x || ward) + (x | `{name}`)"
    return ts.stan_program(formula, table, **LONG, scale="~ x", **EVERYTHING).code


def test_a_group_takes_no_name_that_the_program_has():
    names = names_in(with_a_group("mine").split("\n"))
    patterns = [name.replace("mine", r"(\w+)") for name in names if "mine" in name]
    found = (re.fullmatch(each, name) for each in patterns for name in names if "mine" not in name)
    rivals = {each[1] for each in found if each} - {"gp", "ward"}
    assert rivals >= {"gp_scale", "ward_1", "rows"}
    for rival in rivals:
        assert len(names_in(with_a_group(rival).split("\n"))) == len(names), rival


@on_cmdstan
def test_stanc_takes_any_name_of_a_group(tmp_path):
    endings = ["lpdf", "lupdf", "lpmf", "lupmf", "cdf", "lcdf", "lccdf", "rng", "lp", "jacobian"]
    names = [*endings, "a_lupdf", "a.lupdf", "a__", "target", "class", "exp", "1", "µ", "é", "gp_scale"]
    table = WIDE.assign(**dict.fromkeys(names, WIDE["site"]))
    formula = " + ".join(["mass ~ gp(x)", *(f"(1 | `{name}`)" for name in names)])
    with collecting_warnings():
        code = ts.stan_program(formula, table, **EVERYTHING).code
    (tmp_path / "model.stan").write_text(self_contained(code), encoding="utf-8")
    done = run(find_cmdstan()[0] / "bin" / "stanc", tmp_path / "model.stan")
    assert done.stdout + done.stderr == ""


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


def test_write_never_overwrites_a_file_that_differs(program, tmp_path):
    code, data = program.write(tmp_path)
    assert program.write(tmp_path) == (code, data)
    code.write_text("// mine")
    fitted = data.read_text()
    assert program.write(tmp_path, ROWS.head(3)) == (code, tmp_path / "new_data.json")
    with pytest.raises(ValueError, match=r"model\.stan differs"):
        program.write(tmp_path)
    with pytest.raises(ValueError, match=r"new_data\.json differs"):
        program.write(tmp_path, ROWS.head(4))
    assert (code.read_text(), data.read_text()) == ("// mine", fitted)
    assert json.loads((tmp_path / "new_data.json").read_text())["N"] == 3
    code.unlink()
    data.write_text("{}")
    with pytest.raises(ValueError, match=r"data\.json differs"):
        program.write(tmp_path)
    assert not code.exists()
    assert program.write(tmp_path / "apart", ROWS.head(3))[1].name == "data.json"


@on_cmdstan
@pytest.mark.tooling
def test_cmdstan_and_jsonlite_read_the_written_files(tmp_path):
    program = ts.stan_program("mass ~ 1", VISITS, **LONG, correlation="ar1")
    code, data = program.write(tmp_path / "my model")
    model = cmdstanpy.CmdStanModel(stan_file=code)
    result = model.sample(str(data), chains=2, seed=1, show_progress=False)
    fit = program.to_fit(result)
    assert "priors" in fit.info
    moved = Path(model.exe_file).rename(tmp_path / Path(model.exe_file).name)
    assert_is_refused(quietly(program, result), "executable was not found")
    assert np.isfinite(program.to_fit(result, model=moved).log_likelihood()).all()
    assert_same_posterior(fit, ts.fit_regression("mass ~ 1", VISITS, **LONG, correlation="ar1", seed=1))
    check = "d <- jsonlite::fromJSON('data.json');"
    check += "cat(is.infinite(max(d$distinct_gap)), anyNA(d$y), is.numeric(d$y))"
    assert run("Rscript", "-e", check, cwd=code.parent).stdout == "TRUE TRUE TRUE"
