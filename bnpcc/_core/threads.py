"""Work shared among threads that end with the call."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import NoteLog, held_notes

Item = TypeVar("Item")
Result = TypeVar("Result")


def checked_jobs(n_jobs: Any) -> int:
    """Check `n_jobs` without counting the cores, which takes a slow import."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise BnpccError(f"n_jobs must be a thread count, or -1 for every core; got {n_jobs!r}.")
    return int(n_jobs)


def thread_count(n_jobs: Any) -> int:
    """Read `n_jobs` as joblib does: -1 is every core, -2 all but one, None is one."""
    if (jobs := checked_jobs(n_jobs)) > 0:
        return jobs
    from joblib import cpu_count

    return max(1, int(cpu_count()) + 1 + jobs)


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Apply `function` to each item. Results and notes come in the order of the items."""
    if min(threads, len(items)) <= 1:
        return [function(item) for item in items]

    def with_notes(item: Item) -> tuple[Result, NoteLog]:
        with held_notes() as notes:
            return function(item), notes

    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        finished = list(pool.map(with_notes, items))
    for _, notes in finished:
        notes.pass_on()
    return [result for result, _ in finished]


class _BlasLimit:
    """One limit shared by overlapping callers: the last to leave restores the old setting."""

    lock = threading.Lock()
    holders = 0
    active: Any = None


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread within the block; on small matrices its pool only spins."""
    with _BlasLimit.lock:
        if not _BlasLimit.holders:
            _BlasLimit.active = _controller().limit(limits=1, user_api="blas")
        _BlasLimit.holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if not _BlasLimit.holders:
                _BlasLimit.active.restore_original_limits()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
