"""The command that gives a portfolio's risk."""

from dataclasses import replace
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc.cli import books, options, texts
from bnpcc.cli.files import open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.running import Output
from bnpcc.cli.scenario_file import read_scenarios
from bnpcc.cli.stresses import StressOptions, ViewOptions

_LISTED_HOLDINGS = 20


def risk(
    stress: StressOptions,
    views: ViewOptions,
    book: books.BookOptions,
    reader: ReaderOptions,
    path: options.ModelFile,
    weights: options.Weights = "equal",
    by: books.By = None,
    given_loss: books.GivenLoss = None,
    level: Annotated[list[float] | None, Option(help="0.95 and 0.99; may be repeated.")] = None,
    horizon: options.Horizon = None,
    scenarios: options.Scenarios = None,
    draws: options.Draws = 100_000,
    seed: options.SeedOption = None,
    sobol: Annotated[bool, Option("--sobol", help="Sobol points, for the baseline.")] = False,
) -> Output:
    """Give a portfolio's VaR and shortfall, also under stresses."""
    from bnpcc._core.display import as_text
    from bnpcc.risk.result import book_line, headline, overview_cells

    of_prices = books.for_prices(reader)
    # A file of positions is read by these two options.
    unused = (
        replace(of_prices, decimal=None, encoding=None) if books.is_file(weights) else of_prices
    )
    unused.refuse_unused(stress.replay or scenarios)
    model, notes = views.applied(open_model(path, of_returns=True))
    held = book.read(weights, model.names_, reader)
    typed = stress.arguments(model, of_prices, horizon)
    days = typed.pop("horizon", 1)
    named = read_scenarios(scenarios, model, of_prices)
    settings = {"levels": level or (0.95, 0.99), "horizon": days, "n": draws, "seed": seed}
    settings["by"] = by

    def measure(case: dict[str, Any]) -> Any:
        return bnpcc.portfolio_risk(model, held, **(settings | case))

    baseline = measure({"sobol": sobol})
    head = f"{headline(baseline)}\n{book_line(baseline)}{texts.note_lines(notes)}"
    parts = [head, _text("Baseline.", baseline, said=[])]
    values = {"as_of": baseline.as_of, "horizon": days, "units": model.units_}
    values["baseline"] = _values(baseline)
    if given_loss is not None:
        typed["given_loss"] = books.typed_loss(given_loss, baseline)
    stresses = {}
    if typed:
        stresses["Stress, as typed"] = result = measure(typed)
        values["stress"] = _values(result)
        parts.append(_text("Stress.", result, baseline.notes))
    for name, case in named.items():
        stresses[name] = result = measure(case)
        values.setdefault("scenarios", {})[name] = _values(result)
        parts.append(_text(f"{name}. {headline(result)}", result, baseline.notes))
    if len(stresses) > 1:
        parts.insert(1, as_text(["The stresses:", overview_cells(stresses, baseline)]))
    return Output("\n\n".join(parts), values)


def _text(title: str, result: Any, said: list[str]) -> str:
    from bnpcc._core.display import as_text
    from bnpcc.risk.result import further_notes, risk_parts

    notes: list[str] = [note for note in further_notes(result) if note not in said]
    return as_text([title, *risk_parts(result, _LISTED_HOLDINGS)]) + texts.note_lines(notes)


def _values(result: Any) -> dict[str, Any]:
    """Return a result for --json, where every table is a list of rows."""
    return dict(vars(result), tail_moves=result.tail_moves.to_frame())
