"""The command that compares the graphs of several periods."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.commands.graphs import PICTURES, TABLES, GraphOptions
from bnpcc.cli.files import check_target, write_frame
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.running import Output


def compare_graphs(
    reader: ReaderOptions,
    files: options.Files,
    periods: Annotated[
        list[str],
        Option(
            "--period",
            metavar="NAME=FIRST..LAST",
            help="Such as crisis=2007-07..2009-06; an end may be left open. Give two or more.",
        ),
    ],
    factors: Annotated[
        str | None,
        Option(help="Common causes: columns, 'market' or 'none'. 'market' from 6 assets up."),
    ] = None,
    method: Annotated[str, Option(help="The learner of each graph: pc or boss.")] = "pc",
    outputs: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            help="The links (.csv, .parquet) or a picture (.png, .svg, .pdf); may be repeated.",
        ),
    ] = None,
    permutations: Annotated[int, Option("--permutations", "-n", help="For the test.")] = 1999,
    seed: options.SeedOption = None,
) -> Output:
    """Find the links that came, went or changed between periods, and test for no change."""
    from bnpcc._core.checks import one_of
    from bnpcc._core.display import as_text
    from bnpcc.comparison.periods.result import comparison_parts

    one_of("--method", method, ("pc", "boss"))
    for path in outputs or ():
        if path.suffix.lower() not in TABLES + PICTURES:
            endings = ", ".join(TABLES + PICTURES)
            raise BnpccError(f"Cannot write {path}: the name must end in {endings}.")
        check_target(path, *files)
    returns = reader.read(files)
    ends = _read_periods(periods, has_dates=returns.index.dtype.kind != "i")
    causes = GraphOptions(factors).common_causes(list(returns), of_returns=True)
    if causes == "hidden" or isinstance(causes, int):
        raise BnpccError(f"--factors takes columns, 'market' or 'none' here; got {factors!r}.")
    found = bnpcc.compare_graphs(
        returns, ends, n=permutations, seed=seed, factors=causes, method=method
    )
    text = as_text(comparison_parts(found)) + texts.note_lines([*found.notes])
    for path in outputs or ():
        if path.suffix.lower() in TABLES:
            text += write_frame(path, found.links)
        else:
            from bnpcc.report.period_plot import save_comparison_picture

            save_comparison_picture(found, path)
            text += f"\nWrote {path}"
    return Output(text, {key: value for key, value in vars(found).items() if key != "graphs"})


def _read_periods(typed: list[str], has_dates: bool) -> dict[str, tuple[Any, Any]]:
    """Read each --period. In a file with no dates, its ends are the numbers of rows."""

    def label(text: str) -> Any:
        text = text.strip()
        return int(text) if text.isdecimal() and not has_dates else text or None

    periods = {}
    for text in typed:
        name, _, span = text.rpartition("=")
        first, dots, last = span.partition("..")
        name = name.strip() or span
        if not dots or name in periods:
            raise BnpccError(
                f"Cannot read --period {text!r}. Name each period once, as in "
                "crisis=2007-07..2009-06."
            )
        periods[name] = (label(first), label(last))
    return periods
