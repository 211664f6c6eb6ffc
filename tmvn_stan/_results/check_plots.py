"""The figure of a model's predictive checks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .plot_data import Check
from .plots import literal, new_figure

FAILING_P = 0.01
_MOST_PANELS, _MOST_LABELS = 12, 15
_BAND, _RED = "#8fc1e3", "#b2182b"
_AXES = {
    "density": ("value", "density"),
    "censored": ("", "share censored"),
    "survival": ("value", "chance of more, by Kaplan-Meier"),
    "calibration": ("predicted share", "observed less predicted"),
    "bars": ("", "share"),
    "rootogram": ("count", "square root of frequency"),
    "dependence": ("", "rank correlation"),
}


def _label(point: Any) -> str:
    return (
        " & ".join(literal(each, 99)[:12] for each in point)
        if isinstance(point, tuple)
        else literal(point, 17)
    )


def _draw(panel: Axes, check: Check) -> None:
    low, middle, high = np.quantile(check.replicated, (0.025, 0.5, 0.975), axis=0)
    observed = check.observed
    panel.set(xlabel=_AXES[check.kind][0], ylabel=_AXES[check.kind][1])
    if check.kind in ("density", "survival"):
        panel.fill_between(check.points, low, high, color=_BAND, linewidth=0)
        panel.plot(check.points, observed, color="black", linewidth=1.4)
        return
    places = np.arange(len(observed), dtype=float)
    if check.kind == "rootogram" and np.diff(check.points, 2).any():  # its bins grow
        panel.set_xticks(places[::5], [f"{each:,.0f}" for each in check.points[::5]], fontsize=8)
    elif check.kind in ("calibration", "rootogram"):
        places = np.array(check.points)
    elif len(places) <= _MOST_LABELS:
        slant: dict[str, Any] = (
            {"rotation": 45, "ha": "right"} if len(places) > 3 or check.kind == "dependence" else {}
        )
        panel.set_xticks(places, map(_label, check.points), fontsize=8, **slant)
        panel.set_xlim(-0.7, len(places) - 0.3)
    elif check.kind == "dependence":
        places[np.argsort(middle)] = places.copy()
        panel.set(xlabel=f"{len(places):,} pairs, from the least predicted", xticks=[])
    if check.kind == "calibration":
        low, high, observed = low - places, high - places, observed - places
        panel.axhline(0, color="grey", linestyle="--", linewidth=0.8)
    elif check.kind != "dependence":
        width = 0.8 * (places[1] - places[0] if len(places) > 1 else 1)
        panel.bar(places, middle, width, color="#e8e8e8")
    is_crowded = len(places) > 60
    panel.vlines(places, low, high, color=_BAND, linewidth=1 if is_crowded else 4)
    panel.plot(places, observed, "o", color="black", markersize=1.5 if is_crowded else 4)


def _panels(checks: Sequence[Check]) -> list[list[Check]]:
    """An outcome's censored shares stand beside its density."""
    panels: list[list[Check]] = []
    for check in checks:
        if check.kind == "censored":
            panels[-1].append(check)
        else:
            panels.append([check])
    return panels


def predictive(checks: Sequence[Check]) -> Figure:
    """A panel for each check, or for the dependence and the outcomes that fit worst."""
    panels = _panels(checks)
    p_values = [min(each.p_value for each in own) for own in panels]
    worst = sorted(range(len(panels)), key=lambda at: (panels[at][0].kind != "dependence", p_values[at]))
    shown = sorted(worst[:_MOST_PANELS])
    columns = min(len(shown), 3) if len(shown) != 4 else 2
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(4.2 * columns + 0.8, 3.3 * rows + 0.7)
    grid = figure.add_gridspec(rows, columns)
    for place, at in enumerate(shown):
        own = panels[at]
        cell = grid[divmod(place, columns)].subgridspec(1, len(own), width_ratios=[4, 1][: len(own)])
        axes = [figure.add_subplot(cell[0, part]) for part in range(len(own))]
        for panel, check in zip(axes, own):
            _draw(panel, check)
        fails = p_values[at] < FAILING_P
        name = f"between {own[0].outcome}" if own[0].kind == "dependence" else literal(own[0].outcome)
        verdict = f"does not fit: p < {FAILING_P}" if fails else f"p = {p_values[at]:.2f}"
        axes[0].set_title(f"{name}\n{verdict}", color=_RED if fails else "black", fontsize=10)
    if len(shown) < len(panels):
        figure.suptitle(f"the {len(shown)} of {len(panels):,} checks that fit worst")
    keys = [Line2D([], [], color="black", marker="o", markersize=4), Patch(color=_BAND)]
    figure.legend(keys, ["the data", "95% of replicates"], loc="outside lower center", ncols=2, frameon=False)
    return figure
