"""The multiplier m = exp(δ'x) of w = m g, where the volatility model gives g from e/√m."""

import numpy as np

from .._typing import Array
from ..engine.filter.presample import median_size

#: The largest size of log m. Squares of w must still be numbers.
_MOST = 200.0


def multiplier_at(delta: Array, x: Array) -> Array:
    """m for each column of x."""
    with np.errstate(over="ignore", invalid="ignore"):
        logs = delta @ x
    if not (is_within := np.abs(logs) < _MOST).all():
        raise ValueError(
            f"The multiplier overflows or vanishes: it is exp({logs[is_within.argmin()]:.4g}). "
            "Check the values of its regressors, their units, and any given parameters."
        )
    return np.exp(logs)


def first_delta(e: Array, x: Array) -> Array:
    """The slopes of log e² on x, as in Harvey (1976). A little is added, since e may be 0."""
    centred = x - x.mean(axis=1, keepdims=True)
    gram, logs = centred @ centred.T, np.log((e / median_size(e)) ** 2 + 0.02)
    unit = gram.diagonal() ** -0.5
    return unit * np.linalg.solve(gram * unit * unit[:, None], unit * (centred @ logs))
