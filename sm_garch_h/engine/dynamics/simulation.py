"""The limits of any simulation: its size, its memory, and a w that is a positive number."""

import numpy as np

from ..._typing import Array

#: The most values that a simulation may keep, which take 2 GB, and that it may run through.
MAX_SIMULATED, _MAX_WORK = 50_000_000, 2_000_000_000
#: Work on paths is done on about this many values at a time, so that only its results take memory.
BLOCK = 1 << 16


def cuts(total: int, size: int) -> list[slice]:
    return [slice(at, min(at + size, total)) for at in range(0, total, size)]


def row_blocks(values: Array) -> list[slice]:
    return cuts(len(values), max(BLOCK // values.shape[1], 1))


def check_size(count: int) -> None:
    if count > MAX_SIMULATED:
        raise ValueError(
            f"That would simulate {count:,} values, and the limit is {MAX_SIMULATED:,}. "
            "Ask for fewer steps or repetitions, or make several calls."
        )


def check_work(origins: int, values: int) -> None:
    """Limit a forecast that simulates this many values from each origin, one origin at a time."""
    if origins * values > _MAX_WORK:
        raise ValueError(
            f"This model's forecasts are simulated, and {origins:,} origins would take over "
            f"{_MAX_WORK:,} values. Ask for fewer steps, or a later start."
        )


def require_valid(w: Array) -> Array:
    if (w < 0).any():
        raise ValueError(
            "The model gives a w that is not positive on some paths. Limit its parameters so that "
            "it cannot, or let it model log w, with power = 0."
        )
    if not np.isfinite(w).all():
        raise ValueError(
            "The simulated variance overflows: the process is explosive. Simulate fewer steps, or "
            "use vol='garch' with the default dist."
        )
    return w
