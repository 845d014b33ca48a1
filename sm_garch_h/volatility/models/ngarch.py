"""The nonlinear asymmetric GARCH of Engle and Ng (1993)."""

from types import MappingProxyType

import numpy as np

from ..base import VolatilityModel
from ..expression import Value


class NGARCH(VolatilityModel):
    limits = MappingProxyType({"gamma": (-6.0, 6.0)})

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return alpha * (e - gamma * np.sqrt(w)) ** 2

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        return [{"alpha": alpha / (1 + abs(g)), "gamma": g} for g in (0.2, 2.5, -2.5)]

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d**2, "gamma": gamma / d}
