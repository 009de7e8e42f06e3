"""Warnings that a horizon is longer than the model can be believed over.

Paths add up their moves, and no level pulls them back. Their drift is the data's mean, as if that
were known. Neither matters over days, and either can rule the result over years.
"""

from collections.abc import Iterator

import numpy as np

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.figures import counted, listed, percent, period_name
from bnpcc._core.notes import Note, warn
from bnpcc.returns.scenarios import defaults
from bnpcc.returns.scenarios.simulation import Simulation


class HorizonCheck:
    """Counts the scenarios that end far outside each column's range, and then reports."""

    def __init__(self, simulation: Simulation) -> None:
        self._fitted = simulation.fitted
        self._horizon = simulation.horizon
        is_drawn_out = simulation.horizon > 1 and not simulation.is_shock
        self._trends = simulation.fitted.present.trends if is_drawn_out else None
        self._scenarios = 0
        self._strays = np.zeros(len(simulation.fitted.names))

    def add(self, totals: Floats, counts: Ints | None = None) -> None:
        """Take in moves over the horizon; each row stands for so many scenarios, or for one."""
        if self._trends is None:
            return
        counts = np.ones(len(totals), dtype=np.int64) if counts is None else counts
        low, high = self._range()
        slack = defaults.FAR_BEYOND_RANGE * (high - low)
        self._strays += counts @ ((totals < low - slack) | (totals > high + slack))
        self._scenarios += int(counts.sum())

    def watching(self, draws: Iterator[tuple[Floats, Ints]]) -> Iterator[tuple[Floats, Ints]]:
        """Pass on chunks of totals and counts, and take each in."""
        for totals, counts in draws:
            self.add(totals, counts)
            yield totals, counts

    def report(self, asked: Bools | bool = True) -> None:
        """Warn of the asked columns."""
        if self._trends is not None:
            self._report_levels(asked)
            self._report_drifts(asked)

    def _range(self) -> tuple[Floats, Floats]:
        """Return the moves from today's level to the lowest and the highest one."""
        assert self._trends is not None
        trends = self._trends
        return (trends.lowest - trends.level).clip(max=0), (trends.highest - trends.level).clip(0)

    def _report_levels(self, asked: Bools | bool) -> None:
        assert self._trends is not None
        fitted = self._fitted
        low, high = self._range()
        widest = np.where(
            fitted.column_units.differenced, defaults.RANGE_OF_DIFFERENCES, defaults.RANGE_OF_PRICES
        )
        has_stayed = high - low < widest * self._trends.walked
        spreads = self._trends.volatility * np.sqrt(self._horizon)
        is_long = spreads > defaults.LONG_FOR_RANGE * (high - low)
        shares = self._strays / self._scenarios
        columns = np.flatnonzero(asked & has_stayed & is_long & (shares > defaults.STRAY_SHARE))
        if not len(columns):
            return
        ranges = [""] * len(shares)
        if (prices := fitted.present.prices) is not None:
            ends = fitted.column_units.to_levels(np.array([low, high]), prices)
            ranges = [f", against {first:.4g} to {last:.4g}" for first, last in ends.T]
        found = listed(f"{fitted.names[i]!r} ({percent(shares[i], 0)}{ranges[i]})" for i in columns)
        text = (
            f"Over {self._span}, a share of the scenarios ends far outside the range that the "
            f"level has stayed within: {found}. Paths do not revert to a level, so do not rely on "
            "these. Shorten the horizon, or set a drift and a volatility with with_views "
            "(--mean-view, --volatility-view)."
        )
        names = [fitted.names[i] for i in columns]
        values = {"shares": shares[columns].tolist()}
        warn(Note(text, "extrapolation.levels", columns=names, values=values))

    def _report_drifts(self, asked: Bools | bool) -> None:
        assert self._trends is not None
        drifts = self._horizon * self._trends.drift
        errors = self._horizon * self._trends.drift_error
        spreads = np.sqrt(self._horizon) * self._trends.volatility
        rules = np.maximum(np.abs(drifts), errors) > spreads
        columns = np.flatnonzero(asked & rules & (errors > defaults.DRIFT_ERROR_SHARE * spreads))
        if not len(columns):
            return
        names = self._fitted.names
        found = listed(f"{names[i]!r} ({drifts[i]:.3g} +/- {errors[i]:.2g})" for i in columns)
        text = (
            f"Over {self._span}, the result rests mostly on the estimated drift of {found}, in "
            "the data's units and with its standard error. The scenarios take that drift as "
            "known. Set your own with with_views (--mean-view)."
        )
        values = {"drifts": drifts[columns].tolist(), "errors": errors[columns].tolist()}
        warn(Note(text, "extrapolation.drift", columns=[names[i] for i in columns], values=values))

    @property
    def _span(self) -> str:
        return counted(self._horizon, period_name(self._fitted.present.history.usual_spacing))
