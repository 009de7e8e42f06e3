"""Pieces of HTML. Every text passes through `escape` here, so a name can never be markup."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bnpcc._core.checks import printable

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c2330;background:#fff;max-width:62rem;
margin:2rem auto;padding:0 1rem}
h1{margin-bottom:.2rem}h2{margin-top:2.2rem;border-bottom:1px solid #d5d9e0}
p,li{max-width:48rem;overflow-wrap:anywhere}img{max-width:100%;display:block;margin:.8rem 0}
.wide{overflow-x:auto;margin:.8rem 0}table{border-collapse:collapse;font-size:.9rem}
th,td{padding:.2rem .7rem;text-align:right;border-bottom:1px solid #e6e9ee;
font-variant-numeric:tabular-nums}thead th{background:#f1f4f8;vertical-align:bottom}
th:first-child{text-align:left;overflow-wrap:anywhere;min-width:6rem;max-width:22rem}
ul{background:#fff7e6;border-left:4px solid #d99a1b;padding:.6rem 1rem .6rem 2rem}
summary{cursor:pointer;color:#1f5fa8}pre{font-size:.8rem;overflow:auto;max-height:30rem}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 130


def page(title: str, parts: Iterable[str]) -> str:
    """Return a whole page that loads and runs nothing."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"{element('title', title)}<style>{_STYLE}</style></head><body>\n"
        + "\n".join([element("h1", title), *parts])
        + "\n</body></html>\n"
    )


def element(tag: str, text: Any) -> str:
    """Wrap a text."""
    return f"<{tag}>{escape(printable(str(text)))}</{tag}>"


def bullets(texts: Iterable[str]) -> str:
    """List some notes."""
    return f"<ul>{''.join(element('li', text) for text in texts)}</ul>"


def folded(title: str, markup: str) -> str:
    """Hide markup until it is asked for."""
    return f"<details>{element('summary', title)}{markup}</details>"


def table(frame: pd.DataFrame, first: str, columns: Mapping[str, tuple[str, str]]) -> str:
    """Lay out the index under `first`, and these columns, each with its heading and format."""
    head = "".join(element("th", text) for text in (first, *(x[0] for x in columns.values())))
    rows = [
        element("th", label)
        + "".join(
            element("td", "" if pd.isna(row[key]) else form.format(row[key]))
            for key, (_, form) in columns.items()
        )
        for label, row in frame.iterrows()
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def picture(
    description: str,
    panels: Sequence[Callable[..., Axes]],
    size: tuple[float, float],
    across: int = 3,
) -> str:
    """Draw each panel on axes of this size in inches, and embed the image."""
    across = min(across, len(panels))
    down = -(-len(panels) // across)
    figure = Figure((size[0] * across, size[1] * down))
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.1)
    for i, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(down, across, i))
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    source, width = base64.b64encode(image.getvalue()).decode(), round(96 * size[0] * across)
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{source}">'
