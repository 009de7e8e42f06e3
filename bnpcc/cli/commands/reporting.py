"""The command that writes the page."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bnpcc.cli import books, options
from bnpcc.cli.files import check_target, open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import split_names
from bnpcc.cli.running import Output
from bnpcc.cli.scenario_file import read_scenarios
from bnpcc.cli.stresses import StressOptions, ViewOptions


def report(
    stress: StressOptions,
    views: ViewOptions,
    book: books.BookOptions,
    reader: ReaderOptions,
    path: options.ModelFile,
    output: options.Target,
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="The history: adds a backtest, checks and a comparison."),
    ] = None,
    weights: options.Weights = "equal",
    by: books.By = None,
    horizon: Annotated[
        int | None, Option(help="Beside one period, and of --given-total: 10.")
    ] = None,
    scenarios: options.Scenarios = None,
    backtest: Annotated[
        Path | None, Option(help="A finished one, from `bnpcc backtest -o`, in place of a new one.")
    ] = None,
    ledger: Annotated[
        Path | None, Option(help="The daily record from `bnpcc update --ledger`, to show and test.")
    ] = None,
    skip: Annotated[
        str | None,
        Option(
            help="Of backtest, dependence, systemic, graph, margins, checks, comparison, terms."
        ),
    ] = None,
    models: options.Models = None,
    seed: options.SeedOption = 0,
) -> Output:
    """Write a self-contained HTML report."""
    from bnpcc.report import write_report
    from bnpcc.risk.backtests.files import read_backtest

    check_target(output, path, weights, scenarios, backtest, ledger, stress.replay, *files or ())
    model = open_model(path)
    held = book.read(weights, model.names_, reader)
    reader = books.for_prices(reader)
    days = 10 if horizon is None else horizon
    stresses = read_scenarios(scenarios, model, reader)
    if typed := stress.arguments(model, reader, None):
        if stress.given_total or stress.replay:
            typed["horizon"] = horizon or typed.get("horizon", days)
        name = "Stress, as typed" if "Stress" in stresses else "Stress"
        stresses = {name: typed} | stresses
    write_report(
        model,
        output,
        reader.read_for(model, files) if files else None,
        weights=held,
        horizon=days,
        stresses=stresses,
        views=views.arguments(model),
        backtest=read_backtest(backtest, getattr(model, "units_", "fraction"))
        if backtest
        else None,
        skip=split_names(skip) or (),
        rivals=split_names(models),
        seed=seed,
        by=by,
        ledger=ledger,
    )
    return Output(f"Wrote {output}", {"output": output})
