"""From a fitted model and a portfolio to the systemic risk of each asset."""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Seed
from bnpcc._core.checks import number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import period_name
from bnpcc._core.notes import recorded_notes
from bnpcc._core.threads import single_blas_thread
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.scenarios.outputs import refuse_overflow
from bnpcc.risk import defaults
from bnpcc.risk.book import book_of
from bnpcc.risk.measures import LossTail
from bnpcc.risk.systemic import covar
from bnpcc.risk.systemic.result import SystemicRisk


def systemic_risk(
    model: ReturnsModel,
    weights: Any = "equal",
    level: float = 0.95,
    *,
    n: int = 200_000,
    seed: Seed = None,
) -> SystemicRisk:
    r"""Measure whose distress spreads, and who loses in a crash, in the period after the last row.

    The figures are conditional, and not causal: they say what to expect when an asset is seen in
    distress, whatever brought that about.

    Parameters
    ----------
    model : ReturnsModel
        A fitted model, with any copula.
    weights : Portfolio, path, DataFrame, dict, Series or "equal"
        The system, as a portfolio for `portfolio_risk`. Market values are the usual choice.
    level : float, default=0.95
        The confidence level of an asset's distress, and of the risk that is measured given it.
    n : int, default=200000
        The number of scenarios. A CoVaR lies in the tail of a tail, so a level of 0.99 needs at
        least 100,000 of them, and 0.995 four times as many.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same figures.

    Returns
    -------
    SystemicRisk
        ``table`` has each asset's marginal expected shortfall and the system's Delta CoVaR.
        ``delta_covar`` has that of every pair. All come with their Monte Carlo errors.

    See Also
    --------
    portfolio_risk : The risk of a portfolio, also under a stress of your own.

    Notes
    -----
    With :math:`L_a` the loss of asset a, and :math:`L` that of the system,

    .. math::
        \Delta\mathrm{CoVaR}_{a,b} = \mathrm{VaR}(L_b \mid L_a = \mathrm{VaR}(L_a))
        - \mathrm{VaR}(L_b \mid L_a = \mathrm{median}(L_a)),

    .. math:: \mathrm{MES}_a = E[L_a \mid L \ge \mathrm{VaR}(L)].

    For normal losses, the first is :math:`\rho_{ab} \sigma_b \Phi^{-1}(\mathrm{level})`. An asset
    is in distress when it falls, even if the system is short of it or it is a yield.

    References
    ----------
    - Adrian and Brunnermeier (2016). CoVaR. American Economic Review 106.
    - Acharya, Pedersen, Philippon and Richardson (2017). Measuring systemic risk. Review of
      Financial Studies 30.

    Examples
    --------
    >>> import bnpcc
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[["SPX", "NASDAQ", "WTI"]][-400:])
    >>> found = bnpcc.systemic_risk(model, n=20_000, seed=1)
    >>> list(found.table.columns)
    ['var', 'var_se', 'mes', 'mes_se', 'delta_covar', 'delta_covar_se']
    >>> bool(found.delta_covar.loc["SPX", "NASDAQ"] > found.delta_covar.loc["WTI", "NASDAQ"])
    True
    """
    if not isinstance(model, ReturnsModel):
        raise BnpccError(
            f"systemic_risk needs a fitted ReturnsModel; got a {type(model).__name__}."
        )
    fitted = fitted_of(model)
    level = number("level, such as 0.95,", level, 0.5, 1)
    _refuse_few_draws(whole_number("n", n), level)
    with recorded_notes() as notes:
        book = book_of(weights, fitted)
        moves = model.sample(n, seed=seed).to_numpy()
        of_assets = -fitted.column_units.to_simple(moves)
        refuse_overflow(of_assets, fitted.names)
        of_system = book.losses(moves)
    losses = np.column_stack([of_assets, of_system])
    count = len(fitted.names)
    deltas = []
    with single_blas_thread():
        for source in range(count):
            deltas.append(covar.delta_covar(losses, source, level))
            progress.advance("Measuring CoVaR", source + 1, count)
    delta = np.array([x.value for x in deltas])
    delta_se = np.sqrt([x.variance for x in deltas])
    tail = LossTail(of_system, level, np.ones(n, dtype=np.int64), n)
    parts = tail.contributions(of_assets[tail.near], of_assets[tail.beyond])
    own = [covar.quantile(np.sort(column), level) for column in of_assets.T]
    table = {
        "var": [x.value for x in own],
        "var_se": np.sqrt([x.variance for x in own]),
        "mes": parts["es"],
        "mes_se": parts["es_se"],
        "delta_covar": delta[:, -1],
        "delta_covar_se": delta_se[:, -1],
    }
    assets = pd.Index(fitted.names, name="asset", tupleize_cols=False)
    return SystemicRisk(
        table=pd.DataFrame(table, assets),
        delta_covar=pd.DataFrame(delta[:, :-1], assets.rename("in distress"), assets),
        delta_covar_se=pd.DataFrame(delta_se[:, :-1], assets.rename("in distress"), assets),
        var=tail.var,
        es=tail.es,
        level=level,
        as_of=model.as_of_,
        period=period_name(fitted.present.history.usual_spacing),
        units=fitted.units,
        in_money=book.in_money,
        currency=book.currency,
        differenced=list(model.differenced_),
        notes=list(notes),
    )


def _refuse_few_draws(n: int, level: float) -> None:
    least = round(defaults.LEAST_TAIL_DRAWS / covar.draws_beyond_covar(1, level))
    if n < least:
        raise BnpccError(
            f"n={n:,} leaves under {defaults.LEAST_TAIL_DRAWS} draws beyond a CoVaR at the level "
            f"{level:g}. Raise n to {least:,} or more, or lower the level."
        )
