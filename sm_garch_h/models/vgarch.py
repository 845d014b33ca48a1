"""The VGARCH of Engle and Ng (1993), whose news does not grow with the variance."""

from ..engine.autodiff.expression import Value
from .base import VolatilityModel


class VGARCH(VolatilityModel):
    # This only stops a search that would run off for ever.
    limits = (("gamma", -6.0, 6.0),)

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return alpha * (z - gamma) ** 2

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        return [{"alpha": alpha * variance / (1 + abs(g)), "gamma": g} for g in (0.0, 2.0, -2.0)]

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d**4, "gamma": gamma / d}
