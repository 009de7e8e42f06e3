"""A file of named scenarios: TOML or JSON with the options' own names, or a table of moves."""

import json
import tomllib
from pathlib import Path
from typing import Any

from bnpcc._core.errors import BnpccError
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.stresses import StressOptions

_LISTS = ("given", "do", "given_total")
_TEXTS = {"replay": "replay", "from": "first", "to": "last", "replay_columns": "replay_columns"}


def read_scenarios(
    path: Path | None, model: Any, reader: ReaderOptions
) -> dict[str, dict[str, Any]]:
    """Return each scenario's arguments for `portfolio_risk`."""
    if path is None:
        return {}
    entries = _document(path) if path.suffix.lower() in (".toml", ".json") else _table(path)
    if not (isinstance(entries, dict) and entries):
        raise BnpccError(f"{path} names no scenario. Give each a name and its conditions.")
    found = {}
    for name, entry in entries.items():
        try:
            found[name] = _arguments(entry, path.parent, model, reader)
        except BnpccError as error:
            raise BnpccError(f"{path}, scenario {name!r}: {error}") from None
    return found


def _document(path: Path) -> Any:
    try:
        text = path.read_text("utf-8-sig")
        return json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except (OSError, ValueError) as error:
        raise BnpccError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def _table(path: Path) -> dict[str, Any]:
    """Read a row per scenario and a column per asset, with cells such as -0.05 or <=-0.03."""
    from bnpcc.data.list_rows import read_short_table

    header, *rows = read_short_table(path, None, None).rows
    entries = {}
    for line, (name, *cells) in rows:
        if not name or name in entries:
            raise BnpccError(f"{path}, line {line}: give each scenario a name of its own.")
        moves = zip(header.cells[1:], cells, strict=True)
        entries[name] = {"given": [f"{a}{'=' * (x[0] not in '<>=')}{x}" for a, x in moves if x]}
    return entries


def _arguments(entry: Any, folder: Path, model: Any, reader: ReaderOptions) -> dict[str, Any]:
    from bnpcc._core.checks import one_of, whole_number

    if not isinstance(entry, dict):
        raise BnpccError('it must hold keys, such as given = "SPX<=-0.03".')
    fields: dict[str, Any] = {}
    for spelled, value in entry.items():
        key = one_of("A key", spelled.replace("-", "_"), (*_LISTS, *_TEXTS, "horizon"))
        texts = list(map(str, value if isinstance(value, list) else [value]))
        if key in _LISTS:
            fields[key] = texts
        elif key in _TEXTS:
            fields[_TEXTS[key]] = folder / str(value) if key == "replay" else ",".join(texts)
    if not any(fields.values()):
        raise BnpccError("it has no condition. Give it one, or take it out.")
    horizon = whole_number("horizon", entry["horizon"]) if "horizon" in entry else None
    return StressOptions(**fields).arguments(model, reader, horizon)
