"""Risks, stresses and backtests in words and cells, for terminal, notebook and page."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bnpcc._core.figures import Scale, amount, level_text, p_value, periods, trust_line
from bnpcc.data.table.notes import listed, when

if TYPE_CHECKING:
    from bnpcc.risk.backtests.backtesting import Backtest
    from bnpcc.risk.portfolio import Risk
    from bnpcc.risk.stress import Stress

_LOSSES = {"var": "value at risk", "es": "expected shortfall"}


def positions(risk: "Risk") -> pd.DataFrame:
    """Return the contributions of the holdings at the highest level."""
    parts = risk.contributions.loc[risk.table.index[-1]]
    return parts[parts["weight"] != 0]


def scale_of(risk: "Risk") -> Scale:
    """Return how to write this book's figures."""
    return Scale.of(risk.units, positions(risk)["weight"].abs().sum(), risk.table["es"].iloc[-1])


def headline(risk: "Risk") -> str:
    """Say what the figures are, and as of when."""
    date = "" if risk.as_of is None else f" as of {when(risk.as_of)}"
    return f"Losses over {periods(risk.horizon)}{date}, {scale_of(risk).meaning}."


def book_line(risk: "Risk") -> str:
    """Give the size of the book."""
    weights, write = positions(risk)["weight"], scale_of(risk).weight
    held = f"{len(weights):,} position{'s' * (len(weights) != 1)}"
    return f"{held}: net {write(weights.sum())}, gross {write(weights.abs().sum())}."


def further_notes(notes: list[str]) -> list[str]:
    """Return the notes that `book_line` does not make needless."""
    return [note for note in notes if not note.startswith("The weights sum to")]


def loss_cells(risk: "Risk", scale: Scale | None = None) -> pd.DataFrame:
    """Return VaR and shortfall by level."""
    cells = _with_errors(risk.table, scale or scale_of(risk))
    return cells.rename(index=level_text)


def contribution_cells(risk: "Risk", most: int) -> pd.DataFrame:
    """Return the largest parts of the shortfall, and the sum of the others."""
    scale, parts = scale_of(risk), positions(risk)
    shown = _largest(parts, "es", most, summed=["weight", "var", "es"])
    cells = _with_errors(shown, scale if scale.in_money else scale.like(parts["es"].abs().max()))
    cells.insert(0, "position", shown["weight"].map(scale.weight).to_numpy())
    return cells.rename_axis("asset")


def stress_lines(stress: "Stress", scale: Scale) -> list[str]:
    """Say what was assumed, and what it costs."""
    plain = scale.loss(stress.regression_pnl)
    return [
        f"Conditions: {listed(stress.conditions, 8)}.",
        f"Expected profit or loss: {scale.loss(stress.expected_pnl)}"
        + (f"; by a plain regression, {plain}." if plain else "."),
    ]


def move_cells(stress: "Stress", scale: Scale, most: int) -> pd.DataFrame:
    """Return the mean moves of the holdings that gain or lose most."""
    moves = stress.moves[stress.moves["weight"] != 0]
    shown = _largest(moves, "pnl", most, summed=["weight", "pnl"])
    cells = {
        "position": shown["weight"].map(scale.weight),
        "mean move" if scale.units == "difference" else "mean log return": shown["model"].map(
            scale.move
        ),
        "by regression": shown["regression"].map(scale.move),
        "profit or loss": shown["pnl"].map(scale.loss),
    }
    return pd.DataFrame(cells).rename_axis("asset")


def risk_parts(risk: "Risk", most: int) -> list[Any]:
    """Return all but the headline and the notes, with up to `most` holdings in a table."""
    scale, parts = scale_of(risk), []
    if risk.stress:
        parts += stress_lines(risk.stress, scale)
        parts += [trust_line(risk.effective_size, risk.probability)]
        parts += [move_cells(risk.stress, scale, most)] * bool(most)
    title = f"Contributions at {level_text(risk.table.index[-1])}:"
    return [*parts, loss_cells(risk), *([title, contribution_cells(risk, most)] if most else [])]


def backtest_scale(result: "Backtest") -> Scale:
    """Return how to write a backtest, which keeps no weights: a VaR of over 100% is money."""
    typical = float(result.forecasts["model_var"].abs().mean())
    is_large = typical > (100 if result.units == "percent" else 1)
    return Scale(result.units, is_large or result.units == "difference", typical)


def backtest_parts(result: "Backtest", scale: Scale | None = None) -> list[Any]:
    """Return a sentence, and the tests with a column per method."""
    scale, days, summary = scale or backtest_scale(result), result.forecasts.index, result.summary
    rows = {
        "breaches": ("breaches", str),
        "expected": ("expected", "{:.1f}".format),
        "basel": ("Basel zone", str),
        "kupiec_p": ("number of breaches, p", p_value),
        "independence_p": ("independence of breaches, p", p_value),
        "shortfall_p": ("size of shortfall, p", p_value),
        "mean_var": ("mean value at risk", scale.loss),
        "mean_es": ("mean expected shortfall", scale.loss),
        "pinball": ("pinball loss", lambda x: _fine(x, summary["pinball"].max(), scale)),
        "versus_model": ("against the model", str),
    }
    cells = {label: summary[key].map(write) for key, (label, write) in rows.items()}
    return [
        f"{len(days):,} forecasts of {level_text(result.level)} VaR over "
        f"{periods(result.horizon)}, from {when(days[0])} to {when(days[-1])}. A p-value near 0 "
        "speaks against a method; a lower pinball loss is better.",
        pd.DataFrame(cells).T,
    ]


def _fine(value: float, like: float, scale: Scale) -> str:
    factor = (1 if scale.in_money else 100) / scale.whole
    return amount(value * factor, like * factor, digits=3) + "%" * (not scale.in_money)


def _with_errors(table: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    columns = []
    for key, label in _LOSSES.items():
        columns.append(table[key].map(scale.loss).rename(label))
        columns.append(table[f"{key}_se"].map(scale.error).rename("± error"))
    return pd.concat(columns, axis=1)


def _largest(table: pd.DataFrame, by: str, most: int, summed: list[str]) -> pd.DataFrame:
    ordered = table.sort_values(by, key=abs, ascending=False, kind="stable")
    if len(ordered) <= most + 1:
        return ordered
    rest = ordered[summed].iloc[most:].sum().rename(f"{len(ordered) - most:,} others")
    return pd.concat([ordered.iloc[:most], rest.to_frame().T])
