"""One variable's mean, quantiles and tail probabilities, from independent batches of draws.

Draws under conditions are resampled, so those of one batch are not independent. The spread between
batches allows for that.
"""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Seed
from bnpcc._core.checks import generator, known_names, number, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, collected_warnings, warn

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
    tails = [(">", limit) for limit in _numbers("above", above)]
    tails += [("<", limit) for limit in _numbers("below", below)]
    draws = _batches(sample, target, n, seed)
    figures = {
        "mean": (draws.mean(), _error(draws.mean(axis=1))),
        "sd": (draws.std(), _error(draws.var(axis=1)) / max(2 * draws.std(), 1e-300)),
    }
    for level in levels:
        label = f"{100 * level:.10g}%"
        figures[label] = _quantile(draws, level)
        if min(level, 1 - level) * draws.size < _FEW:
            _warn_of_few_draws(target, label)
    for sign, limit in tails:
        label = f"P({sign} {limit:.10g})"
        hits = draws > limit if sign == ">" else draws < limit
        figures[label] = _share(hits)
        if min(hits.sum(), (~hits).sum()) < _FEW:
            _warn_of_few_draws(target, label)
    return _table(target, figures)


def category_answer(
    sample: Callable[..., pd.DataFrame],
    target: Hashable,
    categories: Collection[Hashable],
    n: int,
    seed: Seed,
) -> pd.DataFrame:
    """Return a row per category, with its probability and the standard error of that."""
    draws = _batches(sample, target, n, seed)
    return _table(target, {category: _share(draws == category) for category in categories})


def _batches(sample: Callable[..., pd.DataFrame], target: Hashable, n: int, seed: Seed) -> Any:
    """Return a row of the target's draws for each batch."""
    size = math.ceil(whole_number("n", n, 100 * _BATCHES, 10**8) / _BATCHES)
    rng = generator(seed)
    with collected_warnings() as notes:
        draws = np.array([sample(size, seed=rng)[target].to_numpy() for _ in range(_BATCHES)])
    # Each batch raises the same warnings, with slightly different figures.
    for note in {(note.code, note.columns): note for note in notes}.values():
        warn(note)
    return draws


def _share(hits: Bools) -> tuple[float, float]:
    error = _error(hits.mean(axis=1))
    fewer = min(hits.sum(), (~hits).sum())
    if fewer < _FEW:  # batches that all miss a tail agree, and prove nothing
        error = max(error, np.sqrt(fewer + 1) / hits.size)
    return float(hits.mean()), error


def _table(target: Hashable, figures: Mapping[Any, tuple[float, float]]) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(figures, orient="index", dtype=float, columns=["value", "error"])
    return table.rename_axis(str(target))


def _warn_of_few_draws(target: Hashable, label: str) -> None:
    text = f"Fewer than {_FEW} draws lie in the tail of the figure {label}; raise n."
    warn(Note(text, "precision.few_draws", columns=[target], values={"figure": label}))


def _numbers(argument: str, asked: Any, *bounds: float) -> list[float]:
    if asked is None:
        return []
    if not isinstance(asked, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        asked = [asked]
    return [number(argument, x, *bounds) for x in asked]


def _error(estimates: Floats) -> float:
    return float(estimates.std(ddof=1) / np.sqrt(len(estimates)))


def _quantile(draws: Floats, level: float) -> tuple[float, float]:
    """Carry the error of the share below the quantile over to the quantile (Woodruff 1952)."""
    value = float(np.quantile(draws, level, method="inverted_cdf"))
    independent = np.sqrt(level * (1 - level) / draws.size)
    reach = 2 * max(_error((draws <= value).mean(axis=1)), independent)
    levels = np.clip([level - reach, level + reach], 0, 1)
    low, high = np.quantile(draws, levels, method="inverted_cdf")
    return value, float(high - low) / 4
