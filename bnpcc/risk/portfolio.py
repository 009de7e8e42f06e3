"""The risk of a portfolio under a fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Seed
from bnpcc._core.checks import whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import require_fit
from bnpcc.data.table.units import to_simple
from bnpcc.returns.model import ReturnsModel
from bnpcc.returns.outputs import refuse_overflow
from bnpcc.risk import measures
from bnpcc.risk.weights import match_weights


@dataclass(frozen=True)
class Risk:
    """The result of `portfolio_risk`. Losses are positive, in the model's units.

    Attributes
    ----------
    table : DataFrame
        By level: var and es, with their Monte Carlo errors var_se and es_se.
    contributions : DataFrame
        By level and asset: its weight, and its parts of var and of es.
    effective_size : float
        The independent draws that the figures are worth.
    probability : float or None
        Of a stress made of intervals.
    notes : list of str
    """

    table: pd.DataFrame
    contributions: pd.DataFrame
    effective_size: float
    probability: float | None
    notes: list[str]


def portfolio_risk(
    model: ReturnsModel,
    weights: Any = "equal",
    *,
    levels: float | Sequence[float] = (0.95, 0.99),
    horizon: int = 1,
    n: int = 100_000,
    seed: Seed = None,
    given: Mapping[Any, Any] | None = None,
    do: Mapping[Any, float] | None = None,
) -> Risk:
    """Return the value at risk and expected shortfall of a portfolio held over the horizon.

    Parameters
    ----------
    weights : dict, Series, path or "equal"
        Shares or amounts by name, not rescaled; each multiplies its asset's simple return.
    given, do : dict, optional
        A stress on the first day, as in `ReturnsModel.sample`.
    """
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"Risk needs a fitted ReturnsModel; got a {type(model).__name__}.")
    require_fit(model, "network_")
    vector, notes = match_weights(weights, model.names_)
    asked = levels if isinstance(levels, list | tuple | np.ndarray) and len(levels) else [levels]
    chosen = sorted({measures.checked_level(x, whole_number("n", n)) for x in asked})  # type: ignore[arg-type]
    draws = model.sample(n, horizon=horizon, seed=seed, given=given, do=do)
    by_asset = -to_simple(draws.to_numpy() * (vector != 0), model.units_) * vector
    refuse_overflow(by_asset, model.names_)
    losses, size = by_asset.sum(axis=1), float(draws.attrs.get("effective_size", n))
    rows, parts = [], {}
    for level in chosen:
        var, es = measures.var_and_es(losses, level)
        var_se, es_se = measures.standard_errors(losses, level, size)
        rows.append({"var": var, "var_se": var_se, "es": es, "es_se": es_se})
        of_var, of_es = measures.contributions(by_asset, level)
        parts[level] = pd.DataFrame({"weight": vector, "var": of_var, "es": of_es}, model.names_)
        if es_se > 0.1 * abs(es):
            notes.append(f"The {level:g} expected shortfall rests on a few extreme draws.")
    return Risk(
        pd.DataFrame(rows, pd.Index(chosen, name="level")),
        pd.concat(parts, names=["level", "asset"]),
        size,
        draws.attrs.get("probability"),
        [*notes, *draws.attrs.get("notes", ())],
    )
