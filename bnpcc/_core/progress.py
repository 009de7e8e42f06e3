"""Progress of long jobs, told to whoever listens; by default nobody does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send `(job, done, total)` to the listener within the block; None silences inner jobs."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def advance(job: str, done: int, total: int) -> None:
    """Say how far a job has come."""
    if (listener := _listener.get()) is not None:
        listener(job, done, total)
