"""One writer at a time, for files that are read, changed and written back."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bnpcc._core.errors import BnpccError
from bnpcc.saving.output import refuse_unwritable

_PATIENCE = 600  # seconds; far longer than any update takes


@contextmanager
def locked(*paths: str | os.PathLike[str]) -> Iterator[None]:
    """Wait until no other process is changing these files, and keep all others waiting.

    A file is replaced when it is written, so its lock is a hidden, empty file beside it. The
    system releases the lock when its process ends, however that happens.
    """
    from filelock import FileLock, Timeout

    with ExitStack() as held:
        # All processes take their locks in one order, so that none waits for another in a circle.
        for target in sorted({refuse_unwritable(path) for path in paths}):
            lock = FileLock(target.with_name(f".{target.name}.lock"), _PATIENCE, mode=0o666)
            try:
                held.enter_context(lock)
            except Timeout:
                raise BnpccError(
                    f"Another process has been changing {target} for {_PATIENCE // 60} minutes. "
                    "Wait for it, or end it, and run this again."
                ) from None
            except OSError as error:
                raise BnpccError(f"Cannot lock {target}: {error.strerror or error}.") from error
        yield
