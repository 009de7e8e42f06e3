"""The page's section on a backtest that is handed in."""

from html import escape

import numpy as np
import pandas as pd

import bnpcc
from bnpcc._core.notes import held_notes
from bnpcc.report import write_report

SKIP = ["dependence", "graph", "margins", "checks", "comparison", "terms"]


def page(path, model, returns, **settings):
    with held_notes():
        write_report(model, path / "r.html", returns, horizon=1, skip=SKIP, **settings)
    return (path / "r.html").read_text("utf-8")


def test_every_caveat_is_kept_and_stands_before_the_zones(returns, tmp_path):
    rows = returns[:220].copy()
    rows.iloc[210, 2] = np.nan
    with held_notes():
        finished = bnpcc.backtest(rows, days=20, n=1000)
        model = bnpcc.ReturnsModel().fit(rows)
    finished.notes.extend(bnpcc.Note(f"Doubt {i} of a fit.", "fit.thin_tail") for i in range(6))
    text = page(tmp_path, model, rows, backtest=finished)
    (unknown,) = [note for note in finished.notes if note.code == "backtest.unknown_returns"]
    assert text.index(escape(unknown)) < text.index("Basel zone")
    assert all(escape(note) in text for note in finished.notes)


def test_a_backtest_of_quantities_is_matched_at_each_days_prices(returns, tmp_path):
    rows = bnpcc.read_returns(100 * np.exp(returns[:221].cumsum()))
    model = bnpcc.ReturnsModel().fit(rows)
    book, other = (
        bnpcc.Portfolio(pd.DataFrame({"asset": ["A", "B"], "quantity": [100, size]}), "EUR")
        for size in (50, 60)
    )
    with held_notes():
        finished = bnpcc.backtest(rows, book, days=20, n=1000)
    text = page(tmp_path, model, rows, weights=book, backtest=finished)
    assert "another portfolio" not in text and "could not be matched" not in text
    assert "another portfolio" in page(tmp_path, model, rows, weights=other, backtest=finished)
