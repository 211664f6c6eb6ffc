"""stanc 2.27 accepts code whose C++ does not compile. A type check finds that sooner than a build."""

import re

import pytest

from tests.stan_library.engines import run, source_of
from tmvn_stan._stan.installation import find_cmdstan

pytestmark = [pytest.mark.cmdstan, pytest.mark.long]
RULE = "types: ; $(COMPILE.cpp) $(CXXFLAGS_PROGRAM) -w -fsyntax-only -x c++ $(CHECKED)"


def test_the_types_of_the_library_hold(tmp_path):
    """Without the two masses that Stan 2.27 cannot parse."""
    masses = r"tmvn_(?:ordered_)?probit_lpmf"
    code = re.sub(rf"^real {masses}\(.*?^\}}", "", source_of("extras.stan"), flags=re.M | re.S)
    (tmp_path / "model.stan").write_text(re.sub(rf".*target \+= {masses}.*", "", code))
    stan = find_cmdstan()[0]
    run(stan / "bin" / "stanc", tmp_path / "model.stan")
    run("make", f"--eval={RULE}", f"CHECKED={tmp_path}/model.hpp", "types", cwd=stan)
