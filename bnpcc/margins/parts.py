"""The margins of a table, put together from their parts."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bnpcc._core.arrays import Floats, inside_unit
from bnpcc.margins.factors import Factors
from bnpcc.margins.filter import Filter
from bnpcc.margins.innovations import Innovations
from bnpcc.margins.long_run import LongRun
from bnpcc.margins.measured.margin import Measured
from bnpcc.margins.state import MarginState, from_arrays, restore_state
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

    residuals: Floats  # standardised; NaN where an asset is missing or idle
    volatility: Floats
    zero_logpdf: Floats
    following: MarginState
    market_scale: Floats  # after each row; see `Margins.market_scale`


@dataclass(frozen=True, eq=False)
class Margins:
    """A return is 0 on an idle day, and else the factors' part + mean + volatility * innovation."""

    factors: Factors
    filter: Filter
    innovations: Sequence[Innovations | Measured]
    zero_returns: ZeroReturns
    long_run: LongRun | None  # None leaves paths to the filter alone

    @property
    def raw(self) -> dict[int, Measured]:
        """The margins with bounds or masses, by column; their residuals are the values."""
        own = enumerate(self.innovations)
        return {i: x for i, x in own if isinstance(x, Measured) and x.is_raw}

    def masses(self, residuals: Floats) -> Floats:
        """Return the probability of exactly each residual: its width on the copula scale."""
        found = np.zeros(residuals.shape)
        for i, own in self.raw.items():
            found[:, i] = own.mass(residuals[:, i])
        return found

    def run(self, rows: Rows, state: MarginState) -> Filtered:
        """Filter observed rows."""
        traded = np.where(self.zero_returns.mask(rows.returns), np.nan, rows.returns)
        explained, exposure = self.factors.run(traded[None], state.exposure)
        left = np.where(np.isnan(traded), rows.spanning, traded) - explained
        means, volatility, forecast = self.filter.run(left, state.forecast)
        zero_logpdf, rates = self.zero_returns.run(rows.returns, state.zero_rates)
        residuals = ((traded - explained - means) / volatility)[0]
        following = MarginState(forecast, exposure, rates)
        return Filtered(residuals, volatility[0], zero_logpdf, following, np.zeros(len(traded)))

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
        for own, z, out in zip(self.innovations, filtered.residuals.T, u.T, strict=True):
            out[~np.isnan(z)] = own.cdf(z[~np.isnan(z)])
        return inside_unit(u - self.masses(filtered.residuals) / 2) if self.raw else u

    def logpdf(self, filtered: Filtered) -> Floats:
        """Return the sum of the margins' log densities on each row."""
        total = filtered.zero_logpdf.copy()
        for own, z, size in zip(
            self.innovations, filtered.residuals.T, filtered.volatility.T, strict=True
        ):
            seen = ~np.isnan(z)
            total[seen] += own.logpdf(z[seen]) - np.log(size[seen])
        return total

    def to_innovations(self, u: Floats) -> Floats:
        """Turn uniforms, with the assets on the last axis, into innovations."""
        by_asset = np.moveaxis(u, -1, 0).copy()
        for own, column in zip(self.innovations, by_asset, strict=True):
            column[...] = own.ppf(column)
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
            free, shocks = shocks[:, kept], self.long_run.bounded_shocks(shocks, volatility)
            shocks[:, kept] = free
        returns = shocks + means
        if len(columns := self.factors.columns):
            returns += (self.factors.betas(state.exposure) * returns[:, None, columns]).sum(axis=2)
        if len(thin := self.zero_returns.columns):
            returns[:, thin] *= ~self.zero_returns.draw(zero_noise, state.zero_rates)
            returns[:, thin] += 0.0  # no negative zeros
        return np.asarray(returns)

    def market_scale(self, state: MarginState) -> Floats:
        """Return, by path, the log of the next day's scale of the market's direction."""
        return np.zeros(len(state.forecast.levels))

    def advanced(
        self, returns: Floats, state: MarginState, day: int, ceiling: Floats | None
    ) -> MarginState:
        """Take in one day of paths. No volatility rises past the ceiling."""
        traded = (
            np.where(self.zero_returns.mask(returns), np.nan, returns)
            if self.zero_returns.width
            else returns
        )
        explained, exposure = self.factors.run(traded[:, None], state.exposure)
        own = self.long_run.filter_after(self.filter, day) if self.long_run else self.filter
        forecast = own.run(traded[:, None] - explained, state.forecast)[2]
        if ceiling is not None:
            highest = np.maximum(ceiling**own.power, state.forecast.levels)
            np.minimum(forecast.levels, highest, out=forecast.levels)
        return MarginState(
            forecast, exposure, self.zero_returns.following(returns, state.zero_rates)
        )

    def ceiling(self, today: MarginState) -> Floats | None:
        """Return the volatility that paths from today do not rise past, if there is one."""
        return self.long_run.ceiling(self.filter.next(today.forecast)[1]) if self.long_run else None

    def days(self, z: Floats, zero_noise: Floats, state: MarginState) -> Iterator[Floats]:
        """Yield each day's returns, from innovations and noise shaped (days, paths, columns)."""
        ceiling = self.ceiling(state)
        for day in range(len(z)):
            yield (returns := self.drawn(z[day], zero_noise[day], state, day))
            if day + 1 < len(z):
                state = self.advanced(returns, state, day, ceiling)

    def to_state(self) -> State:
        """Return plain values."""
        return {
            "factors": self.factors.to_state(),
            "filter": self.filter.to_state(),
            "innovations": [own.to_state() for own in self.innovations],
            "idleness": self.zero_returns.to_state(),
            "long_run": self.long_run and self.long_run.to_state(),
        }

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        require(len(state["innovations"]) == width, "the margins do not match the network")
        near = Filter.from_state(state["filter"], width)
        return cls(
            Factors.from_state(state["factors"], width),
            near,
            [
                (Measured if "body" in x else Innovations).from_state(x)
                for x in state["innovations"]
            ],
            ZeroReturns.from_state(state["idleness"], width),
            None if state["long_run"] is None else LongRun.from_state(state["long_run"], near),
        )

    def restore(self, state: State) -> MarginState:
        """Rebuild and verify one of these margins' states."""
        return restore_state(
            state, len(self.innovations), len(self.factors.columns), len(self.zero_returns.columns)
        )
