"""One variable's mean, quantiles and tail probabilities, from independent batches of draws.

Draws under conditions are resampled, so those of one batch are not independent. The spread between
batches allows for that.
"""

from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import generator, known_names, number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import collected_warnings, warn

QUANTILES = (0.05, 0.5, 0.95)
_BATCHES = 16
_FEW = 10  # draws in a tail


def answer(
    sample: Callable[..., pd.DataFrame],
    names: Collection[Hashable],
    target: Hashable,
    quantiles: Any,
    above: Any,
    below: Any,
    n: int,
    seed: Seed,
) -> pd.DataFrame:
    """Return a row per figure, with its value and standard error; `sample` holds the conditions."""
    if not isinstance(target, Hashable):
        raise BnpccError(f"target must be one column's name; got {target!r}.")
    known_names("target", [target], names)
    levels = _numbers("quantiles", quantiles, 0, 1)
    tails = [(">", x) for x in _numbers("above", above)]
    tails += [("<", x) for x in _numbers("below", below)]
    size, rng = -(-whole_number("n", n, 100 * _BATCHES, 10**8) // _BATCHES), generator(seed)
    with collected_warnings() as notes:
        draws = np.array([sample(size, seed=rng)[target].to_numpy() for _ in range(_BATCHES)])
    figures = {"mean": (draws.mean(), _error(draws.mean(axis=1)))}
    figures["sd"] = draws.std(), _error(draws.var(axis=1)) / max(2 * draws.std(), 1e-300)
    figures |= {f"{100 * level:.10g}%": _quantile(draws, level) for level in levels}
    rare = [f"{100 * x:.10g}%" for x in levels if min(x, 1 - x) * draws.size < _FEW]
    for sign, limit in tails:
        hits, label = draws > limit if sign == ">" else draws < limit, f"P({sign} {limit:.10g})"
        error, fewer = _error(hits.mean(axis=1)), min(hits.sum(), (~hits).sum())
        if fewer < _FEW:  # batches that all miss a tail agree, and prove nothing
            error = max(error, np.sqrt(fewer + 1) / hits.size)
            rare.append(label)
        figures[label] = hits.mean(), error
    for note in notes[:1] + [f"Fewer than {_FEW} draws lie past {x}; raise n." for x in rare]:
        warn(note)
    return pd.DataFrame.from_dict(figures, "index", float, ["value", "error"]).rename_axis(
        str(target)
    )


def _numbers(argument: str, asked: Any, *bounds: float) -> list[float]:
    is_list = isinstance(asked, list | tuple | range | np.ndarray | pd.Series | pd.Index)
    return [
        number(argument, x, *bounds) for x in (asked if is_list else [asked] * (asked is not None))
    ]


def _error(estimates: Floats) -> float:
    return float(estimates.std(ddof=1) / np.sqrt(len(estimates)))


def _quantile(draws: Floats, level: float) -> tuple[float, float]:
    """Carry the error of the share below the quantile over to the quantile (Woodruff 1952)."""
    value = float(np.quantile(draws, level, method="inverted_cdf"))
    independent = np.sqrt(level * (1 - level) / draws.size)
    reach = 2 * max(_error((draws <= value).mean(axis=1)), independent)
    low, high = np.quantile(
        draws, np.clip([level - reach, level + reach], 0, 1), method="inverted_cdf"
    )
    return value, float(high - low) / 4
