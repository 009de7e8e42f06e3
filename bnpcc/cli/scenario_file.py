"""A file of named scenarios: TOML or JSON with the options' own names, or a table of moves."""

import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from bnpcc._core.errors import BnpccError
from bnpcc.cli.options import ReaderOptions
from bnpcc.cli.stresses import CONDITION_KEYS, StressOptions

# By key of a scenario, the field of the options that it fills.
_REPLAY_KEYS = {
    "replay": "replay",
    "from": "first",
    "to": "last",
    "replay_columns": "replay_columns",
}


def read_scenarios(
    path: Path | None, model: Any, reader: ReaderOptions
) -> dict[str, dict[str, Any]]:
    """Return each scenario's arguments for `portfolio_risk`."""
    if path is None:
        return {}
    if path.suffix.lower() in (".toml", ".json"):
        entries = _document(path, reader.encoding)
    else:
        from bnpcc.cli.scenario_table import read_scenario_table

        entries = read_scenario_table(path, model.names_, reader.decimal, reader.encoding)
    if not (isinstance(entries, dict) and entries):
        raise BnpccError(f"{path} names no scenario. Give each a name and its conditions.")
    found = {}
    for name, entry in entries.items():
        try:
            found[name] = _arguments(entry, path.parent, model, reader)
        except BnpccError as error:
            raise BnpccError(f"{path}, scenario {name!r}: {error}") from None
    return found


def _document(path: Path, encoding: str | None) -> Any:
    try:
        content = path.read_bytes()
        text = content.decode(encoding or json.detect_encoding(content)).removeprefix("\ufeff")
        if path.suffix.lower() == ".toml":
            return tomllib.loads(re.sub("\r\n?", "\n", text))
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        problem = "it is nested too deeply to be a file of scenarios"
    except UnicodeDecodeError:
        problem = "it is not in UTF-8. Save it so, or name its code page with --encoding"
    except OSError as error:
        problem = error.strerror or str(error)
    except (ValueError, LookupError) as error:
        problem = str(error)
    raise BnpccError(f"Cannot read {path}: {problem}.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key, of which JSON would silently keep the last."""
    found = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"it has {key!r} twice")
        found[key] = value
    return found


def _arguments(entry: Any, folder: Path, model: Any, reader: ReaderOptions) -> dict[str, Any]:
    from bnpcc._core.checks import one_of

    if not isinstance(entry, dict):
        raise BnpccError('it must hold keys, such as given = "SPX<=-3%".')
    fields: dict[str, Any] = {}
    horizon = None
    for spelled, value in entry.items():
        known = (*CONDITION_KEYS, *_REPLAY_KEYS, "horizon")
        key = one_of("A key", spelled.replace("-", "_"), known)
        if key in CONDITION_KEYS and isinstance(value, dict):
            fields[key] = [_relation(name, _text(key, move)) for name, move in value.items()]
            continue
        texts = [_text(key, item) for item in (value if isinstance(value, list) else [value])]
        if key in CONDITION_KEYS:
            fields[key] = texts
        elif key == "horizon":
            horizon = _horizon(value)
        elif key == "replay":
            fields[key] = folder / ",".join(texts)
        else:
            fields[_REPLAY_KEYS[key]] = ",".join(texts)
    if not any(fields.values()):
        raise BnpccError("it has no condition. Give it one, or take it out.")
    return StressOptions(**fields).arguments(model, reader, horizon)


def _horizon(value: Any) -> int:
    """Read 10, and also the 10.0 or "10" that spreadsheets and scripts write."""
    from bnpcc._core.checks import whole_number

    with suppress(ValueError):
        number = float(str(value).replace(",", "."))
        # In 1,000 or 1.000 the mark may group thousands.
        if number.is_integer() and not re.search(r"[.,]000$", str(value)):
            value = int(number)
    return whole_number("horizon", value)


def _text(key: str, value: Any) -> str:
    if isinstance(value, dict | list):
        raise BnpccError(
            f'{key} is nested too deeply. Write a condition as a text, such as "SPX<=-3%".'
        )
    return str(value)


def _relation(name: str, move: str) -> str:
    has_sign = move.lstrip().startswith(("<", ">", "=", "\u2264", "\u2265"))
    return f"{name}{move}" if has_sign else f"{name}={move}"
