"""Warnings that point at the user's line and that a batch of fits can collect, and short quotes."""

import sys
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import prod
from typing import Any

Alert = tuple[str, type[Warning]]

_MOST_ITEMS, _MOST_CHARACTERS = 16, 240

# warnings.catch_warnings is shared by all threads, and a worker may be one of several.
_collected: ContextVar[list[Alert] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning]) -> None:
    if (collected := _collected.get()) is not None:
        collected.append((message, category))
    else:
        warnings.warn(message, category, stacklevel=user_frame()[1])


@contextmanager
def collect() -> Iterator[list[Alert]]:
    """Put this thread's warnings into a list instead of issuing them."""
    alerts: list[Alert] = []
    token = _collected.set(alerts)
    try:
        yield alerts
    finally:
        _collected.reset(token)


@contextmanager
def naming(column: Hashable) -> Iterator[None]:
    """Put the column's name before each warning and error."""
    try:
        with collect() as raised:
            yield
    except ValueError as error:
        raise ValueError(f"Column {column!r}: {error}") from error
    for message, category in raised:
        warn(f"Column {column!r}: {message}", category)


class _InThisThread(threading.local):
    """A filter's pattern, which matches every message of the thread that made it and no other."""

    # Both are built-in functions, so that no other thread runs while the filters are read.
    match: Any = ().__contains__

    @classmethod
    def here(cls) -> "_InThisThread":
        pattern = cls()
        pattern.match = id
        return pattern


@contextmanager
def filtered(action: Any, category: type[Warning] = Warning) -> Iterator[None]:
    """Treat other packages' warnings thus, in this thread alone.

    `warnings.catch_warnings` puts back the filters that it found, which may be another thread's.
    This adds one filter, and takes that one away.
    """
    if getattr(sys.flags, "context_aware_warnings", False):  # Each thread has its own filters.
        with warnings.catch_warnings():
            warnings.simplefilter(action, category)
            yield
        return
    filters: Any = warnings.filters
    filters.insert(0, own := (action, _InThisThread.here(), category, None, 0))
    # Otherwise a warning that has been shown once would not reach the filters again.
    warnings._filters_mutated()  # type: ignore[attr-defined]  # noqa: SLF001
    try:
        yield
    finally:
        with suppress(ValueError):  # The filters have been reset meanwhile.
            filters.remove(own)


def brief(value: object) -> str:
    """A value as a message quotes it: its repr, with the middle of a long one left out."""
    if isinstance(shape := getattr(value, "shape", None), tuple) and prod(shape) > _MOST_ITEMS:
        return f"<{type(value).__name__} of shape {shape}>"
    if isinstance(value, list | tuple) and len(value) > _MOST_ITEMS:
        first, last = (", ".join(map(repr, part)) for part in (value[:8], value[-8:]))
        return shortened(f"[{first}, ..., {last}]") + f" ({len(value):,} in all)"
    return shortened(repr(value))


def shortened(text: str) -> str:
    half = _MOST_CHARACTERS // 2
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:half]} ... {text[-half:]}"


def user_frame() -> tuple[Any, int]:
    """The nearest frame outside this package, and its `stacklevel` for the caller."""
    frame, level = sys._getframe(1), 1
    ours = f"{__package__}.", "contextlib"  # The package's context managers run inside that.
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    return frame, level
