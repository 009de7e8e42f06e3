"""The one error and the one warning that the library raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class BnpccError(ValueError):
    """A refusal: the message names the cause and what to do."""


class BnpccWarning(UserWarning):
    """A fallback, repair or loss of data that the caller should know of."""


def warn(message: str) -> None:
    """Raise a `BnpccWarning` that points at the first caller outside the package."""
    if (collector := _collector.get()) is not None:
        collector.append(message)
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "bnpcc":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BnpccWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, for a caller that reports them its own way."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)
