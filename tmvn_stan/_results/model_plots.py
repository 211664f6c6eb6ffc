"""Figures of a model's coefficients and correlations."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .plots import literal, new_figure
from .variables import Variable

_MOST_ROWS = 60
_MOST_NUMBERED = 10


def forest(beta: Variable) -> Figure:
    names, flat = [name[1:-1] for name, _ in beta.cells("")], beta.values.reshape(*beta.values.shape[:2], -1)
    low, inner_low, middle, inner_high, high = np.quantile(flat, (0.025, 0.25, 0.5, 0.75, 0.975), axis=(0, 1))
    kept = np.sort(np.argsort(-np.abs(middle) / (high - low + 1e-300), kind="stable")[:_MOST_ROWS])
    figure, places = new_figure(7.5, 0.24 * len(kept) + 1.3), np.arange(len(kept))
    panel = figure.add_subplot()
    panel.axvline(0, color="grey", linestyle="--", linewidth=0.8)
    panel.hlines(places, low[kept], high[kept], color="#0072b2", linewidth=1.2)
    panel.hlines(places, inner_low[kept], inner_high[kept], color="#0072b2", linewidth=4)
    panel.plot(middle[kept], places, "o", color="#0072b2", markerfacecolor="white", markersize=5)
    panel.set_yticks(places, [literal(names[i]) for i in kept])
    title = f"the {len(kept)} of {len(names):,} that are clearest of 0" * (len(kept) < len(names))
    panel.set(
        xlabel="median, with 50% and 95% intervals",
        ylabel="coefficient",
        title=title,
        ylim=(len(kept) - 0.5, -0.5),
    )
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
