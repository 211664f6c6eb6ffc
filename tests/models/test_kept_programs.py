"""Programs that version 0.3.0 wrote run on today's `program.data`. The samples are never rewritten."""

import re

import numpy as np
import pytest

import tmvn_stan as ts
from tests.models.programs import EVERYTHING, MODELS, assert_matches_the_fit, program_of, sampled
from tests.reference import DATA
from tmvn_stan._base.errors import collecting_warnings

KEPT = pytest.mark.parametrize("path", sorted(DATA.glob("programs_0_3/*.stan")), ids=lambda path: path.stem)


def model_and_program(path):
    name, form = path.stem.split(".")
    model = name.replace("-", ", ").replace("_", " ")
    return model, program_of(model, form=form, **EVERYTHING)


@KEPT
def test_each_datum_has_its_declared_shape_and_type(path):
    data = model_and_program(path)[1].data
    block = re.sub(r"<[^>]*>|//.*", "", path.read_text().split("\ndata {\n")[1].split("\n}")[0])
    for declaration in block.split(";")[:-1]:
        value = np.asarray(data[declaration.split()[-1]])
        sizes = ", ".join(re.findall(r"\[([^]]*)\]", declaration))
        assert list(value.shape) == eval(f"[{sizes}]", {}, data), declaration
        assert "int" not in declaration.split() or value.dtype.kind == "i", declaration


@KEPT
@pytest.mark.cmdstan
@pytest.mark.long
def test_it_samples_todays_posterior(path):
    model, program = model_and_program(path)
    formula, table, given = MODELS[model]
    call = ts.fit_choice if "alternative" in given else ts.fit_regression
    if model == "groups":  # today's default centres the slopes, and 0.3.0's did not
        given = given | {"priors": {"cor_home town_eta": 1}}
        program = ts.stan_program(formula, table, **given, form="latent", **EVERYTHING)
    with collecting_warnings():
        fit = call(formula, table, **given, chains=2, seed=1)
        labels = {name: axes for name, axes in program.labels.items() if name in ("beta", "cutpoints", "rho")}
        assert_matches_the_fit(sampled(path, program.data, iter_warmup=300), fit, labels, first_level=0)
