"""ArviZ 0.23 and 1.x behind one face."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.types import Array
from .leave_one_out import CONSTANT
from .variables import Groups

_BY_CELL = ("observed_data", "posterior_predictive")


def load_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
        import arviz
    return arviz


def steadied(draws: np.ndarray) -> np.ndarray:
    """Elements that vary by rounding alone as constants, since no histogram can have bins that fine."""
    spread = np.ptp(draws, axis=(0, 1))
    jitters = (spread > 0) & (spread < 1e-14 * np.abs(draws[0, 0]))
    return np.where(jitters, draws[0, 0], draws) if jitters.any() else draws


def _unsteadied(log_likelihood: np.ndarray) -> np.ndarray:
    """Adds a ripple to rows that no parameter moves, since LOO cannot fit a tail to a constant."""
    constant = np.ptp(log_likelihood[:, :2], axis=(0, 1)) < CONSTANT  # which spares a pass over most rows
    constant[constant] = np.ptp(log_likelihood[:, :, constant], axis=(0, 1)) < CONSTANT
    if not constant.any():
        return log_likelihood
    ripple = CONSTANT * np.random.default_rng(0).random((*log_likelihood.shape[:2], 1))
    varied = log_likelihood.copy()
    varied[:, :, constant] -= ripple
    return varied


_PREPARED = {"posterior": steadied, "log_likelihood": _unsteadied}


def container(groups: Groups) -> Any:
    import xarray as xr

    arviz = load_arviz()
    is_old = arviz.__version__.startswith("0.")

    def dataset(name: str) -> xr.Dataset:
        leading = () if name in ("observed_data", "constant_data") else ("chain", "draw")
        arrays = {}
        axes = _AxisNames(map(storable_text, groups[name]))
        for key, variable in groups[name].items():
            coords: dict[str, Any] = {
                axis: np.arange(size) for axis, size in zip(leading, variable.values.shape)
            }
            coords |= dict(axes.named(axis, labels) for axis, labels in variable.axes.items())
            arrays[storable_text(key)] = xr.DataArray(
                _PREPARED.get(name, np.asarray)(variable.values), coords, list(coords)
            )
        beside = [key for key, variable in groups[name].items() if variable.is_coordinate]
        found = xr.Dataset(arrays, attrs={"inference_library": "tmvn-stan"}).set_coords(beside)
        if is_old and name in _BY_CELL and found.sizes.get("outcome") == 1:
            return found.squeeze("outcome")  # its loo_pit needs the log-likelihood's shape
        if not is_old and "variable" in found.dims:
            return found.rename(variable="response")  # its summary makes an axis of that name
        return found

    datasets = {name: dataset(name) for name in groups if groups[name]}
    return arviz.InferenceData(**datasets) if is_old else xr.DataTree.from_dict(datasets)


def storable_text(label: Any) -> str:
    """The label's text, with escapes for the characters that NetCDF cannot hold."""
    return str(label).encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def _storable(labels: Sequence[Any]) -> np.ndarray:
    """Labels as numbers or else as text, which NetCDF can hold."""
    if all(isinstance(label, int | float | np.integer | np.floating) for label in labels):
        numbers = np.array(labels)
        is_exact = numbers.dtype.kind != "f" or all(
            abs(label) < 2**53 for label in labels if isinstance(label, int)
        )
        if numbers.dtype.kind in "biuf" and is_exact:
            return numbers
    return np.array([storable_text(label) for label in labels])


class _AxisNames:
    """Keeps apart the axes that would share a name, as those of the groups `team` and `other_team` would."""

    def __init__(self, variables: Iterable[str]) -> None:
        self.taken: dict[str, np.ndarray | None] = dict.fromkeys(variables)

    def named(self, axis: str, labels: Sequence[Any]) -> tuple[str, np.ndarray]:
        values = _storable(labels)
        for name in (storable_text(axis) + "_" * count for count in range(len(self.taken) + 1)):
            known = self.taken.setdefault(name, values)
            if known is not None and known.shape == values.shape and known.tobytes() == values.tobytes():
                break
        return name, values


def summarise(draws: Array, names: list[str]) -> pd.DataFrame:
    import xarray as xr

    arviz, flat = load_arviz(), draws.reshape(-1, draws.shape[-1])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # constant coordinates and short chains give NaN, which says as much
        mean, sd = flat.mean(axis=0), flat.std(axis=0, ddof=1)
        # Standardised, because ArviZ takes a coordinate with a tiny range for a constant.
        unit = np.where(sd > 0, sd, 1.0)
        data = xr.Dataset({"y": (("chain", "draw", "coordinate"), (draws - mean) / unit)})
        columns = {"mean": mean, "sd": sd}
        columns |= dict(zip(("q2.5", "q50", "q97.5"), np.quantile(flat, (0.025, 0.5, 0.975), axis=0)))
        # From the ESS (Vehtari et al. 2021), so that every version of ArviZ gives the same figures.
        for name, series, slope in (("mcse_mean", data, sd), ("mcse_sd", data**2, sd / 2)):
            spread = series["y"].values.std(axis=(0, 1), ddof=1)
            columns[name] = slope * spread / np.sqrt(arviz.ess(series, method="mean")["y"].values)
        columns["ess_bulk"] = arviz.ess(data, method="bulk")["y"].values
        columns["ess_tail"] = arviz.ess(data, method="tail", prob=(0.05, 0.95))["y"].values
        columns["r_hat"] = arviz.rhat(data)["y"].values if len(draws) > 1 else np.full(len(names), np.nan)
    return pd.DataFrame(columns, index=names)
