import json
import os
import re
import shutil
from html import unescape

import numpy as np
import pandas as pd
import pytest

import tmvn_stan as ts
from benchmarks.problems import ar1
from tests.reference import distribution
from tests.stan_library.engines import run

LABELS = ["<script>document.title='run'</script>", '"><img src=x>', r"$\bad$", "日本語"]
MEASURE = """<script>onload = () => document.body.innerText = JSON.stringify({
  title: document.title, overflow: document.documentElement.scrollWidth - innerWidth,
  height: document.body.scrollHeight, images: [...document.images].map(image => image.naturalWidth),
  labels: [...document.querySelectorAll('.scroll tbody th')].map(cell => cell.textContent)})</script>"""


def labelled(dim):
    names = [*LABELS, *map(str, range(dim - len(LABELS)))]
    return ts.TruncatedMVN(pd.Series(0.0, names), ar1(dim, 0.5), lower=0)


@pytest.mark.tooling
def test_400_dimensions_in_a_browser(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on PATH")
    page = tmp_path / "report.html"
    labelled(400).sample(seed=1).report(page)
    page.write_text(page.read_text().replace("</head>", MEASURE + "</head>"))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/profile"]
    dom = run(*command, page.as_uri(), timeout=120).stdout
    seen = json.loads(unescape(re.search(r"<body>(.*)</body>", dom)[1]))
    assert seen["title"] == "tmvn-stan: sampling report" and seen["labels"][:4] == LABELS
    assert len(seen["labels"]) == 800 and len(seen["images"]) == 4 and min(seen["images"]) > 500
    assert seen["overflow"] <= 0 and seen["height"] < 6000


def test_labels_are_text_everywhere_and_the_page_is_self_contained(tmp_path):
    dist = labelled(4)
    fit = dist.sample(seed=1)
    fit.report(tmp_path / "fit.html")
    ts.compare(dist, ["gibbs", "tilting"], seed=1).report(tmp_path / "comparison.html")
    for page in (*(path.read_text() for path in tmp_path.iterdir()), dist._repr_html_()):
        assert "&lt;script&gt;" in page and "<script" not in page
        assert all(
            source.startswith("data:") for source in re.findall(r'<[^>]*(?:src|href)="?([^ >]*)', page)
        )


def test_the_verdict_follows_the_draws(tmp_path):
    def verdict(fit):
        fit.report(tmp_path / "fit.html")
        return re.search("<strong>(.*?)</strong>", (tmp_path / "fit.html").read_text())[1]

    fixed = ts.TruncatedMVN([0, 0], 1, lower=[0, 1], upper=[2, 1])
    assert verdict(fixed.sample(method="gibbs", seed=1)) == "The chains have mixed."
    assert "exact and independent" in verdict(fixed.sample(1, "tilting", seed=1))
    with pytest.warns(ts.AccuracyWarning):
        stuck = ts.TruncatedMVN(0, ar1(2, 0.9999), lower=0).sample(method="gibbs", seed=1)
    assert verdict(stuck) == "Do not rely on these draws yet."
    assert "have not mixed" in repr(stuck) and "have not mixed" in stuck._repr_html_()


@pytest.mark.parametrize("kind", ["pairs", "trace", "rank", "autocorrelation", "spectrum"])
def test_plots_have_labelled_axes(kind):
    figure = getattr(distribution("free_coordinate").sample(seed=1), f"plot_{kind}")()
    assert figure.axes[-1].get_xlabel() and figure.axes[0].get_ylabel()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_distributions_repr():
    dist = ts.TruncatedMVT(np.arange(50), 1, 4, lower=0)
    assert repr(dist) == "TruncatedMVT(dim=50, df=4, mu=[0, 1, 2, 3, 4, 5, ...], lower=0, upper=inf)"
