"""Models that join parts of different kinds, on small tables."""

import numpy as np

import tmvn_stan as ts
from tests.models.tables import clinic, shopping
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._models.calls.fitting import refit_latent
from tmvn_stan._models.each_draw import Pace
from tmvn_stan._models.fits.assembly import posterior_of, record_of, source_of
from tmvn_stan._models.sampling import Drawn

_RNG = np.random.default_rng(2)
WIDE = clinic(120).assign(site=np.arange(120) % 6, n=_RNG.integers(1, 9, 120), id=np.arange(120) // 4)
WIDE = WIDE.assign(k=_RNG.binomial(WIDE["n"], 0.4), x=(WIDE["age"] - 40) / 10, ward=WIDE["id"] % 5)
WIDE = WIDE.rename(columns={"body mass": "mass"})
VISITS = WIDE.assign(visit=np.tile([0, 1, 3, 4], 30)).drop(index=[3, 8, 9])
TRIPS = shopping(60).assign(household=lambda t: t["trip"] // 5, fee=lambda t: 0.3 * t["price"] ** 2)
LONG = {"subject": "id", "occasion": "visit"}
CHOICE = {"subject": "trip", "alternative": "brand"}
STRUCTURES = {
    "unstructured": {},
    **{name: {"correlation": name} for name in ("ar1", "exchangeable", "independent")},
    "factors": {"factors": 1},
}
COUNTS = "poisson(k) + negative_binomial(n) + binary(wheeze, link='logit') + grade ~ x"
SCALE = {"scale": "~ n + I(id > 12)"}
PAIRS = {
    **{
        f"groups, wide, {name}": ("wheeze + grade + mass ~ x + (1 | site)", WIDE, options)
        for name, options in STRUCTURES.items()
        if options
    },
    **{
        f"groups, long, {name}": (f"{outcome} ~ x + (x | ward) + (1 | site)", VISITS, LONG | options)
        for (name, options), outcome in zip(
            STRUCTURES.items(), ("grade", "log(copper)", "mass", "wheeze", "mass")
        )
    },
    "subjects with ar1": ("mass ~ x + (1 | id)", VISITS, LONG | STRUCTURES["ar1"]),
    "long factors": ("wheeze + mass ~ x", VISITS, LONG | {"factors": 2}),
    "long equations with groups": (["wheeze ~ x + (1 | ward)", "mass ~ offset(x)"], VISITS, LONG),
    **{
        f"binomial, wide, {name}": (
            "binomial(k, n) + binomial(ward, 4, link='logit') + mass + grade ~ x",
            WIDE,
            options,
        )
        for name, options in STRUCTURES.items()
    },
    "binomial with groups": ("binomial(k, n) + wheeze ~ x + (1 | site)", WIDE, {}),
    "binomial series": ("binomial(k, n) ~ x", VISITS, LONG | STRUCTURES["ar1"]),
    "poisson": ("poisson(k) ~ x + offset(log(n))", WIDE, {}),
    "negative binomial with groups": ("negative_binomial(k) ~ x + (1 | site)", WIDE, {}),
    "logit": ("binary(wheeze, link='logit') ~ x", WIDE, {}),
    "binomial logit": ("binomial(k, n, link='logit') ~ x + (1 | site)", WIDE, {}),
    "two counts": ("poisson(k) + negative_binomial(n) ~ x", WIDE, {}),
    **{f"counts, wide, {name}": (COUNTS, WIDE, options) for name, options in STRUCTURES.items()},
    **{
        f"counts, long, {name}": ("negative_binomial(k) ~ x + (1 | ward)", VISITS, LONG | options)
        for name, options in STRUCTURES.items()
    },
    **{f"scale, {y}": (f"{y} ~ x", WIDE, SCALE) for y in ("mass", "wheeze", "grade", "log(copper)")},
    "scale, two binary": ("wheeze + I(k > 1) ~ x", WIDE, SCALE),
    "scale, equations": (["wheeze ~ x + (1 | site)", "poisson(k) + mass ~ 1"], WIDE, SCALE),
    **{
        f"scale, wide, {name}": ("log(copper) + grade + wheeze ~ x + (1 | site)", WIDE, SCALE | options)
        for name, options in STRUCTURES.items()
    },
    **{
        f"scale, long, {name}, {y}": (f"{y} ~ x", VISITS, LONG | SCALE | options)
        for name, options in STRUCTURES.items()
        for y in ("mass", "grade")
    },
    "field": ("log(copper) ~ x + gp(x, n) + (1 | site)", WIDE, {}),
    "fields": (["wheeze + mass ~ gp(x, smoothness=0.5, neighbours=5)", "poisson(k) ~ x"], WIDE, {}),
    "field, long": ("grade ~ x + gp(x)", VISITS, LONG | STRUCTURES["ar1"] | SCALE),
    "choices with an offset": ("bought ~ price + offset(fee) | income", TRIPS, CHOICE),
    "choices with intercepts": ("bought ~ price + offset(fee) + (1 | household)", TRIPS, CHOICE),
}


def _plausible(name, parameter, guess, rng):
    if parameter.is_correlation:
        size = parameter.shape[0]
        return 0.4 ** np.abs(np.subtract.outer(range(size), range(size)))
    if name == "cutpoints":
        return guess.cutpoints
    if name == "beta" and guess.beta.size:
        return guess.beta.reshape(parameter.shape)
    if name == "sigma" and guess.sigma.size:
        return guess.sigma.reshape(parameter.shape[0], -1).mean(axis=1)
    return rng.uniform(0.3, 0.6, parameter.shape) * (5 if name.startswith("sd_") else 1)


def fit_at_given_draws(formula, table, options, draws):
    """A fit whose draws are all one plausible point, so that no sampler runs."""
    with collecting_warnings():
        origin = ts.stan_program(formula, table, **options)._origin
    model, data, guess = origin.task
    packing = model.full_packing()
    rng = np.random.default_rng(0)
    point = {
        name: np.asarray(_plausible(name, each, guess, rng))[None, None]
        for name, each in packing.parameters.items()
    }
    drawn = Drawn.natively(packing.unpacked(packing.packed(point).repeat(draws, axis=1)), {})
    source = source_of(model, data, drawn, origin.notes, [0], Pace())
    return ts.ModelFit(posterior_of(source), record_of(source, drawn, origin.notes, 0), source, refit_latent)
