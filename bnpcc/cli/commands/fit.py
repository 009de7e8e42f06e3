"""Commands that learn from data files."""

from typing import Annotated

from typer import Option

import bnpcc
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, write_frame
from bnpcc.cli.options import DependenceOptions, LearnerOptions, ReaderOptions, ReturnsOptions
from bnpcc.cli.parsing import split_names
from bnpcc.cli.running import Output


def fit(
    dependence: DependenceOptions,
    learner: LearnerOptions,
    margins: ReturnsOptions,
    reader: ReaderOptions,
    files: options.Files,
    output: options.Target,
) -> Output:
    """Fit a model to prices or returns, and save it."""
    from bnpcc.network.warm_up import compiling_ahead

    check_target(output, *files, dependence.dag)
    with compiling_ahead():
        model = dependence.model(margins, learner)
        model.fit(reader.read(files, as_variables=not margins.filter))
    model.save(output)
    text = f"{texts.overview_text(model)}\nWrote {output}"
    return Output(text, lambda: texts.model_values(model) | {"output": output})


def compare(
    margins: ReturnsOptions,
    reader: ReaderOptions,
    files: options.Files,
    models: options.Models = None,
    split: Annotated[str, Option(help="chronological or kfold.")] = "chronological",
    holdout: Annotated[float, Option(help="The last rows' share, if chronological.")] = 0.25,
    folds: Annotated[int, Option(help="The number of folds, if kfold.")] = 5,
    dag: options.Dag = None,
    output: options.OptionalTarget = None,
) -> Output:
    """Rank dependence models on held-out rows."""
    check_target(output, *files, dag, is_table=True)
    table = bnpcc.compare(
        reader.read(files, as_variables=not margins.filter),
        split_names(models),
        split=split,
        holdout=holdout,
        folds=folds,
        dag=dag,
        margins=margins.model(),
    )
    notes = table.attrs["notes"]
    first_notes = []
    for name, (first, *others) in notes.items():
        more = f" Its other notes, {len(others)} in all, are listed by --json." if others else ""
        first_notes.append(f"{name}: {first}{more}")
    text = texts.comparison_text(table) + texts.note_lines(first_notes) + write_frame(output, table)
    return Output(text, {"models": table, "notes": notes})
