"""Write files so that a failure never leaves half of one."""

import errno
import itertools
import os
import re
import secrets
import stat
import time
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
_TEMPORARY_NAME = re.compile(r"\.bnpcc-[0-9a-f]{16}(\.[^.]*)?")
# A writer may be on another machine, so only a file's age shows that it was abandoned.
_ABANDONED_SECONDS = 24 * 3600
_RETRY_SECONDS = (0.05, 0.1, 0.2, 0.5, 1, 1, 2, 5)  # long enough for a reader or a virus scanner


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends without an error.

    Parameters
    ----------
    path : path
        The file to write. A symbolic link is followed. An old file's permissions, owner and group
        are kept, or a warning says that the system did not allow it. Temporary files that killed
        runs left in its folder are removed once they are a day old.

    Yields
    ------
    Path
        An empty file in the same folder and with the same suffix.
    """
    try:
        target = refuse_unwritable(path)
        _remove_abandoned(target.parent)
        temporary = target.with_name(f".bnpcc-{secrets.token_hex(8)}{Path(path).suffix}")
        try:
            temporary.touch(exist_ok=False)
            lost = _copy_access(target, temporary) if target.exists() else []
            yield temporary
            _flush(temporary)
            _replace(temporary, target)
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


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of killed runs, where this user may."""
    with suppress(OSError):
        for path in folder.glob(".bnpcc-*"):
            with suppress(OSError):
                is_old = time.time() - path.lstat().st_mtime > _ABANDONED_SECONDS
                if is_old and _TEMPORARY_NAME.fullmatch(path.name):
                    path.unlink()


def _flush(path: Path) -> None:
    """Put a file's content on the disk, unless its drive has no way to do that."""
    with path.open("rb+") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise


def _replace(new: Path, old: Path) -> None:
    """Move a file into place. Windows and its shares refuse that while either file is open."""
    for pause in (0, *_RETRY_SECONDS):
        time.sleep(pause)
        try:
            new.replace(old)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            refusal = error
        else:
            return
    reason = f"{refusal.strerror or refusal}. If another program has the file open, close it"
    raise OSError(refusal.errno, reason) from refusal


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
    if not _copy_attributes(old, new):
        lost.append("access list")
    # A share may refuse chmod and yet give all its files one mode, so only the result counts.
    mode = stat.S_IMODE(wanted.st_mode)
    with suppress(OSError):
        new.chmod(mode)
    if stat.S_IMODE(new.stat().st_mode) != mode:
        lost.append("permissions")
    return lost


def _copy_attributes(old: Path, new: Path) -> bool:
    """Copy Linux's extended attributes; tell whether the access list among them came along."""
    names = []
    with suppress(AttributeError, OSError):  # other systems, and some drives, have none
        names = os.listxattr(old)
    is_kept = True
    for name in names:
        try:
            os.setxattr(new, name, os.getxattr(old, name))
        except OSError:
            is_kept &= not name.startswith("system.")
    return is_kept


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
