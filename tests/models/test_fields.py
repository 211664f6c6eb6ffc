"""`gp()`: the sampler against an exact posterior and NUTS, kriging against dense algebra, and its input."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import tmvn_stan as ts
from benchmarks.workloads import mapped, matern
from tests.models.pairs import fit_at_given_draws
from tests.reference import assert_mean, assert_same_posterior
from tmvn_stan._base.errors import collecting_warnings

MAP = mapped(60)
FORMULA = "latent ~ x + gp(east, north)"


def quietly(formula, table, **options):
    with collecting_warnings():  # so few sites leave the priors some say
        return ts.fit_regression(formula, table, **{"seed": 1} | options)


def test_a_probits_kernel_has_its_exact_posterior_under_wide_priors():
    """With the coefficients integrated out, the likelihood is an orthant's probability."""
    priors = {"beta_scale": 2, "sd_gp_scale": 5, "range_gp_loc": -1.5, "range_gp_scale": 1.2}
    fit = quietly("y ~ x + gp(east, north, neighbours=30)", MAP, priors=priors, chains=2, draws=4000, thin=2)
    X = np.column_stack([np.ones(60), MAP["x"]])
    signs = 2 * MAP["y"].to_numpy() - 1
    sds, log_ranges = np.meshgrid(np.arange(0.4, 20, 0.8), np.linspace(-5.5, 2.5, 21))
    logs = stats.norm.logpdf(sds, 0, 5) + stats.norm.logpdf(log_ranges, -1.5, 1.2)
    for at in np.ndindex(sds.shape):
        covariance = sds[at] ** 2 * matern(MAP[["east", "north"]], np.exp(log_ranges[at])) + 4 * X @ X.T
        orthant = ts.TruncatedMVN(0, (covariance + np.eye(60)) * np.outer(signs, signs), lower=0)
        logs[at] += orthant.log_probability(rtol=0.03, seed=1).value
    weights = special.softmax(logs)
    for drawn, grid in ((fit["sd_gp"], sds), (np.log(fit["range_gp"]), log_ranges)):
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        scores = (drawn[..., None] - mean) / sd
        assert_mean(scores, 0, 0.02)  # which is the grid's own error
        assert_mean(scores**2, 1, 0.04)


@pytest.mark.cmdstan
@pytest.mark.long
def test_nuts_agrees_and_its_program_kriges_alike():
    table = pd.concat(
        [MAP, MAP.head(20).assign(latent=MAP["latent"] + MAP["x"].shift(-1))], ignore_index=True
    )
    formula = "censored(latent, lower=0) ~ x + gp(east, north, neighbours=8)"
    program = ts.stan_program(formula, table, predictive=True)
    model = ts.compile_model(program.code)
    run = model.sample(program.data, chains=2, iter_warmup=400, adapt_delta=0.9, seed=1, show_progress=False)
    with collecting_warnings():
        fit = program.to_fit(run)
    assert_same_posterior(fit, quietly(formula, table))
    new = pd.DataFrame(
        {"x": 0, "east": [0.5, 0.52, 3, MAP["east"][0]], "north": [0.5, 0.5, 3, MAP["north"][0]]}
    )
    theirs = model.generate_quantities(program.data_for(new), run, seed=1).stan_variable("y_rep")
    theirs, ours = theirs.reshape(2, 1000, 4), fit.predict(new, seed=1)[..., 0]
    assert_mean(theirs - ours, 0)
    assert_mean(theirs * theirs[..., :1] - ours * ours[..., :1], 0)


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_new_sites_are_kriged_jointly(smoothness):
    """With every site a neighbour, each draw's errors are standard normals once they are whitened."""
    table = MAP.head(25)
    fit = quietly(f"latent ~ gp(east, north, smoothness={smoothness}, neighbours=30)", table, thin=1)
    new = pd.DataFrame({"east": [0.5, 0.55, 0.1, 4], "north": [0.5, 0.5, 0.9, 4]})
    points = np.vstack([fit.info["sites"], new])
    values = np.dstack([fit["field_gp"], fit.expected(new).values[..., 0] - fit["beta"][..., 0]])
    white = np.empty((*values.shape[:2], 4))
    for at in np.ndindex(values.shape[:2]):
        root = np.linalg.cholesky(matern(points, fit["range_gp"][at], smoothness) + 1e-6 * np.eye(29))
        white[at] = np.linalg.solve(root, values[at])[25:] / fit["sd_gp"][at]
    assert_mean(white, 0)
    assert_mean((white[..., None] * white[..., None, :]).reshape(4, 1000, -1), np.eye(4).ravel())


def test_the_origin_the_unit_and_the_order_of_rows_change_nothing():
    moved = MAP.assign(east=5e5 + 2e3 * MAP["east"], north=4e6 + 2e3 * MAP["north"])
    usual, other = (ts.stan_program(FORMULA, each).data for each in (MAP, moved[::-1]))
    np.testing.assert_array_equal(other["parents"], usual["parents"])
    np.testing.assert_allclose(other["sites"], 2e3 * usual["sites"], atol=1e-5)
    assert other["range_gp_loc"] == pytest.approx(usual["range_gp_loc"] + np.log(2e3))
    ratios = quietly(FORMULA, moved, seed=2)["range_gp"] / 2e3 / quietly(FORMULA, MAP)["range_gp"]
    assert_mean(np.log(ratios)[..., None], 0)


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([MAP, MAP.assign(east=MAP["east"] + 1e-7, latent=MAP["latent"] + MAP["x"][::-1].values)]),
        MAP.assign(north=2 * MAP["east"], latent=MAP["x"][::-1].values + 3 * np.sin(9 * MAP["east"])),
        MAP.round({"east": 1, "north": 1}).astype("float32"),
    ],
    ids=["near twins", "a line", "shared sites in single precision"],
)
def test_awkward_sites_mix(table):
    fit = quietly("latent ~ x + gp(east, north, smoothness=2.5)", table)
    assert not any("mixed" in each for each in fit.warnings)
    assert np.corrcoef(fit.expected().mean(["chain", "draw"])[:, 0], table["latent"])[0, 1] > 0.6


def test_a_sphere_measures_in_km_across_the_date_line():
    table = MAP.assign(lon=(170 + 20 * MAP["east"] + 180) % 360 - 180, lat=50 + 10 * MAP["north"])
    sites = ts.stan_program("y ~ gp(lon, lat, sphere=True)", table).data["sites"]
    assert 1200 < np.linalg.norm(sites[:, None] - sites, axis=-1).max() < 1750
    with pytest.warns(ts.AccuracyWarning, match="look like degrees.*sphere=True"):
        ts.stan_program("y ~ gp(lon, lat)", table)
    ts.stan_program("y ~ gp(east, north)", 50 * MAP.drop(columns="y").assign(y=MAP["y"] / 50))


def test_effects_hold_the_field_or_average_over_it():
    fit = fit_at_given_draws("y ~ x + east + gp(east, north)", MAP, {}, draws=4)
    beta = fit["beta"][0, 0, :, 0]
    fixed = beta[0] + MAP[["x", "east"]].to_numpy() @ beta[1:]
    own = special.ndtri(fit.expected().values[0, 0, :, 0])
    np.testing.assert_allclose(fit.effects()["mean"], stats.norm.pdf(own).mean() * beta[1:], rtol=1e-5)
    sd = np.hypot(1, fit["sd_gp"][0, 0])
    expected = stats.norm.pdf(fixed, 0, sd).mean() * beta[1:]
    np.testing.assert_allclose(fit.effects(levels="new")["mean"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("signal", "message"), [("0 * x", "from noise"), ("30 * east", "from the intercept")]
)
def test_what_the_data_cannot_tell_is_warned_of(signal, message):
    table = mapped(200)
    noise = np.tile([1, -1], 100) * (1 + table["x"].abs())
    twice = pd.concat([table.assign(latent=noise), table.assign(latent=-noise)])  # no site's mean stands out
    fit = quietly("latent ~ gp(east, north)", twice.assign(latent=twice["latent"] + twice.eval(signal)))
    assert any(message in each for each in fit.warnings)


def test_a_saved_fit_kriges_as_the_first_did(tmp_path):
    fit = quietly(
        "ordinal(grade) ~ gp(east)", MAP.assign(grade=np.digitize(MAP["latent"], [-1, 0, 1])), draws=50
    )
    fit.save(tmp_path / "fit.nc")
    new = {"east": [0.3, 1.2]}
    np.testing.assert_array_equal(ts.load(tmp_path / "fit.nc").expected(new), fit.expected(new))
    assert fit.engine == "native"
    assert fit.to_arviz()["log_likelihood"]["y"].shape == (4, 50, 60)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("gp()", "needs a column"),
        ("gp(east, north, x, latent)", "one to three coordinates"),
        ("gp(east, smoothness=2)", "0.5, 1.5 or 2.5"),
        ("gp(east, neighbors=3)", "no option 'neighbors'"),
        ("gp(east, neighbours=0)", "neighbours"),
        ("gp(east, neighbours=x)", "must be a number"),
        ("gp(east, sphere=True)", "a longitude and a latitude"),
        ("gp(east, 200 * north, sphere=TRUE)", "longitude and then the latitude"),
        ("gp(0 * east)", "three or more distinct sites"),
        ("gp(hole, north)", "'hole' is missing in row 4"),
        ("gp(name)", "one number for each row"),
        ("gp(east) + gp(north)", "twice"),
        ("gp(east) + (1 | gp)", "both have a parameter 'sd_gp'"),
    ],
)
def test_faults_are_named(right, message):
    table = MAP.assign(hole=MAP["east"].mask(MAP.index == 4), name=["a", "b"] * 30, gp=MAP.index % 5)
    with pytest.raises(ValueError, match=message):
        ts.stan_program(f"y ~ {right}", table)
