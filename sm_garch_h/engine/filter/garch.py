"""The filter that is tuned for GARCH. It gives what the filter of states gives, but faster."""

import numpy as np

from ..._typing import Array
from ..kernel.backend import kernel
from .base import Filter, Series
from .presample import Presample


class GarchFilter(Filter):
    """For a mean without feedback, and a presample that does not follow that mean."""

    def __init__(self, orders: tuple[int, int, int], presample: Presample, series: Series) -> None:
        y, design, x = series.y, series.design, series.x
        if presample.square is None:
            presample = presample._replace(square=float(y @ y) / len(y))
        super().__init__(presample, series, len(design) + 1 + sum(orders) + len(x), len(design))
        self._orders, self._params = orders, np.zeros(self.size)
        past = presample.square, presample.at_steady_state, presample.x
        arrays = self._path, self._params
        self._use(kernel.GarchFilter(orders, y, design, x, past, *arrays, presample.skip))

    def states(self, rows: Array, steps: int) -> Array:
        (p, o, q), depth, square = self._orders, max(*self._orders, 1), self.presample.square
        omega, *coef = self._params[self.moving :].tolist()
        lags = np.zeros((3, depth))
        lags[0, :p], lags[1, :o], lags[2, :q] = coef[:p], coef[p : p + o], coef[p + o : p + o + q]
        # These are the rows before each row, from the latest back.
        recent = rows[:, None] - np.arange(1, depth + 1)
        e, w = self.e.take(recent, mode="clip"), self.w.take(recent, mode="clip")
        values = np.array([e * e, e * e * (e < 0), w])
        if np.count_nonzero(is_before := recent < 0):
            past = np.array([1.0, 0.5, 1.0]) * square
            if self.presample.at_steady_state:
                level = omega + self.presample.x.dot(coef[p + o + q :])
                past[2] = (level + past[:2].dot(lags[:2]).sum()) / (1 - lags[2].sum())
            values[:, is_before] = past[:, None]
        states = np.empty((len(rows), 1, depth))
        for ahead in range(depth):
            states[:, 0, ahead] = np.einsum(
                "irl,il->r", values[..., : depth - ahead], lags[:, ahead:]
            )
        return states
