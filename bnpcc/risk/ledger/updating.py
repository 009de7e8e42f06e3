"""The morning's update of a model and its ledger, for Python."""

import os
from collections.abc import Hashable
from copy import copy
from pathlib import Path
from typing import Any

import pandas as pd

from bnpcc._core.checks import flag
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import recorded_notes, warn
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.saving.lock import locked
from bnpcc.saving.output import refuse_overwrite, table_suffix


def update_ledger(
    model: ReturnsModel,
    prices: Any,
    weights: Any,
    ledger: str | os.PathLike[str],
    *,
    by: Hashable | None = None,
    restate: bool = False,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Take in prices, and record each new day's loss beside the forecast from the day before.

    This is what ``bnpcc update --ledger`` does. The model is updated in place, as by
    `ReturnsModel.update_prices`, and is not saved. A call that is refused changes neither the model
    nor the ledger.

    Parameters
    ----------
    model : ReturnsModel
        A fitted model whose rows have dates.
    prices : path, list of paths, DataFrame or Series
        Levels by date, as for `ReturnsModel.update_prices`.
    weights : Portfolio, path, DataFrame, dict, Series or "equal"
        The positions that were held over the new days, as for `portfolio_risk`, or holdings by date
        as for `backtest`. Quantities are on the basis of these prices, so after any split.
    ledger : path
        A .csv or .parquet file, which is made if there is none. Columns of your own are kept.
    by : str, optional
        The label of the positions by which a breach is told. By default it is the first label that
        sorts them into a few groups, if one does.
    restate : bool
        If the last day is recorded with other positions, replace them. Otherwise that is refused.
    dayfirst : bool, optional
        Whether 03/04/2024 in a file of prices is 3 April.
    decimal : {".", ","}, optional
        The decimal mark of a file of prices.
    encoding : str, optional
        The code page of a file of prices.
    sheet : str, optional
        The worksheet that holds the prices.

    Returns
    -------
    DataFrame
        The rows that were added, by date: the ``loss``, the 99% ``var`` and ``es``, whether the VaR
        was ``breached``, and the ledger's other columns.

    Warns
    -----
    BnpccWarning
        For each recorded day that is restated, with its old and new figures, and for all that
        `ReturnsModel.update_prices` warns of.

    See Also
    --------
    ReturnsModel.update_prices : Takes in prices, and keeps no record.
    backtest : Makes such a record of the past.

    Notes
    -----
    A recorded day changes only if a price of it is corrected or comes late. It is then booked again
    with the positions that were held on it. An adjustment for a split or a dividend changes no row.

    Examples
    --------
    >>> import numpy as np
    >>> import bnpcc
    >>> prices = 100 * np.exp(bnpcc.demo_returns()[["SPX", "WTI"]][-300:].cumsum())
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.read_returns(prices[:-1]))
    >>> rows = bnpcc.update_ledger(model, prices[-1:], {"SPX": 1_000_000}, "ledger.csv")
    >>> change = prices["SPX"].pct_change().iloc[-1]
    >>> bool(np.isclose(rows["loss"].iloc[0], -1_000_000 * change))
    True
    """
    from bnpcc.risk.ledger.review import review_days

    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"A ledger needs a fitted ReturnsModel; got a {type(model).__name__}.")
    if not isinstance(ledger, str | os.PathLike):
        raise BnpccError(f"ledger must name a .csv or .parquet file; got {ledger!r}.")
    table_suffix(ledger)
    inputs = [weights, *(prices if isinstance(prices, list | tuple) else [prices])]
    refuse_overwrite(ledger, [x for x in inputs if isinstance(x, str | os.PathLike)])
    with recorded_notes(), locked(ledger):
        before = fitted_of(model).present
        updated = copy(model).update_prices(
            prices, dayfirst=dayfirst, decimal=decimal, encoding=encoding, sheet=sheet
        )
        review = review_days(
            before,
            fitted_of(updated),
            weights,
            Path(ledger),
            by=by,
            restate=flag("restate", restate),
        )
        vars(model).update(vars(updated))
        for note in review.restated:
            warn(note)
    return review.new_rows
