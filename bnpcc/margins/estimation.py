"""Estimating the filter and its skew-t through arch."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc.margins.garch import Forecast, Garch
from bnpcc.margins.skewt import SkewT

# (alpha, beta) to start from again; the first is also the fallback.
_RESTARTS = ((0.06, 0.92), (0.15, 0.7), (0.02, 0.5))
_TYPICAL_DF = 6.0
_MOST_ITERATIONS = 300
_filters_lock = threading.RLock()


class Estimate(NamedTuple):
    """The parameters, in the data's units."""

    garch: Garch
    start: Forecast
    base: SkewT
    converged: bool


@contextmanager
def own_warning_filters() -> Iterator[None]:
    """Undo the warning filters that arch and statsmodels install, and mute their warnings."""
    with _filters_lock, warnings.catch_warnings(record=True), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def estimate(returns: Floats, skewed: bool, filtered: bool) -> Estimate:
    """Maximise the likelihood; where that fails, return typical values as not converged."""
    centre, scale = float(returns.mean()), float(returns.std())
    # Rounded, so that the optimiser sees the same numbers whatever the units.
    standard = np.round((returns - centre) / scale, 8)
    with own_warning_filters():
        from arch import arch_model

        shape = {"mean": "AR", "lags": 1} if filtered else {"vol": "Constant"}
        model: Any = arch_model(standard, dist="skewt" if skewed else "t", rescale=False, **shape)
        result, converged = _best_fit(model, _starts(standard, skewed, filtered))
    values = result.params.tolist()
    df, skew = values[-2:] if skewed else (values[-1], 0.0)
    base = SkewT(df, float(np.clip(skew, -0.99, 0.99)))
    if not filtered:
        start = Forecast(centre + scale * values[0], scale**2 * values[1])
        return Estimate(Garch(start.mean, 0.0, start.variance, 0.0, 0.0), start, base, converged)
    constant, phi, omega, alpha, beta = values[:5]
    garch = Garch(
        centre * (1 - phi) + scale * constant,
        phi,
        scale**2 * max(omega, 1e-12),
        max(alpha, 0.0),
        max(beta, 0.0),
    )
    start = Forecast(centre, float(scale * result.conditional_volatility[1]) ** 2)
    return Estimate(garch, start, base, converged)


def _starts(standard: Floats, skewed: bool, filtered: bool) -> list[Floats]:
    middle = float(np.median(standard))
    # One wild day can make the sample variance many times that of the rest.
    variance = max(float(np.mean(np.clip(standard - middle, -4, 4) ** 2)), 1e-4)
    shape = [_TYPICAL_DF, 0.0] if skewed else [_TYPICAL_DF]
    if not filtered:
        return [np.array([middle, variance * factor, *shape]) for factor in (1, 0.3)]
    return [np.array([middle, 0, variance * (1 - a - b), a, b, *shape]) for a, b in _RESTARTS]


def _best_fit(model: Any, starts: list[Floats]) -> tuple[Any, bool]:
    """Accept a run only if it beats typical values: the optimiser can "converge" on nonsense."""
    typical = model.fix(starts[0])
    for start in (None, *starts):
        result = model.fit(
            disp="off",
            show_warning=False,
            starting_values=start,
            options={"maxiter": _MOST_ITERATIONS},
        )
        if result.convergence_flag == 0 and result.loglikelihood >= typical.loglikelihood:
            return result, True
    return typical, False
