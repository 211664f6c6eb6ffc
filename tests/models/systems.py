"""Tables with sample selection and with a confounded treatment."""

import numpy as np
import pandas as pd

SELECTION = ["works ~ age + kids", "log(wage) ~ school + age"]
TREATMENT = ["y ~ treated + x", "treated ~ offer + x"]


def errors(rng, rows, rho):
    return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], rows, method="cholesky").T


def workers(rows=1000, seed=1):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.normal(size=rows) for name in ("age", "kids", "school")})
    choosing, earning = errors(rng, rows, 0.6)
    table["works"] = 0.3 + 0.5 * table["age"] - table["kids"] + choosing > 0
    table["wage"] = np.exp(1 + 0.4 * table["school"] + 0.3 * table["age"] + 0.5 * earning)
    table.loc[~table["works"], ["wage", "school"]] = np.nan
    return table


def trial(rows=1000, seed=1):
    """The treatment's effect on y is 1, but those who take it would have done worse anyway."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"offer": rng.integers(2, size=rows), "x": rng.normal(size=rows)})
    choosing, outcome = errors(rng, rows, -0.6)
    table["dose"] = -0.8 + 1.6 * table["offer"] + 0.5 * table["x"] + choosing
    table["treated"] = np.where(table["dose"] > 0, "Yes", "No")
    table["y"] = (table["dose"] > 0) + 0.5 * table["x"] + outcome
    table["cured"] = table["y"] > 0.5
    table["eased"] = 0.7 * table["dose"] + outcome > 0
    return table
