"""The rivals that know no copula: they forecast from the losses that today's book would have had.

- "historical" takes the quantile of those losses over the horizon.
- "gjr" fits a GJR-GARCH with skew-t innovations to the one-day losses.
- "fhs", filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999), keeps that
  GARCH's volatility, and draws the innovations from its own standardised residuals.

Around a holiday, a holding's next price covers more or fewer periods than usual. Its past moves are
then scaled by the square root of the periods to come over those that each of them covered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, warn
from bnpcc.returns.fitted import Marked
from bnpcc.returns.fitting.admission import MIN_ROWS
from bnpcc.risk.backtests.defaults import FEWEST_PRICED_SHARE, SAME_BOOK_CORRELATION
from bnpcc.risk.backtests.gjr import Gjr
from bnpcc.risk.book import Book
from bnpcc.risk.measures import var_and_es

# The skew-t enters as so many evenly spaced quantiles, at the least.
_FEWEST_QUANTILES = 20_000


class _Pool(NamedTuple):
    """Equally likely innovations, with their VaR and ES."""

    values: Floats
    var: float
    es: float

    @classmethod
    def of(cls, values: Floats, level: float) -> "_Pool":
        var, es = var_and_es(values, level)
        return cls(values, var, es)


class _FittedGjr(NamedTuple):
    """A GARCH, the series that it was fitted to, and its innovations as a pool of values."""

    model: Gjr
    losses: Floats  # from the window's first row, with NaN on the rows that were passed over
    innovations: _Pool


class PastLosses:
    """A window's rows, marked to market. Each forecast reads only those before its own row."""

    def __init__(
        self, marked: Marked, horizon: int, level: float, draws: int, seed: Sequence[int]
    ) -> None:
        self._horizon = horizon
        self._level = level
        self._draws = draws
        self._seed = seed
        self._is_priced = marked.periods > 0
        self._daily = _per_period(marked.moves, marked.periods)
        self._over_horizon = _per_period(
            horizon_sums(marked.moves, horizon), horizon_sums(marked.periods, horizon)
        )
        self._fits: list[_FittedGjr] = []

    def forecasts(
        self, past: slice, book: Book, periods: Floats
    ) -> dict[str, tuple[float, float]] | None:
        """Return each method's VaR and ES from the `past` rows, or None if they show no holding.

        `periods` holds the periods that each column's move will cover over the horizon.
        """
        moving = book.reads & (periods > 0)
        ended = self._over_horizon[past.start : past.stop + 1 - self._horizon]
        scenarios = historical_scenarios(ended, periods, moving, book.columns.differenced)
        if not len(scenarios):
            return None
        historical = var_and_es(book.losses(scenarios, self._horizon), self._level)
        found = {"historical": historical, "fhs": historical, "gjr": historical}
        losses = self._daily_losses(past, book, np.where(moving, periods, 0), moving)
        known = losses[~np.isnan(losses)]
        if len(known) < MIN_ROWS or not known.std() > 0:
            text = (
                f"The book had under {MIN_ROWS} past losses, or they never changed, so on some "
                'days "fhs" and "gjr" repeat plain historical simulation.'
            )
            warn(Note(text, "backtest.no_book_garch"))
            return found
        scale = float(known.std())
        fit = self._fit_for(losses / scale)
        residuals, _, variance = fit.model.filter(known / scale)
        found["fhs"] = self._from_pool(fit.model, variance, _Pool.of(residuals, self._level), scale)
        found["gjr"] = self._from_pool(fit.model, variance, fit.innovations, scale)
        return found

    def _daily_losses(self, past: slice, book: Book, periods: Floats, moving: Bools) -> Floats:
        """Return the book's loss on each row up to today; NaN on those that are not to be used."""
        moves = np.nan_to_num(self._daily[past]) * np.sqrt(periods / self._horizon)
        is_usable = self._is_priced[past][:, moving].mean(axis=1) >= FEWEST_PRICED_SHARE
        losses = np.full(past.stop, np.nan)
        losses[past] = np.where(is_usable, book.losses(moves, days=1), np.nan)
        return losses

    def _fit_for(self, losses: Floats) -> _FittedGjr:
        """Return the window's GARCH of a book like this one, and fit one if there is none."""
        for fit in self._fits:
            if _correlation(fit.losses, losses[: len(fit.losses)]) > SAME_BOOK_CORRELATION:
                return fit
        model = Gjr.fit(losses[~np.isnan(losses)])
        count = max(self._draws, _FEWEST_QUANTILES)
        below = (np.arange(count) + 0.5) / count
        quantiles = model.innovations.from_uniforms(below, 1 - below)
        self._fits.append(_FittedGjr(model, losses, _Pool.of(quantiles, self._level)))
        return self._fits[-1]

    def _from_pool(
        self, model: Gjr, variance: float, pool: _Pool, scale: float
    ) -> tuple[float, float]:
        """Return VaR and ES for innovations that are drawn from a pool."""
        if self._horizon == 1:
            mean = scale * model.mean
            volatility = scale * variance**0.5
            return mean + volatility * pool.var, mean + volatility * pool.es
        rng = np.random.default_rng(self._seed)
        losses = model.simulate(variance, pool.values, self._horizon, self._draws, rng)
        return var_and_es(scale * losses, self._level)


def horizon_sums(values: Floats, horizon: int) -> Floats:
    """Sum each column over the `horizon` rows from each row on."""
    return np.asarray(sliding_window_view(values, horizon, axis=0).sum(axis=2))


def historical_scenarios(
    per_period: Floats, periods: Floats, moving: Bools, differenced: Bools
) -> Floats:
    """Scale past moves to the coming periods, on the rows that show every moving column.

    If those rows are too few, a column without a move takes the mean of the others of its kind.
    """
    seen = ~np.isnan(per_period) & moving
    is_whole = seen[:, moving].all(axis=1)
    shows_some = seen.any(axis=1)
    if is_whole.sum() >= min(MIN_ROWS, shows_some.sum()):
        return np.where(seen, per_period, 0.0)[is_whole] * np.sqrt(periods)
    text = (
        f"Under {MIN_ROWS} past rows show the whole book, so historical simulation gave a holding "
        "with no return the mean return of the others."
    )
    warn(Note(text, "backtest.proxy_returns"))
    seen = seen[shows_some]
    moves = np.where(seen, per_period[shows_some], 0.0)
    for kind in (differenced, ~differenced):
        means = moves[:, kind].sum(axis=1) / seen[:, kind].sum(axis=1).clip(1)
        moves = np.where(moving & kind & ~seen, means[:, None], moves)
    return np.asarray(moves * np.sqrt(periods))


def _per_period(moves: Floats, periods: Floats) -> Floats:
    """Scale moves to one period; NaN where no period was priced."""
    return np.asarray(moves / np.sqrt(np.where(periods > 0, periods, np.nan)))


def _correlation(first: Floats, second: Floats) -> float:
    """Return the correlation on the rows that both series have, or 0 if those are too few."""
    shared = ~np.isnan(first + second)
    if shared.sum() < MIN_ROWS:
        return 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.corrcoef(first[shared], second[shared])[0, 1])
