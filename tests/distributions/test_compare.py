import numpy as np
import pytest

import tmvn_stan as ts
from tests.reference import Z, distribution
from tmvn_stan._samplers.registry import METHODS
from tmvn_stan._samplers.tilting import Tilting


def test_every_method_has_a_row_and_they_agree():
    table = ts.compare(distribution("goodrich"), seed=1)
    assert list(table.index) == list(METHODS) and table.loc["auto", "status"] == "ok"
    assert table["status"].isin(["ok", "warned"]).all()  # a slow chain's R-hat can pass the line by chance
    assert table["mean_distance"].max() < Z
    np.testing.assert_allclose(table["tau"] * table["ess_bulk"], 4000)
    np.testing.assert_allclose(table["ess_per_second"] * table["seconds_per_independent_draw"], 1)
    alone = ts.compare(distribution("goodrich"), "gibbs", seed=1)
    assert alone.loc["gibbs", "ess_bulk"] == table.loc["gibbs", "ess_bulk"]
    assert list(table.fits) == list(METHODS)
    for name, fit in table.fits.items():
        assert fit.summary()["ess_bulk"].min() == table.loc[name, "ess_bulk"]
        np.testing.assert_array_equal(fit.to_arviz()["posterior"]["y"], fit.draws)


def test_a_method_that_fails_warns_or_does_not_apply_says_why():
    ridge = ts.TruncatedMVN(0, [[1, 0.99999], [0.99999, 1]], lower=8, upper=20)
    table = ts.compare(ridge, ["tilting", "gibbs", "rejection", "goodrich"], seed=1)
    assert list(table["status"]) == ["ok", "warned", "failed", "not applicable"]
    assert list(table.fits) == ["tilting", "gibbs"] and table.fits["gibbs"].warnings == [
        table["note"]["gibbs"]
    ]
    assert all(table["note"][1:]) and table["seconds"][2:].isna().all()
    assert table.plot_efficiency().axes[0].get_xlabel().startswith("least bulk ESS")
    assert [line.get_label() for line in table.plot_autocorrelation().axes[0].lines] == ["tilting", "gibbs"]


def test_a_biased_method_stands_out(monkeypatch):
    advance = Tilting.advance

    def biased(self, chain, out):
        filled = advance(self, chain, out)
        out[:filled] += 0.1
        return filled

    monkeypatch.setattr(Tilting, "advance", biased)
    table = ts.compare(distribution("goodrich"), ["tilting", "gibbs", "rejection", "hmc"], seed=1)
    assert table["mean_distance"].idxmax() == "tilting" and table["mean_distance"].max() > Z


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"methods": []}, "empty"),
        ({"methods": ["x"]}, "one of"),
        ({"options": {"hmc": {"scan": 1}}}, "no option"),
    ],
)
def test_bad_settings(given, message):
    with pytest.raises(ValueError, match=message):
        ts.compare(distribution("goodrich"), **given)


def test_a_copy_or_a_sorted_table_keeps_its_methods(tmp_path):
    table = ts.compare(distribution("goodrich"), ["gibbs", "tilting", "hmc"], seed=1)
    for other in (table.copy(), table.sort_values("tau"), table.loc[["hmc", "gibbs"]]):
        labels = [line.get_label() for line in other.plot_autocorrelation().axes[0].lines]
        assert labels == list(other.index) == list(other.fits)
    table.sort_values("tau").report(tmp_path / "sorted.html")
    assert "tilting" in (tmp_path / "sorted.html").read_text()
