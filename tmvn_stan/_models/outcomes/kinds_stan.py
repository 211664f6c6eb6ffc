"""Each kind of outcome in Stan: its data as recorded, its latent normal's bounds, and a draw of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import Array


class Recorded(NamedTuple):
    """Some outcomes' cells, as (row of mu, outcome)."""

    lower: Array
    upper: Array
    level: np.ndarray
    trials: Array

    @property
    def is_missing(self) -> np.ndarray:
        return np.isinf(self.lower) & np.isinf(self.upper)


class Datum(NamedTuple):
    name: str
    is_integer: bool
    values: np.ndarray
    comment: str


class Kind(NamedTuple):
    """In the code, each datum's name and `mu`, `error`, `phi` and `cutpoints` stand for one outcome's own."""

    words: str
    data: Callable[[Recorded], list[Datum]]
    bounds: str  # N by 2; empty if both are `y`
    drawn: str  # from a row's latent `value` or, for a margin, its `mu` and `error`
    distribution: str = ""  # a margin's in Stan, with its arguments, for whole columns
    glm: str = ""  # the same, on the coefficients

    @property
    def is_margin(self) -> bool:
        """Then the bounds are those of a standard normal."""
        return bool(self.distribution)


def _continuous(cells: Recorded) -> list[Datum]:
    return [Datum("y", False, np.where(cells.is_missing, np.nan, cells.lower), "NaN if missing")]


def _censored(cells: Recorded) -> list[Datum]:
    is_below = np.isinf(cells.lower)
    values = np.where(cells.is_missing, np.nan, np.where(is_below, cells.upper, cells.lower))
    is_plain = cells.is_missing | (cells.lower == cells.upper)
    censoring = np.select([is_plain, is_below, np.isinf(cells.upper)], [0, -1, 1], 2)
    return [
        Datum("y", False, values, "a limit if censored, and NaN if missing"),
        Datum("censoring", True, censoring, "0 if observed, -1 if below y, 1 if above, 2 if up to y_high"),
        Datum("y_high", False, np.where(censoring == 2, cells.upper, 0.0), ""),
    ]


def _binary(cells: Recorded) -> list[Datum]:
    return [Datum("y", True, np.where(cells.is_missing, -1, cells.upper > 0), "0 or 1, or -1 if missing")]


def _ordinal(cells: Recorded) -> list[Datum]:
    return [
        Datum("y", True, np.where(cells.level < 0, -1, cells.level + 1), "levels from 1, or -1 if missing")
    ]


def _binomial(cells: Recorded) -> list[Datum]:
    cases = np.where(cells.is_missing, -1, cells.lower)
    return [Datum("y", True, cases, "cases, or -1 if missing"), Datum("trials", True, cells.trials, "")]


def _counts(cells: Recorded) -> list[Datum]:
    return [Datum("y", True, np.where(cells.is_missing, -1, cells.lower), "from 0 up, or -1 if missing")]


KINDS = {
    "continuous": Kind("normal", _continuous, "", "value"),
    "censored": Kind(
        "normal, and censored", _censored, "tmvn_censored_bounds(y, censoring, y_high)", "value"
    ),
    "binary": Kind(
        "binary: 1 where a latent normal is positive", _binary, "tmvn_probit_bounds(y)", "value > 0"
    ),
    "ordinal": Kind(
        "ordinal: cutpoints divide a latent normal into levels",
        _ordinal,
        "tmvn_ordered_bounds(y, cutpoints)",
        "1 + rank(append_row(value, cutpoints), 1)",
    ),
    "binomial": Kind(
        "binomial, with a probit link",
        _binomial,
        "tmvn_binomial_bounds(y, trials, log_odds(mu))",
        "binomial_count(error, trials, mu)",
        "binomial_logit(trials, log_odds(mu))",
    ),
    "binomial_logit": Kind(
        "binomial, with a logit link",
        _binomial,
        "tmvn_binomial_bounds(y, trials, mu)",
        "binomial_logit_count(error, trials, mu)",
        "binomial_logit(trials, mu)",
    ),
    "logit": Kind(
        "binary, with a logit link",
        _binary,
        "tmvn_bernoulli_logit_bounds(y, mu)",
        "Phi(-error) < inv_logit(mu)",
        "bernoulli_logit(mu)",
        "bernoulli_logit_glm(X, 0, beta)",
    ),
    "poisson": Kind(
        "Poisson, with a log link",
        _counts,
        "tmvn_poisson_bounds(y, mu)",
        "poisson_count(error, mu)",
        "poisson_log(mu)",
        "poisson_log_glm(X, 0, beta)",
    ),
    "negative_binomial": Kind(
        "negative binomial, with a log link",
        _counts,
        "tmvn_neg_binomial_bounds(y, mu, phi)",
        "neg_binomial_count(error, mu, phi)",
        "neg_binomial_2_log(mu, phi)",  # Stan's glm form is wrong at a large phi, and traps chains there
    ),
}
# The functions that those call, which a program defines if it needs them.
HELPERS = {
    "log_odds": """
        vector log_odds(vector probits) {
          return tmvn_log_Phi(probits) - tmvn_log_Phi(-probits);
        }
    """,
    "binomial_count": """
        int binomial_count(real score, int trials, real probit) {
          return tmvn_binomial_counts([score]', {trials}, log_odds([probit]'))[1];
        }
    """,
    "binomial_logit_count": """
        int binomial_logit_count(real score, int trials, real logit) {
          return tmvn_binomial_counts([score]', {trials}, [logit]')[1];
        }
    """,
    "poisson_count": """
        int poisson_count(real score, real log_mean) {
          return tmvn_poisson_counts([score]', [log_mean]')[1];
        }
    """,
    "neg_binomial_count": """
        int neg_binomial_count(real score, real log_mean, real phi) {
          return tmvn_neg_binomial_counts([score]', [log_mean]', phi)[1];
        }
    """,
    "over_ratio": """
        // An infinite bound must stay out of the gradient.
        vector over_ratio(vector bound, vector ratio) {
          vector[rows(bound)] scaled = bound;
          for (n in 1 : rows(bound)) {
            if (!is_inf(bound[n]) && !is_nan(bound[n])) {
              scaled[n] /= ratio[n];
            }
          }
          return scaled;
        }
    """,
    "over_ratios": """
        matrix over_ratios(matrix bounds, matrix ratio) {
          vector[num_elements(bounds)] scaled;
          scaled = over_ratio(to_vector(bounds), to_vector(ratio));
          return to_matrix(scaled, rows(bounds), cols(bounds));
        }
    """,
    "by_subject": """
        // A row for each subject, from one for each visit. `absent` fills the gaps.
        matrix by_subject(matrix x, real absent, array[] int visit, int N) {
          matrix[size(visit), cols(x)] own;
          own = append_row(x, rep_row_vector(absent, cols(x)))[visit];
          return to_matrix(own, N, num_elements(own) %/% N);
        }
    """,
}
