"""The check of a user's own model that has to run it."""

from functools import lru_cache

import numpy as np

from .._typing import Array
from ..engine.feedback import NO_FEEDBACK
from ..engine.filter.base import Filter, Series
from ..engine.filter.presample import Presample
from ..engine.filter.selection import filter_of
from ..engine.volatility import Volatility

_ROWS, _FACTOR = 12, 2.3


@lru_cache(maxsize=256)
def require_scale(volatility: Volatility) -> None:
    """Refuse a model that cannot follow a change of scale, and so does not suit every h."""
    rng, theta = np.random.default_rng(0), volatility.example()
    theta = theta * rng.uniform(0.95, 1, len(theta)) + rng.uniform(1e-4, 2e-4, len(theta))
    e, x = rng.normal(size=_ROWS), rng.random((volatility.regressors, _ROWS))
    series = Series(e, x[:0], x, None, rng.normal(size=_ROWS) if volatility.measure_sd else None)

    def at(theta: Array) -> Filter:
        presample = Presample(1.0, True, x[:, 0].copy(), typical=1.0, log_measure=0.0)
        filter = filter_of(volatility, presample, series, NO_FEEDBACK, False)
        with np.errstate(all="ignore"):
            filter.value(theta, None)
        return filter

    old, new = at(theta), at(volatility.rescaled(theta, _FACTOR))
    pairs = [(_FACTOR * old.w, new.w), (old.density, new.density)]
    if not all(a is None or b is None or np.allclose(a, b, 1e-7, 0.0, True) for a, b in pairs):
        raise ValueError(
            f"{volatility.model.name} does not follow a change of scale: under the parameters that "
            "its rescale(d, ...) returns, w is not d**2 times as large. e stays as it is, and z is "
            "divided by d. Correct rescale, or give each constant in the model a parameter."
        )
