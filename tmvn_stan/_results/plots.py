"""Figures. They are not registered with pyplot, so they need no display and are freed like any object."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._base.inputs import as_position
from .._base.types import Array
from . import geweke

COLOURS = {
    "auto": "#000000",
    "nuts": "#b2182b",
    "goodrich": "#ee8fa8",
    "gibbs": "#009e73",
    "odg1": "#0072b2",
    "odg2": "#56b4e9",
    "slice": "#e69f00",
    "rejection": "#888888",
    "tilting": "#8c510a",
    "hmc": "#8e44ad",
}
MOST_BY_DEFAULT = 6
_MOST_CHOSEN = 20
_MOST_POINTS = 2000


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows plain figures only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def literal(label: Any, width: int = 32) -> str:
    """A user's label as literal text, short enough for an axis."""
    text = " ".join(str(label).split())
    return textwrap.fill(text if len(text) <= 32 else f"{text[:17]}…{text[-14:]}", width).replace("$", r"\$")


def _chain_colour(chain: int) -> Any:
    return colormaps["tab10"](chain % 10)


def choose(names: list[str], coords: Sequence[Hashable] | None) -> list[int]:
    if coords is None:
        return list(range(min(len(names), MOST_BY_DEFAULT)))
    keys = [coords] if isinstance(coords, str | int) else list(coords)
    if not 0 < len(keys) <= _MOST_CHOSEN:
        raise ValueError(f"coords must name 1 to {_MOST_CHOSEN} coordinates; got {len(keys)}.")
    return [as_position("A member of coords", key, tuple(names), len(names)) for key in keys]


def _panels(names: list[str], xlabel: str, ylabel: str) -> tuple[Figure, list[Any]]:
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(3.5 * columns + 1, 2.3 * rows + 0.4)
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(names))]
    for panel, name in zip(panels, names):
        panel.set(title=literal(name), xlabel=xlabel, ylabel=ylabel)
    return figure, panels


def _chain_legend(figure: Figure, panel: Any, chains: int) -> None:
    lines = panel.get_lines()[: min(chains, 10)]
    legend = figure.legend(lines, [f"chain {i}" for i in range(len(lines))], loc="outside right upper")
    for line in legend.get_lines():
        line.set(linewidth=2, alpha=1)


def _thin_ticks(panel: Any, *, is_bottom: bool, is_left: bool) -> None:
    """Few, upright, and labelled at the figure's edge alone, so that long numbers do not overlap."""
    for axis in (panel.xaxis, panel.yaxis):
        if len(axis.get_ticklocs()):
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter("{x:.7g}")
    panel.tick_params(labelsize=8, labelbottom=is_bottom, labelleft=is_left)
    panel.tick_params(axis="x", labelrotation=90)


def pairs(draws: Array, names: list[str], method: str) -> Figure:
    flat, size, colour = draws.reshape(-1, len(names)), len(names), COLOURS[method]
    points = flat[:: math.ceil(len(flat) / _MOST_POINTS)]
    side = max(4.5, 1.7 * size + 0.6)
    figure = new_figure(side, side)
    for row in range(size):
        for column in range(row + 1):
            above = figure.axes[column * (column + 3) // 2] if row > column else None  # its histogram
            panel = figure.add_subplot(size, size, row * size + column + 1, sharex=above)
            if row == column:
                values = flat[:, row]
                varies = np.ptp(values) > 1e-13 * np.abs(values).max()
                panel.hist(
                    values, bins=30 if varies else [values[0] - 0.5, values[0] + 0.5], color=colour, alpha=0.8
                )
                panel.set(yticks=[], ylabel="count")
            else:
                panel.scatter(points[:, column], points[:, row], s=3, color=colour, alpha=0.3, linewidths=0)
                panel.set(ylabel=literal(names[row], 17) if column == 0 else "")
            panel.set(xlabel=literal(names[column], 17) if row == size - 1 else "")
            _thin_ticks(panel, is_bottom=row == size - 1, is_left=column == 0)
    return figure


def trace(draws: Array, names: list[str], method: str) -> Figure:
    figure, panels = _panels(names, f"{method} draw", "value")
    shown = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / _MOST_POINTS))
    for i, panel in enumerate(panels):
        for chain, values in enumerate(draws[:, shown, i]):
            panel.plot(shown, values, color=_chain_colour(chain), linewidth=0.5, alpha=0.6)
    _chain_legend(figure, panels[0], len(draws))
    return figure


def rank(draws: Array, names: list[str], method: str) -> Figure:
    figure, panels = _panels(names, f"pooled rank of the {method} draws", "density")
    for i, panel in enumerate(panels):
        ranks = draws[..., i].ravel().argsort().argsort().reshape(draws.shape[:2]) / draws[..., i].size
        for chain, values in enumerate(ranks):
            heights, edges = np.histogram(values, bins=20, range=(0, 1), density=True)
            panel.step(edges, [heights[0], *heights], color=_chain_colour(chain), linewidth=1.2)
        panel.axhline(1, color="grey", linestyle="--", linewidth=0.8)
        panel.set_ylim(0, max(2, panel.get_ylim()[1]))
    _chain_legend(figure, panels[0], len(draws))
    return figure


def autocorrelation(draws: Array, names: list[str], method: str) -> Figure:
    figure, panels = _panels(names, "lag", "autocorrelation")
    for panel, values in zip(panels, geweke.autocorrelation(draws, 40).T):
        panel.bar(range(len(values)), values, color=COLOURS[method])
        panel.set_ylim(min(-0.1, panel.get_ylim()[0]), 1.05)
    return figure


def spectrum(density: pd.DataFrame) -> Figure:
    names = list(density.columns[:MOST_BY_DEFAULT])
    figure, panels = _panels(names, "frequency (radians a draw)", "spectral density")
    for panel, name in zip(panels, names):
        panel.plot(density.index, density[name], color="#333333")
        panel.set_ylim(0, 1.1 * density[name].max() or 1)
    return figure


def efficiency(table: pd.DataFrame) -> Figure:
    figure = new_figure(7.5, 0.36 * len(table) + 1.3)
    panel = figure.add_subplot()
    for position, (method, row) in enumerate(table.iterrows()):
        if row["ess_per_second"] > 0:
            colour = COLOURS[method]
            face = colour if row["status"] == "ok" else "white"
            panel.plot(
                row["ess_per_second"], position, "o", color=colour, markerfacecolor=face, markersize=10
            )
            panel.set_xscale("log")
        else:
            panel.text(
                0.01,
                position,
                row["status"],
                transform=panel.get_yaxis_transform(),
                va="center",
                color="grey",
            )
    panel.set_yticks(range(len(table)), table.index)
    panel.set(
        xlabel="least bulk ESS per second (hollow: the run warned)",
        ylabel="method",
        ylim=(len(table) - 0.5, -0.5),
    )
    panel.grid(color="#e6e6e6")
    return figure


def autocorrelation_by_method(curves: dict[str, Array]) -> Figure:
    figure = new_figure(7.5, 3.8)
    panel = figure.add_subplot()
    for method, values in curves.items():
        panel.plot(values, color=COLOURS[method], label=method)
    panel.set(xlabel="lag", ylabel="autocorrelation of the slowest coordinate")
    if curves:
        figure.legend(loc="outside right upper")
    return figure
