"""Geweke's (1991, section 3) diagnostics. Spectra come from autoregressions whose order AIC picks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from .._base.inputs import as_array
from .._base.types import Array

_LEAST_DRAWS = 20
_FREQUENCIES = 129


def series_of(draws: Array, names: list[str], g: Callable[[Array], Any] | None) -> tuple[Array, list[str]]:
    """g of each draw as (chain, draw, element), and the elements' names."""
    if draws.shape[1] < _LEAST_DRAWS:
        raise ValueError(
            f"Spectral diagnostics need {_LEAST_DRAWS} draws a chain; the fit has {draws.shape[1]}."
        )
    if g is None:
        return draws, names
    if not callable(g):
        raise ValueError(f"g must be a function of one draw; got {g!r}.")
    values = as_array("g(x)", [g(x.copy()) for chain in draws for x in chain]).reshape(*draws.shape[:2], -1)
    return values, ["g"] if values.shape[-1] == 1 else [f"g[{i}]" for i in range(values.shape[-1])]


def _autocovariance(series: Array, lags: int) -> Array:
    """(lag, element), about the mean of all chains, so that chains which disagree show as memory."""
    length, mean = series.shape[1], series.mean(axis=(0, 1))
    size = fft.next_fast_len(length + lags, real=True)
    power = sum(np.abs(fft.rfft(chain - mean, size, axis=0)) ** 2 for chain in series)
    return fft.irfft(power, size, axis=0)[: min(lags + 1, length)] / (len(series) * length)


def autocorrelation(series: Array, lags: int) -> Array:
    covariance = _autocovariance(series, lags)
    return covariance / np.where(covariance[0] > 0, covariance[0], np.nan)


def _spectrum(series: Array, frequencies: Array) -> Array:
    """(frequency, element), scaled so that the variance of a mean of n draws is its value at 0 over n."""
    chains, length, width = series.shape
    covariance = _autocovariance(series, min(length // 4, int(10 * math.log10(length))))
    coefficients, best = np.zeros((len(covariance) - 1, width)), np.zeros((len(covariance) - 1, width))
    variance = best_variance = covariance[0]
    with np.errstate(all="ignore"):
        least = np.log(variance)
        for order in range(1, len(covariance)):  # Levinson and Durbin's recursion
            earlier = coefficients[: order - 1]
            partial = (covariance[order] - (earlier * covariance[order - 1 : 0 : -1]).sum(axis=0)) / variance
            coefficients[: order - 1], coefficients[order - 1] = earlier - partial * earlier[::-1], partial
            variance = variance * (1 - partial**2)
            criterion = np.log(variance) + 2 * order / (chains * length)
            better = criterion < least
            least, best_variance = (
                np.where(better, criterion, least),
                np.where(better, variance, best_variance),
            )
            best[:, better] = coefficients[:, better]
    phases = np.exp(-1j * np.outer(frequencies, np.arange(1, len(covariance))))
    return best_variance / np.abs(1 - phases @ best) ** 2


def _squared_error(series: Array) -> Array:
    return _spectrum(series, np.zeros(1))[0] / (series.shape[0] * series.shape[1])


def diagnostics(series: Array, names: list[str]) -> pd.DataFrame:
    """The CD sets the chains' first tenth against their last half, and is N(0, 1) if they are stationary."""
    chains, length, _ = series.shape
    early, late = series[:, : max(1, length // 10)], series[:, length // 2 :]
    mean, variance, squared_error = series.mean(axis=(0, 1)), series.var(axis=(0, 1)), _squared_error(series)
    with np.errstate(all="ignore"):
        rne = variance / (chains * length * squared_error)
        gap = early.mean(axis=(0, 1)) - late.mean(axis=(0, 1))
        cd = gap / np.sqrt(_squared_error(early) + _squared_error(late))
    columns = {"mean": mean, "sd": np.sqrt(variance), "nse": np.sqrt(squared_error), "rne": rne, "cd": cd}
    return pd.DataFrame(columns, index=names)


def spectral_density(series: Array, names: list[str]) -> pd.DataFrame:
    frequencies = np.linspace(0, np.pi, _FREQUENCIES)
    return pd.DataFrame(_spectrum(series, frequencies), pd.Index(frequencies, name="frequency"), names)
