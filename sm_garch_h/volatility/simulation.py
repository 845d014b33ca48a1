"""Simulate the errors of a GARCH process."""

import numpy as np

from .._typing import Array
from .backend import kernel

MAX_SIMULATED = 50_000_000


def check_size(count: int) -> None:
    if count > MAX_SIMULATED:
        raise ValueError(
            f"That would simulate {count:,} values, and the limit is {MAX_SIMULATED:,}. "
            "Ask for fewer steps or repetitions, or make several calls."
        )


def errors(lags: Array, state: Array, intercept: Array, eps: Array) -> Array:
    """Turn innovations, a row for each path, into errors in place. All start from `state`."""
    with np.errstate(all="ignore"):
        kernel.simulate(lags, np.tile(state, (len(eps), 1)), intercept, eps)
    if not np.isfinite(eps).all():
        raise ValueError(
            "The simulated variance overflows: the process is explosive. Simulate fewer steps."
        )
    return eps
