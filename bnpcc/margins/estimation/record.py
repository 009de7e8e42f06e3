"""How the margins' fit went: a table of it, and what a user should know."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import flag, listing, number, one_of
from bnpcc.margins import filter as columns
from bnpcc.margins.estimation.diagnostics import Diagnostics
from bnpcc.margins.innovations import INNOVATIONS, Innovations
from bnpcc.margins.parts import Margins
from bnpcc.margins.skewt import SkewT
from bnpcc.margins.state import MarginState
from bnpcc.saving.values import State, floats, require, texts

_LEVEL = 0.001  # strict, because every asset is tested
_NO_BASE = SkewT(np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Record:
    """What was fitted, and by asset whether the search converged and the tests' p-values."""

    title: str
    innovations: str
    news: float  # see `Volatility`
    converged: Sequence[bool]
    tests: Floats

    def table(self, names: Sequence[Hashable], margins: Margins, now: MarginState) -> pd.DataFrame:
        """Return a row per asset."""
        own, idle = margins.filter.coefficients.T, np.zeros(len(names))
        idle[margins.zero_returns.columns] = margins.zero_returns.shares(now.zero_rates[0])
        reaction = self.news * (own[columns.UP] + own[columns.DOWN]) / 2
        bases = [x.base if isinstance(x, Innovations) else _NO_BASE for x in margins.innovations]
        own = own.copy()
        for i, margin in margins.raw.items():
            own[[columns.CONSTANT, columns.OMEGA], i] = (
                margin.centre,
                margin.spread**margins.filter.power,
            )
        found = {
            **{
                "constant": own[columns.CONSTANT],
                "phi": own[columns.PHI],
                "omega": own[columns.OMEGA],
            },
            **{"alpha": own[columns.UP], "beta": own[columns.BETA]},
            "df": [x.df for x in bases],
            "skew": [x.skew for x in bases],
            "next_volatility": next_volatility(margins, now),
            "converged": self.converged,
            **dict(zip(Diagnostics._fields, self.tests.T, strict=True)),
            "gamma": own[columns.DOWN] - own[columns.UP],
            **{"market_up": own[columns.MARKET_UP], "market_down": own[columns.MARKET_DOWN]},
            **{"persistence": own[columns.BETA] + reaction, "idle": idle},
        }
        return pd.DataFrame(found, list(names), copy=True)

    def to_state(self) -> State:
        """Return plain values."""
        return vars(self) | {"converged": list(self.converged), "tests": self.tests.tolist()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        converged = [flag("converged", x) for x in state["converged"]]
        require(len(converged) == width, "the margins do not match the network")
        kind, news = (
            one_of("innovations", state["innovations"], ("auto", *INNOVATIONS)),
            number("news", state["news"], 0, 2),
        )
        return cls(
            texts([state["title"]])[0], kind, news, converged, floats(state["tests"], width, 3)
        )


def next_volatility(margins: Margins, now: MarginState) -> Floats:
    """Return each asset's on a day that it trades, taking factors and the rest as uncorrelated."""
    own = margins.filter.next(now.forecast)[1][0].copy()
    for i, margin in margins.raw.items():
        own[i] = margin.spread
    loaded = margins.factors.betas(now.exposure)[0] * own[margins.factors.columns]
    return np.asarray(np.sqrt(own**2 + (loaded**2).sum(axis=1)))


def margin_notes(table: pd.DataFrame, in_time: bool = True) -> tuple[list[str], list[str]]:
    """Return the notes on `Record.table` that deserve a warning, and the rest."""
    serious = {
        "The margin of {} did not converge; typical parameters stand in. Check its data.": ~table[
            "converged"
        ],
        "The margin of {} has tails so heavy that its variance barely exists; its scenarios may "
        "be extreme. Look for " + "stale prices and " * in_time + "data errors.": table["df"] < 2.2,
    }
    mild = {
        "The returns of {} are 0 more often than rounding explains. Such days count as idle: they "
        "are drawn as 0, and tell nothing of volatility or dependence.": table["idle"] > 0,
        "The fitted volatility of {} does not revert; paths are led back to the data's level.": (
            (table["persistence"] > 0.9995) & (table["persistence"] - table["beta"] > 0.001)
        ),
        "Autocorrelation is left in the residuals of {} (Ljung-Box, p < 0.001).": table[
            "ljung_box_p"
        ]
        < _LEVEL,
        "Volatility clustering is left in the residuals of {} (ARCH-LM, p < 0.001).": table[
            "arch_lm_p"
        ]
        < _LEVEL,
        "The innovations of {} do not have the fitted distribution (Kolmogorov-Smirnov, "
        "p < 0.001); kernel or empirical ones follow the data more closely.": table["ks_p"]
        < _LEVEL,
    }

    if not in_time:  # the order of the rows means nothing
        mild = {
            "The values of {} do not have the fitted distribution (Kolmogorov-Smirnov, "
            "p < 0.001). Look for heaps of tied values.": table["ks_p"] < _LEVEL
        }

    def notes(checks: dict[str, pd.Series]) -> list[str]:
        return [
            text.format(listing(table.index[fails]))
            for text, fails in checks.items()
            if fails.any()
        ]

    return notes(serious), notes(mild)
