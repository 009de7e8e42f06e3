"""Write files so that a failure never leaves half of one."""

import itertools
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.saving.formulas import escape

_PARQUET_SUFFIXES = (".parquet", ".pq")
_MOST_LINKS = 40


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends without an error.

    Parameters
    ----------
    path : path
        The file to write. A symbolic link is followed. An old file's permissions, owner and group
        are kept, or a warning says that the system did not allow it.

    Yields
    ------
    Path
        An empty file in the same folder and with the same suffix.
    """
    try:
        target = refuse_unwritable(path)
        temporary = target.with_name(f".bnpcc-{secrets.token_hex(8)}{Path(path).suffix}")
        try:
            temporary.touch(exist_ok=False)
            lost = _copy_access(target, temporary) if target.exists() else []
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise BnpccError(f"Cannot write {path}: {error.strerror or error}.") from error
    if lost:
        text = (
            f"{path} was written, but this user may not give it its old {' and '.join(lost)}. "
            "Check that those who need the file can still open it."
        )
        warn(Note(text, "settings.file_ownership", values={"lost": lost}))


def _copy_access(old: Path, new: Path) -> list[str]:
    """Give a file another's group, owner, mode and access list; return what was not allowed."""
    wanted = old.stat()
    current = new.stat()
    lost = []
    # Only root may give a file away, but any member of a group may choose that group.
    for part, differs, owner, group in (
        ("group", current.st_gid != wanted.st_gid, -1, wanted.st_gid),
        ("owner", current.st_uid != wanted.st_uid, wanted.st_uid, -1),
    ):
        if differs:
            try:
                os.chown(new, owner, group)
            except OSError:
                lost.append(part)
    shutil.copystat(old, new)
    os.utime(new)
    return lost


def refuse_overwrite(
    output: str | os.PathLike[str], inputs: Iterable[str | os.PathLike[str]]
) -> None:
    """Raise `BnpccError` if `output` is one of `inputs`, by any name or link."""
    for source in inputs:
        try:
            same = _expanded(output).samefile(_expanded(source))
        except OSError:  # one of them does not exist, so nothing can be lost
            continue
        if same:
            raise BnpccError(
                f"The output {output} would overwrite the input {source}. Choose another name."
            )


def write_table(path: str | os.PathLike[str], chunks: Iterable[pd.DataFrame]) -> int:
    """Stream frames to one CSV or Parquet file, atomically and without their index.

    Parameters
    ----------
    path : path
        Ends in ``.csv``, ``.parquet`` or ``.pq``.
    chunks : iterable of DataFrame
        At least one, all with the same columns. In CSV, a header or text cell that a spreadsheet
        would run as a formula gets a leading apostrophe, which this package's readers remove.

    Returns
    -------
    int
        The number of rows written.
    """
    as_csv = table_suffix(path) == ".csv"
    formats = import_module("pyarrow.csv" if as_csv else "pyarrow.parquet")
    rows = 0
    with atomic_path(path) as temporary, temporary.open("wb") as sink:
        tables = (_to_arrow(chunk, as_csv) for chunk in chunks)
        first = next(tables, None)
        if first is None:
            raise BnpccError(f"Cannot write {path}: there is no table to write.")
        writer = (
            formats.CSVWriter(sink, first.schema)
            if as_csv
            else formats.ParquetWriter(sink, first.schema, use_dictionary=False)
        )
        with writer:
            for table in itertools.chain([first], tables):
                if table.schema != first.schema:
                    raise BnpccError(
                        f"Cannot write {path}: the columns or their types change after row {rows}."
                    )
                writer.write_table(table)
                rows += table.num_rows
    return rows


def table_suffix(path: str | os.PathLike[str]) -> str:
    """Return the suffix of a table's file, if it is of a format that can be written."""
    if (suffix := Path(path).suffix.lower()) not in (".csv", *_PARQUET_SUFFIXES):
        raise BnpccError(f"Cannot write {path}: the name must end in .csv or .parquet.")
    return suffix


def refuse_unwritable(path: str | os.PathLike[str]) -> Path:
    """Return the file that a path leads to, if it can be written."""
    target = Path(os.path.realpath(_expanded(path)))
    try:
        _check_target(path, target)
    except OSError as error:
        raise BnpccError(f"Cannot write {path}: {error.strerror or error}.") from error
    return target


def _expanded(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises for an unknown ~name


def _is_stream(path: Path) -> bool:
    """Tell whether a path names an open descriptor, as /dev/stdout does, through any links."""
    for _ in range(_MOST_LINKS):
        if re.fullmatch("/dev/fd|/proc/.+/fd", os.path.realpath(path.parent)):
            return True
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return False


def _check_target(path: str | os.PathLike[str], target: Path) -> None:
    if _is_stream(_expanded(path)):  # replacing the file behind it would destroy a log
        raise BnpccError(f"Cannot write {path}: it is a stream or a device. Name a file.")
    if not target.parent.is_dir():
        raise BnpccError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise BnpccError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise BnpccError(f"Cannot write {path}: the file is read-only. Choose another name.")


def _to_arrow(chunk: pd.DataFrame, as_csv: bool) -> Any:
    import pyarrow as pa

    spell = escape if as_csv else str
    arrays = []
    for _, column in chunk.items():
        if column.dtype.kind in "biuf":
            arrays.append(pa.array(column))
        elif column.dtype.kind == "M":
            arrays.append(pa.array(column.astype("string"), pa.string()) if as_csv else column)
        else:
            cells = [_as_text(cell, as_csv) for cell in column]
            arrays.append(pa.array(cells, pa.string()))
    return pa.table(arrays, names=[spell(str(name)) for name in chunk.columns])


def _as_text(cell: object, as_csv: bool) -> str | None:
    if pd.isna(cell) is True:
        return None
    return escape(str(cell)) if as_csv and not isinstance(cell, int | float) else str(cell)
