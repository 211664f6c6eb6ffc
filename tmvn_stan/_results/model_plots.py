"""Figures of a model's coefficients, effects and correlations."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.types import Array
from .plot_data import Curves, Map
from .plots import literal, new_figure
from .variables import Variable

_MOST_ROWS = 60
_MOST_NUMBERED = 10
_MOST_LEVELS = 1000
_MOST_PANELS = 12
_MOST_SITES = 30_000
_BLUE = "#0072b2"


def _term_scales(terms: np.ndarray, reaches: Array) -> Array:
    """For each coefficient, how far from 0 its term's intervals reach."""
    scales = np.full(terms.max() + 1, 1e-300)
    np.maximum.at(scales, terms, reaches)
    return scales[terms]


def forest(beta: Variable) -> Figure:
    """One term may be in dollars and the next in years, so each has its own scale about a shared 0."""
    names, positions = zip(*beta.cells(""))
    flat = beta.values.reshape(*beta.values.shape[:2], -1)[..., list(positions)]
    marks = np.quantile(flat, (0.025, 0.25, 0.5, 0.75, 0.975), axis=(0, 1))
    clearness = np.abs(marks[2]) / (marks[4] - marks[0] + 1e-300)
    kept = np.sort(np.argsort(-clearness, kind="stable")[:_MOST_ROWS])
    marks = marks[:, kept]
    terms = np.array(positions)[kept] // math.prod(beta.values.shape[3:])
    low, inner_low, middle, inner_high, high = marks / _term_scales(terms, np.abs(marks).max(axis=0))

    figure = new_figure(8.5, 0.24 * len(kept) + 1.3)
    panel = figure.add_subplot()
    places = np.arange(len(kept))
    panel.axvline(0, color="grey", linestyle="--", linewidth=0.8)
    for place in np.flatnonzero(np.diff(terms)):
        panel.axhline(place + 0.5, color="#dddddd", linewidth=0.8)
    panel.hlines(places, low, high, color=_BLUE, linewidth=1.2)
    panel.hlines(places, inner_low, inner_high, color=_BLUE, linewidth=4)
    panel.plot(middle, places, "o", color=_BLUE, markerfacecolor="white", markersize=5)
    panel.set_yticks(places, [literal(names[i][1:-1]) for i in kept])
    figures = panel.secondary_yaxis("right")
    figures.set_yticks(places, [f"{each[2]:.3g}  ({each[0]:.3g}, {each[4]:.3g})" for each in marks.T])
    figures.tick_params(length=0, labelsize=9)
    panel.set(
        xlabel="median, with 50% and 95% intervals; each term on its own scale",
        ylabel="coefficient",
        title=f"the {len(kept)} of {len(names):,} that are clearest of 0" * (len(kept) < len(names)),
        xticks=[0],
        ylim=(len(kept) - 0.5, -0.5),
    )
    return figure


def _draw_curves(panel: Axes, found: Curves, lines: dict[str, Array]) -> None:
    places = np.arange(len(found.values))
    for number, (label, (low, middle, high)) in enumerate(lines.items()):
        style: dict[str, Any] = {"color": f"C{number % 10}", "label": literal(label)}
        if found.is_discrete:
            dodged = places + 0.5 * ((number + 0.5) / len(lines) - 0.5)
            panel.errorbar(dodged, middle, [middle - low, high - middle], fmt="o", **style)
        else:
            panel.plot(found.values, middle, **style)
            panel.fill_between(found.values, low, high, color=style["color"], alpha=0.2, linewidth=0)
    if found.is_discrete:
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(places) > 3 else {}
        panel.set_xticks(places, [literal(each, 17) for each in found.values], **slant)
        panel.set_xlim(-0.5, len(places) - 0.5)
    height = "average" if found.by else literal(next(iter(lines))) if len(lines) == 1 else "probability"
    panel.set(xlabel=literal(found.axis, 60), ylabel=height)
    if (found.by or len(lines) > 1) and len(lines) <= _MOST_NUMBERED:
        panel.legend(fontsize=8, title=literal(found.by) or None)


def _clearness(lines: dict[str, Array]) -> float:
    """The range of a median, in widths of its band."""
    return max(np.ptp(middle) / (np.mean(high - low) + 1e-300) for low, middle, high in lines.values())


def curves(found: Curves) -> Figure:
    """A panel for each outcome, or for those that move most clearly."""
    clearest = sorted(found.panels, key=lambda outcome: -_clearness(found.panels[outcome]))[:_MOST_PANELS]
    panels = {outcome: lines for outcome, lines in found.panels.items() if outcome in clearest}
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(4.2 * columns + 0.8, 3.4 * rows + 0.3)
    if len(panels) < len(found.panels):
        figure.suptitle(f"the {len(panels)} of {len(found.panels):,} outcomes that move most clearly")
    for place, (outcome, lines) in enumerate(panels.items(), 1):
        panel = figure.add_subplot(rows, columns, place, title=literal(outcome))
        _draw_curves(panel, found, lines)
    return figure


def caterpillars(group: str, levels: Sequence[Hashable], panels: dict[str, Array]) -> Figure:
    """The levels are in the order of the first panel's medians, and evenly thinned if there are very many."""
    order = np.argsort(next(iter(panels.values()))[1], kind="stable")
    shown = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_LEVELS)).round().astype(int)]
    is_labelled = len(shown) <= _MOST_ROWS
    columns = min(len(panels), 4)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(3.2 * columns + 1.5, rows * (max(0.2 * len(shown), 1.5) + 1 if is_labelled else 5))
    places = np.arange(len(shown))
    for number, (term, marks) in enumerate(panels.items()):
        low, middle, high = marks[:, shown]
        panel = figure.add_subplot(rows, columns, number + 1, title=literal(term), xlabel="effect")
        panel.axvline(0, color="grey", linestyle="--", linewidth=0.8)
        panel.hlines(places, low, high, color=_BLUE, linewidth=1.2 if is_labelled else 0.5, alpha=0.6)
        panel.plot(middle, places, "o", color=_BLUE, markersize=4 if is_labelled else 1.5)
        is_first = number % columns == 0
        ticks = places if is_labelled and is_first else places[:0]
        panel.set_yticks(ticks, [literal(levels[shown[place]]) for place in ticks])
        some = f", {len(shown):,} of {len(levels):,}" * (len(shown) < len(levels))
        panel.set_ylabel(literal(group) + some if is_first else "")
    return figure


def heat_map(Omega: Variable) -> Figure:
    mean, (axis, labels) = Omega.values.mean(axis=(0, 1)), next(iter(Omega.axes.items()))
    side, shown = min(3.5 + 0.35 * len(mean), 11), range(0, len(mean), 1 + len(mean) // _MOST_ROWS)
    figure = new_figure(side + 1.2, side)
    panel = figure.add_subplot()
    figure.colorbar(
        panel.imshow(mean, cmap="RdBu_r", vmin=-1, vmax=1), label="posterior mean correlation", shrink=0.8
    )
    panel.set_xticks(shown, [literal(labels[i]) for i in shown], rotation=45, ha="right")
    panel.set_yticks(shown, [literal(labels[i]) for i in shown])
    panel.set(xlabel=axis, ylabel=axis)
    for (i, j), value in np.ndenumerate(mean) if len(mean) <= _MOST_NUMBERED else ():
        panel.text(
            j, i, f"{value:.2f}", ha="center", va="center", color="white" if abs(value) > 0.6 else "black"
        )
    return figure


def _draw_line(panel: Axes, found: Map) -> None:
    order = np.argsort(found.places[:, 0])
    places = found.places[order, 0]
    (label, middle), *others = ((name, values[order]) for name, values in found.layers.items())
    panel.plot(places, middle, color=_BLUE)
    for _, sd in others:
        panel.fill_between(places, middle - 2 * sd, middle + 2 * sd, color=_BLUE, alpha=0.2, linewidth=0)
    sites = found.sites[:_MOST_SITES, 0]
    panel.plot(sites, 0 * sites + 0.02, "|", color="black", alpha=0.4, transform=panel.get_xaxis_transform())
    panel.set(xlabel=literal(found.axes[0]), title=_long_label(label) + ", and 2 sds" * bool(others))


def _long_label(label: str) -> str:
    return textwrap.fill(label[:120], 45).replace("$", r"\$")


def _draw_layer(panel: Axes, found: Map, values: Array, style: dict[str, Any]) -> Any:
    """As an image if the places lie on a grid, and else as points."""
    (east, columns), (north, rows) = (np.unique(each, return_inverse=True) for each in found.places.T)
    if min(len(east), len(north)) < 2 or len(east) * len(north) > 5 * len(values):
        return panel.scatter(
            found.places[:, 0], found.places[:, 1], c=values, s=np.clip(2e4 / len(values), 2, 40), **style
        )
    image = np.full((len(north), len(east)), np.nan)
    image[rows, columns] = values
    return panel.pcolormesh(east, north, image, shading="nearest", **style)


def field_map(found: Map) -> Figure:
    if len(found.axes) == 1:
        figure = new_figure(8, 4)
        _draw_line(figure.add_subplot(), found)
        return figure
    width, height = np.ptp(found.places, axis=0)
    is_to_scale = 0.2 * width < height < 5 * width
    figure = new_figure(5.6 * len(found.layers), 1 + 4 * (min(height / width, 1.4) if is_to_scale else 1))
    for place, ((label, values), colours) in enumerate(zip(found.layers.items(), ("viridis", "magma")), 1):
        panel = figure.add_subplot(1, len(found.layers), place, title=_long_label(label))
        style = {"cmap": "RdBu_r", "vmin": 0, "vmax": 1} if found.is_chance else {"cmap": colours}
        figure.colorbar(_draw_layer(panel, found, values, style), ax=panel, shrink=0.8)
        size = np.clip(30 / len(found.sites) ** 0.5, 0.4, 3)
        panel.plot(
            *found.sites[:_MOST_SITES].T, ".", color="#888888", markersize=size, scalex=False, scaley=False
        )
        panel.set(xlabel=literal(found.axes[0]), ylabel=literal(found.axes[1]))
        panel.set_aspect("equal" if is_to_scale else "auto")
        panel.locator_params(nbins=5)
    return figure
