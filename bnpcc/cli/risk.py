"""Commands for the risk desk."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import Dependence, Learner, Margins, Reader, Stress
from bnpcc.cli.parsing import parse_weights, split_names
from bnpcc.cli.running import Output

_LOSSES_IN = {
    "fraction": "as fractions of a weight of 1",
    "percent": "in percent of a weight of 1",
    "difference": "in price units, with weights as quantities",
}


def risk(
    stress: Stress,
    path: options.ModelFile,
    weights: options.Weights = "equal",
    level: Annotated[list[float] | None, Option(help="0.95 and 0.99; may be repeated.")] = None,
    horizon: options.Horizon = 1,
    draws: options.Draws = 100_000,
    seed: options.SeedOption = None,
) -> Output:
    """Give a portfolio's VaR and shortfall, also under a stress."""
    model = open_model(path, of_returns=True)
    held, conditions = parse_weights(weights, model.names_), stress.conditions(model)
    cases: dict[str, Any] = {"baseline": {}}
    if any(conditions.values()):
        cases["stress"] = conditions
    parts = [f"Losses over {horizon} period{'s' * (horizon != 1)}, {_LOSSES_IN[model.units_]}."]
    values: dict[str, Any] = {"horizon": horizon, "units": model.units_}
    for name, case in cases.items():
        result = bnpcc.portfolio_risk(
            model, held, levels=level or (0.95, 0.99), horizon=horizon, n=draws, seed=seed, **case
        )
        values[name], top = vars(result), result.table.index[-1]
        trust = " " + texts.stress_text(result.effective_size, result.probability)
        parts.append(
            f"{name.capitalize()}.{trust * bool(case)}\n{texts.table_text(result.table)}\n"
            f"Contributions at {top:g}:\n{texts.table_text(result.contributions.loc[top])}"
            + texts.note_lines(result.notes)
        )
    return Output("\n\n".join(parts), values)


def backtest(
    dependence: Dependence,
    learner: Learner,
    margins: Margins,
    reader: Reader,
    files: options.Files,
    weights: options.Weights = "equal",
    days: Annotated[int | None, Option(help="How many of the last rows to forecast.")] = None,
    window: Annotated[int | None, Option(help="Rows per fit: 1,000 if there are enough.")] = None,
    expanding: Annotated[bool, Option("--expanding", help="Fit to all earlier rows.")] = False,
    refit_every: Annotated[int, Option(help="Rows between refits.")] = 50,
    level: Annotated[float, Option(help="The level of the VaR.")] = 0.99,
    draws: options.Draws = 20_000,
    seed: options.SeedOption = 0,
    checkpoint: Annotated[
        Path | None, Option(help="Keeps finished windows; run again to resume.")
    ] = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
    output: options.OptionalTarget = None,
) -> Output:
    """Backtest one-period VaR beside three simpler methods."""
    check_target(output, *files, weights, dependence.dag, is_table=True)
    if checkpoint and output and checkpoint.resolve() == output.resolve():
        raise BnpccError(f"--output and --checkpoint are both {output}. Name two files.")
    # Beside an output, a checkpoint is kept unasked until the run ends.
    own = output.with_name(f"{output.name}.checkpoint") if output and not checkpoint else None
    returns = reader.read(files)
    result = bnpcc.backtest(
        returns,
        parse_weights(weights, list(returns.columns)),
        model=dependence.model(margins, learner),
        days=days,
        window=window,
        expanding=expanding,
        refit_every=refit_every,
        level=level,
        n=draws,
        seed=seed,
        checkpoint=checkpoint or own,
        n_jobs=jobs,
        scheduler=scheduler,
    )
    title = (
        f"{len(result.forecasts):,} forecasts of {level * 100:g}% VaR; a lower pinball is better."
    )
    text = f"{title}\n{texts.table_text(result.summary)}{texts.note_lines(result.notes)}"
    text += write_frame(output, result.forecasts)
    if own:
        own.unlink(missing_ok=True)
    values = {"days": len(result.forecasts), "level": level, "summary": result.summary}
    return Output(text, values | {"notes": result.notes})


def report(
    reader: Reader,
    path: options.ModelFile,
    output: options.Target,
    files: Annotated[
        list[Path] | None, Argument(metavar="FILE", help="Adds checks and a comparison.")
    ] = None,
    weights: options.Weights = "equal",
    horizon: options.Horizon = 10,
    models: options.Models = None,
    seed: options.SeedOption = 0,
) -> Output:
    """Write a self-contained HTML report."""
    from bnpcc.report import write_report

    check_target(output, path, weights, *files or ())
    model = open_model(path)
    write_report(
        model,
        output,
        reader.read(files, model) if files else None,
        weights=parse_weights(weights, model.names_),
        horizon=horizon,
        rivals=split_names(models),
        seed=seed,
    )
    return Output(f"Wrote {output}", {"output": output})
