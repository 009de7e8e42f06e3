"""What every command does: take groups of options, show progress, print, and refuse cleanly."""

import dataclasses
import inspect
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, NamedTuple, TextIO

import typer

from bnpcc._core import progress
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, collected_warnings

_Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


class Output(NamedTuple):
    """A command's result, for people and for scripts; costly values come as a function."""

    text: str
    values: dict[str, Any] | Callable[[], dict[str, Any]]


def as_command(function: Callable[..., Output]) -> Callable[..., None]:
    """Add --json, and spread each dataclass parameter into its fields' options."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }

    def command(as_json: bool, **values: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)
        try:
            with collected_warnings() as warnings, _progress_bars():
                output = function(**values)
                found = output.values() if as_json and callable(output.values) else output.values
        except (BnpccError, MemoryError) as error:
            advice = "Out of memory. Use fewer draws, rows or columns."
            _write(sys.stderr, f"error: {error if isinstance(error, BnpccError) else advice}")
            raise typer.Exit(2) from None
        for message in warnings:
            _write(sys.stderr, f"warning: {message}")
        if as_json and isinstance(found, dict):
            from bnpcc.saving.notes import notes_to_state

            every_note = dict.fromkeys([*warnings, *_notes_in(found)])
            content = found | {"warnings": warnings, "note_codes": notes_to_state(every_note)}
            _write(sys.stdout, json.dumps(_plain(content), indent=1, allow_nan=False))
        else:
            _write(sys.stdout, output.text)

    parameters = [p for name, p in own.items() if name not in groups]
    for group in groups.values():
        parameters += inspect.signature(group).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters.append(inspect.Parameter("as_json", keyword, default=False, annotation=_Json))
    signature = inspect.Signature([p.replace(kind=keyword) for p in parameters])
    command.__name__ = function.__name__
    command.__doc__ = function.__doc__
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    command.__dict__["__signature__"] = signature
    return command


def _write(stream: TextIO, text: str) -> None:
    from bnpcc._core.checks import printable

    encoding = stream.encoding or "utf-8"
    stream.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")


def _notes_in(value: Any) -> Iterator[Note]:
    """Yield the notes that a command's values hold, at any depth."""
    if isinstance(value, Note):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _notes_in(vars(value))
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _notes_in(item)


def _plain(value: Any) -> Any:
    """Return JSON values: a table is a list of rows, and a missing number is null."""
    if isinstance(value, str):  # a note has columns too
        return str(value)
    if hasattr(value, "columns"):
        is_labelled = any(name is not None for name in value.index.names)
        return _plain(value.reset_index(drop=not is_labelled).to_dict("records"))
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value if abs(value) < float("inf") else None
    return value if isinstance(value, int | None) else str(value).removesuffix(" 00:00:00")


@contextmanager
def _progress_bars() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task("Starting", total=None)

        def show(job: str, done: int, total: int) -> None:
            if done >= total or bars.tasks[0].description != job:
                bars.reset(task)
            bars.update(task, description=job, completed=done, total=total)

        with progress.listening(show):
            yield
