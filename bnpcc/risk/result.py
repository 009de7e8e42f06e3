"""The result of `portfolio_risk`, and its words and cells for terminal, notebook and page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.display import as_html, as_text, first_notes
from bnpcc._core.figures import Scale, amount, chance, counted, level_text, percent, trust_line
from bnpcc._core.notes import Note
from bnpcc.data.table.notes import when
from bnpcc.risk.stress import Stress, largest_rows, move_cells, position_text, stress_lines

_LOSSES = {"var": "value at risk", "es": "expected shortfall"}
_NOTEBOOK_ROWS = 10
_LISTED_HEDGES = 5


@dataclass(frozen=True, repr=False)
class Risk:
    """The result of `portfolio_risk`.

    A loss is positive. For a book in money it is money, and for weights it is in the units of the
    model's returns. Printing the result shows the main figures. Each parameter below is an
    attribute; the class is not meant to be built by hand.

    Parameters
    ----------
    table : DataFrame
        By level: the value at risk ``var`` and the expected shortfall ``es``, with their Monte
        Carlo errors ``var_se`` and ``es_se``.
    contributions : DataFrame
        By level and asset: its ``weight`` or value, its Euler contributions to ``var`` and ``es``,
        and their Monte Carlo errors. An asset's part includes the move of its currency.
    effective_size : float
        The number of independent draws that the figures are worth.
    probability : float or None
        That of the stress, if all its conditions are intervals or a `given_loss`.
    notes : list of Note
        What was assumed about the positions, and what to doubt about the figures.
    stress : Stress or None
        What the conditions did, if there were any.
    as_of : Timestamp or None
        The last day that the model has seen.
    horizon : int
        The number of periods that the book is held.
    units : str
        Those of the model's returns.
    groups : DataFrame or None
        With `by`, by level and label: the group's ``weight``, its contributions to ``var`` and
        ``es`` with their errors, and its risk if held alone, ``standalone_var`` and
        ``standalone_es``.
    marginal : DataFrame
        By level and asset, held or not: the change of ``var`` and ``es`` per unit added, the
        number of units ``hedge`` that cuts the shortfall most, and the ``hedged_es`` that is left.
        The unit is money, or weight. For an asset among `yields` it is a DV01, and for any other
        differenced column a quantity. Under a stress there are no hedges.
    tail_moves : Series
        By level and column: its mean log return, or difference, in the scenarios past the VaR.
    positions : DataFrame
        By asset that is held: its ``value``, its ``dv01``, and the ``notional`` value of its
        futures and currency trades, in the book's currency.
    currency : str or None
        That of the figures, if the positions name one.
    in_money : bool
        Whether the figures are money, and not shares of capital.
    period : str
        What one row of the data is: "day", "week", "month" or "period".
    differenced : list
        The columns whose moves are differences.
    yields : list
        Those of them that are counted in DV01.
    nav : float or None
        The portfolio's net asset value, if it was given. Printed shares are then of that.

    See Also
    --------
    portfolio_risk : Computes this result.

    Examples
    --------
    >>> import bnpcc
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[-400:])
    >>> risk = bnpcc.portfolio_risk(model, {"SPX": 0.6, "WTI": 0.4}, n=10_000, seed=1)
    >>> list(risk.table.columns)
    ['var', 'var_se', 'es', 'es_se']
    >>> parts = risk.contributions.loc[0.99, "es"]
    >>> bool(abs(parts.sum() - risk.table.at[0.99, "es"]) < 1e-12)
    True
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    effective_size: float
    probability: float | None
    notes: list[Note]
    stress: Stress | None = None
    as_of: pd.Timestamp | None = None
    horizon: int = 1
    units: str = "fraction"
    groups: pd.DataFrame | None = None
    marginal: pd.DataFrame = field(default_factory=pd.DataFrame)
    tail_moves: pd.Series = field(default_factory=pd.Series)
    positions: pd.DataFrame = field(default_factory=pd.DataFrame)
    currency: str | None = None
    in_money: bool = False
    period: str = "period"
    differenced: list[Any] = field(default_factory=list)
    yields: list[Any] = field(default_factory=list)
    nav: float | None = None

    def __repr__(self) -> str:
        return as_text([f"Risk. {headline(self)}", *risk_parts(self, most=0)])

    def _repr_html_(self) -> str:
        head = f"{headline(self)} {book_line(self)}"
        notes = first_notes(list(further_notes(self)))
        return as_html([head, *risk_parts(self, _NOTEBOOK_ROWS), *notes])


def scale_of(risk: Risk) -> Scale:
    """Return how to write this book's figures."""
    return Scale(risk.units, risk.in_money, abs(risk.table["es"].iloc[-1]), risk.currency)


def net_value(risk: Risk) -> float | None:
    """Return the NAV, or else the value of a book in money, if a share of it means something."""
    if risk.nav is not None:
        return risk.nav
    net = float(risk.positions["value"].sum())
    is_funded = risk.in_money and risk.units != "difference"
    return net if is_funded and net > 1e-9 * risk.positions["value"].abs().sum() else None


def share_label(risk: Risk) -> str:
    """Say what a share of `net_value` is of."""
    return "of net value" if risk.nav is None else "of NAV"


def headline(risk: Risk) -> str:
    """Say what the figures are, and as of when."""
    date = "" if risk.as_of is None else f" as of {when(risk.as_of)}"
    return f"Losses over {counted(risk.horizon, risk.period)}{date}, {scale_of(risk).meaning}."


def book_line(risk: Risk) -> str:
    """Give the size of the book."""
    values = risk.positions["value"]
    write = scale_of(risk).weight
    sizes = f"net {write(values.sum())}, gross {write(values.abs().sum())}"
    if risk.positions["dv01"].any():
        sizes += f", DV01 {write(risk.positions['dv01'].sum())}"
    if risk.positions["notional"].any():
        sizes += f", gross notional {write(risk.positions['notional'].abs().sum())}"
    nav = "" if risk.nav is None else f" The NAV is {write(risk.nav)}."
    return f"{counted(len(values), 'position')}: {sizes}.{nav}"


def further_notes(risk: Risk) -> list[Note]:
    """Return the notes that `book_line` does not make needless."""
    return [note for note in risk.notes if note.code != "portfolio.weights_sum"]


def loss_cells(risk: Risk, scale: Scale | None = None) -> pd.DataFrame:
    """Return VaR and shortfall by level, also as shares of the net value of a book in money."""
    scale = scale or scale_of(risk)
    net = net_value(risk)
    columns = []
    for key, label in _LOSSES.items():
        columns += _with_error(risk.table, key, label, scale)
        if net:
            columns.append((risk.table[key] / net).map(percent).rename(share_label(risk)))
    return pd.concat(columns, axis=1).rename(index=level_text)


def contribution_cells(risk: Risk, most: int) -> pd.DataFrame:
    """Return the largest parts of the shortfall, and the sum of the others."""
    scale = scale_of(risk)
    level = risk.table.index[-1]
    parts = risk.contributions.loc[level].reindex(risk.positions.index)
    shown = largest_rows(parts, "es", most, summed=["weight", "var", "es"])
    if not scale.in_money:
        scale = scale.like(parts["es"].abs().max())
    sizes = [_position_text(risk, name, value) for name, value in shown["weight"].items()]
    columns = [pd.Series(sizes, shown.index, name="position")]
    for key, label in _LOSSES.items():
        columns += _with_error(shown, key, label, scale)
    moves = [_tail_move_text(risk, name) for name in shown.index]
    columns.append(pd.Series(moves, shown.index, name="move past VaR"))
    return pd.concat(columns, axis=1).rename_axis("asset")


def group_cells(risk: Risk, most: int) -> pd.DataFrame:
    """Return the groups' parts of the risk, beside the risk of each alone."""
    assert risk.groups is not None
    scale = scale_of(risk)
    groups = risk.groups.loc[risk.table.index[-1]]
    shown = largest_rows(groups, "es", most, summed=["weight", "var", "es"])
    cells = {
        "position": shown["weight"].map(scale.weight),
        "value at risk": shown["var"].map(scale.loss),
        "expected shortfall": shown["es"].map(scale.loss),
        "VaR alone": shown["standalone_var"].map(scale.loss),
        "shortfall alone": shown["standalone_es"].map(scale.loss),
    }
    return pd.DataFrame(cells).rename_axis(str(groups.index.name))


def hedge_cells(risk: Risk, most: int = _LISTED_HEDGES) -> pd.DataFrame:
    """Return the single trades that cut the shortfall most; there may be none."""
    scale = scale_of(risk)
    level = risk.table.index[-1]
    es = risk.table.at[level, "es"]
    hedges = risk.marginal.loc[level]
    best = hedges[hedges["hedged_es"] < 0.99 * es].nsmallest(most, "hedged_es")
    trades = []
    for name, size in best["hedge"].items():
        written = amount(size, digits=3) if risk.in_money else scale.weight(size)
        trades.append(f"DV01 {written}" if name in risk.yields else written)
    cells = {
        "add": trades,
        "shortfall after": best["hedged_es"].map(scale.loss),
        "cut": [percent(1 - after / es, 0) for after in best["hedged_es"]],
    }
    return pd.DataFrame(cells, best.index).rename_axis("asset")


def overview_cells(results: Mapping[Any, Risk], baseline: Risk) -> pd.DataFrame:
    """Return a row for each stress by name: its expected result, and the risk within it."""
    scale = scale_of(baseline)
    net = net_value(baseline)
    rows = []
    for result in results.values():
        stress = result.stress
        assert stress is not None
        level = result.table.index[-1]
        row = {
            f"{result.period}s": str(result.horizon),
            "probability": "" if result.probability is None else chance(result.probability),
            "expected profit or loss": scale.loss(stress.expected_pnl),
        }
        if net:
            row[share_label(baseline)] = percent(stress.expected_pnl / net)
        row["by regression"] = scale.loss(stress.regression_pnl)
        if not stress.is_shock:
            for key, label in _LOSSES.items():
                row[f"{level_text(level)} {label}"] = scale.loss(result.table.at[level, key])
        rows.append(row)
    index = pd.Index(list(results), name="scenario", tupleize_cols=False)
    return pd.DataFrame(rows, index).fillna("")


def risk_parts(risk: Risk, most: int) -> list[Any]:
    """Return all but the headline and the notes, with up to `most` assets in a table."""
    scale = scale_of(risk)
    level = level_text(risk.table.index[-1])
    parts: list[Any] = []
    if risk.stress:
        parts += stress_lines(risk.stress, scale, risk.nav)
        if not risk.stress.is_shock:
            parts.append(trust_line(risk.effective_size, risk.probability))
        if most:
            parts.append(move_cells(risk.stress, scale, most))
        if risk.stress.is_shock:
            return parts
        parts.append("Risk within these scenarios:")
    parts.append(loss_cells(risk))
    if risk.groups is not None:
        parts += [f"Groups at {level}:", group_cells(risk, max(most, _NOTEBOOK_ROWS))]
    if most:
        parts += [f"Contributions at {level}:", contribution_cells(risk, most)]
    if most and len(hedges := hedge_cells(risk)):
        parts += [f"Single trades that cut the {level} shortfall most:", hedges]
    return parts


def _position_text(risk: Risk, asset: Any, value: float) -> str:
    dv01 = risk.positions["dv01"].get(asset) or None
    return position_text(scale_of(risk), value, dv01, risk.positions["notional"].get(asset, 0.0))


def _tail_move_text(risk: Risk, asset: Any) -> str:
    move = risk.tail_moves.loc[risk.table.index[-1]].get(asset, np.nan)
    if asset in risk.yields:
        return f"{amount(100 * move, digits=2)}bp"
    return scale_of(risk).move(move, asset in risk.differenced)


def _with_error(table: pd.DataFrame, key: str, label: str, scale: Scale) -> list[pd.Series]:
    errors = table[f"{key}_se"].map(scale.error)
    return [table[key].map(scale.loss).rename(label), errors.rename("± error")]
