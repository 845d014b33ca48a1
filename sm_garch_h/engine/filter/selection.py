"""The choice of a filter, and the one that is tuned for GARCH."""

import numpy as np

from ..._typing import Array
from ..feedback import Feedback
from ..kernel.backend import kernel
from ..volatility import Orders, Volatility
from .base import Filter, Series
from .general import StateFilter
from .presample import Presample, median_size
from .row_programs import Layout


class GarchFilter(Filter):
    """It gives what a `StateFilter` gives, but faster. `_is_tuned` says where it can."""

    def __init__(self, orders: Orders, presample: Presample, series: Series) -> None:
        y, design, x = series.y, series.design, series.x
        if presample.square is None:
            presample = presample._replace(square=float(y @ y) / len(y))
        super().__init__(presample, series, len(design) + 1 + sum(orders) + len(x), len(design))
        self._orders, self._params = orders, np.zeros(self.size)
        past = presample.square, presample.at_steady_state, presample.x
        arrays = self._path, self._params
        self._use(kernel.GarchFilter(orders, y, design, x, past, *arrays, presample.skip))

    def states(self, rows: Array, steps: int) -> Array:
        # These are the rows before each row, from the latest back.
        recent = rows[:, None] - np.arange(1, max(*self._orders, 1) + 1)
        square = self.presample.square or 0.0
        e, w = self.e.take(recent, mode="clip"), self.w.take(recent, mode="clip")
        values, states = np.array([e * e, e * e * (e < 0), w]), np.zeros(recent.shape)
        values[:, recent < 0] = [[square], [square / 2], [self._kernel.past_w]]
        coefficients = iter(self._params[self.moving + 1 :])
        for series, order in zip(values, self._orders, strict=True):
            for lag in range(order):
                states[:, : lag + 1] += next(coefficients) * series[:, lag::-1]
        return states[:, None]


def _is_tuned(volatility: Volatility, presample: Presample, feedback: Feedback, means: int) -> bool:
    """Whether this is plain GARCH, with a presample that does not follow the mean."""
    is_plain = volatility.is_garch and not (feedback.size or len(presample.multiplier))
    return is_plain and not (means and presample.square is None)


def prepared(
    volatility: Volatility, presample: Presample, e: Array, feedback: Feedback
) -> Presample:
    """The presample with what its filter may need of the least-squares residuals e."""
    if not _is_tuned(volatility, presample, feedback, means=1):
        presample = presample._replace(typical=median_size(e) ** 2)
    if presample.square is None and feedback.size:  # These errors need a presample themselves.
        return presample._replace(square=float(e @ e) / len(e), errors=e)
    return presample


def filter_of(
    volatility: Volatility,
    presample: Presample,
    series: Series,
    feedback: Feedback,
    damped: bool,
    least_w: float = 0.0,
) -> Filter:
    """`Layout` explains `damped`. If `least_w` is not 0, w is held at or above it."""
    system, linear = volatility.system, len(series.design)
    if not least_w and _is_tuned(volatility, presample, feedback, linear):
        return GarchFilter((volatility.p, volatility.o, volatility.q), presample, series)
    layout = Layout(system, linear, feedback, len(series.multiplier), damped and system.has_pole)
    return StateFilter(layout, presample, series, least_w)
