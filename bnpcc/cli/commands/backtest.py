"""The command that backtests a portfolio's risk."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.books import Currency, is_file, read_book
from bnpcc.cli.files import check_target, write_frame
from bnpcc.cli.options import DependenceOptions, LearnerOptions, ReaderOptions, ReturnsOptions
from bnpcc.cli.running import Output


def backtest(
    dependence: DependenceOptions,
    learner: LearnerOptions,
    margins: ReturnsOptions,
    reader: ReaderOptions,
    files: options.Files,
    weights: Annotated[
        str,
        Option(
            help="'equal', a list such as 'A=0.6,B=0.4', or a file, which may have a row per date."
        ),
    ] = "equal",
    currency: Currency = None,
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
    returns = reader.read(files, not margins.filter)
    result = bnpcc.backtest(
        returns,
        _holdings(weights, list(returns.columns), currency, reader),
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


def _holdings(weights: str, names: list[Any], currency: str | None, reader: ReaderOptions) -> Any:
    """Read --weights as other commands do, or as a table with a row per date."""
    from bnpcc.risk.backtests.holdings import is_table_by_date, read_table_by_date

    if not (is_file(weights) and is_table_by_date(weights, names)):
        return read_book(weights, names, currency, reader)
    if currency:
        raise BnpccError(
            f"{weights} has a column per asset, and so names no currencies. Leave out --currency, "
            "or give a row per position, with the columns date, asset, quantity and currency."
        )
    return read_table_by_date(
        weights, names, dayfirst=reader.dayfirst, decimal=reader.decimal, encoding=reader.encoding
    )
