"""What a reader acts on: the book's risk, its largest parts, and the stresses."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.checks import one_of
from bnpcc._core.display import bullets
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale, chance, periods, trust_line
from bnpcc._core.notes import collected_warnings, warn
from bnpcc.report.markup import block, heading, picture, subheading, table, text, tiles
from bnpcc.report.risk_plots import plot_fan
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk import wording
from bnpcc.risk.portfolio import Risk, portfolio_risk

_CONDITIONS = ("given", "do", "given_total", "given_path")
_CONTRIBUTORS, _MOVERS = 10, 5
_MANY_ASSETS = 40


@dataclass(frozen=True)
class Book:
    """A portfolio under a model."""

    model: ReturnsModel
    weights: Any
    rng: np.random.Generator

    def risk(self, horizon: int = 1, **conditions: Any) -> Risk:
        """Measure it, with fewer draws where they are dear."""
        is_wide = len(self.model.names_) > _MANY_ASSETS
        n = (100_000, 40_000, 20_000, 10_000)[(horizon > 1) + is_wide + bool(conditions)]
        return portfolio_risk(
            self.model, self.weights, horizon=horizon, n=n, seed=self.rng, **conditions
        )

    @cached_property
    def today(self) -> Risk:
        """The risk of the next period."""
        return self.risk()

    @property
    def scale(self) -> Scale:
        """How its figures are written."""
        return wording.scale_of(self.today)


def risk(book: Book, horizon: int) -> list[str]:
    """Show VaR, shortfall and the largest contributions."""
    results, scale = (
        {1: book.today} | ({horizon: book.risk(horizon)} if horizon > 1 else {}),
        book.scale,
    )
    leading = {
        f"99% {label}, {periods(days)}": scale.loss(result.table.at[0.99, key])
        for days, result in results.items()
        for key, label in (("var", "VaR"), ("es", "shortfall"))
    }
    cells = pd.concat(
        wording.loss_cells(result, scale).rename(index=f"{periods(days)}, {{}}".format)
        for days, result in results.items()
    )
    notes = [note for result in results.values() for note in wording.further_notes(result.notes)]
    is_equal = isinstance(book.weights, str) and book.weights == "equal"
    return [
        tiles(leading),
        heading("Risk"),
        text(
            f"{'Equal weights, ' * is_equal}{wording.book_line(book.today)} Losses are "
            f"{scale.meaning}, and a period is one row of the data. At 99%, value at risk is "
            "exceeded once in 100 cases, and expected shortfall is the mean loss in those. The "
            "errors are those of the simulation, and leave out the error of the model itself."
        ),
        table(cells.rename_axis("horizon and level")),
        bullets(list(dict.fromkeys(notes))),
        block(
            subheading("Largest contributions"),
            text("Each position's part of the one-period 99% figures; a negative part is a hedge."),
            table(wording.contribution_cells(book.today, _CONTRIBUTORS)),
        ),
    ]


def fan(book: Book, horizon: int) -> list[str]:
    """Show the spread of the result over time."""
    n = 10_000 if len(book.model.names_) <= _MANY_ASSETS else 4000
    draw = partial(plot_fan, book.model, book.weights, horizon=max(horizon, 2), n=n, seed=book.rng)
    title = "Range of the portfolio's result"
    return [block(subheading(title), picture(title, [draw], (7, 2.6)))]


def checked_stresses(stresses: Any) -> dict[Any, dict[str, Any]]:
    """Return the `stresses` argument, if each has a condition and nothing unknown."""
    example = 'such as {"crash": {"given": {"SPX": (None, -0.03)}}}'
    if not isinstance(stresses, Mapping | None):
        raise BnpccError(f"stresses must be a dict by name, {example}; got {stresses!r}.")
    for name, case in (stresses or {}).items():
        if not isinstance(case, Mapping) or all(case.get(key) is None for key in _CONDITIONS):
            raise BnpccError(f"stresses[{name!r}] must be a dict with a condition, {example}.")
        for key in case:
            one_of(f"A key of stresses[{name!r}]", key, (*_CONDITIONS, "horizon"))
    return {name: dict(case) for name, case in (stresses or {}).items()}


def stresses(book: Book, cases: dict[Any, dict[str, Any]], horizon: int) -> list[str]:
    """Show the stresses side by side, and then what each did."""
    if not cases:
        return []
    results = {name: _stressed(book, name, case, horizon) for name, case in cases.items()}
    scale, rows, details = book.scale, {}, []
    for name, result in results.items():
        assert result.stress is not None
        rows[name] = {
            "periods": result.horizon,
            "probability": "" if result.probability is None else chance(result.probability),
            "expected profit or loss": scale.loss(result.stress.expected_pnl),
            "by regression": scale.loss(result.stress.regression_pnl),
            "99% value at risk": scale.loss(result.table.at[0.99, "var"]),
            "99% expected shortfall": scale.loss(result.table.at[0.99, "es"]),
        }
        conditions = wording.stress_lines(result.stress, scale)[0]
        details.append(
            block(
                subheading(name),
                text(f"{conditions} {trust_line(result.effective_size, None)}"),
                table(wording.move_cells(result.stress, scale, _MOVERS)),
                bullets([note for note in result.notes if note not in book.today.notes]),
            )
        )
    lead = (
        "What the portfolio makes or loses if the conditions come true, beside the answer of a "
        "plain regression on recent rows. Conditions and moves are log returns."
    )
    overview = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"))
    return [block(heading("Stresses"), text(lead), table(overview)), *details]


def _stressed(book: Book, name: Any, case: dict[str, Any], horizon: int) -> Risk:
    path, days = case.get("given_path"), horizon if case.get("given_total") is not None else 1
    if path is not None:
        days = max(map(len, path.values()), default=1) if isinstance(path, dict) else len(path)
    try:
        with collected_warnings() as raised:
            result = book.risk(**{"horizon": days} | case)
    except BnpccError as error:
        raise BnpccError(f"Stress {name!r}: {error}") from None
    if result.stress is None:
        raise BnpccError(f"Stress {name!r} has no condition. Give it one, or take it out.")
    for message in raised:
        warn(f"{name}: {message}")
    return result
