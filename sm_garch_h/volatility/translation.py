"""Start values for any model, translated from the GARCH(1,1) fits that a scan over β gives."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._typing import Array
from ..dynamics.dynamics import Dynamics
from ..dynamics.innovations import Innovations
from ..filtering.presample import Presample
from ..hfunctions.base import HFunction
from ..models.lagged import Lagged
from .scan import LocalMaximum, Scan

#: Another model can be this much better than GARCH at one β, and no better at another.
_MARGIN = 7.0
#: With this many β's within the margin, the data say little, and every kind of start is tried.
_FLAT = 5
_APART = 1.2  # in log(1 − β)
_ROWS = 1000  # The mean of the news is taken over about this many.


def translated_starts(
    orders: Any, e: Array, h: HFunction, presample: Presample, typical: float, measure: float
) -> Iterator[Array]:
    """Start values for θ, the most promising first."""
    before = float(e @ e) / len(e) if presample.square is None else presample.square
    plateau = Scan(e, h, typical, orders.q > 0).plateau(before, _MARGIN)
    chosen: list[LocalMaximum] = []
    for point in plateau:
        if all(abs(math.log((1 - point.beta) / (1 - other.beta))) > _APART for other in chosen):
            chosen.append(point)
    for point in chosen:
        garch = _Garch(point, e, before)
        if not isinstance(orders, Lagged):
            alpha, square = max(garch.alpha, 0.1 * (1 - point.beta)), garch.innovations.mean_square
            for theta in orders.starts_like(alpha, point.beta, garch.variance, measure):
                yield orders.rescaled(theta, 1 / square)
            continue
        given = orders.model.start(max(garch.alpha, 0.1 * (1 - point.beta)), garch.variance)
        kinds = [given] if isinstance(given, Mapping) else list(given)
        for params in kinds if len(plateau) >= _FLAT else kinds[:1]:
            for beta_lag in range(max(min(orders.q, 4), 1)):
                yield garch.translated(orders, {**params, **orders.model.held}, beta_lag)


class _Garch:
    """The path of one GARCH(1,1) on some of the rows, and its values on the unit-variance scale."""

    def __init__(self, point: LocalMaximum, e: Array, before: float) -> None:
        fade, rows = 1 - point.beta, slice(None, None, 1 + len(e) // _ROWS)
        average = lfilter([0.0, 1.0], [1.0, -point.beta], e * e, zi=[before / fade])[0]
        self.w = point.omega / fade + point.alpha * average[rows]
        z = e[rows] / np.sqrt(self.w)
        limit = 8 * np.abs(z).mean()
        self.innovations = Innovations(z.clip(-limit, limit), self.w)
        self._square = self.innovations.mean_square or 1.0
        self.alpha = min(point.alpha * self._square, 0.5)
        self.variance = float(np.sqrt(self.w).mean()) ** 2 * self._square
        self._persistence = min(self.alpha + point.beta, max(point.beta, 0.99))

    def translated(self, orders: Lagged, params: dict[str, float], beta_lag: int) -> Array:
        """θ with these parameters on the first lag, and with the GARCH's memory and level."""
        params = {**params, **orders.model.rescale(self._square**-0.5, **params)}
        theta = np.zeros(orders.size)
        for name, at in orders.positions(0).items():
            theta[at] = params[name]
        dynamics, x = Dynamics(orders, theta, self.innovations), orders.x_of(theta, self.w)
        z = dynamics.off_pole(self.innovations.sample)
        news, level = dynamics.process.updates(x[None], z)[0].mean(), x.mean()
        beta = 0.0
        if orders.q:
            beta = (
                self._persistence ** (beta_lag + 1)
                - dynamics.process.slopes(x[None], z).updates.sum(axis=0).mean()
            )
            # ω has to stay positive.
            beta = max(
                0.0, min(beta, 0.9995 if orders.is_log else 0.999 - 1.05 * max(news, 0.0) / level)
            )
            theta[orders.beta.start + beta_lag] = beta
        theta[0] = (1 - beta) * level - news
        if not orders.is_log and theta[0] <= 0:
            theta[0] = 0.1 * level
        return theta
