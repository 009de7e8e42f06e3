"""The margins of a table, put together from their parts."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.margins.factors import Factors
from bnpcc.margins.innovations import Innovations
from bnpcc.margins.long_run import LongRun
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.state import MarginState, from_arrays, restore_state
from bnpcc.margins.volatility import process_from_state
from bnpcc.margins.volatility.process import VolatilityProcess
from bnpcc.margins.zero_returns import ZeroReturns
from bnpcc.saving.values import State, require


class Rows(NamedTuple):
    """Returns in time order, NaN where there is none.

    `spanning` holds moves over several periods, scaled to one. They only move the filter on.
    """

    returns: Floats
    spanning: Floats

    def part(self, rows: slice) -> "Rows":
        """Return some of the rows."""
        return Rows(self.returns[rows], self.spanning[rows])


class Filtered(NamedTuple):
    """What the margins make of some rows, each from the rows before it."""

    residuals: Floats  # standardised; NaN where an asset is missing or has a zero-return day
    volatility: Floats
    zero_logpdf: Floats  # of each row's pattern of zero returns
    following: MarginState
    market_scale: Floats  # after each row; see `Margins.market_scale`


@dataclass(frozen=True, eq=False)
class Margins:
    """The distribution of each asset's return, given the rows before and the day's factors.

    A return is 0 on a zero-return day. On any other it is

        betas . factors' returns + mean + volatility * innovation
    """

    factors: Factors
    filter: VolatilityProcess
    innovations: Sequence[Innovations | Measured]
    zero_returns: ZeroReturns
    long_run: LongRun | None  # None leaves paths to the filter alone

    @property
    def raw(self) -> dict[int, Measured]:
        """The margins with bounds or masses, by column; their residuals are the values."""
        by_column = enumerate(self.innovations)
        return {i: x for i, x in by_column if isinstance(x, Measured) and x.is_raw}

    def masses(self, residuals: Floats) -> Floats:
        """Return the probability of exactly each residual: its width on the copula scale."""
        found = np.zeros(residuals.shape)
        for i, margin in self.raw.items():
            found[:, i] = margin.mass(residuals[:, i])
        return found

    def run(self, rows: Rows, state: MarginState) -> Filtered:
        """Filter observed rows."""
        traded = self.zero_returns.traded(rows.returns)
        left = self.factors.residuals(traded, rows.spanning, state.exposure)
        run = self.filter.run(left.values[None], state.forecast)
        zero_logpdf, zero_rates = self.zero_returns.run(rows.returns, state.zero_rates)
        residuals = (left.values - run.means[0]) / run.volatilities[0]
        return Filtered(
            residuals=np.where(left.exact, residuals, np.nan),
            volatility=run.volatilities[0],
            zero_logpdf=zero_logpdf,
            following=MarginState(run.following, left.following, zero_rates),
            market_scale=run.market_scales[0],
        )

    def states(self, rows: Rows, state: MarginState) -> MarginState:
        """Return the state before each of these rows, as the states of so many paths."""
        found = [np.empty((len(rows.returns), *array.shape[1:])) for array in state.arrays]
        for row in range(len(rows.returns)):
            for target, array in zip(found, state.arrays, strict=True):
                target[row] = array[0]
            state = self.run(rows.part(slice(row, row + 1)), state).following
        return from_arrays(found)

    def uniforms(self, filtered: Filtered) -> Floats:
        """Put filtered rows on the copula scale; a value with a mass, at the middle of it."""
        u = np.full(filtered.residuals.shape, np.nan)
        for margin, z, out in zip(self.innovations, filtered.residuals.T, u.T, strict=True):
            seen = ~np.isnan(z)
            out[seen] = margin.cdf(z[seen])
        return inside_unit(u - self.masses(filtered.residuals) / 2) if self.raw else u

    def logpdf(self, filtered: Filtered) -> Floats:
        """Return the sum of the margins' log densities on each row."""
        total = filtered.zero_logpdf.copy()
        columns = zip(self.innovations, filtered.residuals.T, filtered.volatility.T, strict=True)
        for margin, z, volatility in columns:
            seen = ~np.isnan(z)
            total[seen] += margin.logpdf(z[seen]) - np.log(volatility[seen])
        return total

    def deviations(self, state: MarginState) -> Floats:
        """Return the standard deviation of each next factor residual, on a day that it trades."""
        volatility = self.filter.next(state.forecast)[1][0]
        spreads = [x.spread if _has_own_spread(x) else 1.0 for x in self.innovations]
        return np.asarray(volatility * spreads)

    def to_innovations(self, u: Floats) -> Floats:
        """Turn uniforms, with the assets on the last axis, into innovations."""
        by_asset = np.moveaxis(u, -1, 0).copy()
        for margin, column in zip(self.innovations, by_asset, strict=True):
            column[...] = margin.ppf(column)
        return np.ascontiguousarray(np.moveaxis(by_asset, 0, -1))

    def drawn(
        self,
        z: Floats,
        zero_noise: Floats,
        state: MarginState,
        day: int,
        unbounded: Collection[int] | None = (),
    ) -> Floats:
        """Return one day of paths, from a row of innovations each.

        The columns in `unbounded` are under a condition: they trade, and their shocks are left as
        they are. None leaves every shock so.
        """
        means, volatility = self.filter.next(state.forecast)
        shocks: Floats = volatility * z
        if self.long_run and day and unbounded is not None:
            kept = list(unbounded)
            bounded = self.long_run.bounded_shocks(shocks, volatility)
            bounded[:, kept] = shocks[:, kept]
            shocks = bounded
        returns = shocks + means
        if len(columns := self.factors.columns):
            returns += (self.factors.betas(state.exposure) * returns[:, None, columns]).sum(axis=2)
        if len(thin := self.zero_returns.columns):
            is_zero = self.zero_returns.draw(zero_noise, state.zero_rates)
            returns[:, thin] = np.where(is_zero, 0.0, returns[:, thin])
        return np.asarray(returns)

    def market_scale(self, state: MarginState) -> Floats:
        """Return, by path, the log of the next day's scale of the market's direction."""
        return self.filter.market_scale(state.forecast)

    def advanced(
        self, returns: Floats, state: MarginState, day: int, ceiling: Floats | None
    ) -> MarginState:
        """Take in one day of paths. No volatility rises past the ceiling."""
        left = self.zero_returns.traded(returns)[:, None]
        exposure = state.exposure
        if len(self.factors.columns):
            explained, exposure = self.factors.run(left, exposure)
            left = left - explained
        process = self.long_run.process_after(self.filter, day) if self.long_run else self.filter
        forecast = process.run(left, state.forecast).following
        if ceiling is not None:
            highest = np.maximum(ceiling**process.power, state.forecast.levels)
            np.minimum(forecast.levels, highest, out=forecast.levels)
            highest = np.maximum(ceiling, state.forecast.floors)
            np.minimum(forecast.floors, highest, out=forecast.floors)
        zero_rates = self.zero_returns.following(returns, state.zero_rates)
        return MarginState(forecast, exposure, zero_rates)

    def ceiling(self, today: MarginState) -> Floats | None:
        """Return the volatility that paths from today do not rise past, if there is one."""
        return self.long_run.ceiling(self.filter.next(today.forecast)[1]) if self.long_run else None

    def days(self, z: Floats, zero_noise: Floats, state: MarginState) -> Iterator[Floats]:
        """Yield each day's returns, from innovations and noise shaped (days, paths, columns)."""
        ceiling = self.ceiling(state)
        for day in range(len(z)):
            returns = self.drawn(z[day], zero_noise[day], state, day)
            yield returns
            if day + 1 < len(z):
                state = self.advanced(returns, state, day, ceiling)

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "factors": self.factors.to_state(),
            "filter": self.filter.to_state(),
            "innovations": [margin.to_state() for margin in self.innovations],
            "idleness": self.zero_returns.to_state(),
            "long_run": self.long_run and self.long_run.to_state(),
        }

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        require(len(state["innovations"]) == width, "the margins do not match the network")
        process = process_from_state(state["filter"], width)
        long_run = state["long_run"]
        return cls(
            factors=Factors.from_state(state["factors"], width),
            filter=process,
            innovations=[
                Measured.from_state(x) if "body" in x else Innovations.from_state(x)
                for x in state["innovations"]
            ],
            zero_returns=ZeroReturns.from_state(state["idleness"], width),
            long_run=None if long_run is None else LongRun.from_state(long_run, process),
        )

    def restore(self, state: State) -> MarginState:
        """Rebuild and verify one of these margins' states."""
        return restore_state(
            state,
            self.filter,
            n_factors=len(self.factors.columns),
            n_thin=len(self.zero_returns.columns),
        )


def _has_own_spread(margin: Innovations | Measured) -> bool:
    """Say whether a margin's `spread` is in volatilities, and so is not in the filter already."""
    return isinstance(margin, Innovations) or margin.is_raw
