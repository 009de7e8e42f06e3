"""Files of variables for a `BayesianNetwork`, whose columns may hold text."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc._core.notes import held_notes
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.stresses import StressOptions


def read_if_categorical(reader: ReaderOptions, files: list[Path]) -> Any:
    """Return one file's table if it has categories and no dates; and otherwise None."""
    from bnpcc.data.series.options import Options
    from bnpcc.data.variables import has_dates, read_variables, text_columns
    from bnpcc.tables.defaults import MOST_CATEGORIES

    if len(files) > 1 or reader.kind:
        return None
    try:
        with held_notes() as notes:
            table = read_variables(files[0], Options.of(**reader.settings))
    except BnpccError:
        return None  # the reader of returns knows more layouts, and says what is wrong
    if table.columns.has_duplicates or has_dates(table):
        return None
    if not any(1 < table[name].nunique() <= MOST_CATEGORIES for name in text_columns(table)):
        return None
    notes.pass_on()
    return table.dropna() if reader.missing == "drop" else table


def read_rows_for(model: Any, reader: ReaderOptions, files: list[Path]) -> Any:
    """Return the rows of files under a model's own names, with its categories as it has them."""
    import pandas as pd

    from bnpcc.data.series.options import Options
    from bnpcc.data.variables import read_variables

    categories = {str(name): x for name, x in categories_of(model).items()}
    options = Options.of(**reader.settings)
    table = pd.concat([read_variables(x, options, categories) for x in files], ignore_index=True)
    for name in categories.keys() & set(table.columns):
        table[name] = table[name].astype(object).map(lambda x, y=categories[name]: category(x, y))
    return table.rename(columns=lambda name: name_of(name, model.names_))


def without_categories(stress: StressOptions, model: Any) -> tuple[StressOptions, dict[str, Any]]:
    """Take conditions such as 'sex=male' out of the options, which read numbers alone."""
    categories = categories_of(model)
    found: dict[str, Any] = {}
    for key in ("given", "do"):
        others = []
        for text in getattr(stress, key) or ():
            typed, _, cell = text.partition("=")
            if (name := name_of(typed.strip(), model.names_)) not in categories:
                others.append(text)
            elif name in found.setdefault(key, {}):
                raise BnpccError(f"--{key} names {name!r} twice. Give one category.")
            else:
                found[key][name] = category(cell.strip(), categories[name])
        stress = replace(stress, **{key: others})  # type: ignore[arg-type]
    return stress, found


def categories_of(model: Any) -> dict[Any, tuple[Any, ...]]:
    """Return the categories of each column that has any."""
    from bnpcc.tables.model import network_of

    if not isinstance(model, bnpcc.BayesianNetwork):
        return {}
    return {x.name: x.labels for x in network_of(model).variables if x.labels}


def category(cell: Any, labels: tuple[Any, ...]) -> Any:
    """Return the category that a cell spells, or else the cell. True may be spelled in any case."""
    for label in labels:
        spelled = str(cell).capitalize() if isinstance(label, bool) else str(cell)
        if spelled == str(label):
            return label
    return cell
