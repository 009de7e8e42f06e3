"""What a stress did to a portfolio, as a result and in words."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.display import as_html, as_text
from bnpcc._core.figures import Scale, listed, percent
from bnpcc._core.notes import Note, inform, warn
from bnpcc.returns.scenarios.explanation import differ_widely
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk.valuation import BASIS_POINT, Book

_LISTED_CONDITIONS = 8
_LISTED_HOLDINGS = 10


@dataclass(frozen=True, repr=False)
class Stress:
    """What the conditions of `portfolio_risk` did to a portfolio. A profit is positive.

    It is the `stress` of a `Risk`, and is not meant to be built by hand. Beside the model's
    answer it gives that of a plain regression, which is what a desk would otherwise use.

    Parameters
    ----------
    conditions : list of str
        The conditions, in words.
    expected_pnl : float
        The portfolio's mean profit or loss over the scenarios.
    regression_pnl : float
        The profit or loss if every asset moves as a regression on the stressed columns predicts.
        It is NaN under a shock or `given_loss`, and for a model whose file holds no regression.
    moves : pandas.DataFrame
        By asset: its ``weight``, its mean log return or difference under the ``model`` and by the
        ``regression``, and its mean ``pnl``.
    responding : list or None
        Under `do`, the other holdings that can respond in the first period.
    units : str
        The units of the log returns: ``"fraction"``, ``"percent"`` or ``"difference"``.
    is_shock : bool
        Whether the named columns were moved and all others held still, so that nothing was drawn.
    differenced : list
        The columns whose moves are plain differences.
    in_money : bool
        Whether profits and losses are money. Otherwise they are in the `units`.
    dv01 : dict
        The portfolio's DV01 in each column that is a yield. Those moves print in basis points.
    notional : dict
        The notional value of the portfolio's futures and currency trades, by asset.
    exchange_rates : list
        The columns that convert the portfolio's currencies. Their part of the profit or loss is
        within that of the positions which they convert.

    See Also
    --------
    portfolio_risk : The function that returns it, as part of a `Risk`.

    Notes
    -----
    The regression is least squares on past returns, whose weights halve every 250 rows. When the
    result is printed, each mean log return :math:`m` is shown as the simple return
    :math:`e^m - 1`.

    Examples
    --------
    >>> import bnpcc
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[["SPX", "NASDAQ"]][-400:])
    >>> book = {"SPX": 600_000, "NASDAQ": 400_000}
    >>> stress = bnpcc.portfolio_risk(model, book, given={"SPX": "-3%"}, n=2_000, seed=1).stress
    >>> stress.conditions
    ['SPX = -3%']
    >>> round(float(stress.moves.at["SPX", "pnl"]))
    -18000
    >>> stress.expected_pnl < -25_000
    True
    """

    conditions: list[str]
    expected_pnl: float
    regression_pnl: float
    moves: pd.DataFrame
    responding: list[Hashable] | None
    units: str = "fraction"
    is_shock: bool = False
    differenced: list[Hashable] = field(default_factory=list)
    in_money: bool = False
    dv01: dict[Hashable, float] = field(default_factory=dict)
    notional: dict[Hashable, float] = field(default_factory=dict)
    exchange_rates: list[Hashable] = field(default_factory=list)

    def __repr__(self) -> str:
        return as_text(["Stress.", *stress_lines(self, self._scale)])

    def _repr_html_(self) -> str:
        cells = move_cells(self, self._scale, _LISTED_HOLDINGS)
        return as_html([*stress_lines(self, self._scale), cells])

    @property
    def _scale(self) -> Scale:
        return Scale(self.units, self.in_money, float(self.moves["pnl"].abs().sum()))


def stress_of(simulation: Simulation, book: Book, mean_losses: Floats) -> Stress:
    """Sum up a finished simulation under conditions, from the mean loss of each of the assets."""
    fitted = simulation.fitted
    facts = simulation.facts
    moves = pd.DataFrame({"weight": book.weights}, pd.Index(book.assets, tupleize_cols=False))
    # Cash and instruments come after the model's columns, and have no move of their own.
    no_moves = [np.nan] * (len(book.assets) - len(fitted.names))
    moves["model"] = [*facts["mean_moves"].values(), *no_moves]
    moves["regression"] = np.nan
    moves["pnl"] = 0.0 - mean_losses
    expected = float(moves["pnl"].sum())

    by_regression = np.nan
    if "regression" in facts:
        predicted = np.array(list(facts["regression"].values()))
        moves["regression"] = [*predicted, *no_moves]
        by_regression = 0.0 - float(book.losses(predicted[None], simulation.horizon)[0])
    responding = None
    if "responding" in facts:
        held = list(moves.index[book.held])
        responding = _responding_holdings([x for x in held if x in fitted.names], facts)
    elif "regression" in facts and _regression_differs(simulation, book):
        write = book.scale(expected).loss
        text = (
            f"The portfolio's expected profit or loss under this stress is {write(expected)} by "
            f"the model, but {write(by_regression)} by a plain regression. Look at both before "
            "you rely on either."
        )
        values = {"model": expected, "regression": by_regression}
        warn(Note(text, "extrapolation.regression_pnl_differs", values=values))
    notionals = book.by_asset(book.notionals).tolist()
    return Stress(
        conditions=facts["conditions"],
        expected_pnl=expected,
        regression_pnl=by_regression,
        moves=moves.rename_axis("asset"),
        responding=responding,
        units=fitted.units,
        is_shock=facts.get("shock", False),
        differenced=[fitted.names[i] for i in np.flatnonzero(fitted.column_units.differenced)],
        in_money=book.in_money,
        dv01=_dv01_by_yield(book),
        notional={name: x for name, x in zip(book.assets, notionals, strict=True) if x},
        exchange_rates=[fitted.names[i] for i in np.flatnonzero(book.rate_columns)],
    )


def stress_lines(stress: Stress, scale: Scale, nav: float | None = None) -> list[str]:
    """Say what was assumed, and what it costs."""
    conditions = listed(stress.conditions, _LISTED_CONDITIONS)
    pnl = scale.loss(stress.expected_pnl)
    if nav is not None:
        pnl += f" ({percent(stress.expected_pnl / nav)} of NAV)"
    if stress.is_shock:
        return [f"Shock: {conditions}.", f"Profit or loss: {pnl}."]
    if by_regression := scale.loss(stress.regression_pnl):
        pnl += f"; by a plain regression, {by_regression}"
    return [f"Conditions: {conditions}.", f"Expected profit or loss: {pnl}."]


def move_cells(stress: Stress, scale: Scale, most: int) -> pd.DataFrame:
    """Return the mean moves of the holdings that gain or lose most, and of the exchange rates."""
    moves = stress.moves
    is_held = (moves["weight"] != 0) | (moves["pnl"] != 0) | moves.index.isin(stress.notional)
    shown = largest_rows(moves[is_held], "pnl", most, summed=["weight", "pnl"])
    if rates := [name for name in stress.exchange_rates if name not in shown.index]:
        shown = pd.concat([shown, moves.loc[rates].assign(pnl=np.nan)])

    def written(column: str) -> list[str]:
        return [_move_text(stress, scale, name, move) for name, move in shown[column].items()]

    positions = [
        "exchange rate"
        if name in rates
        else position_text(scale, weight, stress.dv01.get(name), stress.notional.get(name, 0.0))
        for name, weight in shown["weight"].items()
    ]
    cells = pd.DataFrame({"position": positions}, shown.index)
    cells["move" if stress.is_shock else "mean move"] = written("model")
    if moves["regression"].notna().any():
        cells["by regression"] = written("regression")
    cells["profit or loss"] = shown["pnl"].map(scale.loss)
    return cells.rename_axis("asset")


def position_text(scale: Scale, value: float, dv01: float | None, notional: float) -> str:
    """Write the size of a holding, in the measure that it has."""
    if dv01 is not None:
        return f"DV01 {scale.weight(dv01)}"
    if not notional:
        return scale.weight(value)
    text = f"notional {scale.weight(notional)}"
    return f"{scale.weight(value)} and {text}" if value else text


def largest_rows(table: pd.DataFrame, by: str, most: int, summed: list[str]) -> pd.DataFrame:
    """Return the rows that are largest in one column, and a last row with the others' sums."""
    ordered = table.sort_values(by, key=abs, ascending=False, kind="stable")
    if len(ordered) <= most + 1:
        return ordered
    others = ordered[summed].iloc[most:].sum().rename(f"{len(ordered) - most:,} others")
    return pd.concat([ordered.iloc[:most], others.to_frame().T])


def _dv01_by_yield(book: Book) -> dict[Hashable, float]:
    dv01 = 0.0 - BASIS_POINT * book.by_asset(book.sensitivities)
    return {book.assets[i]: float(dv01[i]) for i in np.flatnonzero(book.is_yield)}


def _move_text(stress: Stress, scale: Scale, name: Hashable, move: float) -> str:
    if name in stress.dv01 and np.isfinite(move):
        return f"{move / BASIS_POINT:+z,.1f}bp"
    return scale.move(move, name in stress.differenced)


def _responding_holdings(held: list[Hashable], facts: dict[str, Any]) -> list[Hashable]:
    """Return the holdings that an intervention reaches, and warn if they are a minority."""
    others = [name for name in held if name not in facts["forced"]]
    responding = [name for name in others if name in facts["responding"]]
    note = Note(
        f"Under do, {len(responding)} of the {len(others)} other holdings can respond: only those "
        "downstream in the graph. Use given to move them all.",
        "scenario.responding_holdings",
        columns=responding,
        values={"responding": len(responding), "others": len(others)},
    )
    if len(responding) < len(others) / 2:
        warn(note)
    else:
        inform(note)
    return responding


def _regression_differs(simulation: Simulation, book: Book) -> bool:
    """Compare the book's move under the model and by the regression, in its usual volatility."""
    fitted = simulation.fitted
    assert fitted.present.regression is not None
    units = fitted.column_units
    exposures = book.exposures / np.where(units.differenced, 1.0, units.whole)
    variance = float(exposures @ fitted.present.regression.covariance @ exposures)
    if variance <= 0:
        return False
    usual = np.sqrt(variance * simulation.horizon)
    ours = exposures @ list(simulation.facts["mean_moves"].values())
    theirs = exposures @ list(simulation.facts["regression"].values())
    return differ_widely(np.array([ours / usual]), np.array([theirs / usual]))
