import itertools

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

import tmvn_stan as ts
from tests.models.tables import clinic

TABLE = clinic(100).assign(dollars=np.linspace(1e6, 9e6, 100), year=2000 + np.arange(100) % 7)


def fitted():
    return ts.fit_regression("wheeze + I(`body mass` * 1e4) ~ dollars + year", TABLE, draws=500, seed=1)


def test_a_term_in_dollars_is_no_dot_on_zero():
    panel = ts.fit_regression("wheeze ~ dollars + year", TABLE, draws=500, seed=1).plot_coefficients().axes[0]
    widths = [np.ptp(segment[:, 0]) for segment in panel.collections[0].get_segments()]
    assert len(widths) == 3 and min(widths) > 0.2 * np.ptp(panel.get_xlim())


def test_the_pairs_plots_tick_labels_do_not_overlap():
    figure = fitted().plot_pairs()
    FigureCanvasAgg(figure).draw()
    boxes = []
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            low, high = axis.get_view_interval()
            ticks = [each for each in axis.get_major_ticks() if low <= each.get_loc() <= high]
            boxes += [each.label1.get_window_extent() for each in ticks if each.label1.get_visible()]
    assert len(boxes) > 20 and not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
