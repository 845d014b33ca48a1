"""Run tasks on joblib's workers, with the user's code as it is in this process.

A worker that imported the user's module for itself would miss every setting that has changed
since, and would keep its copy after a reload. So a user's h or model is sent with its code and its
settings as they are at the call. Only installed packages are imported there, so a setting that is
changed in one of those does not reach the workers.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from functools import partial
from io import BytesIO
from itertools import tee
from threading import Lock
from time import perf_counter
from types import FunctionType, ModuleType
from typing import Any
from uuid import UUID, uuid4
from weakref import WeakValueDictionary

from ..alerts import collect, warn

try:
    import joblib
except ImportError as error:
    raise ImportError("n_jobs other than 1 needs joblib: pip install joblib") from error
try:
    from joblib.externals import cloudpickle
except ImportError:  # Later releases of joblib depend on it instead.
    import cloudpickle

#: A process takes about this many seconds to start, so none is started to save less than that.
_START_SECONDS = 1.5
#: The first tasks also fill caches, so the pace of a job is judged only after this many seconds.
_TRIAL_SECONDS = 0.1
#: These are never the user's code, even if they are installed from a checkout.
_LIBRARIES = {"sm_garch_h", "numpy", "scipy", "pandas", "statsmodels", *sys.stdlib_module_names}
#: cloudpickle has one list of the modules that it copies, for all threads.
_registry_lock = Lock()
#: The tasks that this process has made, by their keys.
_own_tasks: "WeakValueDictionary[UUID, Task]" = WeakValueDictionary()


def batches(calls: Iterator[Callable], total: int, n_jobs: int | None) -> Iterator[list]:
    """The list that each call returns, in order. Together they have `total` items.

    Under joblib's default backend, this process works until the rest of the job proves long enough
    for workers. Workers that die are replaced once, and then this process finishes the job.
    """
    backend, _ = joblib.parallel.get_active_backend()
    if isinstance(backend, joblib.parallel.LokyBackend):
        began, done, share_saved = perf_counter(), 0, 1 - 1 / joblib.effective_n_jobs(n_jobs)
        for call in calls:
            yield (batch := call())
            done, spent = done + len(batch), perf_counter() - began
            if spent > _TRIAL_SECONDS and spent * (total / done - 1) * share_saved > _START_SECONDS:
                break
        else:
            return
    return_as = "generator" if backend.supports_return_generator else "list"
    waiting: Iterator[Task] = map(Task, calls)
    for _ in range(2):
        sent, waiting = tee(waiting)
        parallel = joblib.Parallel(n_jobs, return_as=return_as)
        try:
            for reply in parallel(joblib.delayed(task)() for task in sent):
                yield next(waiting).result(reply)
            return
        except (BrokenExecutor, pickle.PicklingError) as error:
            cause = str(error)
    yield from (task.call() for task in waiting)
    warn(f"The workers failed, so this process did the rest. {cause}", RuntimeWarning)


class Task:
    """A call that a worker makes. `result` reads the worker's reply."""

    def __init__(self, call: Callable) -> None:
        self.call = call
        #: The user's modules, classes and functions that were sent with the call.
        self.code: list[Any] = []

    def __call__(self) -> Any:
        with collect() as raised:
            return self.call(), raised

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the call with copies of the user's code, which cloudpickle would only name."""
        code = self.code = []

        class Writer(cloudpickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                is_defined = isinstance(value, FunctionType | type)
                module = sys.modules.get(value.__module__) if is_defined else value
                if isinstance(module, ModuleType) and _is_users(module):
                    code.append(value)
                    if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                        cloudpickle.register_pickle_by_value(module)
                        cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
                return super().reducer_override(value)

        with _registry_lock, ExitStack() as cleanup:
            Writer(file := BytesIO()).dump((self.call, code))  # The call fills the list first.
        _own_tasks[key := uuid4()] = self
        return _received, (key, file.getvalue())

    def result(self, reply: Any) -> Any:
        """What the call returned. It refers to the user's own code, not to the worker's copy."""

        class Reader(pickle.Unpickler):
            persistent_load = self.code.__getitem__

        result, raised = Reader(BytesIO(reply)).load() if isinstance(reply, bytes) else reply
        for alert in raised:
            warn(*alert)
        return result


def _received(key: UUID, content: bytes) -> Callable:
    """A worker that is a thread takes the task itself, as a copy would overwrite users' classes."""
    return _own_tasks.get(key) or partial(_reply, content)


def _reply(content: bytes) -> bytes:
    """Run a pickled task. The reply names each piece of the user's code by its position."""
    call, code = pickle.loads(content)
    positions = {id(piece): position for position, piece in enumerate(code)}

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return positions.get(id(value))

    Writer(file := BytesIO()).dump(Task(call)())
    return file.getvalue()


def _is_users(module: ModuleType) -> bool:
    """Whether it is the script or notebook, or Python source that is not an installed package."""
    name, file = module.__name__, getattr(module, "__file__", None) or ""
    is_installed = (
        name.partition(".")[0] in _LIBRARIES or "site-packages" in file or "dist-packages" in file
    )
    return name == "__main__" or (name in sys.modules and file.endswith(".py") and not is_installed)
