"""Warnings that point at the user's line and that a batch of fits can collect, and short quotes."""

import sys
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

Alert = tuple[str, type[Warning]]

#: A quote in a message is cut to this length, so that the message fits on a few lines.
_MOST_CHARACTERS = 240

# warnings.catch_warnings is shared by all threads, and a worker may be one of several.
_collected: ContextVar[list[Alert] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning] = ValueWarning) -> None:
    """Issue a warning at the user's line, unless this thread is collecting its warnings."""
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

    # This default matches nothing, and `filtered` sets one that matches everything. Both are
    # built-in functions, so that no other thread runs while the filters are read.
    match: Any = ().__contains__


@contextmanager
def filtered(action: Any, category: type[Warning] = Warning) -> Iterator[None]:
    """Apply an action, such as "ignore", to other packages' warnings in this thread alone.

    `warnings.catch_warnings` puts back the filters that it found, which may be another thread's.
    This adds one filter, and takes that one away.
    """
    if getattr(sys.flags, "context_aware_warnings", False):  # Each thread has its own filters.
        with warnings.catch_warnings():
            warnings.simplefilter(action, category)
            yield
        return
    filters: Any = warnings.filters
    pattern = _InThisThread()
    pattern.match = id
    filters.insert(0, own := (action, pattern, category, None, 0))
    # Otherwise a warning that has been shown once would not reach the filters again.
    warnings._filters_mutated()  # type: ignore[attr-defined]  # noqa: SLF001
    try:
        yield
    finally:
        with suppress(ValueError):  # The filters have been reset meanwhile.
            filters.remove(own)


def brief(value: object) -> str:
    """A value as a message quotes it: its repr, with the middle of a long one left out."""
    return shortened(" ".join(repr(value).splitlines()))


def shortened(text: str) -> str:
    half = _MOST_CHARACTERS // 2
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:half]} ... {text[-half:]}"


def user_frame() -> tuple[Any, int]:
    """The nearest frame outside this package, and its `stacklevel` for the caller."""
    frame, level = sys._getframe(1), 1
    # The package's context managers and cached properties run inside the last two.
    ours = f"{__package__}.", "contextlib", "functools"
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    return frame, level
