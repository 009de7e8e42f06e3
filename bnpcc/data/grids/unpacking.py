"""Paths in, the bytes of each table out: size limits, gzip and zip."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError

_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".parquet", ".pq")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"%PDF": "a PDF document",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """The unpacked content of one file; `format` is "text", "xlsx" or "parquet"."""

    name: str
    content: bytes
    format: str

    @property
    def stem(self) -> str:
        """The name without its format's suffixes; 'BRK.B.csv.gz' gives 'BRK.B'."""
        name = PurePosixPath(self.name)
        while name.suffix.lower() in (*_TABLE_SUFFIXES, ".gz"):
            name = name.with_suffix("")
        return name.name


def unpack(path: Path) -> Iterator[File]:
    """Yield the file at `path`, or each table in it if it is a zip archive."""
    content = _read(path)
    if content.startswith(_GZIP):
        content = _gunzip(path.name, content)
    if not content.startswith(_ZIP) or _is_workbook(path.name, content):
        yield _identify(path.name, content)
        return
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [member for member in archive.infolist() if _is_table(member.filename)]
        contents = [_read_member(archive, member) for member in members]
    except _DAMAGE as error:
        raise _damaged(path.name, error) from error
    if not members:
        raise BnpccError(f"{path.name} holds no CSV, xlsx or Parquet file. Save the table as one.")
    room = limits.MAX_FILE_BYTES
    for member, inner in zip(members, contents, strict=True):
        name = f"{path.name}/{member.filename}"
        if inner.startswith(_ZIP):
            room -= sum(part.file_size for part in _members(name, inner))
            if room < 0:
                raise _too_large(path.name)
        yield _identify(name, inner)


def _read(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise BnpccError(f"{path} is a folder. Name the files in it.")
        if path.stat().st_size > limits.MAX_FILE_BYTES:
            raise _too_large(path.name)
        with path.open("rb") as stream:
            return _read_within_limit(path.name, stream)
    except OSError as error:
        raise BnpccError(f"Cannot read {path}: {error.strerror or error}.") from error


def _read_within_limit(name: str, stream: io.BufferedIOBase) -> bytes:
    """Read in pieces, since pipes and gzip streams do not state their size."""
    content = io.BytesIO()
    while piece := stream.read(1 << 22):
        content.write(piece)
        if content.tell() > limits.MAX_FILE_BYTES:
            raise _too_large(name)
    return content.getvalue()


def _gunzip(name: str, content: bytes) -> bytes:
    try:
        return _read_within_limit(name, gzip.GzipFile(fileobj=io.BytesIO(content)))
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(name, error) from error


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)  # the declared size is the one that was checked


def _members(name: str, content: bytes) -> list[zipfile.ZipInfo]:
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except _DAMAGE as error:
        raise _damaged(name, error) from error
    if sum(member.file_size for member in members) > limits.MAX_FILE_BYTES:
        raise _too_large(name)
    return members


def _is_workbook(name: str, content: bytes) -> bool:
    return any(member.filename.startswith("xl/") for member in _members(name, content))


def _is_table(member: str) -> bool:
    name = PurePosixPath(member).name.lower()
    return name.endswith(_TABLE_SUFFIXES) and not name.startswith((".", "readme", "licen"))


def _identify(name: str, content: bytes) -> File:
    for magic, description in _FOREIGN.items():
        if content.startswith(magic):
            raise BnpccError(f"{name} is {description}. Save the table as CSV or xlsx.")
    if content.startswith(_ZIP):
        return File(name, content, "xlsx")
    is_parquet = content.startswith(b"PAR1\x15")
    return File(name, content, "parquet" if is_parquet else "text")


def _damaged(name: str, error: Exception) -> BnpccError:
    return BnpccError(
        f"{name} cannot be unpacked: it is damaged, cut short or encrypted ({error}). "
        "Download or save it again."
    )


def _too_large(name: str) -> BnpccError:
    return BnpccError(
        f"{name} is over the limit of {limits.MAX_FILE_BYTES:,} bytes, packed or unpacked. "
        "Keep only the rows and columns that you need."
    )
