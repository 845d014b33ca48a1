"""Warnings that point at the user's line, and that a batch of fits can collect."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Alert = tuple[str, type[Warning]]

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


def user_frame() -> tuple[Any, int]:
    """The nearest frame outside this package, and its `stacklevel` for the caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    return frame, level
