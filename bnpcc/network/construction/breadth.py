"""Whether a network keeps the market: the spread and lower tail of the mean normal score.

Likelihood hardly sees this one direction, and a broad portfolio lives in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.table.checking import normal_scores
from bnpcc.network.defaults import BREADTH_STANDARD_ERRORS, BREADTH_TOLERANCE, BROAD_COLUMNS
from bnpcc.network.linear import implied_correlation
from bnpcc.network.runner import Runner

_DRAWS = 8192
_TAIL = 0.01
_TAIL_IN_SPREADS = 2.3  # about how far out that quantile lies
_LEAST_TAIL_ROWS = 5
_FULLER = 0.5  # of the count of values that the fullest rows have

# From a choice of the fitted rows, and noise: an equal run of draws at each such row's state.
DrawRows = Callable[[Bools, Floats], Floats]


class _MeanScore(NamedTuple):
    """The standard deviation of the mean normal score, and its 1% quantile if that is known."""

    spread: float
    quantile: float | None


def check_breadth(
    runner: Runner, u: Floats, seen: Bools | None, draw_rows: DrawRows | None = None
) -> None:
    """Report, with the figure, if the spread or the tail is over 5% from that of the fitted rows.

    In a ragged table the mean is over what the fuller rows show, and the draws get the same gaps.
    Without `draw_rows` the draws are those of the static network.
    """
    columns = u.shape[1]
    if columns < 2:
        return
    if seen is None:
        seen = np.ones(u.shape, dtype=bool)
    counts = seen.sum(axis=1)
    fuller = counts >= _FULLER * np.quantile(counts, 0.9)
    weights = seen[fuller] / counts[fuller, None].clip(1)
    observed = np.nansum(normal_scores(np.where(seen, u, np.nan))[fuller] * weights, axis=1)
    integrates = any(margin.slot < 0 for margin in runner.plan.open_margins)
    if integrates or any(pair.is_costly for pair in runner.pairs[:3]):
        model = _approximated(runner, weights)  # draws would be slow
    else:
        noise = np.random.default_rng(0).random((_DRAWS, runner.width))
        draws = runner.draw(noise) if draw_rows is None else draw_rows(fuller, noise)
        means = (ndtri(draws) * weights[np.arange(_DRAWS) * len(weights) // _DRAWS]).sum(axis=1)
        model = _MeanScore(means.std(), float(np.quantile(means, _TAIL)))
    ratios = _misses(model, observed, columns)
    if not ratios:
        return
    names = {"spread": "spread", "quantile": "1% quantile"}
    misses = " and its ".join(f"{names[key]} is {_in_words(x)}" for key, x in ratios.items())
    if "spread" in ratios:
        advice = "The default pairs, hidden_market=True or background=True may mend it."
    else:
        advice = "Allow for that, or fit to more rows: few days show the far tail."
    note = Note(
        f"For a broad portfolio (the mean normal score) the model's {misses}, so its risk will be "
        f"off by about as much. {advice}",
        "fit.broad_portfolio",
        values={f"{key}_ratio": ratio for key, ratio in ratios.items()},
    )
    if columns >= BROAD_COLUMNS:
        warn(note)
    else:
        inform(note)


def _approximated(runner: Runner, weights: Floats) -> _MeanScore:
    """Measure the Gaussian network with the same correlations."""
    matrix = implied_correlation(runner.plan, runner.correlations)
    matrix = matrix[np.ix_(runner.positions, runner.positions)]
    return _MeanScore(np.sqrt((weights @ matrix * weights).sum() / len(weights)), None)


def _misses(model: _MeanScore, observed: Floats, columns: int) -> dict[str, float]:
    """Return the model's figure over the observed one, for each that is clearly off."""
    rows = len(observed)
    spread = float(observed.std())
    # Variables that offset one another leave a mean with little spread to take a share of.
    scale = max(spread, columns**-0.5)
    ratios = {}
    allowed = max(BREADTH_TOLERANCE, BREADTH_STANDARD_ERRORS / np.sqrt(2 * rows))
    if abs(model.spread - spread) > allowed * scale:
        ratios["spread"] = float(model.spread / spread)
    if model.quantile is not None and rows * _TAIL >= _LEAST_TAIL_ROWS:
        reach = BREADTH_STANDARD_ERRORS * np.sqrt(_TAIL * (1 / rows + 1 / _DRAWS))
        low, middle, high = np.quantile(observed, [max(_TAIL - reach, 0), _TAIL, _TAIL + reach])
        is_large = abs(model.quantile - middle) > BREADTH_TOLERANCE * _TAIL_IN_SPREADS * scale
        if is_large and not low <= model.quantile <= high:
            ratios["quantile"] = float(model.quantile / middle)
    return ratios


def _in_words(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} too {'small' if ratio < 1 else 'large'}"
