"""ArviZ's everyday calls, and our own plots and report, on every kind of fit."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tmvn_stan as ts
from benchmarks.workloads import probit
from tests.models.tables import clinic, shopping
from tmvn_stan._results.arviz import load_arviz

plt.switch_backend("agg")
Y, X = probit(60, 2)
Z = Y + np.random.default_rng(1).normal(size=Y.shape)
HOW = {"draws": 250, "chains": 2, "seed": 1}
GIBBS = HOW | {"method": "gibbs"}
FITS = {
    "distribution": lambda: ts.TruncatedMVN(
        0, np.eye(3) + 1, D=[[1, 0, 0], [1, 1, 0]], lower=0.3, upper=[0.3, 2]
    ).sample(**HOW),
    "probit": lambda: ts.fit_probit(np.vstack([Y, [np.nan] * 2]), **GIBBS),
    "probit by nuts": lambda: ts.fit_probit(Y, method="nuts", **HOW),
    "censored": lambda: ts.fit_censored(np.where(Z < 0, -np.inf, Z), Z.clip(0), **GIBBS),
    "truncated": lambda: ts.fit_truncated(np.abs(Z[:, 0]) + 1, lower=1, **GIBBS),
    "constrained": lambda: ts.fit_constrained_regression(Z[:, 0], X[:, :2], **ts.simplex(2), **GIBBS),
    "constrained by nuts": lambda: ts.fit_constrained_regression(
        Z[:, 0], X[:, :2], **ts.simplex(2), method="nuts", **HOW
    ),
    "regression": lambda: ts.fit_regression("grade + log(copper) ~ 1", clinic(60), **HOW),
    "choice": lambda: ts.fit_choice(
        "bought ~ price | 0", shopping(60), subject="trip", alternative="brand", **HOW
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.cmdstan, pytest.mark.long] * ("nuts" in kind)) for kind in FITS],
)
def test_everyday_calls(kind, tmp_path):
    az, fit = load_arviz(), FITS[kind]()
    data, is_old = fit.to_arviz(), load_arviz().__version__.startswith("0.")
    assert len(az.summary(data)) >= len(fit.names)
    calls = ["plot_trace", "plot_forest", "plot_posterior" if is_old else "plot_dist"]
    if kind != "distribution":
        assert np.isfinite(az.loo(data, pointwise=True).pareto_k).all()
        az.plot_ppc(data, num_pp_samples=5) if is_old else az.plot_ppc_dist(data, num_samples=5)
        assert len(fit.plot_coefficients().axes[0].get_yticks()) == fit["beta"][0, 0].size
    for call in calls + ["plot_trace_dist"] * (not is_old):
        getattr(az, call)(data)
    plt.close("all")
    data.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    if kind == "censored":
        assert (
            az.from_netcdf(str(tmp_path / "fit.nc")).observed_data["lower"].values[Z > 0] == Z[Z > 0]
        ).all()
        fit.report(tmp_path / "fit.html")
        assert all(
            f'alt="{each}"' in (tmp_path / "fit.html").read_text() for each in ("forest plot", "heat map")
        )
