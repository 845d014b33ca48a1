"""The one mechanism that runs many fits."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from ..inputs.options import whole_number

T = TypeVar("T")

_TASKS_PER_ROUND = 256
#: A process takes about this many seconds to start, so none is started for less work than that.
_WORTH_STARTING = 2.0
#: The first tasks also fill caches, so the pace of a job is judged only after this many seconds.
_TRIAL = 0.1
_IDLE_SECONDS = 300
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Workers(NamedTuple):
    """How many processes work on a job, and whether it shows its progress."""

    #: None leaves the number to joblib's settings.
    n_jobs: int | None
    progress: bool | None

    def run(
        self,
        function: Callable[..., list[T]],
        tasks: Iterable[tuple[Any, ...]],
        total: int,
        unit: str,
    ) -> Iterator[T]:
        """Call `function` on each task, and yield the `total` items of its lists in order.

        Callers cut their work into tasks without regard to `n_jobs`, so that results do not
        depend on it. Tasks are made and consumed one by one, so that memory does not grow with
        their number.
        """
        if self.n_jobs is not None and whole_number("n_jobs", self.n_jobs, -1024) == 0:
            raise ValueError("n_jobs must be a number of workers, or -1 for one on each core.")
        # Nobody can have changed joblib's settings without importing it.
        if self.n_jobs == 1 or (self.n_jobs is None and not sys.modules.get("joblib")):
            batches: Iterable[list[T]] = (function(*task) for task in tasks)
        else:
            batches = _in_parallel(function, iter(tasks), total, self.n_jobs)
        items = (item for batch in batches for item in batch)
        return iter(_with_bar(items, total, self.progress, unit))


def _in_parallel(
    function: Callable[..., list[T]],
    tasks: Iterator[tuple[Any, ...]],
    total: int,
    n_jobs: int | None,
) -> Iterator[list[T]]:
    try:
        from joblib import Parallel, delayed, effective_n_jobs
        from joblib.parallel import LokyBackend, get_active_backend
    except ImportError as error:
        raise ImportError("n_jobs other than 1 needs joblib: pip install joblib") from error
    if type(get_active_backend()[0]) is LokyBackend:
        return _alone_at_first(function, tasks, total, effective_n_jobs(n_jobs) - 1)
    calls = (delayed(function)(*task) for task in tasks)
    try:
        parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # The backend returns only whole lists, as "multiprocessing" does.
        return _in_rounds(Parallel(n_jobs, max_nbytes=None), calls)
    return parallel(calls)


def _alone_at_first(
    function: Callable[..., list[T]], tasks: Iterator[tuple[Any, ...]], total: int, helpers: int
) -> Iterator[list[T]]:
    """Work in this process until what is left of the job proves long enough for more."""
    began, done = time.perf_counter(), 0
    for task in tasks:
        yield (batch := function(*task))
        done, spent = done + len(batch), time.perf_counter() - began
        if helpers and spent > _TRIAL and spent * (total - done) > _WORTH_STARTING * done:
            yield from _with_helpers(function, tasks, helpers)


def _with_helpers(
    function: Callable[..., list[T]], tasks: Iterator[tuple[Any, ...]], helpers: int
) -> Iterator[list[T]]:
    """This process is one of the workers, so it never waits for the others to start."""
    pool = _pool(helpers, os.getpid())
    # Each task in order, with its result or else the future of that.
    queue: deque[list[Any]] = deque()
    try:
        started = [pool.submit(_start) for _ in range(helpers)]
        for task in tasks:
            busy = sum(not _is_ready(outcome) for _, outcome in queue)
            has_room = busy < 2 * sum(future.done() for future in started)
            queue.append([task, pool.submit(function, *task) if has_room else function(*task)])
            while queue and _is_ready(queue[0][1]):
                yield _result(queue.popleft()[1])
        # The last tasks may still be waiting for a helper, and are done sooner here.
        while len(waiting := [entry for entry in queue if not _is_ready(entry[1])]) > helpers:
            waiting[-1][1] = function(*waiting[-1][0])
        for _, outcome in queue:
            yield _result(outcome)
    except BaseException:  # After an error or an interrupt, no helper may go on working.
        _pool.cache_clear()
        pool.shutdown(kill_workers=True)
        raise


@lru_cache(maxsize=1)
def _pool(helpers: int, owner: int) -> Any:
    """The helpers of the process `owner`. Like joblib's, they wait a while for the next job."""
    from joblib.externals.loky import ProcessPoolExecutor

    limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
    return ProcessPoolExecutor(helpers, timeout=_IDLE_SECONDS, env=limits)


def _start() -> None:
    """Do nothing. To be sent this, a helper has to import the package."""


def _is_ready(outcome: Any) -> bool:
    return isinstance(outcome, list) or outcome.done()


def _result(outcome: Any) -> list[Any]:
    return outcome if isinstance(outcome, list) else outcome.result()


def _in_rounds(parallel: Any, calls: Iterator[Any]) -> Iterator[Any]:
    with parallel:
        while some := list(islice(calls, _TASKS_PER_ROUND)):
            yield from parallel(some)


def spans(total: int, size: int) -> Iterator[range]:
    return (range(start, min(start + size, total)) for start in range(0, total, size))


def _with_bar(items: Iterator[T], total: int, progress: bool | None, unit: str) -> Iterable[T]:
    """By default the bar appears after two seconds, in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive if progress is None else progress):
        return items
    try:
        from tqdm import tqdm
    except ImportError as error:
        if progress:
            raise ImportError("progress=True needs tqdm: pip install tqdm") from error
        return items
    return tqdm(items, total=total, unit=unit, delay=0 if progress else 2)
