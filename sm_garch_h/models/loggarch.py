"""The log-GARCH of Geweke (1986), which Berkes and Horváth call MGARCH."""

import numpy as np

from ..engine.autodiff.expression import Value
from .base import VolatilityModel


class LogGARCH(VolatilityModel):
    name = "log-GARCH"
    power, cumulative, has_pole = 0, True, True

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return 2 * alpha * np.log(abs(e)) + gamma * (e < 0)

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        shapes = [(alpha / 2, 0.0), (0.0, alpha**0.5), (0.0, -(alpha**0.5))]
        return [{"alpha": a, "gamma": g} for a, g in shapes]

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {}
