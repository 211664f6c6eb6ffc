"""The example of Goodrich (2017), beside the paper's table."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .._distributions.truncated import TruncatedMVN
from .._results.arviz import summarise
from .._results.fit import Fit

PAPER = pd.DataFrame(
    {
        "mean": [0.433, 0.497, 0.876, -0.307, -5.702],
        "se_mean": [0.004, 0.005, 0.008, 0.009, 0.030],
        "sd": [0.270, 0.288, 0.448, 0.514, 1.199],
    },
    index=["u[1]", "u[2]", "y[1]", "y[2]", "lp__"],
)


def paper_example() -> TruncatedMVN:
    L = np.linalg.cholesky([[1, 0.5], [0.5, 1]])
    return TruncatedMVN.from_signs(mu=0, L=L, b=[1 / math.pi, math.exp(-1)], s=[1, -1])


def paper_table(fit: Fit) -> pd.DataFrame:
    """The rows of the paper's table, from a fit by method="goodrich"."""
    data = fit.to_arviz()
    columns = [data.posterior["u"].values, fit.draws, data.sample_stats["lp"].values[..., None]]
    return summarise(np.concatenate(columns, axis=-1), list(PAPER.index))


def _beside_paper(table: pd.DataFrame) -> str:
    paper = PAPER.loc[table.index, ["mean", "sd"]].add_prefix("paper_")
    shown = paper.join(table[["mean", "sd", "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]])
    whole = dict.fromkeys(("ess_bulk", "ess_tail"), "{:.0f}".format)
    return shown.to_string(float_format="{:.3f}".format, formatters=whole)


def run_demo(engine: str, seed: int) -> None:
    dist = paper_example()
    print(
        "Goodrich (2017): a bivariate normal with correlation 0.5, y[1] > 1/pi and y[2] < exp(-1).",
        flush=True,
    )
    fit = dist.sample(method="goodrich", engine=engine, seed=seed)
    print(f'\nThe paper\'s program (method="goodrich"), by NUTS on the {fit.engine} engine:')
    print(_beside_paper(paper_table(fit)), flush=True)
    fit = dist.sample(method="nuts", engine=engine, seed=seed)
    print('\nThe library\'s transform (method="nuts"), which also holds in the tails:')
    print(_beside_paper(fit.summary().set_axis(["y[1]", "y[2]"])))
