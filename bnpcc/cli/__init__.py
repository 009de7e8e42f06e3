"""The command line. Modules here import the library inside functions, so that --help is quick."""

import gc
import sys
from typing import Annotated

import typer

import bnpcc
from bnpcc.cli.commands import (
    backtest,
    demo,
    fit,
    graphs,
    periods,
    predicting,
    reporting,
    risk,
    sampling,
    saved_models,
    systemic,
    updating,
)
from bnpcc.cli.running import as_command

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Pair-copula Bayesian networks for returns: prices in; a DAG, a density and scenarios out."""
    if version or context.invoked_subcommand is None:
        typer.echo(f"bnpcc {bnpcc.__version__}" if version else context.get_help())
        raise typer.Exit


for _function in (
    demo.demo,
    fit.fit,
    saved_models.show,
    saved_models.score,
    sampling.sample,
    predicting.predict,
    updating.update,
    fit.compare,
    graphs.graph,
    graphs.bootstrap,
    periods.compare_graphs,
    risk.risk,
    systemic.systemic,
    backtest.backtest,
    reporting.report,
):
    app.command()(as_command(_function))


def main() -> None:
    """Run the command that the arguments name."""
    try:
        app(prog_name="bnpcc")
    finally:
        # It reports as a leak any copula that is still uncollected when the interpreter ends.
        if "pyvinecopulib" in sys.modules:
            gc.collect()
