"""The recipe of docs/architecture.md: a new term in one file, beside groups and AR(1) errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from tmvn_stan._base.errors import collecting_warnings
from tmvn_stan._base.storable import stored_as
from tmvn_stan._models.calls.model_building import BY_FUNCTION
from tmvn_stan._models.parameters import Parameter
from tmvn_stan._models.terms.named import NamedTerm
from tmvn_stan._tables.readers import equation


@stored_as("saturation")
@dataclass(frozen=True)
class Saturation(NamedTerm):
    """`saturation(dose)` adds `plateau * dose / (1 + dose)`."""

    scale: float

    function = "saturation"
    label = "saturation()"
    prior_keys = ("plateau_scale",)

    @classmethod
    def scaled_to(cls, use, data, sds, given):
        return cls(given.number("plateau_scale", 5 * sds.mean()))

    def shares(self, data):
        dose = self.arguments(data)[..., 0]
        return dose / (1 + dose)

    def parameters(self):
        return {"plateau": Parameter({})}

    def priors(self):
        return {"plateau_scale": self.scale}

    def means(self, data, draw):
        return draw["plateau"] * np.tile(self.shares(data), data.cells.lower.shape[1] // data.occasions)

    def write(self, draft, data, guess):
        draft.data.add(f"vector[{draft.layout.rows}]", "share", draft.layout.by_row(self.shares(data)))
        draft.prior_data.add("real<lower=0>", "plateau_scale", self.scale)
        draft.parameters.add("real plateau;")
        draft.priors.add("plateau ~ normal(0, plateau_scale);")
        draft.add_to_every_outcome("plateau * share")


@pytest.fixture(autouse=True)
def its_lines_in_the_tables(monkeypatch):
    monkeypatch.setattr(equation, "NAMED_TERMS", (*equation.NAMED_TERMS, "saturation"))
    monkeypatch.setitem(BY_FUNCTION, "saturation", Saturation)


RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {"id": np.repeat(range(40), 5), "day": np.tile(range(5), 40), "dose": RNG.gamma(1, 2, 200)}
)
TABLE["ward"] = TABLE["id"] % 10
TABLE["y"] = 3 * TABLE["dose"] / (1 + TABLE["dose"]) + RNG.normal(size=10)[TABLE["ward"]]
TABLE["y"] += RNG.multivariate_normal(
    np.zeros(5), 0.6 ** np.abs(np.subtract.outer(range(5), range(5))), 40
).ravel()
MODEL = {"data": TABLE, "subject": "id", "occasion": "day", "correlation": "ar1"}
FORMULA = "y ~ saturation(dose) + (1 | ward)"


@pytest.mark.cmdstan
@pytest.mark.long
def test_it_is_fitted_predicted_from_and_saved(tmp_path):
    with collecting_warnings():
        ts.fit_regression(FORMULA, **MODEL, chains=2, seed=1).save(tmp_path / "fit.nc")
    fit = ts.load(tmp_path / "fit.nc")
    for name, truth in (("plateau", 3), ("rho", 0.6)):
        assert abs(fit[name].mean() - truth) < 3.5 * fit[name].std() < 1
    new = pd.DataFrame({"id": [-1, -2], "day": 0, "dose": [0, 1], "ward": 3})
    expected = fit.expected(new).values[..., 0]
    np.testing.assert_allclose(expected[..., 1] - expected[..., 0], fit["plateau"] / 2)
    assert fit.predict(new, seed=1)[..., 0].mean() == pytest.approx(expected.mean(), abs=0.15)
    slope = fit["plateau"].mean() * np.mean((1 + TABLE["dose"]) ** -2)
    assert fit.effects("dose")["mean"].item() == pytest.approx(slope, rel=0.02)


def test_the_two_tables_name_the_same_terms():
    assert set(equation.NAMED_TERMS) == set(BY_FUNCTION) == {each.function for each in BY_FUNCTION.values()}


def test_no_native_sampler_leaves_it_out():
    with pytest.raises(ValueError, match=r"method='gibbs' cannot take saturation\(\)"):
        ts.fit_regression("y ~ saturation(dose)", TABLE, method="gibbs")
