"""What the structures with one correlation, rho, share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._base.types import Array
from ..parameters import Draws, Parameter
from ..stan_draft import Draft
from .structured import Structured


class OneNumber(Structured):
    """The prior is beta(eta, eta), stretched from `least` to 1."""

    eta: float
    name = "rho"  # of the parameter that has the prior

    @property
    @abstractmethod
    def least(self) -> float:
        """The lower bound of the parameter that has the prior."""

    def parameters(self) -> dict[str, Parameter]:
        return {"rho": Parameter({})}

    def priors(self) -> dict[str, Any]:
        return {"rho_eta": np.array(self.eta)}

    def describe(self) -> dict[str, Any]:
        shape = "uniform" if self.eta == 1 else f"beta({self.eta:.3g}, {self.eta:.3g})"
        return {f"prior on {self.name}": f"{shape} from {self.least:.3g} to 1"}

    def named(self, drawn: Array) -> Draws:
        """Its reported draws, from those of the parameter that has the prior."""
        return {"rho": drawn}

    def write_prior(self, draft: Draft) -> None:
        draft.prior_data.add("real<lower=0>", "rho_eta", self.eta)
        draft.prior_data.add("real<lower=-1, upper=0>", "rho_min", self.least)
        draft.parameters.add(f"real<lower=rho_min, upper=1> {self.name};")
        draft.priors.add(f"({self.name} - rho_min) / (1 - rho_min) ~ beta(rho_eta, rho_eta);")
        draft.starts[self.name] = lambda rho: {self.name: rho}
