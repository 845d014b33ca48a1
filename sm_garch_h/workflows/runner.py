"""The one mechanism that runs many fits."""

import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from ..inputs.options import whole_number

T = TypeVar("T")

_TASKS_PER_ROUND = 256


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
            batches = _in_parallel(function, iter(tasks), self.n_jobs)
        items = (item for batch in batches for item in batch)
        return iter(_with_bar(items, total, self.progress, unit))


def _in_parallel(
    function: Callable[..., T], tasks: Iterator[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    try:
        from joblib import Parallel, delayed
    except ImportError as error:
        raise ImportError("n_jobs other than 1 needs joblib: pip install joblib") from error
    calls = (delayed(function)(*task) for task in tasks)
    try:
        parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # The backend returns only whole lists, as "multiprocessing" does.
        return _in_rounds(Parallel(n_jobs, max_nbytes=None), calls)
    return parallel(calls)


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
