"""The Beta-t-EGARCH of Harvey and Chakravarty (2008), with a κ that is free of h."""

import math

from ..engine.autodiff.expression import Value
from .base import VolatilityModel


class BetaTEGARCH(VolatilityModel):
    name = "Beta-t-EGARCH"
    power = 0
    # This only stops a search that would run off for ever.
    limits = (("kappa", -math.inf, 10.0),)

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value, kappa: Value) -> Value:
        return (alpha + gamma * (e < 0)) * (z**2 / (1 + kappa * z**2))

    def space(self, alpha: Value, gamma: Value, kappa: Value) -> list[Value]:
        return [alpha >= 0, alpha + gamma >= 0, kappa >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        return [
            {"alpha": 1.3 * alpha, "gamma": 0.0, "kappa": 0.12},
            {"alpha": 1.5 * alpha, "gamma": 3 * alpha, "kappa": 1.5},
            {"alpha": 4.5 * alpha, "gamma": -3 * alpha, "kappa": 1.5},
            {"alpha": 0.5 * alpha, "gamma": 0.0, "kappa": 0.005},
        ]

    def rescale(self, d: float, alpha: float, gamma: float, kappa: float) -> dict[str, float]:
        return {"alpha": alpha * d**2, "gamma": gamma * d**2, "kappa": kappa * d**2}
