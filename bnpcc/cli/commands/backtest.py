"""The command that backtests a portfolio's risk."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.books import BookOptions, for_prices
from bnpcc.cli.files import check_target, write_frame
from bnpcc.cli.options import DependenceOptions, LearnerOptions, ReaderOptions, ReturnsOptions
from bnpcc.cli.running import Output


def backtest(
    dependence: DependenceOptions,
    learner: LearnerOptions,
    margins: ReturnsOptions,
    book: BookOptions,
    reader: ReaderOptions,
    files: options.Files,
    weights: options.DatedWeights = "equal",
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
    """Backtest VaR and shortfall beside other copulas, historical simulation and a GARCH."""
    from bnpcc._core.display import as_text
    from bnpcc.risk.backtests.files import backtest_table
    from bnpcc.risk.backtests.result import backtest_key, backtest_parts

    check_target(output, *files, weights, dependence.dag, is_table=True)
    if checkpoint and output and checkpoint.resolve() == output.resolve():
        raise BnpccError(f"--output and --checkpoint are both {output}. Name two files.")
    # Beside an output, a checkpoint is kept unasked until the run ends.
    temporary = None
    if output and not checkpoint:
        temporary = output.with_name(f"{output.name}.checkpoint")
    returns = for_prices(reader).read(files, not margins.filter)
    result = bnpcc.backtest(
        returns,
        book.read_by_date(weights, list(returns.columns), reader),
        model=dependence.model(margins, learner),
        days=days,
        window=window,
        expanding=expanding,
        refit_every=refit_every,
        level=level,
        horizon=horizon,
        n=draws,
        seed=seed,
        checkpoint=checkpoint or temporary,
        n_jobs=jobs,
        scheduler=scheduler,
    )
    text = as_text([*backtest_parts(result), *backtest_key(result)])
    text += texts.note_lines(list(result.notes))
    text += write_frame(output, backtest_table(result))
    if temporary:
        temporary.unlink(missing_ok=True)
    values = {"days": len(result.forecasts), "level": level, "summary": result.summary}
    return Output(text, values | {"horizon": horizon, "notes": result.notes})
