"""A task on its way to a worker and back, with the user's code as it is in this process.

A worker that imported the user's module for itself would miss every setting that has changed
since, and would keep its copy after a reload. So that code travels with the task.
"""

import io
import pickle
import site
import sys
import sysconfig
import threading
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakValueDictionary

from ..alerts import Alert, collect, warn
from ..versions import __version__

try:
    from joblib.externals import cloudpickle
except ImportError:  # Later releases of joblib depend on it instead.
    import cloudpickle

#: These are never the user's code, even if they are installed from a checkout.
_LIBRARIES = {__name__.partition(".")[0], "numpy", "scipy", "pandas", "statsmodels"}
#: The parcels of this process, which a worker that is its thread or its fork can open as they are.
_at_home: "WeakValueDictionary[uuid.UUID, Parcel]" = WeakValueDictionary()
#: cloudpickle has one list of the modules that it copies, for all threads.
_packing = threading.Lock()


class Parcel:
    """A call that a worker makes with `open`. `unpack` turns the reply into its result."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments, self._key = function, arguments, uuid.uuid4()
        #: The user's functions and classes that were sent.
        self._code: list[Any] = []
        _at_home[self._key] = self

    def __reduce__(self) -> tuple[Any, ...]:
        with _packing:
            content, self._code = _packed((self._function, self._arguments))
        return _Delivery, (self._key, __version__, content)

    def open(self) -> tuple[Any, list[Alert]]:
        with collect() as raised:
            return self._function(*self._arguments), raised

    def unpack(self, reply: bytes | tuple[Any, list[Alert]]) -> Any:
        """The result, which refers to the user's own code and not to the worker's copy."""
        result, raised = _Reader(reply, self._code).load() if isinstance(reply, bytes) else reply
        for alert in raised:
            warn(*alert)
        return result


class _Delivery:
    """What a parcel is when it arrives."""

    def __init__(self, key: uuid.UUID, version: str, content: bytes) -> None:
        self._key, self._version, self._content = key, version, content

    def open(self) -> bytes:
        if self._version != __version__:
            raise RuntimeError(
                f"A worker has sm_garch_h {__version__}, and this process has {self._version}. "
                "Install the same release everywhere, and start the workers again."
            )
        if (parcel := _at_home.get(self._key)) is not None:
            return _reply(parcel.open(), parcel._code)  # noqa: SLF001
        unpickler = pickle.Unpickler(io.BytesIO(self._content))
        call, code = unpickler.load(), unpickler.load()
        return _reply(Parcel(*call).open(), code)


def _packed(call: tuple[Any, ...]) -> tuple[bytes, list[Any]]:
    """The pickles of the call and of the list of the user's code in it, and that list."""
    code: list[Any] = []
    added: list[ModuleType] = []

    class Packer(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            module = _module_of(value)
            if module is not None and _is_users(module):
                code.append(value)
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    added.append(module)
            return super().reducer_override(value)

    packer = Packer(file := io.BytesIO())
    try:
        packer.dump(call)
        packer.dump(code.copy())
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue(), code


def _reply(outcome: Any, code: list[Any]) -> bytes:
    """A pickle in which each piece of the user's code is only its position in `code`."""
    positions = {id(piece): position for position, piece in enumerate(code)}

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return positions.get(id(value))

    Writer(file := io.BytesIO()).dump(outcome)
    return file.getvalue()


class _Reader(pickle.Unpickler):
    def __init__(self, reply: bytes, code: list[Any]) -> None:
        super().__init__(io.BytesIO(reply))
        self._code = code

    def persistent_load(self, position: int) -> Any:
        return self._code[position]


def _module_of(value: Any) -> ModuleType | None:
    if isinstance(value, FunctionType | type):
        return sys.modules.get(value.__module__)
    return value if isinstance(value, ModuleType) and value.__name__ in sys.modules else None


def _is_users(module: ModuleType) -> bool:
    """Whether it is the script or notebook, or Python source that is not an installed package."""
    if module.__name__.partition(".")[0] in _LIBRARIES:
        return False
    file = getattr(module, "__file__", None) or ""
    return module.__name__ == "__main__" or (file.endswith(".py") and not _is_installed(file))


@cache
def _is_installed(file: str) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).resolve().is_relative_to(Path(folder).resolve()) for folder in folders)
