"""Commands that learn from data files."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import DependenceOptions, LearnerOptions, ReaderOptions, ReturnsOptions
from bnpcc.cli.parsing import split_names
from bnpcc.cli.running import Output
from bnpcc.cli.variables import read_if_categorical


def fit(
    dependence: DependenceOptions,
    learner: LearnerOptions,
    margins: ReturnsOptions,
    reader: ReaderOptions,
    files: options.Files,
    output: options.Target,
    like: Annotated[
        Path | None, Option(metavar="MODEL", help="Refit with this model's settings and columns.")
    ] = None,
) -> Output:
    """Fit a model to prices or returns, and save it."""
    from bnpcc.network.warm_up import compiling_ahead

    check_target(output, *files, dependence.dag)
    may_have_text = like is None and not margins.filter
    if may_have_text and (table := read_if_categorical(reader, files)) is not None:
        network = _table_network(dependence, learner, margins).fit(table)
        network.save(output)
        values = texts.model_values(network) | {"output": output}
        return Output(f"{network.summary()}\nWrote {output}", values)
    with compiling_ahead():
        if like is None:
            model = dependence.model(margins, learner)
            model.fit(reader.read(files, as_variables=not margins.filter))
        else:
            _refuse_beside_like(replace(dependence, threads=None), learner, margins)
            model = _refitted(open_model(like, of_returns=True), reader, files, dependence.threads)
    model.save(output)
    text = f"{texts.overview_text(model)}\nWrote {output}"
    return Output(text, lambda: texts.model_values(model) | {"output": output})


def _refuse_beside_like(*groups: Any) -> None:
    for group in groups:
        for name, usual in vars(type(group)()).items():
            if getattr(group, name) != usual:
                flag = f"--{name.replace('_', '-')}"
                raise BnpccError(f"--like takes every setting from its model. Drop it, or {flag}.")


def _refitted(old: Any, reader: ReaderOptions, files: list[Path], threads: int | None) -> Any:
    """Fit a model's settings to its own columns, with those that it left out if they are there."""
    from bnpcc._core.estimator import unfitted
    from bnpcc._core.names import name_of
    from bnpcc.data.reading import AbsentColumnsError

    model = unfitted(old)
    if threads is not None:
        model.network = unfitted(old.network or bnpcc.CopulaNetwork())
        if "n_jobs" in model.network.get_params(deep=False):
            model.network.set_params(n_jobs=threads)
    as_is = not old.filter and old.last_prices_ is None
    reader = reader if as_is else reader.suited_to(old)
    known = [*old.names_, *old.left_out_]
    if reader.columns:
        table = reader.read(files, as_is)
    else:
        try:
            table = reader.read(files, as_is, list(map(str, known)))
        except AbsentColumnsError:
            try:
                table = reader.read(files, as_is, list(map(str, old.names_)))
            except AbsentColumnsError as error:
                raise BnpccError(
                    f"The model of --like holds {error.detail} Name the columns to fit with "
                    "--columns."
                ) from None
    return model.fit(table.rename(columns=lambda text: name_of(text, known)))


def _table_network(
    dependence: DependenceOptions, learner: LearnerOptions, margins: ReturnsOptions
) -> Any:
    """Return the unfitted network of a table with categories."""
    others = replace(dependence, dag=None, pair=None, threads=None), learner, margins
    if others != (DependenceOptions(), LearnerOptions(), ReturnsOptions(filter=False)):
        raise BnpccError(
            "A table with text columns takes only --dag and --pair of the model's options. Drop "
            "the others, or keep its numbers alone with --columns."
        )
    return bnpcc.BayesianNetwork(dependence.dag, dependence.pair or "mi")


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
