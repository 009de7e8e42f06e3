"""The result of `systemic_risk`, and its words and cells for terminal, notebook and page."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.display import as_html, as_text, first_notes
from bnpcc._core.figures import Scale, level_text
from bnpcc._core.notes import Note
from bnpcc.data.table.notes import when

_LISTED_ASSETS = 10


@dataclass(frozen=True, repr=False)
class SystemicRisk:
    """The result of `systemic_risk`.

    A loss is positive. An asset's loss is the fall of its price as a simple return, in the units of
    the model's returns, or the fall of a differenced column. The system's loss is as in `Risk`.
    Each parameter below is an attribute; the class is not meant to be built by hand.

    Parameters
    ----------
    table : DataFrame
        By asset: its own ``var``, its marginal expected shortfall ``mes``, and the system's
        ``delta_covar`` when it is in distress. Each has a Monte Carlo error, such as ``mes_se``.
    delta_covar : DataFrame
        At ``[a, b]``, b's VaR with a at its own VaR, less that with a at its median.
    delta_covar_se : DataFrame
        The Monte Carlo errors of those.
    var, es : float
        The system's own value at risk and expected shortfall.
    level : float
        The confidence level of all the figures.
    as_of : Timestamp or None
        The last day that the model has seen.
    period : str
        What one row of the data is: "day", "week", "month" or "period".
    units : str
        Those of the model's returns.
    in_money : bool
        Whether the system's figures are money, and not shares of capital.
    currency : str or None
        That of the system's figures, if the positions name one.
    differenced : list
        The columns whose losses are differences.
    notes : list of Note
        What was assumed about the positions, and what to doubt about the figures.

    See Also
    --------
    systemic_risk : Computes this result.

    Examples
    --------
    >>> import bnpcc
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[["SPX", "NASDAQ"]][-300:])
    >>> found = bnpcc.systemic_risk(model, n=20_000, seed=1)
    >>> bool(abs(found.table["mes"].mean() - found.es) < 1e-12)
    True
    """

    table: pd.DataFrame
    delta_covar: pd.DataFrame
    delta_covar_se: pd.DataFrame
    var: float
    es: float
    level: float
    as_of: pd.Timestamp | None
    period: str
    units: str
    in_money: bool
    currency: str | None
    differenced: list[Hashable]
    notes: list[Note]

    def __repr__(self) -> str:
        return as_text([*systemic_parts(self), *first_notes(self.notes)])

    def _repr_html_(self) -> str:
        return as_html([*systemic_parts(self), *first_notes(self.notes)])


def systemic_parts(found: SystemicRisk, most: int = _LISTED_ASSETS) -> list[Any]:
    """Return a sentence on the system, and the cells of the assets that matter most to it."""
    system = Scale(found.units, found.in_money, abs(found.es), found.currency)
    date = "" if found.as_of is None else f" after {when(found.as_of)}"
    lead = (
        f"In the {found.period}{date}, the system's {level_text(found.level)} value at risk is "
        f"{system.loss(found.var)} and its expected shortfall {system.loss(found.es)}, "
        f"{system.meaning}."
    )
    order = np.argsort(-found.table["delta_covar"].to_numpy(), kind="stable")
    listed = found.table.iloc[order[:most]]
    if len(listed) < len(order):
        lead += f" These {len(listed)} of {len(order):,} assets have the largest Delta CoVaR."
    rows = []
    for name, row in listed.iterrows():
        own = Scale(found.units, name in found.differenced, abs(row["var"]))
        rows.append(
            {
                "system's Delta CoVaR": system.loss(row["delta_covar"]),
                "its error": system.error(row["delta_covar_se"]),
                "own VaR": own.loss(row["var"]),
                "marginal shortfall": own.loss(row["mes"]),
                "error": own.error(row["mes_se"]),
            }
        )
    return [lead, pd.DataFrame(rows, listed.index)]
