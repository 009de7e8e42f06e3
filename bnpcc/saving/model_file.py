"""The envelope of a model file: JSON with a format version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_FILE_BYTES
from bnpcc.saving.output import atomic_path
from bnpcc.saving.values import State

FORMAT = "bnpcc-model"
FORMAT_VERSION = 4


def write_model(path: str | os.PathLike[str], model: State) -> None:
    """Write the file whole, or leave the old one."""
    body = _canonical(model)
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _digest(body)}
    if len(body) > MAX_FILE_BYTES - 1000:
        raise BnpccError(f"Cannot write {path}: the model passes {MAX_FILE_BYTES:,} bytes.")
    with atomic_path(_as_path(path)) as temporary:
        temporary.write_text(f'{json.dumps(head)[:-1]},\n"model": {body}}}\n', encoding="ascii")


def read_model(path: str | os.PathLike[str]) -> tuple[State, int]:
    """Return the model's values and their format, if the file is whole and of a known version."""
    content = _read_json(_as_path(path))
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise BnpccError(f"{path} is not a bnpcc model. Give a file from `save` or `bnpcc fit`.")
    version = content.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise BnpccError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bnpcc."
        )
    model = content.get("model")
    try:
        intact = _digest(_canonical(model)) == content.get("sha256")
    except (ValueError, RecursionError):
        intact = False
    if not (intact and isinstance(model, dict) and type(version) is int and version >= 1):
        raise BnpccError(
            f"{path} was edited or damaged: it fails its checksum. Restore it, or fit again."
        )
    return model, version


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise BnpccError(f"path must be the name of a file; got {path!r}.")
    return Path(path).expanduser()


def _read_json(path: Path) -> Any:
    try:
        if not path.is_file():
            raise BnpccError(f"Cannot read {path}: there is no such file. Check the name.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise BnpccError(f"{path} is larger than any model ({MAX_FILE_BYTES:,} bytes).")
        raw = path.read_bytes()
    except OSError as error:
        raise BnpccError(f"Cannot read {path}: {error.strerror or error}.") from error
    try:
        return json.loads(raw)
    except (ValueError, RecursionError):
        if FORMAT.encode() not in raw[:200]:
            return None
        raise BnpccError(
            f"{path} is truncated or damaged: it is not valid JSON. Restore it, or fit again."
        ) from None


def _canonical(model: Any) -> str:
    """Spell the values in one way, so that reformatting a file keeps its checksum."""
    return json.dumps(model, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _digest(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()
