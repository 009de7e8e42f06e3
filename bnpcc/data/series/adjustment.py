"""Adjust prices for splits and dividends, by the returns or the factors beside them.

With P the prices as traded, and r the log returns that the file states or its factors imply, the
adjusted price A has

    log A_t - log A_(t-1) = r_t,    and A = P on the last row.

So it has those returns, and a model still learns the price at which the asset last traded.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, inform, report, warn
from bnpcc.data.grids.cells import Floats, Integers
from bnpcc.data.series.blocks import Block, Hints
from bnpcc.data.series.splits import Factored, split_corrections

_FEWEST_MOVES = 3
_LARGEST_MISMATCH = 0.02  # a larger one is a corporate action, under any reading of the returns
_ROUNDING = 20  # times the median mismatch
_SMALLEST_DIVIDEND = 1e-4


def with_adjusted_prices(blocks: list[Block]) -> list[Block]:
    """Adjust each series of prices by its stated returns or, failing those, its split factors."""
    hints = Hints.merged(block.hints for block in blocks)
    by_returns: dict[str, Floats] = {}
    factored: dict[str, dict[str, Factored]] = defaultdict(dict)  # by file
    for block in blocks:
        for name in block.stated_returns | block.split_factors:
            rows, _ = _days(block)
            prices = block.values[rows, block.names.index(name)]
            stated = block.stated_returns.get(name)
            if stated is not None and (found := _departures(prices, stated[rows])) is not None:
                by_returns[name] = found
            elif name in block.split_factors and (prices > 0).sum() > 1:
                factored[block.origin][name] = Factored(prices, block.split_factors[name][rows])
    if by_returns:
        names = list(by_returns)
        text = (
            f"The prices of {listed(map(repr, names))} depart from the returns beside them, as at "
            "a split or a dividend. The returns were followed."
        )
        are_of_crsp = hints.beside_crsp_returns.issuperset(names)
        if not are_of_crsp:
            text += " To follow the prices instead, delete the column of returns."
        report(Note(text, "data.prices_adjusted", columns=names), is_serious=not are_of_crsp)
    corrections = by_returns | _by_factors(factored.values(), hints)
    return [_corrected(block, corrections) for block in blocks]


def _days(block: Block) -> tuple[Integers, Integers]:
    """Return a row for each date, oldest first, and each row's place among those."""
    times = np.arange(len(block.values)) if block.stamps is None else block.stamps.local
    # CRSP repeats a day's row for each distribution.
    _, rows, day_of_row = np.unique(times, return_index=True, return_inverse=True)
    return rows, day_of_row


def _corrected(block: Block, corrections: dict[str, Floats]) -> Block:
    """Add the corrections to the log returns between a block's prices, and keep the last price."""
    names = [name for name in block.names if name in corrections]
    values = block.values.copy() if names else block.values
    for name in names:
        rows, day_of_row = _days(block)
        position = block.names.index(name)
        drift = np.concatenate([[0.0], np.nancumsum(corrections[name])])
        multipliers = np.ones(len(rows))
        multipliers[values[rows, position] > 0] = np.exp(drift - drift[-1])
        values[:, position] *= multipliers[day_of_row]
    return replace(block, values=values, stated_returns={}, split_factors={})


def _by_factors(files: Iterable[dict[str, Factored]], hints: Hints) -> dict[str, Floats]:
    """Return the corrections that split factors call for, and report what was done."""
    corrections: dict[str, Floats] = {}
    doubtful: list[str] = []
    for assets in files:
        known = {name: x for name, x in assets.items() if name in hints.beside_divisors}
        corrections |= {name: -asset.by_running_product() for name, asset in known.items()}
        verdict = split_corrections({name: x for name, x in assets.items() if name not in known})
        corrections |= verdict.corrections
        doubtful += verdict.doubtful
    if names := [name for name, steps in corrections.items() if steps.any()]:
        text = (
            f"The prices of {listed(map(repr, names))} were adjusted by the split or adjustment "
            "factors beside them. The last price stays as it was traded."
        )
        inform(Note(text, "data.prices_adjusted", columns=names))
    if doubtful:
        text = (
            f"A split or adjustment factor changes beside the prices of "
            f"{listed(map(repr, doubtful))}, and they do not show how it applies. They were read "
            "as they are. Unless they are adjusted already, add a column 'Adj Close'."
        )
        warn(Note(text, "data.prices_not_adjusted", columns=doubtful))
    return corrections


def _departures(prices: Floats, stated: Floats) -> Floats | None:
    """Return the stated log returns less the prices'; None if they agree, or are unrelated."""
    is_priced = prices > 0
    changes = np.diff(np.log(prices[is_priced]))
    follows_gap = np.concatenate([[False], ~is_priced[:-1]])
    stated = np.where(follows_gap & (stated == 0), np.nan, stated)  # 0 fills a blank
    # The returns may be simple or logarithmic, and fractions or percent; the prices tell which.
    with np.errstate(divide="ignore", invalid="ignore"):
        as_fractions = [stated, stated / 100]
        readings = [*map(np.log1p, as_fractions), *as_fractions]
    mismatches = []
    for returns in readings:
        is_known = np.isfinite(returns)
        between_prices = np.diff(np.where(is_known, returns, 0.0).cumsum()[is_priced])
        mismatches.append(np.where(is_known[is_priced][1:], between_prices - changes, np.nan))
    mismatch = min(mismatches, key=lambda x: np.fmin(np.abs(x), _LARGEST_MISMATCH).sum())
    is_move = ~np.isnan(mismatch) & (changes != 0)
    if is_move.sum() < _FEWEST_MOVES:
        return None
    usual = np.median(np.abs(mismatch[is_move]))
    if usual > 0.2 * np.median(np.abs(changes[is_move])):
        return None
    if np.nanmax(np.abs(mismatch)) <= max(_ROUNDING * usual, _SMALLEST_DIVIDEND):
        return None
    return mismatch
