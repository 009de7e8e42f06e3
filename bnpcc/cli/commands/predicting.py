"""The command that predicts columns of a table."""

from typing import Annotated, Any

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc._core.notes import Note, warn
from bnpcc.cli import options
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import split_names
from bnpcc.cli.running import Output
from bnpcc.cli.variables import read_rows_for

_SHOWN_ROWS = 20
_DRAWS = 10_000  # for each row, under a model that can only draw


def predict(
    reader: ReaderOptions,
    path: options.ModelFile,
    files: options.Files,
    target: Annotated[
        str | None,
        Option(help="Columns to predict, separated by commas; by default those the file lacks."),
    ] = None,
    quantile: Annotated[float | None, Option(help="A quantile's level, in place of means.")] = None,
    probability: Annotated[
        bool, Option("--probability", help="Give each category's probability.")
    ] = False,
    output: options.OptionalTarget = None,
) -> Output:
    """Predict columns of a table from its other columns."""
    from bnpcc._core.checks import known_names, listing, number
    from bnpcc.returns.model import fitted_of
    from bnpcc.tables.model import model_of

    check_target(output, path, *files, is_table=True)
    if probability and quantile is not None:
        raise BnpccError("Give --probability or --quantile, not both.")
    if quantile is not None:
        number("--quantile", quantile, 0, 1)
    model = open_model(path)
    if isinstance(model, bnpcc.ReturnsModel) and (network := fitted_of(model).discrete):
        model = model_of(network)
    if not isinstance(model, bnpcc.BayesianNetwork) and getattr(model, "filter", True):
        raise BnpccError(f"{path} is no model of a table. Give one from `bnpcc fit --no-filter`.")
    rows = read_rows_for(model, reader, files)
    targets = [name_of(name, model.names_) for name in split_names(target) or ()]
    known_names("--target", targets, model.names_)
    if strangers := [name for name in rows if name not in model.names_]:
        text = f"The prediction passes over {listing(strangers)}, which the model does not hold."
        warn(Note(text, "data.other_columns", columns=strangers))
    empty = rows.columns[rows.isna().all()]
    rows = rows.drop(columns=[*strangers, *targets, *empty], errors="ignore")
    if rows.shape[1] in (0, len(model.names_)):
        raise BnpccError(
            "The file must show some of the model's columns, and not all. Name those to predict "
            f"with --target; the model has {listing(model.names_)}."
        )
    if probability:
        table = _probabilities(model, rows, targets)
    elif isinstance(model, bnpcc.BayesianNetwork):
        table = model.predict(rows, quantile)
    else:
        table = _by_draws(model, rows, quantile)
    table = table[targets] if targets and not probability else table
    text = table[:_SHOWN_ROWS].to_string()
    if len(table) > _SHOWN_ROWS:
        text += f"\nand {len(table) - _SHOWN_ROWS:,} more rows"
    return Output(text + write_frame(output, table), {"predictions": table})


def _probabilities(model: Any, rows: Any, targets: list[Any]) -> Any:
    if not isinstance(model, bnpcc.BayesianNetwork):
        raise BnpccError("The model has no discrete column. Leave out --probability.")
    # A column of gaps counts as present, so it is integrated out and not listed.
    unwanted = [x for x in model.names_ if targets and x not in targets and x not in rows]
    return model.predict_probability(rows.reindex(columns=[*rows, *unwanted]))


def _by_draws(model: Any, rows: Any, quantile: float | None) -> Any:
    """Predict with a `ReturnsModel` of continuous columns, a row at a time."""
    import pandas as pd

    absent = [name for name in model.names_ if name not in rows]
    found = []
    for _, row in rows.iterrows():
        draws = model.sample(_DRAWS, given=row.dropna().to_dict(), seed=0)[absent]
        found.append((draws.mean() if quantile is None else draws.quantile(quantile)).to_numpy())
    return pd.DataFrame(found, rows.index, absent)
