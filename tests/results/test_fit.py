"""Which fits have a model's methods."""

import pickle

import pytest

import tmvn_stan as ts
from tests.reference import DATA
from tmvn_stan._results.fit import MODEL_METHODS


def test_the_methods_that_other_fits_refuse_are_those_that_a_models_fit_adds():
    added = {name for name in set(dir(ts.ModelFit)) - set(dir(ts.Fit)) if not name.startswith("_")}
    assert issubclass(ts.ModelFit, ts.Fit) and added == set(MODEL_METHODS)


def test_a_distributions_fit_says_why_it_has_none():
    fit = ts.TruncatedMVN(0, 1, lower=0).sample(10, seed=1)
    for each in (fit, pickle.loads(pickle.dumps(fit)), ts.load(DATA / "saved_fits_0_4" / "distribution.nc")):
        assert isinstance(each, ts.Fit) and not isinstance(each, ts.ModelFit)
        for name in MODEL_METHODS:
            with pytest.raises(ValueError, match="draws of a distribution"):
                getattr(each, name)()
        with pytest.raises(AttributeError, match="predcit"):
            each.predcit()
