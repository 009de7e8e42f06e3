"""Whether a filter left independent residuals of the fitted distribution."""

from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.estimation import own_warning_filters

_LAGS = 10


class Diagnostics(NamedTuple):
    """P-values; a small one speaks against the margin."""

    ljung_box_p: float  # no autocorrelation is left
    arch_lm_p: float  # no volatility clustering is left
    ks_p: float  # the innovations have the fitted distribution


def diagnose(residuals: Floats, uniforms: Floats) -> Diagnostics:
    """Test the standardised residuals, at 10 lags."""
    with own_warning_filters():
        from scipy.stats import kstest
        from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

        lags = min(_LAGS, len(residuals) // 5)
        found = (
            acorr_ljungbox(residuals, lags=[lags])["lb_pvalue"].iloc[0],
            het_arch(residuals, nlags=lags)[1],
            kstest(uniforms, "uniform", method="asymp").pvalue,
        )
    # A test is undefined where the squared residuals are constant, and then finds nothing.
    return Diagnostics(*np.nan_to_num(found, nan=1.0).tolist())
