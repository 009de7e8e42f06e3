"""The command that gives a portfolio's risk."""

from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc.cli import options, texts
from bnpcc.cli.files import open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_weights
from bnpcc.cli.running import Output
from bnpcc.cli.scenario_file import read_scenarios
from bnpcc.cli.stresses import StressOptions, ViewOptions

_LISTED_HOLDINGS = 20


def risk(
    stress: StressOptions,
    views: ViewOptions,
    reader: ReaderOptions,
    path: options.ModelFile,
    weights: options.Weights = "equal",
    level: Annotated[list[float] | None, Option(help="0.95 and 0.99; may be repeated.")] = None,
    horizon: options.Horizon = None,
    scenarios: options.Scenarios = None,
    draws: options.Draws = 100_000,
    seed: options.SeedOption = None,
    sobol: Annotated[bool, Option("--sobol", help="Sobol points, for the baseline.")] = False,
) -> Output:
    """Give a portfolio's VaR and shortfall, also under stresses."""
    from bnpcc._core.display import as_text
    from bnpcc.risk import wording

    reader.refuse_unused(stress.replay or scenarios)
    model, notes = views.applied(open_model(path, of_returns=True))
    held, typed = parse_weights(weights, model.names_), stress.arguments(model, reader, horizon)
    named, days = read_scenarios(scenarios, model, reader), typed.pop("horizon", 1)

    def measure(case: dict[str, Any]) -> Any:
        settings = {"levels": level or (0.95, 0.99), "horizon": days, "n": draws, "seed": seed}
        return bnpcc.portfolio_risk(model, held, **settings | case)

    def text(title: str, result: Any, said: list[str]) -> str:
        own = [note for note in wording.further_notes(result.notes) if note not in said]
        parts = [title, *wording.risk_parts(result, _LISTED_HOLDINGS)]
        return as_text(parts) + texts.note_lines(own)

    baseline = measure({"sobol": sobol})
    head = f"{wording.headline(baseline)}\n{wording.book_line(baseline)}{texts.note_lines(notes)}"
    parts = [head, text("Baseline.", baseline, [])]
    values = {"as_of": baseline.as_of, "horizon": days, "units": model.units_, "baseline": baseline}
    if typed:
        values["stress"] = measure(typed)
        parts.append(text("Stress.", values["stress"], baseline.notes))
    for name, case in named.items():
        values.setdefault("scenarios", {})[name] = result = measure(case)
        parts.append(text(f"{name}. {wording.headline(result)}", result, baseline.notes))
    return Output("\n\n".join(parts), values)
