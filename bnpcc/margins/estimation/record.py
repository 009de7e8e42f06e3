"""How the margins' fit went: a table of it, and what a user should know."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import flag, listing, number, one_of
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, inform, warn
from bnpcc.margins.defaults import BREAK_SIZE, TEST_LEVEL
from bnpcc.margins.estimation.diagnostics import Diagnostics
from bnpcc.margins.innovations import INNOVATIONS, Innovations
from bnpcc.margins.parts import Margins
from bnpcc.margins.skewt import SkewT
from bnpcc.margins.state import MarginState
from bnpcc.margins.volatility.process import CONSTANT, PHI, Forecast, VolatilityProcess
from bnpcc.saving.values import State, floats, require, texts

_NO_SHAPE = SkewT(np.nan, np.nan)
_COLUMNS = (
    "constant",
    "phi",
    "omega",
    "alpha",
    "beta",
    "df",
    "skew",
    "next_volatility",
    "converged",
    *Diagnostics._fields,
    "gamma",
    "market_up",
    "market_down",
    "persistence",
    "idle",
)


@dataclass(frozen=True, eq=False)
class Record:
    """What was fitted, and by asset whether the search converged and the tests' p-values."""

    title: str
    innovations: str
    news: float  # see `GarchFamily.mean_news`
    converged: Sequence[bool]
    tests: Floats

    def table(
        self,
        names: Sequence[Hashable],
        margins: Margins,
        now: MarginState,
        correlation: Floats | None = None,
    ) -> pd.DataFrame:
        """Return a row per asset; `correlation` is as in `next_volatility`."""
        process = margins.filter
        shapes = [x.base if isinstance(x, Innovations) else _NO_SHAPE for x in margins.innovations]
        columns = {key: values.copy() for key, values in process.reported(self.news).items()}
        columns |= dict(zip(Diagnostics._fields, self.tests.T, strict=True))
        columns |= {
            "constant": process.coefficients[:, CONSTANT].copy(),
            "phi": process.coefficients[:, PHI],
            "df": np.array([shape.df for shape in shapes]),
            "skew": np.array([shape.skew for shape in shapes]),
            "next_volatility": next_volatility(margins, now, correlation),
            "converged": np.array(self.converged),
            "idle": margins.zero_returns.shares_by_column(now.zero_rates, len(names)),
        }
        for i, margin in margins.raw.items():
            columns["constant"][i] = margin.centre
            columns["omega"][i] = margin.spread**process.power
        return pd.DataFrame({key: columns[key] for key in _COLUMNS}, list(names), copy=True)

    def to_state(self) -> State:
        """Return plain values."""
        return vars(self) | {"converged": list(self.converged), "tests": self.tests.tolist()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        converged = [flag("converged", x) for x in state["converged"]]
        require(len(converged) == width, "the margins do not match the network")
        return cls(
            title=texts([state["title"]])[0],
            innovations=one_of("innovations", state["innovations"], ("auto", *INNOVATIONS)),
            news=number("news", state["news"], 0, 2),
            converged=converged,
            tests=floats(state["tests"], width, 3),
        )


def next_volatility(
    margins: Margins, now: MarginState, correlation: Floats | None = None
) -> Floats:
    """Return the standard deviation of each asset's next return, on a day that it trades.

    With factors it depends on the `correlation` of the innovations. Without that matrix they count
    as uncorrelated, which is near enough to judge a return's order of magnitude, and no more.
    """
    deviations = margins.deviations(now)
    if not len(margins.factors.columns):
        return deviations
    loadings = margins.factors.loadings(margins.factors.betas(now.exposure)[0], deviations)
    products = loadings if correlation is None else loadings @ correlation
    return np.asarray(np.sqrt((products * loadings).sum(axis=1)))


def break_notes(
    names: Sequence[Hashable], process: VolatilityProcess, forecast: Forecast, asked: Bools
) -> list[Note]:
    """Name those of the `asked` assets whose next volatility is the floor of a break."""
    ratios = (forecast.floors / process.unfloored(forecast))[0]
    broken = np.flatnonzero(asked & (ratios > 1)).tolist()
    if not broken:
        return []
    raised = listed(f"{names[i]!r} ({ratios[i]:,.1f} times)" for i in broken)
    text = (
        f"The volatility is raised for {raised}, after a move of more than {BREAK_SIZE:g} "
        "volatilities. That is taken for a break, as when a peg ends. The rise fades unless later "
        "moves bear it out. If the price was wrong, correct it."
    )
    values = {"ratios": ratios[broken].tolist()}
    return [Note(text, "data.break", columns=[names[i] for i in broken], values=values)]


def report_margins(table: pd.DataFrame, is_series: bool) -> None:
    """Send the notes on `Record.table`; `is_series` is False if the rows' order means nothing."""

    def names(fails: pd.Series) -> list[Hashable]:
        return list(table.index[fails])

    if failed := names(~table["converged"]):
        text = (
            f"The margin of {listing(failed)} did not converge; typical parameters stand in. "
            "Check its data."
        )
        warn(Note(text, "convergence.margin", columns=failed))
    if heavy := names(table["df"] < 2.2):
        causes = "stale prices and data errors" if is_series else "data errors"
        text = (
            f"The margin of {listing(heavy)} has tails so heavy that its variance barely exists; "
            f"its scenarios may be extreme. Look for {causes}."
        )
        warn(Note(text, "data.heavy_tails", columns=heavy))

    misfits = names(table["ks_p"] < TEST_LEVEL)
    if not is_series:
        if misfits:
            text = (
                f"The values of {listing(misfits)} do not have the fitted distribution "
                f"(Kolmogorov-Smirnov, p < {TEST_LEVEL}). Look for heaps of tied values."
            )
            inform(Note(text, "fit.distribution", columns=misfits))
        return

    if thin := names(table["idle"] > 0):
        text = (
            f"The returns of {listing(thin)} are 0 more often than rounding explains. Such "
            "zero-return days are drawn as 0, and tell nothing of volatility or dependence."
        )
        inform(Note(text, "data.zero_returns", columns=thin))
    reacts = table["persistence"] - table["beta"] > 0.001
    if integrated := names((table["persistence"] > 0.9995) & reacts):
        text = (
            f"The fitted volatility of {listing(integrated)} does not revert; paths are led back "
            "to the data's level."
        )
        inform(Note(text, "fit.integrated_volatility", columns=integrated))
    if correlated := names(table["ljung_box_p"] < TEST_LEVEL):
        text = (
            f"Autocorrelation is left in the residuals of {listing(correlated)} "
            f"(Ljung-Box, p < {TEST_LEVEL})."
        )
        inform(Note(text, "fit.autocorrelation", columns=correlated))
    if clustered := names(table["arch_lm_p"] < TEST_LEVEL):
        text = (
            f"Volatility clustering is left in the residuals of {listing(clustered)} "
            f"(ARCH-LM, p < {TEST_LEVEL})."
        )
        inform(Note(text, "fit.volatility_clustering", columns=clustered))
    if misfits:
        text = (
            f"The innovations of {listing(misfits)} do not have the fitted distribution "
            f"(Kolmogorov-Smirnov, p < {TEST_LEVEL}); kernel or empirical ones follow the data "
            "more closely."
        )
        inform(Note(text, "fit.distribution", columns=misfits))
