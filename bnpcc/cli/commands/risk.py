"""Commands for the risk desk."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import Dependence, Learner, Reader, Returns
from bnpcc.cli.parsing import parse_weights
from bnpcc.cli.running import Output
from bnpcc.cli.scenario_file import read_scenarios
from bnpcc.cli.stresses import Stress, Views

_LISTED_HOLDINGS = 20


def risk(
    stress: Stress,
    views: Views,
    reader: Reader,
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


def backtest(
    dependence: Dependence,
    learner: Learner,
    margins: Returns,
    reader: Reader,
    files: options.Files,
    weights: options.Weights = "equal",
    days: Annotated[int | None, Option(help="How many of the last rows to forecast.")] = None,
    window: Annotated[int | None, Option(help="Rows per fit: 1,000 if there are enough.")] = None,
    expanding: Annotated[bool, Option("--expanding", help="Fit to all earlier rows.")] = False,
    refit_every: Annotated[int, Option(help="Rows between refits.")] = 50,
    level: Annotated[float, Option(help="The level of the VaR.")] = 0.99,
    horizon: Annotated[int, Option(help="The periods that each forecast covers.")] = 1,
    draws: options.Draws = 20_000,
    seed: options.SeedOption = 0,
    checkpoint: Annotated[
        Path | None, Option(help="Keeps finished windows; run again to resume.")
    ] = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
    output: options.OptionalTarget = None,
) -> Output:
    """Backtest VaR and shortfall beside historical simulation, and Gaussian, t and DCC copulas."""
    from bnpcc._core.display import as_text
    from bnpcc.risk.wording import backtest_parts

    check_target(output, *files, weights, dependence.dag, is_table=True)
    if checkpoint and output and checkpoint.resolve() == output.resolve():
        raise BnpccError(f"--output and --checkpoint are both {output}. Name two files.")
    # Beside an output, a checkpoint is kept unasked until the run ends.
    own = output.with_name(f"{output.name}.checkpoint") if output and not checkpoint else None
    returns = reader.read(files, not margins.filter)
    result = bnpcc.backtest(
        returns,
        parse_weights(weights, list(returns.columns)),
        model=dependence.model(margins, learner),
        days=days,
        window=window,
        expanding=expanding,
        refit_every=refit_every,
        level=level,
        horizon=horizon,
        n=draws,
        seed=seed,
        checkpoint=checkpoint or own,
        n_jobs=jobs,
        scheduler=scheduler,
    )
    text = as_text(backtest_parts(result)) + texts.note_lines(result.notes)
    text += write_frame(output, result.forecasts.assign(level=level, horizon=horizon))
    if own:
        own.unlink(missing_ok=True)
    values = {"days": len(result.forecasts), "level": level, "summary": result.summary}
    return Output(text, values | {"horizon": horizon, "notes": result.notes})
