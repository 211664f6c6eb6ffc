"""The outcomes' standard deviations, in Stan."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..stan_draft import Draft


def write_sds(draft: Draft, is_free: np.ndarray, sharing: int, scales: Array, guesses: Array) -> None:
    """Declare `sigma`, unless all its elements are 1. So many occasions share each."""
    if not is_free.any():
        return
    count = "V" if sharing > 1 else "K"
    draft.sds = "sigma"
    size = count if is_free.all() else "S"
    scale = draft.in_units("sigma_scale", "sigma_scale", np.flatnonzero(is_free))
    if is_free.all():
        draft.transformed.add(f"vector[{count}] sigma = sigma_guess .* sigma_ratio;")
        draft.priors.add(f"sigma ~ normal(0, {scale});")
    else:
        draft.data.add("int<lower=1>", "S", is_free.sum(), "sds that are free")
        draft.data.add(f"array[S] int<lower=1, upper={count}>", "with_sd", np.flatnonzero(is_free) + 1)
        draft.transformed.add(f"vector[{count}] sigma = ones_vector({count}); // 1 for a discrete outcome")
        draft.transformed.add("sigma[with_sd] = sigma_guess .* sigma_ratio;")
        draft.priors.add(f"sigma[with_sd] ~ normal(0, {scale});")
    draft.prior_data.add(f"vector<lower=0>[{size}]", "sigma_scale", scales[is_free])
    draft.guesses.add(f"vector<lower=0>[{size}]", "sigma_guess", guesses[is_free])
    draft.parameters.add(f"vector<lower=0>[{size}] sigma_ratio; // the sds, over their guess")
    draft.starts["sigma"] = lambda sigma: {"sigma_ratio": sigma[is_free] / guesses[is_free]}
