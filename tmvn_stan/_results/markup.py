"""Pieces of HTML. All text is escaped here."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c }
body { max-width: 72em; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15em .7em; border-bottom: 1px solid #e6e6e6; overflow-wrap: break-word }
.scroll { max-height: 36em; overflow: auto; font-size: 13px }
.scroll td, .scroll thead th { text-align: right; white-space: nowrap }
.scroll tbody th { text-align: left; max-width: 22em }
.scroll thead th { position: sticky; top: 0; background: #f2f2f2 }
.verdict { padding: .3em 1em; border-left: 6px solid #2e7d32; background: #eef7ee }
.verdict.doubtful { border-color: #c62828; background: #fdeeee }
img { max-width: 100% }
"""


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def section(title: str, *parts: str) -> str:
    return f"<h2>{escape(title)}</h2>\n" + "\n".join(parts)


def verdict(sound: bool, headline: str, details: Iterable[str]) -> str:
    body = f"<p><strong>{escape(headline)}</strong></p>" + "".join(map(paragraph, details))
    return f'<div class="verdict{"" if sound else " doubtful"}">{body}</div>'


def fact_table(facts: Mapping[str, Any], caption: str = "") -> str:
    cell = 'style="text-align: left"'
    rows = (f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(str(v))}</td></tr>" for k, v in facts.items())
    return f"<table>{f'<caption>{escape(caption)}</caption>' if caption else ''}{''.join(rows)}</table>"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def data_table(frame: pd.DataFrame) -> str:
    table = frame.rename_axis(None).to_html(float_format=_number, na_rep="", border=0, escape=True)
    return f'<div class="scroll">{table}</div>'


def image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def page(title: str, parts: Iterable[str]) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'
