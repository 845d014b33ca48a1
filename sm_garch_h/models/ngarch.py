"""The nonlinear asymmetric GARCH of Engle and Ng (1993)."""

import numpy as np

from ..engine.autodiff.expression import Value
from .base import VolatilityModel


class NGARCH(VolatilityModel):
    # This only stops a search that would run off for ever.
    limits = (("gamma", -6.0, 6.0),)

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return alpha * (e - gamma * np.sqrt(w)) ** 2

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        shapes = [(0.85, 0.5), (0.85, -0.5), (0.3, 2.5), (0.3, -2.5)]
        return [{"alpha": share * alpha, "gamma": gamma} for share, gamma in shapes]

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d**2, "gamma": gamma / d}
