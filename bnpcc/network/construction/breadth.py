"""Whether a network keeps the market: the spread and lower tail of the mean normal score.

Likelihood hardly sees this one direction, and a broad portfolio lives in it.
"""

import numpy as np
from scipy.special import ndtri

from bnpcc._core.arrays import Bools, Floats
from bnpcc.data.table.checking import normal_scores
from bnpcc.network.linear import implied_correlation
from bnpcc.network.runner import Runner

BROAD = 6  # columns, from which a miss is warned of as well as noted
_DRAWS = 8192
_TOLERANCE = 0.05
_TAIL = 0.01
_FULLER = 0.5  # of the count that the fullest rows have
_NOISE = 2.5  # standard errors that a miss must also pass


def breadth_notes(runner: Runner, u: Floats, seen: Bools | None) -> list[str]:
    """Say, with the figure, if either is over 5% from that of the fitted rows.

    In a ragged table the mean is over what the fuller rows show, and the draws get the same gaps.
    """
    if u.shape[1] < 2:
        return []
    seen = np.ones(u.shape, dtype=bool) if seen is None else seen
    counts = seen.sum(axis=1)
    fuller = counts >= _FULLER * np.quantile(counts, 0.9)
    weights = seen[fuller] / counts[fuller, None].clip(1)
    observed = np.nansum(normal_scores(np.where(seen, u, np.nan))[fuller] * weights, axis=1)
    size, rows = float(observed.std()), len(observed)
    if any(pair.is_costly for pair in runner.pairs[:3]) or not _is_explicit(runner):
        matrix = implied_correlation(runner.plan, runner.correlations)
        matrix = matrix[np.ix_(runner.positions, runner.positions)]
        spread, tail = np.sqrt((weights @ matrix * weights).sum() / rows), None
    else:
        draws = runner.draw(np.random.default_rng(0).random((_DRAWS, runner.width)))
        drawn = (ndtri(draws) * weights[np.arange(_DRAWS) * rows // _DRAWS]).sum(axis=1)
        spread, tail = drawn.std(), np.quantile(drawn, _TAIL)
    # Variables that offset one another leave a mean with little spread to take a share of.
    scale, misses = max(size, u.shape[1] ** -0.5), []
    advice = "Allow for that, or fit to more rows: few days show the far tail."
    if abs(spread - size) > scale * max(_TOLERANCE, _NOISE / np.sqrt(2 * rows)):
        misses.append(f"spread is {_against(spread / size)}")
        advice = "A denser graph or the default pairs may mend it."
    if tail is not None and rows * _TAIL >= 5:
        reach = _NOISE * np.sqrt(_TAIL * (1 / rows + 1 / _DRAWS))
        low, middle, high = np.quantile(observed, [max(_TAIL - reach, 0), _TAIL, _TAIL + reach])
        if not low <= tail <= high and abs(tail - middle) > _TOLERANCE * 2.3 * scale:
            misses.append(f"1% quantile is {_against(tail / middle)}")
    if not misses:
        return []
    return [
        f"For a broad portfolio (the mean normal score) the model's {' and its '.join(misses)}, "
        f"so its risk will be off by about as much. {advice}"
    ]


def _is_explicit(runner: Runner) -> bool:
    return all(margin.slot >= 0 for margin in runner.plan.open_margins)


def _against(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} too {'small' if ratio < 1 else 'large'}"
