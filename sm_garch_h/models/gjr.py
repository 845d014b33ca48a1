"""GARCH, with the leverage terms of Glosten, Jagannathan and Runkle (1993)."""

from ..autodiff.expression import Value
from .base import Before, VolatilityModel


class GJR(VolatilityModel):
    name = "GARCH"

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return (alpha + gamma * (e < 0)) * e**2

    def past_news(self, before: Before, e: Value, z: Value, w: Value, **params: Value) -> Value:
        return (params["alpha"] + params["gamma"] / 2) * e**2

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0, alpha + gamma >= 0]

    def start(self, alpha: float, variance: float) -> dict[str, float]:
        return {"alpha": alpha, "gamma": 0.0}

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d**2, "gamma": gamma * d**2}
