"""Work shared among threads that end with the call."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any, TypeVar

from bnpcc._core.errors import BnpccError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(n_jobs: Any) -> int:
    """Read `n_jobs` as joblib does: -1 is every core, -2 all but one, None is one."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise BnpccError(f"n_jobs must be a thread count, or -1 for every core; got {n_jobs!r}.")
    if int(n_jobs) > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return max(1, int(cpu_count()) + 1 + int(n_jobs))


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Apply `function` to each item, keeping their order."""
    if min(threads, len(items)) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        return list(pool.map(function, items))
