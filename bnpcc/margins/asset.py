"""One asset's margin: its filter, its innovations and how well they fit."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import flag
from bnpcc._core.errors import BnpccError
from bnpcc.margins.diagnostics import Diagnostics, diagnose
from bnpcc.margins.estimation import estimate
from bnpcc.margins.garch import Forecast, Garch
from bnpcc.margins.innovations import Innovations, fit_innovations
from bnpcc.saving.values import State, floats, require

_PRICE_LIKE = 0.95  # first autocorrelation


@dataclass(frozen=True)
class AssetMargin:
    """`start` is the forecast for the first fitted row, `following` for the row after the last."""

    garch: Garch
    innovations: Innovations
    start: Forecast
    following: Forecast
    converged: bool
    diagnostics: Diagnostics

    def row(self) -> dict[str, float | bool]:
        """Return the parameters and test results."""
        base = self.innovations.base
        return {
            **self.garch._asdict(),
            "df": base.df,
            "skew": base.skew,
            "next_volatility": float(np.sqrt(self.following.variance)),
            "converged": self.converged,
            **self.diagnostics._asdict(),
        }

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "garch": list(self.garch),
            "innovations": self.innovations.to_state(),
            "start": list(self.start),
            "following": list(self.following),
            "converged": self.converged,
            "diagnostics": list(self.diagnostics),
        }

    @classmethod
    def from_state(cls, state: State) -> "AssetMargin":
        """Rebuild and verify."""
        garch = Garch(*floats(state["garch"], 5).tolist())
        start, following = (Forecast(*floats(state[k], 2).tolist()) for k in ("start", "following"))
        require(min(garch.omega, start.variance, following.variance) > 0, "a variance is not > 0")
        stable = garch.alpha + garch.beta < 1.01 and abs(garch.phi) < 1
        require(stable and min(garch.alpha, garch.beta) >= 0, "a filter is explosive")
        return cls(
            garch,
            Innovations.from_state(state["innovations"]),
            start,
            following,
            flag("converged", state["converged"]),
            Diagnostics(*floats(state["diagnostics"], 3).tolist()),
        )


def fit_margin(
    name: Hashable, returns: Floats, innovations: str, filtered: bool
) -> tuple[AssetMargin, Floats]:
    """Return the margin and its standardised residuals."""
    if not 1e-100 < np.ptp(returns) < 1e100:
        raise BnpccError(f"Column {name!r} is too small or too large to square. Rescale it.")
    if filtered:
        centred = returns - returns.mean()
        _refuse_levels(name, centred[1:] @ centred[:-1] / (centred[:-1] @ centred[:-1]))
    garch, start, base, converged = estimate(returns, innovations != "student", filtered)
    _refuse_levels(name, abs(garch.phi))
    residuals, _, following = garch.filter(returns, start)
    fitted = fit_innovations(innovations, base, residuals)
    diagnostics = diagnose(residuals, fitted.cdf(residuals))
    return AssetMargin(garch, fitted, start, following, converged, diagnostics), residuals


def _refuse_levels(name: Hashable, autocorrelation: float) -> None:
    if autocorrelation > _PRICE_LIKE:
        raise BnpccError(
            f"Column {name!r} has an autocorrelation of {autocorrelation:.3f}, as prices have and "
            "returns do not. Pass the table through read_returns, or set filter=False."
        )
