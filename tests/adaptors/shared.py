import numpy as np
import pandas as pd
from numpy import inf

import tmvn_stan as ts
from tests.reference import ROOT

SIGMA = np.array([[1, 0.5, 0.2], [0.5, 2, -0.6], [0.2, -0.6, 1]])
ROWS = (
    np.array([[0.1, -0.2, 0.3], [0, 0, 0], [1, 0, -1], [0, 0.5, 0]]),
    SIGMA,
    np.array([[0, -inf, -1], [300, 0, 0], [0.5, 0, -inf], [-inf, -inf, 1]]),
    np.array([[inf, 0.5, 2], [inf, inf, inf], [0.5, inf, 0], [inf, inf, 1]]),
)
REFERENCE = ts.log_probability_gradient(
    *ROWS[:2], lower=ROWS[2], upper=ROWS[3], density=True, rtol=1e-4, seed=1
)
SLOPES = [REFERENCE.mu.copy(), REFERENCE.Sigma.sum(0), REFERENCE.lower, REFERENCE.upper]


def six_cities():
    """The outcomes, the (row, age, term) covariates, the counts and the bounds."""
    table = pd.read_csv(ROOT / "examples/six_cities.csv", comment="#")
    y = table.filter(regex=r"\d").to_numpy()
    age, smokes = np.broadcast_arrays(np.arange(-2.0, 2), table.filter(like="smok").to_numpy(float))
    X = np.stack([np.ones_like(age), age, smokes, age * smokes], axis=-1)
    return y, X, table.iloc[:, -1].to_numpy(), np.where(y, 0, -inf), np.where(y, inf, 0)


def assert_posterior_of_fit_probit(beta, Omega):
    """Draws are (chain, draw, ...). The priors are N(0, 2.5^2) and LKJ(2)."""
    import arviz as az

    y, X, counts, _, _ = six_cities()
    fit = ts.fit_probit(
        y, X, weights=counts, priors={"beta_scale": 2.5, "lkj_eta": 2}, method="gibbs", draws=4000, seed=1
    )
    above = np.triu_indices(4, 1)
    own = np.dstack([fit["beta"].reshape(4, -1, 4), fit["Omega"][..., *above]])
    found = np.dstack([beta, np.asarray(Omega)[..., *above]])
    for i in range(10):
        error = own[..., i].std() * np.sqrt(1 / az.ess(found[..., i]) + 1 / az.ess(own[..., i]))
        assert abs(found[..., i].mean() - own[..., i].mean()) < 4.5 * error
        # NUTS is antithetic, so it knows the mean better than its ESS for the spread would say.
        error = np.hypot(az.mcse(found[..., i], method="sd"), az.mcse(own[..., i], method="sd"))
        assert abs(found[..., i].std() - own[..., i].std()) < 4.5 * error
