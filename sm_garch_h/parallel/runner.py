"""The one mechanism that runs many fits."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

from ..inputs.options import whole_number
from ..progress import with_progress

T = TypeVar("T")


@dataclass
class Workers:
    """How many processes work on a job, and whether it shows its progress."""

    #: None leaves the number to joblib's settings.
    n_jobs: int | None
    progress: bool | None
    _interrupt: KeyboardInterrupt | None = None

    def run(
        self,
        function: Callable[..., list[T]],
        tasks: Iterable[tuple],
        total: int,
        unit: str,
        *,
        partial: bool = False,
    ) -> Iterator[T]:
        """Call `function` with each tuple of arguments, and yield the `total` items of its lists.

        Callers cut their work into tasks without regard to `n_jobs`, so that results do not
        depend on it. Tasks are made and consumed one by one, so that memory does not grow with
        their number. If `partial`, Ctrl-C ends the items early, and the caller must pass what it
        makes of them through `deliver`. Columns that were not reached are then in `errors`, and
        periods are NaN.
        """
        calls = (functools.partial(function, *arguments) for arguments in tasks)
        lists: Iterator[list[T]] = (call() for call in calls)
        n_jobs = self.n_jobs if self.n_jobs is None else whole_number("n_jobs", self.n_jobs, -1024)
        # Nobody can have changed joblib's settings without importing it.
        if n_jobs != 1 and (n_jobs is not None or "joblib" in sys.modules):
            from .remote import batches

            lists = batches(calls, total, n_jobs)
        has_results = False
        try:
            for item in with_progress(chain.from_iterable(lists), unit, total, self.progress):
                has_results = True
                yield item
        except KeyboardInterrupt as interrupt:
            if not (partial and has_results):
                raise
            self._interrupt = interrupt

    def deliver(self, result: T) -> T:
        """The job's result. After Ctrl-C, the interrupt is raised with that as its `finished`."""
        if self._interrupt is None:
            return result
        note = "The results so far are kept with this error, as sys.last_value.finished."
        vars(self._interrupt).update(finished=result, __notes__=[note])
        raise self._interrupt


def spans(total: int, size: int) -> Iterator[range]:
    """The positions up to `total`, in consecutive ranges of at most `size`."""
    return (range(start, min(start + size, total)) for start in range(0, total, size))
