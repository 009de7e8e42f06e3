"""The morning's command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, NoteLog, held_notes, warn
from bnpcc.cli import options
from bnpcc.cli.books import BookOptions, By, for_prices
from bnpcc.cli.files import check_target, open_model
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.running import Output

if TYPE_CHECKING:
    from bnpcc.returns.model import ReturnsModel

_RETURNS = ("log", "simple", "percent")
_JUDGED_ROWS = 20  # the last rows of a file, which show whether it holds prices


def update(
    book: BookOptions,
    reader: ReaderOptions,
    path: options.ModelFile,
    files: options.Files,
    output: Annotated[
        Path | None, Option("--output", "-o", help="By default MODEL itself is replaced.")
    ] = None,
    weights: options.DatedWeights = "equal",
    by: By = None,
    ledger: Annotated[
        Path | None, Option(help="A .csv or .parquet file that keeps a row per day.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Replace MODEL even if the new rows look wrong.")
    ] = False,
    restate: Annotated[
        bool, Option("--restate", help="Replace the positions of a day that is run again.")
    ] = False,
) -> Output:
    """Take in prices or returns without a refit, and say how each new day went."""
    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.present.defaults import REFIT_ROWS
    from bnpcc.returns.updating import refit_line
    from bnpcc.risk.ledger.review import review_days
    from bnpcc.saving.lock import locked

    output = output or path
    if not path.expanduser().is_file():
        open_model(path)  # which says what is wrong, before a lock is made beside it
    check_target(output, *files, weights)
    check_target(ledger, path, output, *files, weights, is_table=True)
    if ledger and ledger.expanduser().resolve() == output.expanduser().resolve():
        raise BnpccError(f"--ledger and --output both name {ledger}. Give each its own file.")
    if restate and not ledger:
        raise BnpccError("--restate replaces a day of a ledger. Name that with --ledger FILE.")
    in_place = _is_same_file(output, path)
    # Another update may be at work, so the model is read only once this one has its turn.
    with locked(*filter(None, (output, ledger))):
        model = open_model(path, of_returns=True)
        held = book.read_by_date(weights, model.names_, reader)
        before = fitted_of(model).present
        notes, doubts = _take_in(model, for_prices(reader), files)
        fitted = fitted_of(model)
        is_changed = not _is_same_present(before, fitted.present)
        if doubts and is_changed and in_place and not force:
            raise BnpccError(
                f"{path} is left as it was, because the new rows may be wrong. {' '.join(doubts)} "
                "If the rows are right, pass --force, or write to another file with -o."
            )
        for note in notes.warnings:
            warn(note)
        # The ledger is written first: if the model then fails, the next run only repeats its rows.
        review = review_days(before, fitted, held, ledger, by=by, restate=restate)
        is_written = is_changed or not in_place
        if is_written:
            model.save(output)

    history = fitted.present.history
    added = history.rows - before.history.rows
    mild = [note for note in notes if note not in notes.warnings]
    lines = [
        f"Took in {added:,} {'row' if added == 1 else 'rows'}; the model has seen "
        f"{history.describe()}.",
        *mild,
        *review.lines,
        refit_line(fitted),
        f"{'Replaced' if in_place else 'Wrote'} {output}" if is_written else f"{path} is unchanged",
    ]
    values = {
        "output": output,
        "added_rows": added,
        "last": history.last,
        "last_day": review.days[-1] if review.days else None,
        "days": review.days,
        "ledger": ledger,
        "notes": [*mild, *review.notes, *review.restated],
        "rows_since_fit": fitted.rows_since_fit,
        "refit_due": fitted.rows_since_fit >= REFIT_ROWS,
    }
    return Output("\n".join(lines), values)


def _is_same_file(first: Path, second: Path) -> bool:
    return first.expanduser().exists() and first.expanduser().samefile(second.expanduser())


def _is_same_present(before: Any, after: Any) -> bool:
    import numpy as np

    return before.history is after.history and np.array_equal(before.prices, after.prices)


def _take_in(
    model: "ReturnsModel", reader: ReaderOptions, files: list[Path]
) -> tuple[NoteLog, list[Note]]:
    """Update the model. Return the notes, and those warnings which doubt the new rows."""
    from bnpcc.returns.row_checks import DOUBTS

    last = model.as_of_
    with held_notes() as read:
        table = _read_levels(model, reader, files)
    is_levels = table is not None
    if table is None:
        with held_notes() as read:
            table = reader.read_for(model, files)
    with held_notes() as notes:
        for note in read.warnings:
            warn(note)
        if table.empty:
            warn(Note("The files hold no price; nothing changes.", "update.nothing_new"))
        elif is_levels:
            model.update_prices(table)
        else:
            model.update(table)
    doubts = [note for note in notes.warnings if note.code in DOUBTS]
    return notes, [*_about_new_rows(read.warnings, table.index, last), *doubts]


def _about_new_rows(notes: list[Note], labels: Any, last: Any) -> list[Note]:
    """Pick out the reader's warnings on new rows; a long file repeats those on old ones daily."""
    if last is None or labels.dtype.kind != "M":
        return []
    new = labels[labels.tz_localize(None) > last]
    if len(new) == len(labels):
        return notes
    return [note for note in notes if new.isin(note.dates).any()]


def _read_levels(model: "ReturnsModel", reader: ReaderOptions, files: list[Path]) -> Any:
    """Return the files' levels, or None if they are to be read as returns."""
    from bnpcc.returns.model import fitted_of
    from bnpcc.returns.updating import read_prices

    knows_prices = model.last_prices_ is not None
    if reader.kind_of_prices in _RETURNS or not (knows_prices or model.filter):
        return None
    try:
        levels = read_prices(
            fitted_of(model),
            files,
            dayfirst=reader.dayfirst,
            decimal=reader.decimal,
            encoding=reader.encoding,
            sheet=reader.sheet,
        )
    except BnpccError:
        if knows_prices:
            raise
        return None  # a vendor's table of returns need have no field of prices
    if not knows_prices and len(levels) > 1:
        return None  # the reader tells prices from returns, and hands the model its last prices
    if reader.kind_of_prices == "auto" and not _are_levels(levels, model):
        return None
    levels = levels.drop(columns=levels.attrs["bnpcc"]["absent"])
    if reader.missing == "drop" and levels.notna().all(axis=1).any():
        return levels.dropna()
    return levels


def _are_levels(table: Any, model: Any) -> bool:
    """Tell prices from returns. A differenced column could be either, and is taken for levels."""
    import numpy as np

    columns = [name for name in model.names_ if name not in model.differenced_]
    values = table[columns].to_numpy()[-_JUDGED_ROWS:]
    count = np.isfinite(values).sum()
    if not count:
        return True
    # A price is nearer to the last price than to no change, or is too large to be a return.
    is_level = np.zeros(values.shape, dtype=bool)
    if model.last_prices_ is not None:
        is_level = np.abs(values - model.last_prices_[columns].to_numpy()) < np.abs(values)
    if model.units_ == "fraction":
        is_level |= values > 1
    return bool(is_level.sum() > count / 2 and (values < 0).sum() <= max(count / 10, 1))
