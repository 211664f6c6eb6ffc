"""Tables as users have them."""

import numpy as np
import pandas as pd

from tests.reference import ROOT

GRADES = ["none", "mild", "fair", "bad"]


def clinic(rows=250):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.normal(40, 10, rows), "home town": rng.choice(["north", "south"], rows)})
    latent = (
        rng.multivariate_normal(np.zeros(4), (np.eye(4) + 1) / 2, rows, method="cholesky")
        + (table[["age"]].to_numpy() - 40) / 20
    )
    table["wheeze"] = np.where(latent[:, 0] > 0, "yes", "no")
    table["grade"] = pd.Categorical.from_codes(
        np.searchsorted([-0.5, 0.3, 1], latent[:, 1]), GRADES, ordered=True
    )
    table["copper"] = [f"{value:.4f}" if value > 1 else "<1" for value in np.exp(0.4 + latent[:, 2])]
    table["body mass"] = 70 + 9 * latent[:, 3]
    outcomes = ["wheeze", "grade", "copper", "body mass"]
    table[outcomes] = table[outcomes].mask(rng.random((rows, 4)) < 0.05)
    return table


def six_cities():
    wide = pd.read_csv(ROOT / "examples/six_cities.csv").rename_axis("pattern").reset_index()
    long = pd.wide_to_long(wide, "wheeze", "pattern", "visit", sep="_").reset_index()
    return long.assign(age=long["visit"] - 9)


def shopping(trips=600):
    rng = np.random.default_rng(1)
    price, income, offered = (
        rng.normal(size=(trips, 3)),
        rng.normal(size=(trips, 1)),
        rng.random((trips, 3)) < 0.9,
    )
    errors = rng.multivariate_normal(np.zeros(3), [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1.5]], trips)
    utility = np.where(offered, errors - price + income * [0, 0.5, -0.5] + np.array([0, 0.3, 0]), -np.inf)
    table = pd.DataFrame(
        {"trip": np.repeat(range(trips), 3), "brand": ["a", "b", "c"] * trips, "price": price.ravel()}
    )
    table["income"], table["bought"] = (
        income.repeat(3),
        (utility == utility.max(axis=1, keepdims=True)).ravel(),
    )
    return table[offered.ravel()]
