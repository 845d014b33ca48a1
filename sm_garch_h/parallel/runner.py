"""The one mechanism that runs many fits."""

import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice, tee
from typing import Any, TypeVar

from ..alerts import filtered, warn
from ..inputs.options import whole_number
from .attempt import reason

T = TypeVar("T")
Task = tuple[Any, ...]

_TASKS_PER_ROUND = 256
#: A process takes about this many seconds to start, so none is started to save less than that.
_START_SECONDS = 1.5
#: The first tasks also fill caches, so the pace of a job is judged only after this many seconds.
_TRIAL = 0.1
#: Workers that fail are replaced once. If those fail too, this process does the rest.
_CREWS = 2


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
        tasks: Iterable[Task],
        total: int,
        unit: str,
        *,
        partial: bool = False,
    ) -> Iterator[T]:
        """Call `function` on each task, and yield the `total` items of its lists in order.

        Callers cut their work into tasks without regard to `n_jobs`, so that results do not
        depend on it. Tasks are made and consumed one by one, so that memory does not grow with
        their number. If `partial`, Ctrl-C ends the items early, and the caller must pass what it
        makes of them through `deliver`.
        """
        if self.n_jobs is not None and whole_number("n_jobs", self.n_jobs, -1024) == 0:
            raise ValueError("n_jobs must be a number of workers, or -1 for one on each core.")
        batches, done = _batches(function, iter(tasks), total, self.n_jobs), 0
        try:
            with _bar(total, self.progress, unit) as advance, closing(batches):
                for batch in batches:
                    advance(len(batch))
                    done += len(batch)
                    yield from batch
        except KeyboardInterrupt as interrupt:
            if not (partial and done):
                raise
            self._interrupt = interrupt

    def deliver(self, result: T) -> T:
        """The job's result. After Ctrl-C, the interrupt is raised with that as its `finished`."""
        if self._interrupt is None:
            return result
        note = "What was finished is this error's .finished: at a prompt, sys.last_value.finished."
        vars(self._interrupt).update(finished=result, __notes__=[note])
        raise self._interrupt


def spans(total: int, size: int) -> Iterator[range]:
    return (range(start, min(start + size, total)) for start in range(0, total, size))


def _batches(
    function: Callable[..., list[T]], tasks: Iterator[Task], total: int, n_jobs: int | None
) -> Generator[list[T], None, None]:
    """Work in this process until what is left of the job proves long enough for workers."""
    count, is_local = _workers_for(n_jobs)
    began, done = time.perf_counter(), 0
    for task in tasks if is_local else ():
        yield (batch := function(*task))
        done, spent = done + len(batch), time.perf_counter() - began
        if spent > _TRIAL and spent * (total - done) * (1 - 1 / count) > _START_SECONDS * done:
            break
    if done < total:
        yield from _surviving(function, tasks, total - done, n_jobs)


def _workers_for(n_jobs: int | None) -> tuple[int, bool]:
    """Their number, and whether they are the default ones, which a short job does without."""
    # Nobody can have changed joblib's settings without importing it.
    if n_jobs == 1 or (n_jobs is None and not sys.modules.get("joblib")):
        return 1, True
    try:
        from joblib.parallel import LokyBackend, effective_n_jobs, get_active_backend
    except ImportError as error:
        raise ImportError("n_jobs other than 1 needs joblib: pip install joblib") from error
    if type(get_active_backend()[0]) is not LokyBackend:
        return 1, False
    return effective_n_jobs(n_jobs), True


def _surviving(
    function: Callable[..., list[T]], tasks: Iterator[Task], left: int, n_jobs: int | None
) -> Iterator[list[T]]:
    """The workers' batches. No failure of theirs loses a batch, or ends the job."""
    from .parcel import Parcel

    parcels: Iterator[tuple[Task, Parcel]] = ((task, Parcel(function, task)) for task in tasks)
    failure: Exception = RuntimeError("The tasks gave fewer results than were expected.")
    for _ in range(_CREWS):
        sent, parcels = tee(parcels)
        replies = _replies((parcel for _, parcel in sent), n_jobs)
        try:
            for reply in replies:
                batch = next(parcels)[1].unpack(reply)
                left -= len(batch)
                yield batch
            if not left:
                return
        except Exception as error:
            failure = error
        finally:
            with filtered("ignore"):  # joblib warns that tasks were left undone.
                replies.close()
    for task, _ in parcels:  # If the fault is a task's own, it is raised here.
        left -= len(batch := function(*task))
        yield batch
    if left:  # It was the making of the tasks that failed.
        raise failure
    warn(f"The workers failed, so this process did the rest. {reason(failure)}", RuntimeWarning)


def _replies(parcels: Iterator[Any], n_jobs: int | None) -> Generator[Any, None, None]:
    from joblib import Parallel, delayed

    calls = (delayed(_open)(parcel) for parcel in parcels)
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The backend returns only whole lists, as "multiprocessing" does.
        with Parallel(n_jobs) as parallel:
            while some := list(islice(calls, _TASKS_PER_ROUND)):
                yield from parallel(some)
    else:
        yield from parallel(calls)


def _open(parcel: Any) -> Any:
    return parcel.open()


@contextmanager
def _bar(total: int, progress: bool | None, unit: str) -> Iterator[Callable[[int], object]]:
    """What moves the bar. By default it appears after two seconds, in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive and find_spec("tqdm") if progress is None else progress):
        yield lambda count: None
        return
    try:
        from tqdm import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    pace = _Pace()

    class Bar(tqdm):
        @property
        def format_dict(self) -> dict[str, Any]:
            return {**super().format_dict, "rate": pace.rate}

    with Bar(total=total, unit=unit, delay=0 if progress else 2, miniters=1) as bar:

        def advance(count: int) -> None:
            pace.add(count, time.perf_counter())
            bar.update(count)

        yield advance


class _Pace:
    """The items a second over the later half of those that are done.

    They come in bursts, so the last few say little. The first had to wait for workers to start.
    """

    def __init__(self) -> None:
        self._marks = deque([(0, time.perf_counter())])
        self.rate: float | None = None

    def add(self, count: int, now: float) -> None:
        marks, done = self._marks, self._marks[-1][0] + count
        marks.append((done, now))
        while marks[1][0] <= done / 2 and len(marks) > 2:
            marks.popleft()
        self.rate = (done - marks[0][0]) / max(now - marks[0][1], 1e-9)
