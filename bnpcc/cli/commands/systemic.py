"""The command that measures systemic risk."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bnpcc
from bnpcc._core.errors import BnpccError
from bnpcc.cli import books, options, texts
from bnpcc.cli.files import check_target, open_model, write_frame
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.running import Output

_LISTED_ASSETS = 50


def systemic(
    book: books.BookOptions,
    path: options.ModelFile,
    weights: options.Weights = "equal",
    level: Annotated[float, Option(help="Of an asset's distress, and of the risk.")] = 0.95,
    draws: options.Draws = 200_000,
    seed: options.SeedOption = None,
    output: options.OptionalTarget = None,
    pairs: Annotated[
        Path | None, Option(help="A .csv or .parquet file for the Delta CoVaR of every pair.")
    ] = None,
    columns: Annotated[
        str | None, Option(help="The headers of a file of positions, such as asset=Ticker.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark of a file of positions.")] = None,
    encoding: Annotated[str | None, Option(help="The code page of a file of positions.")] = None,
) -> Output:
    """Rank the assets by Delta CoVaR, with their marginal expected shortfall."""
    import pandas as pd

    from bnpcc._core.display import as_text
    from bnpcc.risk.systemic.result import systemic_parts

    for target in (output, pairs):
        check_target(target, path, weights, is_table=True)
    if output and pairs and output.resolve() == pairs.resolve():
        raise BnpccError(f"--output and --pairs both name {output}. Give them a file each.")
    model = open_model(path, of_returns=True)
    reader = ReaderOptions(columns=columns, decimal=decimal, encoding=encoding)
    held = book.read(weights, model.names_, reader)
    found = bnpcc.systemic_risk(model, held, level, n=draws, seed=seed)
    by_pair = pd.DataFrame(
        {key: getattr(found, key).to_numpy().ravel() for key in ("delta_covar", "delta_covar_se")},
        pd.MultiIndex.from_product([model.names_] * 2, names=["in_distress", "asset"]),
    )
    text = as_text(systemic_parts(found, _LISTED_ASSETS)) + texts.note_lines([*found.notes])
    text += write_frame(output, found.table) + write_frame(pairs, by_pair)
    values = {key: value for key, value in vars(found).items() if key not in by_pair}
    return Output(text, values | {"pairs": by_pair})
