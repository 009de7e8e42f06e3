"""A backtest's forecasts summed up: each method's tests, and how it stands against the model."""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc.risk.backtests.accuracy import Gap, diebold_mariano
from bnpcc.risk.backtests.coverage import assess
from bnpcc.risk.backtests.shortfall import acerbi_szekely
from bnpcc.risk.backtests.windows import METHODS

_SIGNIFICANT = 0.05


def summarise(losses: Floats, values: Floats, level: float, horizon: int) -> pd.DataFrame:
    """Return a row per method, from VaR and ES shaped (days, methods, 2)."""
    rows, own = [], values[:, METHODS.index("model"), 0]
    for method, (var, es) in zip(METHODS, values.transpose(1, 2, 0), strict=True):
        shortfall, is_rival = acerbi_szekely(losses, var, es, level, horizon), method != "model"
        gap = diebold_mariano(losses, var, own, level, horizon)
        rows.append(
            assess(losses, var, level, horizon)
            | {
                "mean_es": float(es.mean()),
                "shortfall_z2": shortfall.z2,
                "shortfall_p": shortfall.p_value,
                "pinball_gap": gap.mean,
                "pinball_gap_se": gap.standard_error,
                "pinball_gap_p": gap.p_value,
                "versus_model": _verdict(gap) if is_rival else "",
            }
        )
    return pd.DataFrame(rows, pd.Index(METHODS, name="method"))


def _verdict(gap: Gap) -> str:
    if np.isnan(gap.p_value):
        return "too few days"
    if gap.p_value >= _SIGNIFICANT:
        return "within noise"
    return "better" if gap.mean < 0 else "worse"
