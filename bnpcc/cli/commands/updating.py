"""The morning's command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import collected_warnings, warn
from bnpcc.cli import options
from bnpcc.cli.files import check_target, open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.parsing import parse_weights
from bnpcc.cli.running import Output


def update(
    reader: ReaderOptions,
    path: options.ModelFile,
    files: options.Files,
    output: Annotated[
        Path | None, Option("--output", "-o", help="By default MODEL itself is replaced.")
    ] = None,
    weights: options.Weights = "equal",
    force: Annotated[
        bool, Option("--force", help="Replace MODEL even if the new rows draw a warning.")
    ] = False,
) -> Output:
    """Take in later rows, or just today's prices, without a refit; say how the day went."""
    from bnpcc.returns.model import fitted_of
    from bnpcc.risk.last_day import REFIT_ROWS, judge_last_day, refit_line, rows_since_fit

    model, output = open_model(path, of_returns=True), output or path
    check_target(output, *files, weights)
    in_place = output.expanduser().exists() and output.expanduser().samefile(path.expanduser())
    held, before = parse_weights(weights, model.names_), fitted_of(model).present
    doubts, now = _take_in(model, reader, files), fitted_of(model).present
    is_changed = now.history is not before.history
    if doubts and is_changed and in_place and not force:
        raise BnpccError(
            f"{path} is left as it was, because the new rows drew a warning. {' '.join(doubts)} "
            "If the rows are right, pass --force, or write to another file with -o."
        )
    if not (is_changed or doubts):
        doubts = [f"No row is later than the model's {now.history.describe()}; nothing changes."]
    for doubt in doubts:
        warn(doubt)
    day, lines = judge_last_day(model, held)
    if is_written := is_changed or not in_place:
        model.save(output)
    added, later = now.history.rows - before.history.rows, rows_since_fit(model)
    lines = [
        f"Took in {added:,} row{'s' * (added != 1)}; the model has seen {now.history.describe()}.",
        *(*lines, refit_line(model)),
        f"{'Replaced' if in_place else 'Wrote'} {output}" if is_written else f"{path} is unchanged",
    ]
    values = {"output": output, "added_rows": added, "last": now.history.last, "last_day": day}
    return Output(
        "\n".join(lines), values | {"rows_since_fit": later, "refit_due": later >= REFIT_ROWS}
    )


def _take_in(model: Any, reader: ReaderOptions, files: list[Path]) -> list[str]:
    """Update the model; return the warnings about new rows, and raise those about old ones."""
    from bnpcc.cli.day_prices import lone_prices, take_in_prices
    from bnpcc.data.table.notes import when
    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.transforms import count_seen

    with collected_warnings() as doubts:
        if (prices := lone_prices(reader, files, model)) is not None:
            take_in_prices(model, prices)
            return [*doubts]
    with collected_warnings() as read:
        returns = reader.read_for(model, files)
    seen = count_seen(fitted_of(model), returns)
    new_days = [when(label) for label in returns.index[seen:]]
    for text in read:
        if not seen or any(day in text for day in new_days):
            doubts.append(text)
        else:
            warn(text)
    with collected_warnings() as raised:
        model.update(returns)
    return [*doubts, *raised]
