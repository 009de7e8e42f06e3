"""Results as text and as HTML. Every text is escaped here, so a name can never be markup."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from bnpcc._core.checks import printable

_SHOWN_NOTES = 5


def element(tag: str, text: Any) -> str:
    """Wrap a text."""
    return f"<{tag}>{escape(printable(str(text)))}</{tag}>"


def bullets(texts: Iterable[str]) -> str:
    """List some texts."""
    items = "".join(element("li", text) for text in texts)
    return items and f"<ul>{items}</ul>"


def html_table(cells: Any) -> str:
    """Lay out a frame of texts, with its index as the first column."""
    head = "".join(element("th", text) for text in (cells.index.name or "", *cells.columns))
    body = "".join(
        f"<tr>{element('th', label)}{''.join(element('td', cell) for cell in row)}</tr>"
        for label, *row in cells.itertuples(name=None)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def text_table(cells: Any) -> str:
    """Lay out the same in columns of text."""
    rows = [(cells.index.name or "", *cells.columns), *cells.itertuples(name=None)]
    texts = [[printable(str(cell)) for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*texts, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, row, widths)]).rstrip()
        for label, *row in texts
    )


def as_text(parts: Iterable[Any]) -> str:
    """Join sentences and frames of texts."""
    return "\n".join(printable(x) if isinstance(x, str) else text_table(x) for x in parts)


def as_html(parts: Iterable[Any]) -> str:
    """Join the same for a notebook, which is told to read no $ in them as mathematics."""
    body = "".join(element("p", x) if isinstance(x, str) else html_table(x) for x in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def first_notes(notes: Sequence[str]) -> list[str]:
    """Return the first few notes, and a count of the rest."""
    lines = [f"Note: {note}" for note in notes[:_SHOWN_NOTES]]
    if len(notes) > _SHOWN_NOTES:
        lines.append(f"And {len(notes) - _SHOWN_NOTES} more notes.")
    return lines
