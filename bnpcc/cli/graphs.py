"""Commands that learn a graph to read."""

from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc.cli import options
from bnpcc.cli.files import check_target, write_frame
from bnpcc.cli.options import Learner, Margins, Reader
from bnpcc.cli.running import Output


def bootstrap(
    learner: Learner,
    margins: Margins,
    reader: Reader,
    files: options.Files,
    samples: Annotated[int, Option("--samples", "-n", help="Bootstrap samples.")] = 100,
    seed: options.SeedOption = None,
    jobs: options.Processes = 1,
    scheduler: options.Scheduler = None,
    output: options.OptionalTarget = None,
) -> Output:
    """Count how often each arc is learned from resampled rows."""
    check_target(output, *files, is_table=True)
    ranks = _filtered_ranks(margins, reader.read(files))
    table = bnpcc.arc_frequencies(
        ranks, samples, seed=seed, n_jobs=jobs, scheduler=scheduler, **learner.chosen()
    )
    text = table.to_string(index=False) if len(table) else "No arcs."
    return Output(text + write_frame(output, table), {"arcs": table})


def _filtered_ranks(margins: Margins, returns: Any) -> Any:
    return margins.model()._fit_margins(returns)
