"""Independent tasks, run here, on processes or on a Dask cluster, with the same results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pickle import PicklingError
from typing import Any, TypeVar

from bnpcc._core.errors import BnpccError
from bnpcc._core.threads import single_blas_thread, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_TASKS_PER_ROUND = 4  # per process


def run_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None = 1,
    scheduler: Any = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each item's position and result, in the order that they finish."""
    task = partial(_numbered, function)
    numbered = list(enumerate(items))
    processes = min(thread_count(n_jobs), len(numbered))
    if scheduler is not None and numbered:
        yield from _on_cluster(task, numbered, scheduler)
    elif processes > 1:
        yield from _on_processes(task, numbered, processes)
    else:
        yield from map(task, numbered)


def _numbered(function: Callable[[Item], Result], item: tuple[int, Item]) -> tuple[int, Result]:
    with single_blas_thread():  # sums then round alike on every worker
        return item[0], function(item[1])


def _on_processes(
    task: Callable[[Item], Result], items: list[Item], processes: int
) -> Iterator[Result]:
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    try:
        if get_active_backend()[0].supports_return_generator:
            parallel = Parallel(processes, return_as="generator_unordered")
            yield from parallel(map(delayed(task), items))
            return
        # The multiprocessing backend pickles no lambda, and returns nothing until all is done.
        call = delayed(wrap_non_picklable_objects(task))
        size = _TASKS_PER_ROUND * processes
        with Parallel(processes) as parallel:
            for first in range(0, len(items), size):
                yield from parallel(map(call, items[first : first + size]))
    except PicklingError as error:
        raise BnpccError(
            "A setting cannot be sent to another process. Make it picklable, or set n_jobs=1."
        ) from error


def _on_cluster(
    task: Callable[[Item], Result], items: list[Item], scheduler: Any
) -> Iterator[Result]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise BnpccError("A scheduler needs Dask: pip install 'bnpcc[dask]'.") from None
    if not isinstance(scheduler, str | Client):
        raise BnpccError(f"scheduler must be an address or a Dask Client; got {scheduler!r}.")
    with ExitStack() as cleanup:
        client: Any = scheduler
        try:
            if isinstance(scheduler, str):
                client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                cleanup.callback(client.close)
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise BnpccError(
                f"Cannot use the Dask scheduler {scheduler}: {error}. Check its address, and that "
                "it has workers."
            ) from None
        # Data travels inside the tasks: scattered data would be lost with its worker.
        futures = [client.submit(task, item, pure=False) for item in items]
        cleanup.callback(client.cancel, futures)
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker as error:
                raise BnpccError(
                    f"A task stopped one worker after another; give them more memory. {error}"
                ) from None
