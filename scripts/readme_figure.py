"""Draw the README's figure: `make docs`."""

from pathlib import Path

from matplotlib.figure import Figure

import tmvn_stan as ts
from tmvn_stan._results.plots import COLOURS


def main() -> None:
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    Sigma = [[1, 0.5], [0.5, 1]]
    triangle = {"D": [[1, 0], [0, 1], [-1, -1]], "lower": [0, 0, -5]}
    examples = {
        "Normal, on the orthant": (ts.TruncatedMVN(0, Sigma, lower=0), "nuts"),
        "Normal, 300 sd out": (ts.TruncatedMVN(0, Sigma, lower=300), "tilting"),
        "Student-t, in a triangle": (ts.TruncatedMVT(1, Sigma, 3, **triangle), "hmc"),
    }
    for panel, (title, (dist, method)) in zip(figure.subplots(1, 3), examples.items()):
        x, y = dist.sample(method=method, seed=1).draws.reshape(-1, 2).T
        panel.scatter(x, y, s=3, alpha=0.4, linewidths=0, color=COLOURS[method])
        panel.set(title=f"{title}: {method}", xlabel="y[0]", ylabel="y[1]")
        panel.ticklabel_format(useOffset=False)
        panel.locator_params(nbins=4)
        panel.title.set_fontsize(10)
    figure.savefig(Path(__file__).parent.parent / "docs" / "draws.png", dpi=90)


if __name__ == "__main__":
    main()
