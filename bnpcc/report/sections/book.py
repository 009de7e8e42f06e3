"""What a reader acts on: the book's risk, its largest parts, and the stresses."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.checks import one_of, whole_number
from bnpcc._core.display import bullets
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale, counted, percent, trust_line
from bnpcc._core.notes import collected_warnings, held_notes, reworded, warn
from bnpcc.report.markup import block, folded, heading, picture, subheading, table, text, tiles
from bnpcc.report.risk_plots import plot_fan
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.risk import result as words
from bnpcc.risk.book import Book, book_of, is_equal
from bnpcc.risk.portfolio import natural_label, portfolio_risk
from bnpcc.risk.result import Risk
from bnpcc.risk.stress import move_cells, stress_lines

_CONDITIONS = ("given", "do", "given_total", "given_path", "given_loss", "shock")
_CONTRIBUTORS = 10
_GROUPS = 20
_LARGEST_MOVES = 5
_MANY_ASSETS = 40
# A longer horizon, a wide model and a stress each make draws dearer, and take one step down.
_DRAWS = (100_000, 40_000, 20_000, 10_000)
_LEVEL = 0.99


@dataclass(frozen=True)
class BookUnderModel:
    """A portfolio, as `portfolio_risk` takes it, and the model that the page measures it by."""

    model: ReturnsModel
    weights: Any
    rng: np.random.Generator
    by: Hashable | None = None

    def risk(self, horizon: int = 1, by: Hashable | None = None, **conditions: Any) -> Risk:
        """Measure the portfolio's risk."""
        n = _DRAWS[sum([horizon > 1, self.is_wide, bool(conditions)])]
        return portfolio_risk(
            self.model, self.weights, horizon=horizon, n=n, seed=self.rng, by=by, **conditions
        )

    @property
    def is_wide(self) -> bool:
        """Whether the model has so many assets that draws are dear."""
        return len(self.model.names_) > _MANY_ASSETS

    @cached_property
    def book(self) -> Book:
        """The positions at the model's last prices."""
        with held_notes():  # those of `today` are the same
            return book_of(self.weights, fitted_of(self.model))

    @cached_property
    def today(self) -> Risk:
        """The risk of the next period."""
        return self.risk(by=natural_label(self.book) if self.by is None else self.by)

    @property
    def scale(self) -> Scale:
        """How its figures are written."""
        return words.scale_of(self.today)


def risk(held: BookUnderModel, horizon: int) -> list[str]:
    """Show VaR and shortfall, and where they come from."""
    today = held.today
    results = [today] if horizon == 1 else [today, held.risk(horizon)]
    tables = []
    for result in results:
        span = counted(result.horizon, result.period)
        tables.append(words.loss_cells(result, held.scale).rename(index=f"{span}, {{}}".format))
    size = words.book_line(today)
    if is_equal(held.weights):
        size = f"Equal weights, {size}"
    meaning = f"Losses are {held.scale.meaning}."
    if today.period == "period":
        meaning += " A period is one row of the data."
    lead = (
        f"{size} {meaning} At 99%, value at risk is exceeded once in 100 cases, and expected "
        "shortfall is the mean loss in those. The errors are those of the simulation, and leave "
        "out the error of the model itself."
    )
    notes = dict.fromkeys(note for result in results for note in words.further_notes(result))
    routine = [note for note in notes if note.code == "portfolio.columns"]
    return [
        tiles(_leading_figures(results, held.scale)),
        heading("Risk"),
        text(lead),
        table(pd.concat(tables).rename_axis("horizon and level")),
        bullets(note for note in notes if note not in routine),
        *_sources(today),
        *(folded("How the positions were read", text(note)) for note in routine),
    ]


def _leading_figures(results: list[Risk], scale: Scale) -> dict[str, str]:
    figures = {}
    net = words.net_value(results[0])
    for result in results:
        for key, name in (("var", "VaR"), ("es", "shortfall")):
            loss = result.table.at[_LEVEL, key]
            label = f"99% {name}, {counted(result.horizon, result.period)}"
            if scale.in_money and scale.currency:
                label += f", in {scale.currency}"
            if net:
                label += f"\n{percent(loss / net)} {words.share_label(result)}"
            figures[label] = scale.loss(loss)
    return figures


def _sources(today: Risk) -> list[str]:
    """Show the groups, the largest contributions and the best hedges."""
    figures = f"the one-{today.period} 99% figures"
    sections = []
    if today.groups is not None:
        title = f"By {today.groups.index.names[1]}"
        lead = (
            f"Each group's part of {figures}; the parts sum to the total. The last two columns "
            "are the group's risk if it were held alone."
        )
        sections.append((title, lead, words.group_cells(today, _GROUPS)))
    lead = (
        f"Each position's part of {figures}; a negative part is a hedge. The last column is the "
        "asset's mean move in the scenarios past the VaR."
    )
    sections.append(("Largest contributions", lead, words.contribution_cells(today, _CONTRIBUTORS)))
    if len(hedges := words.hedge_cells(today)):
        lead = (
            f"The trade in each asset that cuts the one-{today.period} 99% shortfall most, if it "
            "is the only trade. A negative amount is a sale."
        )
        sections.append(("Best single hedges", lead, hedges))
    return [block(subheading(title), text(lead), table(cells)) for title, lead, cells in sections]


def fan(held: BookUnderModel, horizon: int) -> list[str]:
    """Show the spread of the result over time."""
    n = 4_000 if held.is_wide else 10_000
    draw = partial(plot_fan, held.model, held.weights, horizon=max(horizon, 2), n=n, seed=held.rng)
    title = "Range of the portfolio's result"
    return [block(subheading(title), picture(title, [draw], (7, 2.8)))]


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


def stresses(held: BookUnderModel, cases: dict[Any, dict[str, Any]], horizon: int) -> list[str]:
    """Show the stresses side by side, and then what each did."""
    if not cases:
        return []
    scale = held.scale
    results = {name: _stressed(held, name, case, horizon) for name, case in cases.items()}
    details = []
    for name, result in results.items():
        stress = result.stress
        assert stress is not None
        conditions = stress_lines(stress, scale)[0]
        if not stress.is_shock:
            conditions += f" {trust_line(result.effective_size, None)}"
        moves = table(move_cells(stress, scale, _LARGEST_MOVES))
        notes = bullets(note for note in result.notes if note not in held.today.notes)
        details.append(block(subheading(name), text(conditions), moves, notes))
    lead = (
        "What the portfolio makes or loses if the conditions come true, beside the answer of a "
        "plain regression on recent rows. A move in percent is a simple return."
    )
    overview = words.overview_cells(results, held.today)
    return [block(heading("Stresses"), text(lead), table(overview)), *details]


def _stressed(held: BookUnderModel, name: Any, case: dict[str, Any], horizon: int) -> Risk:
    conditions = dict(case)
    days = conditions.pop("horizon") if "horizon" in case else _usual_horizon(case, horizon)
    try:
        with collected_warnings() as raised:
            result = held.risk(whole_number("horizon", days), **conditions)
    except BnpccError as error:
        raise BnpccError(f"Stress {name!r}: {error}") from None
    if result.stress is None:
        raise BnpccError(f"Stress {name!r} has no condition. Give it one, or take it out.")
    for note in raised:
        if note not in held.today.notes:
            warn(reworded(note, f"{name}: {note}"))
    return result


def _usual_horizon(case: dict[str, Any], horizon: int) -> int:
    """Return a replay's length, the page's horizon for a total, and otherwise one period."""
    path = case.get("given_path")
    if isinstance(path, dict):
        return max(map(len, path.values()), default=1)
    if path is not None:
        return len(path)
    return horizon if case.get("given_total") is not None else 1
